"""What the pages say. Rain of 11 mm passes the warning rule, and 22 mm the closure rule."""

import re
from datetime import datetime

import pytest

from slopewatch.decision.actions import ReportLandslide
from slopewatch.domain.times import HOUR_S, iso
from tests.support.console import CUTTING, creep_towards_failure, parsed, renamed, words
from tests.support.duty import at
from tests.support.served import STORMY_SITE, Served


def entry(client, kind):
    """The first of its kind in the log."""
    items = client.get("/api/v1/log", params={"kind": kind}).json()["items"]
    return min(each["seq"] for each in items)


def test_many_sites_are_paged_by_urgency_and_can_be_searched(tmp_path):
    sites = (
        renamed(STORMY_SITE, f"Glen {n:02}").replace('id = "a83"', f'id = "s{n}"', 1)
        for n in range(52)
    )
    with Served(tmp_path, *sites) as served:
        served.reading("00:15", 11, site="s50")
        served.reading("00:15", 22, site="s51")
        client = served.client("viewer")

        def names(address):
            return parsed(client.get(address)).xpath("//a[@class='name']/text()")

        assert names("/")[:2] == ["Glen 51", "Glen 50"]
        assert [len(names(f"/?page={n}")) for n in (1, 2, 99)] == [50, 2, 2]
        assert names("/?q=07+GLEN") == ["Glen 07"]
        assert "against a limit of 20 mm" in words(parsed(client.get("/")).find(".//tbody/tr"))
        assert names("/?show=warning") == ["Glen 50"]
        assert "1 Closure 1 Warning" in words(parsed(client.get("/?q=07")).find_class("tally")[0])
        assert words(parsed(client.get("/public")).find(".//h2")) == "Glen 51"


def test_nobody_sees_alerts_without_signing_in_and_a_viewer_sees_no_actions(stormy):
    pages = {role: stormy.client(role).get("/").text for role in (None, "viewer", "operator")}
    assert [role for role, page in pages.items() if "unacknowledged" in page] == [
        "viewer",
        "operator",
    ]
    assert [role for role, page in pages.items() if "/actions/close" in page] == ["operator"]


def test_a_past_decision_shows_what_was_known_then(stormy):
    client = stormy.client("viewer")
    then = words(parsed(client.get(f"/log/{entry(client, 'level_raised')}")))
    assert "11 mm in 3 h, against a limit of 10 mm" in then
    assert "22 mm" not in then


def test_a_held_level_is_explained_by_its_hold_and_not_by_the_weather(served):
    served.reading("00:15", 11)
    for quarter in range(2, 17):
        served.reading(at("00:00") + quarter * 900, 0)
    page = parsed(served.client("viewer").get("/sites/a83"))
    assert words(page.find_class("reason")[0]).startswith("Warning is held: it falls after")


def test_a_site_whose_gauge_is_silent_does_not_look_calm(served):
    served.reading("00:15", 0)
    served.clock.now_s = at("03:00")
    served.service.loop.settle()
    client = served.client()
    overview = parsed(client.get("/"))
    assert "needs attention" in words(overview.find(".//h1"))
    assert "Normal" not in map(words, overview.find_class("level"))
    public = words(parsed(client.get("/public")))
    assert "we may not be able to warn you" in public
    assert "No landslide warning" not in public


def test_the_timeline_holds_the_rain_the_limits_the_levels_and_the_forecast(served):
    served.storm()
    forecast = {"issued": iso(at("00:30")), "start": iso(at("01:00")), "rain_mm": [4, 4, 4]}
    served.client("operator").post("/api/v1/sites/a83/forecast", json=forecast).raise_for_status()
    served.service.loop.settle()
    timeline, storm = served.client("viewer").get("/sites/a83/plots").json()
    traces = {trace["name"]: trace for trace in timeline["data"]}
    assert sum(traces["Rain"]["y"]) == pytest.approx(22)
    assert max(traces["Forecast rain"]["y"]) == pytest.approx(4)
    assert (traces["warning"]["y"][0], traces["closure"]["y"][0]) == (0.5, 1.0)
    assert traces["Level"]["customdata"] == ["normal", "warning", "closure"]
    assert timeline["layout"]["yaxis2"]["type"] == "log"
    assert "44.0 mm/h over 0.5 h" in storm["caption"]


def test_a_failing_slope_shows_its_window_and_nobody_is_sent_onto_it(tmp_path):
    with Served(tmp_path, CUTTING) as served:
        creep_towards_failure(served, hours_left=6)
        client = served.client("viewer")
        page = words(parsed(client.get("/sites/cutting")))
        inverse = client.get("/sites/cutting/plots").json()[-1]
    [band] = inverse["layout"]["shapes"]
    start_s, end_s = (datetime.fromisoformat(f"{band[x]}Z").timestamp() for x in ("x0", "x1"))
    assert inverse["title"] == "Inverse velocity: ext-1"
    assert start_s < served.clock() + 6 * HOUR_S < end_s
    assert re.search(r"In about [567] h", page)
    assert "send nobody onto the slope" in page
    assert not re.search("Have the slope|Patrol the road", page)


def test_reports_cover_an_incident_or_a_shift(stormy):
    client = stormy.client("viewer")
    incident = words(parsed(client.get(f"/report?incident={entry(client, 'level_raised')}")))
    assert "Incident report: A83" in incident
    assert incident.index("Normal → warning") < incident.index("Warning → closure")
    day = iso(at("00:00"))[:10]
    shift = words(parsed(client.get(f"/report?from={day}T00:10&until={day}T00:20")))
    assert "Normal → warning" in shift
    assert "Warning → closure" not in shift


@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [
        ("/sites/nowhere", 404, "nowhere"),
        ("/sites/a83?days=400", 422, "31"),
        ("/sites/a83/plots?from=0&until=99999999", 422, "31 days"),
        (f"/sites/a83/plots?from=0&until={10**400}", 422, "between 1970"),
        ("/sites/a83/actions/override?sign=sign-9", 404, "no sign 'sign-9'"),
        ("/report?from=2020-01-01&until=2021-01-01", 422, "31 days"),
        ("/report?from=2021-01-02&until=2021-01-01", 422, "end after it starts"),
        ("/report?from=yesterday", 422, "yesterday"),
        ("/log/99999", 404, "no log entry"),
        (f"/log/{2**70}", 422, "less than"),
        (f"/alerts/acknowledge?alert={2**70}", 404, "no alert"),
        ("/static/0/pages.py", 404, "no such file"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_address_gets_a_page_that_names_the_cause(stormy, address, status, cause):
    assert cause in words(parsed(stormy.client("operator").get(address), status))


def test_the_public_page_never_calls_a_road_safe_and_shows_no_note(served):
    client, seen = served.client(), []

    def look():
        seen.append(words(parsed(client.get("/public"))))

    served.reading("00:15", 0)
    look()
    served.reading("00:30", 11)
    look()
    served.service.operations.act("a83", ReportLandslide("duty-operator", "a private remark"))
    look()
    calm, warning, closed = seen
    assert "No landslide warning is in force" in calm
    assert "00:15 GMT" in calm
    assert "The risk of a landslide is high" in warning
    assert "The road is closed" in closed
    assert not re.search(r"(?i)\bsafe|all clear|no risk|private|duty-operator", " ".join(seen))


def test_the_overview_and_the_public_page_outlive_a_failing_store(stormy):
    browser = stormy.signed_in("viewer")
    with stormy.without_table("alerts"):
        assert "The alerts cannot be read" in words(parsed(browser.get("/")))
        assert "very high" in words(parsed(browser.get("/public")))
