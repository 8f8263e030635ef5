"""The manual's links lead somewhere, its tables match the settings, and its tests exist."""

import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

from tools.settings_tables import problems, refreshed

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = {page: page.read_text("utf-8") for page in sorted(DOCS.rglob("*.md"))}
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *MANUAL]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_index_lists_every_page():
    index = prose(DOCS / "README.md")
    names = [page.relative_to(DOCS).as_posix() for page in MANUAL]
    assert [name for name in names if f"({name})" not in index] == ["README.md"]


def test_the_settings_tables_are_up_to_date():
    stale = [page.name for page, text in MANUAL.items() if refreshed(text) != text]
    assert not stale, "run `make docs`"


def test_every_setting_is_in_a_table_and_has_a_meaning():
    assert problems(MANUAL.values()) == []


def test_a_table_is_put_right_and_keeps_its_meanings():
    page = (
        "<!-- settings: StoreSettings -->\n"
        "| `retention_days` | text | 7 | How long |\n"
        "| `gone` | text | | No longer a key |\n"
        "<!-- end -->"
    )
    assert refreshed(page).splitlines()[3:-1] == [
        "| `retention_days` | number, 100 or more | | How long |",
        "| `path` | path | `data/slopewatch.db` | |",
    ]
    found = problems([page])
    assert "StoreSettings: write the meaning of path in its table" in found
    assert any(problem.startswith("RainGauge is in no table") for problem in found)


def test_every_test_that_the_page_of_guarantees_names_exists():
    page = MANUAL[DOCS / "reference" / "guarantees.md"]
    named = re.findall(r"`([\w/.]*)::(\w+)`", page)
    assert len(named) == page.count("::") > 0
    for path, name in named:
        if path:  # without one, it is in the file that was named last
            source = (ROOT / "tests" / path).read_text("utf-8")
        assert re.search(rf"^(def {name}\(|{name} = )", source, re.MULTILINE), name


def test_each_step_on_the_architecture_page_is_where_it_says():
    page = (ROOT / "docs/development/architecture.md").read_text("utf-8")
    steps = re.findall(r"`([\w/]+)\.py`: `([\w.]+)`", page)
    assert len(steps) > 20
    for module, name in steps:
        assert resolve_name(f"slopewatch.{module.replace('/', '.')}:{name}")
