"""The manual's links lead somewhere, and the tests that it names exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"/{page.name})" not in prose(PAGES[0])] == []


def test_every_test_that_the_page_of_guarantees_names_exists():
    page = (ROOT / "docs/reference/guarantees.md").read_text("utf-8")
    named = re.findall(r"`([\w/.]*)::(\w+)`", page)
    assert len(named) == page.count("::") > 0
    for path, name in named:
        if path:  # without one, it is in the file that was named last
            source = (ROOT / "tests" / path).read_text("utf-8")
        assert re.search(rf"^(def {name}\(|{name} = )", source, re.MULTILINE), name
