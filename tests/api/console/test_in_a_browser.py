"""In Chromium. Every tab also fails on a script error, or a request to another host."""

import pytest
from playwright.sync_api import expect

from slopewatch.decision.actions import OverrideSign, ReportLandslide
from slopewatch.domain.times import HOUR_S
from tests.support.browser import PATIENCE_MS, chromium, serious_violations, tab
from tests.support.console import CUTTING, creep_towards_failure, renamed
from tests.support.served import PASSWORD, STORMY_SITE, Served

HOSTILE = """"'></textarea></title><img id=planted src=x onerror=alert(1)>{{7*7}}"""
PHONE = {"width": 360, "height": 740}
ACTIONS = [
    *("close", "restrict", "reopen", "decline", "landslide"),
    *(f"{action}?sign=sign-1" for action in ("override", "release")),
    *(f"{action}?sensor=rain-1" for action in ("suspend", "restore")),
]

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A storm and a failing slope, with hostile text wherever somebody can type."""
    sites = renamed(STORMY_SITE, HOSTILE), CUTTING
    with Served(tmp_path_factory.mktemp("eventful"), *sites) as served:
        served.storm()
        creep_towards_failure(served)
        operations, until_s = served.service.operations, served.clock() + HOUR_S
        operations.act("a83", OverrideSign("duty-operator", "sign-1", "on", HOSTILE, until_s))
        operations.act("a83", ReportLandslide("duty-operator", HOSTILE))
        yield served


def tab_to(page, name):
    """Press Tab until the control of that name has the focus, and shows it."""
    target = page.locator("a, button, input, textarea").and_(
        page.get_by_role("link", name=name)
        .or_(page.get_by_role("button", name=name))
        .or_(page.get_by_label(name))
    )
    expect(target.first).to_be_attached()
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.and_(page.locator(":focus")).count():
            expect(page.locator(":focus")).to_have_css("outline-style", "solid")
            return
    pytest.fail(f"{name} cannot be reached from the keyboard")


def press(page, name):
    tab_to(page, name)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def write(page, name, text):
    tab_to(page, name)
    page.keyboard.insert_text(text)


def test_an_operator_follows_a_storm_with_the_keyboard_alone(browser, served):
    served.reading("00:00", 0)
    with tab(browser, served.url) as page:
        page.goto("/sign-in")
        expect(page.get_by_label("Name")).to_be_focused()
        page.keyboard.insert_text("duty-operator")
        write(page, "Password", PASSWORD)
        press(page, "Sign in")
        expect(page.locator("h1")).to_have_text("No site is above normal")

        page.locator("#map-key").focus()  # past the map, which names it too
        tab_to(page, "A83")
        page.evaluate("window.neverReloaded = true")
        served.reading("00:15", 11)
        expect(page.locator("#waiting")).to_contain_text("1 unacknowledged alert")
        expect(page.locator("#site-a83 .level")).to_have_text("Warning")
        expect(page.locator("#site-a83 .name")).to_be_focused()
        assert page.evaluate("window.neverReloaded")

        page.locator(".skip").focus()
        press(page, "Acknowledge")
        write(page, "Note", "watching it")
        press(page, "Acknowledge")
        expect(page.locator("#waiting")).to_contain_text("No unacknowledged alerts")

        served.reading("00:30", 11)
        expect(page.locator("#site-a83")).to_contain_text("Closure advised")
        press(page, "Close the road")
        write(page, "Why", "water over the road")
        press(page, "Close the road")
        expect(page.locator("#now .road")).to_have_text("Road closed")

        press(page, "Reopen the road")
        write(page, "Inspection note", "walked it: clear")
        tab_to(page, "I accept the risk")
        page.keyboard.press("Space")
        press(page, "Reopen the road")
        expect(page.locator("#now .road")).to_have_text("Road open")
        for note in ("watching it", "water over the road", "walked it: clear"):
            expect(page.locator("#log tr", has_text=note)).to_contain_text("duty-operator")

        press(page, "Overview")
        expect(page.locator("#contact")).to_contain_text("Live")
        expect(page.get_by_text("Lost contact with Slopewatch")).to_be_hidden()
        served.close()
        expect(page.get_by_text("Lost contact with Slopewatch")).to_be_visible()
        expect(page.locator("#sites")).to_have_css("filter", "grayscale(1)")
        assert page.title().startswith("LOST CONTACT")


def test_every_page_is_accessible_fits_a_phone_and_shows_hostile_text_as_text(browser, eventful):
    client = eventful.client("viewer")
    alert = max(each["id"] for each in client.get("/api/v1/alerts").json()["items"])
    with_the_text = [
        *("/", "/alerts", "/log", f"/log/{alert}", "/report", f"/report?incident={alert}"),
        *("/sites/a83", "/replay", "/public", f"/log?site={HOSTILE}"),
        *(f"/alerts/{answer}?alert={alert}" for answer in ("acknowledge", "shelve")),
        *(f"/sites/a83/actions/{action}" for action in ACTIONS),
    ]
    faults = []
    with tab(browser, eventful.url) as page:
        page.goto(eventful.link("operator"))

        def audit(address):
            faults.extend((address, found) for found in serious_violations(page))

        for address in [*with_the_text, "/sites/cutting", "/sign-in"]:
            page.set_viewport_size(PHONE)
            page.goto(address)
            if page.locator("#plots").count():
                page.wait_for_selector("#plots[data-drawn]")
            assert not page.locator("#planted").count(), address
            if address in with_the_text:
                assert "<img id=planted" in page.locator("main").text_content(), address
            assert "" not in page.locator(".level").all_inner_texts(), address
            if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
                faults.append((address, "wider than a phone"))
            page.set_viewport_size({"width": 1280, "height": 800})
            audit(address)
            if address in ("/", "/sites/a83"):
                page.emulate_media(color_scheme="dark")
                audit(f"{address}, dark")
                page.emulate_media(color_scheme="light")
    assert faults == []


def test_the_public_page_needs_no_script(browser, eventful):
    with tab(browser, eventful.url, java_script_enabled=False, viewport=PHONE) as page:
        size = len(page.goto("/public").body())
        expect(page.locator("section").first).to_contain_text("The road is closed.")
        expect(page.locator("section time").first).to_contain_text("00:30 GMT")
        expect(page.locator("#map")).to_be_hidden()
    assert size < 5000


def test_an_open_screen_says_when_its_user_is_signed_out(browser, eventful):
    with tab(browser, eventful.url) as page:
        page.goto(eventful.link("viewer"))
        page.request.post("/sign-out")
        expect(page.get_by_text("You are signed out")).to_be_visible()


def test_files_over_the_limit_are_refused_before_they_are_sent(browser, eventful, tmp_path):
    with (tmp_path / "long.csv").open("wb") as file:
        file.truncate(10_000_001)
    with tab(browser, eventful.url) as page:
        page.goto(eventful.link("operator"))
        page.goto("/replay")
        rain = page.get_by_label("Rain record")
        rain.set_input_files(file.name)
        assert rain.evaluate("field => field.validationMessage") == ""
        page.get_by_label("Displacement record").set_input_files(file.name)
        assert "over 20 MB" in rain.evaluate("field => field.validationMessage")
