"""The console and the public page by route. km-12 warns at 20 mm in an hour, and km-14 at 40."""

import re

import pytest

from slopewatch.decision.actions import ReportLandslide, SetRoad
from slopewatch.domain.states import RoadState
from tests.support.console import parsed, submit, words
from tests.support.routes import SIGNS, USE, coast, member, route_text
from tests.support.served import STORMY_SITE, Served
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule


@pytest.fixture
def road(tmp_path):
    with Served(tmp_path, *coast(), STORMY_SITE) as served:
        served.reading("00:00", 0, site="coast")
        served.reading("00:00", 0)
        yield served


def close(served, site_id):
    served.service.operations.act(site_id, SetRoad("duty-operator", RoadState.CLOSED, "private"))
    served.service.loop.settle()


def part(client, address, name):
    return parsed(client.get(address)).get_element_by_id(name)


def buttons(client, address):
    return [words(each) for each in part(client, address, "now").find_class("button")]


def names(client, address):
    return parsed(client.get(address)).xpath("//a[@class='name']/text()")


def test_the_overview_lists_the_worst_first_and_a_routes_sites_in_driving_order(tmp_path):
    hill = (
        member("top", CLIMATE, rule(20, 1), RULES_ONLY, gauge(), km=30),
        route_text(sites=("top", "km-14"), route_id="hill", name="Hill road"),
    )
    with Served(tmp_path, *coast(), *hill, STORMY_SITE) as served:
        served.reading("00:15", 0, site="coast")
        served.reading("00:15", 21, site="top")
        served.reading("00:15", 22)
        client = served.client("viewer")
        assert names(client, "/") == [
            "A83 Rest and be Thankful",  # on no route, and the worst
            *("Hill road", "Slope top", "Slope km-14"),
            *("Coast road", "Slope km-12", "Slope km-14"),
        ]
        page = parsed(client.get("/"))
        assert "4 sites and 2 routes" in words(page)
        assert words(page.find_class("tally")[0]).startswith("1 Closure 1 Warning 2 Normal")
        assert len(page.xpath("//@id")) == len(set(page.xpath("//@id")))
        assert names(client, "/?q=km-12") == ["Coast road", "Slope km-12"]
        assert names(client, "/?q=coast")[-3:] == ["Coast road", "Slope km-12", "Slope km-14"]
        assert names(client, "/?show=warning") == ["Hill road", "Slope top"]


def test_a_long_route_shows_the_sites_that_need_attention_and_links_to_the_rest(tmp_path):
    ids = [f"km-{n}" for n in range(60)]
    sites = (
        member(name, CLIMATE, rule(20 if n in (3, 57) else 90, 1), RULES_ONLY, USE, km=n)
        for n, name in enumerate(ids)
    )
    with Served(tmp_path, *sites, route_text(gauge(), SIGNS, sites=ids)) as served:
        served.reading("00:15", 21, site="coast")
        client = served.client("viewer")
        assert names(client, "/") == ["Coast road", "Slope km-3", "Slope km-57"]
        assert "58 more sites on Coast road" in words(parsed(client.get("/")))
        assert names(client, "/?q=slope&page=2") == [
            "Coast road",
            *(f"Slope {n}" for n in ids[50:]),
        ]
        assert len(names(client, "/routes/coast")) == 60
        listed = parsed(client.get("/public")).xpath("//li/a/text()")
        assert listed == ["Slope km-3", "Slope km-57"]
        assert len(parsed(client.get("/public/coast")).xpath("//li")) == 60


def test_a_routes_page_shows_its_sites_shares_and_devices(road):
    road.reading("00:15", 21, site="coast")
    client = road.client("viewer")
    assert client.get("/sites/coast").headers["location"] == "/routes/coast"
    assert client.get("/routes/km-12").status_code == 404
    page = parsed(client.get("/routes/coast"))
    assert words(page.get_element_by_id("now")).startswith("Warning")
    assert "sets no limit" in words(page.find_class("figures")[0])
    # The two have the same risk model and the same rain.
    assert [words(each.getparent()) for each in page.iter("meter")] == ["50%", "50%"]
    assert "2 sites depend on it" in words(page.get_element_by_id("sensor-rain-1"))
    assert "north On" in words(page.get_element_by_id("sign-north"))
    assert "warning" in words(page.get_element_by_id("log"))


