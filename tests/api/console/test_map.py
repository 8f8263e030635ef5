"""The maps, in Chromium. Every tab also fails on a script error, or a request to another host."""

import base64
import hashlib
import math
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from slopewatch.api.console.assets import asset
from slopewatch.decision.actions import ReportLandslide
from slopewatch.settings.http import TileSettings
from tests.support.browser import PATIENCE_MS, chromium, serious_violations, tab
from tests.support.console import renamed
from tests.support.routes import coast
from tests.support.served import Served

HOSTILE = "<img id=planted src=x onerror=alert(1)>"
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
GREY, ORANGE, PURPLE = "rgb(107, 127, 143)", "rgb(245, 138, 31)", "rgb(107, 47, 160)"
TILE = b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def road(tmp_path):
    with Served(tmp_path, *coast()) as served:
        yield served


@pytest.fixture
def tile_server():
    """Its address, and the path and referrer of each request."""
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Referer"]))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(TILE)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


@pytest.mark.parametrize("address", ["/", "/routes/coast", "/public"])
def test_the_map_works_offline_and_changes_without_a_reload(browser, road, address):
    with tab(browser, road.url) as page:
        page.goto(road.link("viewer"))
        page.goto(address)
        page.evaluate("window.neverReloaded = true")
        near, far = (page.locator(f"#pin-{name} .symbol") for name in ("km-12", "km-14"))
        expect(page.locator(".leaflet-control-scale")).to_contain_text("m")
        expect(page.locator("#pin-km-12 .label")).to_have_css("opacity", "1")
        expect(near).to_have_css("background-color", PURPLE)
        road.reading("00:15", 0, site="coast")
        expect(near).to_have_css("background-color", GREY)

        road.reading("00:30", 21, site="coast")
        expect(near).to_have_css("background-color", ORANGE)
        expect(page.locator("#line-coast")).to_have_css("stroke", ORANGE)
        expect(far).to_have_css("background-color", GREY)

        road.service.operations.act("km-12", ReportLandslide("duty-operator", "seen"))
        expect(near).to_have_css("border-radius", "4px")
        expect(page.locator("#line-coast")).to_have_css("stroke-dasharray", "12px, 8px")
        expect(page.locator("#pin-coast")).to_have_accessible_name(re.compile("through traffic"))
        expect(page.locator("#sites, #roads")).to_contain_text(re.compile("closed", re.IGNORECASE))
        assert page.evaluate("window.neverReloaded")
        assert serious_violations(page) == []


def test_a_click_a_tap_or_the_keyboard_opens_a_site_or_a_route(browser, road):
    with tab(browser, road.url) as page:
        page.goto(road.link("viewer"))
        page.locator("#pin-km-14").click()
        expect(page.locator("h1")).to_have_text("Slope km-14")

        page.go_back()
        line = page.locator("#line-coast")
        line.scroll_into_view_if_needed()
        box = line.bounding_box()  # the route runs due north
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 3)
        expect(page).to_have_url("/routes/coast")

        expect(page.locator("#pin-km-12")).to_be_attached()
        page.locator("#map .canvas").focus()
        page.keyboard.press("Tab")
        expect(page.locator("#pin-coast")).to_be_focused()
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page).to_have_url("/sites/km-12")
    with tab(browser, road.url, **PHONE) as page:
        page.goto("/public")
        page.locator("#pin-km-12").tap()
        expect(page.locator("h2")).to_have_text("Slope km-12")
        page.locator("#pin-coast").tap()
        expect(page.locator("h2")).to_have_text("Coast road")
        assert not page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_a_long_unbroken_name_widens_no_page(browser, tmp_path):
    files = (renamed(text, "W" * 300) for text in coast())
    with Served(tmp_path, *files) as served, tab(browser, served.url) as page:
        served.reading("00:15", 21, site="coast")
        order = {"state": "closed", "note": "debris"}
        served.client("admin").post("/api/v1/sites/km-12/road", json=order).raise_for_status()
        page.goto(served.link("operator"))
        too_wide = []
        for address in (
            *("/", "/routes/coast", "/sites/km-12", "/alerts", "/log", "/report", "/replay"),
            *("/sites/km-14/actions/close", "/public", "/public?route=coast", "/public/coast"),
        ):
            assert page.goto(address).ok, address
            if page.locator("#plots").count():
                page.wait_for_selector("#plots[data-drawn]")
            for width in (390, 1280):
                page.set_viewport_size({"width": width, "height": 800})
                page.wait_for_timeout(200)  # plots follow a resize after a pause
                if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
                    too_wide.append((address, width))
    assert too_wide == []


def test_tiles_come_from_the_named_server_and_all_text_stays_text(browser, tmp_path, tile_server):
    origin, asked = tile_server
    served = Served(tmp_path, *(renamed(text, HOSTILE) for text in coast()))
    with served.config.open("a") as file:
        file.write(f'[http.tiles]\nurl = "{origin}/{{z}}/{{x}}/{{y}}"\nattribution = "{HOSTILE}"\n')
    with served, tab(browser, served.url, [origin]) as page:
        for address in ("/", "/public"):
            policy = page.goto(address).headers["content-security-policy"]
            assert re.findall(r"\S+ https?:[^ ;]+", policy) == [f"img-src {origin}"]
            expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
            expect(page.locator("#map .credit")).to_have_text(HOSTILE)
            expect(page.locator("#pin-km-12 .label")).to_have_text(HOSTILE)
            page.locator("#line-coast").dispatch_event("mouseover")
            expect(page.locator(".leaflet-tooltip")).to_contain_text(HOSTILE)
            assert not page.locator("#planted").count()
        assert origin not in page.goto("/sign-in").headers["content-security-policy"]
    # The slippy-map formula gives the tile of 56.34 N 4.84 W, which is on the route.
    zoom = int(asked[0][0].split("/")[1])
    x, y = (180 - 4.84) / 360, (1 - math.asinh(math.tan(math.radians(56.34))) / math.pi) / 2
    assert zoom > 10
    assert f"/{zoom}/{int(x * 2**zoom)}/{int(y * 2**zoom)}" in dict(asked)
    assert {referrer for _, referrer in asked} == {f"{served.url}/"}


def test_the_public_page_says_when_it_has_lost_contact(browser, road):
    with tab(browser, road.url) as page:
        page.clock.install()
        page.goto("/public")
        expect(page.locator("#pin-coast")).to_be_visible()
        expect(page.locator("#lost")).to_be_hidden()
        road.close()
        page.clock.fast_forward(30_000)
        expect(page.locator("#lost")).to_be_visible()


def test_the_script_is_the_one_that_leaflet_published(served):
    """The digest is the `integrity` that pages give for Leaflet 1.9.4."""
    digest = hashlib.sha256(served.client().get(asset("leaflet.js")).content).digest()
    assert base64.b64encode(digest) == b"20nQCchB9co0qIjJZRGuk2/Z9VM+kNiyxNV1lvTlZBo="


@pytest.mark.parametrize(
    "url",
    [
        "https://tiles.example.org/map.png",
        "https://{s}.example.org/{z}/{x}/{y}.png",
        "https://*.example.org/{z}/{x}/{y}.png",
        "https://example.org; script-src */{z}/{x}/{y}.png",
        "https://name:secret@example.org/{z}/{x}/{y}.png",
        "https://example.org/{style}/{z}/{x}/{y}.png",
        "javascript:alert(1)//{z}/{x}/{y}",
    ],
)
def test_a_tile_address_must_name_one_host_and_each_tile(url):
    with pytest.raises(ValidationError, match="write "):
        TileSettings(url=url)
