"""A ranking and a route's assessment in a real browser."""

import pytest
from playwright.sync_api import sync_playwright

from slopewatch.reports.network.ranking import ranking_html, ranking_text
from slopewatch.reports.network.route import route_html, route_text
from slopewatch.riskengine.ranking import rank
from slopewatch.riskengine.route_assessment import assess_route
from slopewatch.riskengine.site_risk import site_risk
from slopewatch.settings.files import load_settings
from tests.support import routes
from tests.support.first_assessments import cut, fence, unassessed
from tests.support.processes import require
from tests.support.sites import write_deployment

HOSTILE = "</script><script>window.ran=1</script><a href='x'>%{y}</a> & {{ 7*7 }}"


def results(folder, sites):
    names = [f"km-{n}" for n in range(len(sites))]
    settings = load_settings(write_deployment(folder, *sites, routes.route_text(sites=names)), {})
    risks = {name: site_risk(site) for name, site in settings.slopes.items()}
    route = assess_route(settings.route("coast"), settings.topology.members("coast"))
    return rank(settings, risks, {}), route


def test_long_reports_draw_with_no_network_and_keep_names_as_text(tmp_path):
    sites = [cut(f"km-{n}", 60 - n, name=HOSTILE) for n in range(60)]
    ranking, route = results(tmp_path, sites)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium"))
        page, trouble = browser.new_page(), []
        page.on("pageerror", trouble.append)
        page.on("request", lambda sent: sent.url.startswith("http") and trouble.append(sent.url))
        for plots, html in enumerate((ranking_html(ranking), route_html(route)), start=1):
            (path := tmp_path / f"{plots}.html").write_text(html, encoding="utf-8")
            page.goto(path.as_uri(), timeout=0)
            page.wait_for_selector("body[data-drawn]", timeout=120_000)
            assert page.locator(".plot.js-plotly-plot").count() == plots
            assert page.inner_text("main").count(HOSTILE) == 50
            page.click("summary")
            assert page.inner_text("main").count(HOSTILE) == 60
            assert "Wilson et al. 2005" in page.inner_text(".presets")
            assert (page.evaluate("window.ran"), trouble) == (None, [])


@pytest.mark.parametrize(
    ("site", "said"),
    [
        (unassessed("km-0"), "has a life-safety model"),
        (cut("km-0", extra=fence(1, in_place=True, cost=5)), "(PLL) is 0 a year"),
        (cut("km-0", extra="[risk]\ncriteria = []"), "(PLL) is 0.00868 a year"),
    ],
    ids=["no model", "no risk", "no criteria"],
)
def test_every_form_copes_with_what_is_missing(tmp_path, site, said):
    ranking, route = results(tmp_path, [site])
    forms = ranking_text(ranking), ranking_html(ranking), route_text(route), route_html(route)
    assert [said in form for form in forms] == [True] * 4