def test_a_route_over_its_own_limit_needs_attention_though_no_site_does(tmp_path):
    limit = "[ladder.warning]\npir_per_year = 1e-9\n"
    with Served(tmp_path, *coast()[:2], route_text(limit, gauge(), SIGNS)) as served:
        served.reading("00:15", 1, site="coast")
        client = served.client("viewer")
        assert words(parsed(client.get("/")).find(".//h1")) == "Coast road needs attention"
        page = parsed(client.get("/routes/coast"))
        (meter,) = page.find_class("figures")[0].find_class("meter")
        assert meter.get("aria-label").startswith("Limits: warning 1.0")
        assert "summed over the route" in words(page.get_element_by_id("now")).lower()


def test_a_routes_page_shows_a_landslide_at_one_of_its_sites(road):
    road.service.operations.act("km-14", ReportLandslide("duty-operator", "seen"))
    alerts = words(part(road.client("viewer"), "/routes/coast", "site-alerts"))
    assert alerts.count("Slope km-14: landslide reported") == 1


def test_a_member_shows_its_routes_alert_signs_and_gauge(road):
    road.reading("00:15", 21, site="coast")
    client = road.client("operator")
    page = parsed(client.get("/sites/km-14"))
    assert page.get_element_by_id("where").xpath("a/@href") == ["/routes/coast"]
    assert "Coast road: at warning level" in words(page.get_element_by_id("site-alerts"))
    assert "north On" in words(page.get_element_by_id("signs"))
    sensor = page.get_element_by_id("sensor-rain-1")
    assert "rain-1 of Coast road. 2 sites depend on it" in words(sensor)
    assert "storm has averaged 84.0 mm/h" in client.get("/sites/km-14/plots").text

    (suspend,) = sensor.xpath(".//a[contains(@class, 'button')]/@href")
    assert "working at Slope km-12 and Slope km-14" in words(parsed(client.get(suspend)))
    reply = submit(client, suspend, note="blocked funnel")
    assert reply.headers["location"] == "/routes/coast#sensors"
    assert "Out of service" in words(part(client, "/sites/km-12", "sensor-rain-1"))


def test_reopening_a_route_says_which_sites_stay_closed(road):
    client, actions = road.client("operator"), "/sites/coast/actions"
    assert "Slope km-12 and Slope km-14" in words(part(client, f"{actions}/close", "context"))
    assert submit(client, f"{actions}/close", note="storm").headers["location"] == "/routes/coast"
    assert buttons(client, "/sites/km-14") == [
        "Go to Coast road",
        "Close this site too",
        "Report a landslide",
    ]
    assert "Closed as part of Coast road" in words(part(client, "/sites/km-14", "now"))

    assert submit(client, "/sites/km-12/actions/close", note="a boulder").status_code == 303
    asked = words(part(client, f"{actions}/reopen", "context"))
    assert "Slope km-12: closed The route stays closed to through traffic" in asked
    assert submit(client, f"{actions}/reopen", note="driven: clear").status_code == 303
    assert "Closed to through traffic at Slope km-12" in words(part(client, "/routes/coast", "now"))
    assert "Road open" in words(part(client, "/routes/coast", "site-km-14"))
    assert "Reopen the route" not in buttons(client, "/routes/coast")
    assert "Reopen the road" in buttons(client, "/sites/km-12")
    assert "closed to through traffic at Slope km-12" in words(
        part(client, "/sites/km-14", "where")
    )


def test_a_route_is_worked_its_closure_declined_and_its_sign_held(tmp_path):
    sites = [
        member(n, CLIMATE, rule(20, 1, "closure"), RULES_ONLY, USE) for n in ("km-12", "km-14")
    ]
    with Served(tmp_path, *sites, route_text(gauge(), SIGNS)) as served:
        served.reading("00:15", 11, site="coast")
        served.reading("00:30", 11, site="coast")
        client, actions = served.client("operator"), "/sites/coast/actions"
        assert buttons(client, "/routes/coast")[:4] == [
            *("Close at Slope km-12", "Close at Slope km-14"),
            *("Close the whole route", "Decline the closure"),
        ]
        assert "Slope km-12 and Slope km-14" in words(part(client, f"{actions}/decline", "context"))
        assert submit(client, f"{actions}/decline", note="patrolled").status_code == 303
        assert "Decline the closure" not in buttons(client, "/routes/coast")
        assert submit(client, f"{actions}/restrict", note="debris", state="convoy").is_redirect
        assert "Convoy as part of Coast road" in words(part(client, "/sites/km-12", "now"))
        assert submit(client, f"{actions}/override?sign=north", note="test", state="on").is_redirect
        assert "Held by" in words(part(client, "/sites/km-12", "signs"))


def test_the_other_pages_take_a_route(road):
    road.reading("00:15", 21, site="coast")
    close(road, "coast")
    client = road.client("operator")
    entries = [each["seq"] for each in client.get("/api/v1/log?site=coast").json()["items"]]
    assert entries
    for address in (
        *("/alerts", "/log", "/log?site=coast", "/report", "/report?site=coast", "/replay"),
        *(f"/log/{seq}" for seq in entries),
        f"/report?incident={entries[-1]}",
    ):
        assert "Coast road" in words(parsed(client.get(address))), address
    (plot,) = client.get("/sites/coast/plots").json()
    (drawn,) = (trace["y"] for trace in plot["data"] if trace["name"] == "Dynamic PIR")
    summed = sum(road.service.status(name).pir_per_year for name in ("km-12", "km-14"))
    assert max(filter(None, drawn)) == pytest.approx(summed)


def test_the_public_is_never_told_that_the_slope_next_to_a_closed_one_is_open(road):
    road.service.operations.act("km-12", ReportLandslide("duty-operator", "a private remark"))
    client = road.client()
    route = words(part(client, "/public", "road-coast"))
    assert "The route is closed to through traffic at Slope km-12." in route
    assert "A landslide has been reported" in route
    neighbour = words(part(client, "/public/km-14", "roads"))
    assert "Coast road is closed to through traffic at Slope km-12." in neighbour
    pins = {each["id"]: each for each in client.get("/public/map.json").json()}
    assert "closed to through traffic at Slope km-12" in pins["km-14"]["text"]
    assert "open" not in route + neighbour + pins["km-14"]["text"]
    assert "The road is open" in words(part(client, "/public", "road-a83"))
    assert parsed(client.get("/public?q=km-14")).xpath("//h2/text()") == ["Coast road"]

    close(road, "coast")
    assert "closed to through traffic. " in words(part(client, "/public", "road-coast"))
    for address in ("/public", "/public/km-12", "/public/map.json", "/", "/console/map"):
        assert not re.search("private|duty-operator", client.get(address).text), address


def test_the_public_map_hides_a_watch_and_each_map_has_its_pages_access(tmp_path):
    site = member("km-12", CLIMATE, rule(5, 1, "watch"), RULES_ONLY, gauge())
    with Served(tmp_path / "open", site, http={"anonymous": ["public_page"]}) as served:
        served.reading("00:15", 6, site="km-12")
        client = served.client()
        assert served.client("viewer").get("/console/map").json()[0]["tone"] == "watch"
        assert client.get("/console/map").status_code != 200
        reply = client.get("/public/map.json")
        assert reply.json()[0]["tone"] == "normal"
        assert "watch" not in reply.text.lower()
        again = client.get("/public/map.json", headers={"If-None-Match": reply.headers["etag"]})
        assert again.status_code == 304
    with Served(tmp_path / "shut", site, http={"anonymous": ["status"]}) as served:
        for address in ("/public", "/public/map.json", "/public/km-12", "/public/unknown"):
            assert served.client().get(address).status_code in (303, 401), address


def test_no_storm_is_ruled_out_where_no_rain_is_measured(served):
    def caption():
        return served.client("viewer").get("/sites/a83/plots").json()[1]["caption"]

    assert "not known whether a storm" in caption()
    served.reading("00:15", 0)
    assert "No storm is under way" in caption()
    served.clock.now_s += 6 * 3600
    assert "not known whether a storm" in caption()
