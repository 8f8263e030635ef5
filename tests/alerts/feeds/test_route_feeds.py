"""The feeds of a running service with routes, as their receivers follow them."""

import json
import re
from itertools import pairwise

import pytest
from lxml import etree

from slopewatch.alerts.feeds.builder import cifs
from slopewatch.alerts.feeds.cifs import notes
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from slopewatch.settings.geometry import distance_km
from tests.support.duty import at
from tests.support.road import own_gauges
from tests.support.routes import SIGNS, USE, member, route_text
from tests.support.served import Served
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule

# The gauge's owner is on no route. The others warn at 20, 18 and 40 mm in an hour.
FARM = USE.replace("coast/", "farm/")
SITES = (
    member("farm", CLIMATE, rule(200, 1), RULES_ONLY, gauge()),
    member("km-10", CLIMATE, rule(20, 1), RULES_ONLY, FARM, km=10),
    member("km-12", CLIMATE, rule(18, 1), RULES_ONLY, FARM, km=12),
    member("km-14", CLIMATE, rule(40, 1), RULES_ONLY, FARM, km=14),
)
MEMBERS = ("km-10", "km-12", "km-14")
COAST = route_text('street = "A83"', sites=MEMBERS)
KM_12_DEG = 56.3279


def text(element, name):
    return element.findtext(f".//{{*}}{name}")


def reference(alert):
    return ",".join(text(alert, name) for name in ("sender", "identifier", "sent"))


def states(alert):
    """The road's state in each area."""
    found = {}
    for info in alert.iter("{*}info"):
        values = {text(p, "valueName"): text(p, "value") for p in info.iter("{*}parameter")}
        found |= {area.text: values.get("road_state") for area in info.iter("{*}areaDesc")}
    return found


def latitudes(pairs):
    return [float(each) for each in re.split("[ ,]", pairs)[::2]]


class Public:
    """Reads every feed after each thing that happens, and keeps what it saw."""

    def __init__(self, served):
        self.served, self.client = served, served.client("admin")
        self.caps, self.snapshots, self.bodies = {}, [], []

    def get(self, path):
        self.bodies.append(self.client.get(path).raise_for_status().content)
        return self.bodies[-1]

    def alerts(self, query=""):
        """Those of the Atom feed. A receiver must hold in force just those that it lists."""
        links = etree.fromstring(self.get(f"/feeds/cap.atom{query}")).iterfind("{*}entry/{*}link")
        found = [etree.fromstring(self.get(link.get("href"))) for link in links]
        self.caps |= {reference(alert): alert for alert in found}
        ended = {name for a in self.caps.values() for name in (text(a, "references") or "").split()}
        assert query or self.caps.keys() - ended == set(map(reference, found))
        return found

    def in_force(self, query=""):
        return [states(each) for each in self.alerts(query) if text(each, "msgType") != "Cancel"]

    def situations(self, query=""):
        self.snapshots.append(etree.fromstring(self.get(f"/feeds/datex2.xml{query}")))
        return self.snapshots[-1].findall("{*}situation")

    def incidents(self, query=""):
        feed = json.loads(self.get(f"/feeds/cifs.json{query}"))
        return [each["incident"] for each in feed["incidents"]]

    def kinds(self, query=""):
        return sorted((each["id"].split(".")[1], each["type"]) for each in self.incidents(query))

    def features(self):
        feed = json.loads(self.get("/feeds/stretches.geojson"))
        return [each["properties"] for each in feed["features"]]

    def rain(self, when, mm):
        self.served.reading(when, mm, site="farm")

    def post(self, path, **body):
        reply = self.client.post(f"/api/v1/{path}", json=body)
        assert reply.is_success, reply.text

    def road(self, key, state, **body):
        kind = "routes" if key in self.served.service.settings.routes else "sites"
        self.post(f"{kind}/{key}/road", state=state, note="private", accept_risk=True, **body)

    def reroute(self, route):
        folder = self.served.config.parent / "routes"
        folder.mkdir(exist_ok=True)
        path = folder / "route-4.toml"
        path.write_text(route) if route else path.unlink()
        self.served.clock.now_s += 5
        self.post("settings/reload")
        self.served.service.loop.settle()


@pytest.fixture
def public(tmp_path):
    with Served(tmp_path, *SITES, COAST) as served:
        yield Public(served)


def test_one_storm_is_one_alert_and_one_situation_as_it_spreads(public):
    public.rain("00:15", 19)
    [first], [situation] = public.alerts(), public.situations()
    assert text(first, "msgType") == "Alert"
    assert states(first) == {"Slope km-12": "open"}
    ring = latitudes(text(first, "polygon"))
    half_deg = (public.served.service.settings.site("km-12").risk.length_m / 2 + 100) / 111_195
    assert [min(ring), max(ring)] == pytest.approx(
        [KM_12_DEG - half_deg, KM_12_DEG + half_deg], abs=2e-6
    )

    public.rain("00:30", 23)
    [second], [spread] = public.alerts(), public.situations()
    assert text(second, "msgType") == "Update"
    assert reference(first) in text(second, "references")
    assert len(states(second)) == len(spread.findall(".//{*}gmlLineString")) == 3
    assert spread.get("id") == situation.get("id")
    assert public.kinds() == [(key, "HAZARD") for key in MEMBERS]

    for _ in range(100):
        public.rain(public.served.clock() + 900, 0)
        if not public.in_force():
            break
    [last] = public.alerts()
    assert (text(last, "msgType"), text(last, "responseType")) == ("Cancel", "AllClear")
    assert set(text(last, "references").split()) >= set(list(public.caps)[:-1])
    assert public.situations() == public.incidents() == []
    again = public.get(f"/feeds/cap/{text(first, 'identifier')}.xml")
    assert etree.tostring(etree.fromstring(again)) == etree.tostring(first)


def test_a_closed_site_closes_its_stretch_and_a_closed_route_its_length(public):
    public.road("km-12", "closed")
    assert public.in_force() == [{"Slope km-12": "closed"}]
    assert "closed to through traffic" in text(public.alerts()[0], "description")
    [own] = public.incidents()
    assert re.fullmatch(r"56\.\d{6} -4\.\d{6}( 56\.\d{6} -4\.\d{6})+", own["polyline"])
    assert latitudes(own["polyline"]) == pytest.approx([KM_12_DEG] * 3, abs=4e-3)
    assert own | {"id": "", "polyline": ""} == {
        "id": "",
        "type": "ROAD_CLOSED",
        "subtype": "ROAD_CLOSED_HAZARD",
        "polyline": "",
        "direction": "BOTH_DIRECTIONS",
        "street": "A83",
        "description": "Road closed: landslide risk",
        "starttime": "2030-01-05T00:00:00+00:00",
        "endtime": "2030-01-06T00:00:00+00:00",
    }

    public.road("coast", "closed")
    assert public.in_force() == [{"Coast road": "closed", "Slope km-12": "closed"}]
    [whole] = [each for each in public.incidents() if each != own]
    assert latitudes(whole["polyline"]) == [56.3099, KM_12_DEG, 56.3459]
    lines = [latitudes(each.text) for each in public.situations()[0].iter("{*}posList")]
    assert lines == [latitudes(own["polyline"]), latitudes(whole["polyline"])]

    public.road("coast", "open")
    assert (public.in_force(), public.incidents()) == ([{"Slope km-12": "closed"}], [own])
    # Each order was one message, though the route and its sites all logged it.
    assert text(public.alerts()[0], "references").split() == list(public.caps)[:2]
    public.rain("00:15", 21)
    assert public.in_force() == [{"Slope km-12": "closed", "Slope km-10": "open"}]
    features = public.client.get("/feeds/stretches.geojson").json()["features"]
    assert [(f["properties"]["site"], f["properties"]["road_state"]) for f in features] == [
        ("km-12", "closed"),
        ("km-10", "open"),
    ]
    assert features[0]["geometry"]["coordinates"][1][1] == KM_12_DEG
    public.road("km-12", "single_lane")
    assert public.kinds() == [("km-10", "HAZARD"), ("km-12", "HAZARD")]
    assert not re.search(b"private|admin", b"".join(public.bodies))


@pytest.mark.parametrize("exercise", [False, True])
def test_after_a_restart_a_real_closure_keeps_its_id_and_never_runs_out(tmp_path, exercise):
    with Served(tmp_path, *SITES, COAST, extra=f"exercise = {exercise}".lower()) as served:
        public = Public(served)
        public.road("coast", "closed")
        before = public.incidents()
    served.config.write_text(served.config.read_text().replace("= true", "= false"))
    served.clock.now_s += 20 * 86_400
    with Service(load_settings(served.config, {}), served.clock) as service:
        service.loop.settle()
        with service.database.read() as db:
            feed = json.loads(cifs(db, service.settings, served.clock()))
    after = [each["incident"] for each in feed["incidents"]]
    assert len(after) == (not exercise)
    assert after == [each | {"endtime": "2030-01-26T00:00:00+00:00"} for each in before]


def test_routes_that_come_change_and_go_in_a_storm_lose_no_alert_and_leave_none(tmp_path):
    first, second = {"Slope km-10": "open"}, {"Slope km-12": "open"}
    with Served(tmp_path, *SITES) as served:
        public = Public(served)
        public.rain("00:15", 21)
        assert sorted(public.in_force(), key=str) == [first, second]
        ids = {each["id"] for each in public.incidents()}
        for route, expected in (
            (COAST, [first | second]),
            (route_text(sites=("km-10", "km-14")), [first, second]),
            (None, [first, second]),
            (COAST, [first | second]),
            (route_text(sites=("km-14",)), [first, second]),
        ):
            public.reroute(route)
            assert sorted(public.in_force(), key=str) == expected
            assert len(public.situations()) == len(expected)
            assert {each["id"] for each in public.incidents()} == ids
        assert b"AllClear" not in b"".join(public.bodies)
        for alert in public.caps.values():
            again = etree.fromstring(public.get(f"/feeds/cap/{text(alert, 'identifier')}.xml"))
            assert (reference(again), states(again)) == (reference(alert), states(alert))


def test_one_route_can_be_asked_for_and_shows_another_that_closes_a_site_on_it(tmp_path):
    spur = route_text(sites=("km-14", "farm"), route_id="spur", name="Spur")
    with Served(tmp_path, *SITES, COAST, spur) as served:
        public = Public(served)
        public.road("spur", "closed")
        assert public.in_force("?route=spur") == [{"Spur": "closed"}]
        assert public.in_force("?route=coast") == [{"Slope km-14": "closed"}]
        assert public.kinds("?route=coast") == [("km-14", "ROAD_CLOSED")]
        assert len(public.situations("?route=coast")) == 1
        public.road("spur", "open")
        assert public.in_force() == public.incidents() == []
        for unknown in ("farm", "nowhere"):
            reply = public.client.get(f"/feeds/cifs.json?route={unknown}")
            assert (reply.status_code, "coast, spur" in reply.text) == (404, True)


@pytest.mark.parametrize("route", ["coast", "spur"])
@pytest.mark.parametrize(("order", "kind"), [("closed", "ROAD_CLOSED"), ("convoy", "HAZARD")])
def test_a_routes_order_holds_at_its_sites_in_every_feed(tmp_path, route, order, kind):
    spur = route_text(sites=("km-10", "km-12"), route_id="spur", name="Spur")
    with Served(tmp_path, *SITES, COAST, spur) as served:
        public = Public(served)
        public.rain("00:15", 21)
        public.road("km-12", "single_lane")
        before = {(each["route"], each["site"]): each["road_state"] for each in public.features()}
        public.alerts()
        public.road(route, order)
        assert {each["road_state"] for each in public.features()} == {order}
        assert {state for alert in public.in_force() for state in alert.values()} == {order}
        assert {each for _, each in public.kinds()} == {kind}
        assert len(public.situations()) == 2
        assert not re.search(b"singleAlternate|LANE_CLOSED", b"".join(public.bodies[-2:]))
        public.road(route, "open")
        assert {(e["route"], e["site"]): e["road_state"] for e in public.features()} == before


@pytest.mark.parametrize("limit", ["", "[ladder.warning]\ntimes_average = 1.5"])
def test_a_road_closed_to_through_traffic_is_never_called_open(tmp_path, limit):
    """The warning is km-10's, or with a limit the whole route's."""
    with Served(tmp_path, *SITES, f"{COAST}\n{limit}\n") as served:
        public = Public(served)
        for when in ("00:15", "01:30", "02:45", "04:00"):
            public.rain(when, 15 if limit else 21)
        assert all(each["through_traffic"] for each in public.features())
        public.bodies.clear()
        public.road("km-14", "closed")
        [alert], _, _ = public.alerts(), public.situations(), public.incidents()
        _, warning = alert.iter("{*}info")
        assert text(warning, "headline").startswith("Landslide warning, no through traffic: Coast")
        assert text(warning, "description").endswith("Coast road is closed to through traffic.")
        assert not any(each["through_traffic"] for each in public.features())
        assert [e["site"] for e in public.features() if e["road_state"] == "closed"] == ["km-14"]
        assert not re.search(b"road (is )?open", b"".join(public.bodies))


def test_a_level_from_the_summed_risk_covers_the_whole_route(tmp_path):
    with Served(tmp_path, *SITES, f"{COAST}\n[ladder.warning]\ntimes_average = 1.5\n") as served:
        public = Public(served)
        for when in ("00:15", "01:30", "02:45", "04:00"):
            public.rain(when, 15)
        assert public.in_force() == [{"Coast road": "open"}]
        assert public.kinds() == [("coast", "HAZARD")]


def test_waze_gets_a_long_route_in_pieces_and_a_point_as_a_short_line(tmp_path):
    line = "line = [[-4.84, 56.3], [-4.84, 56.5], [-4.84, 56.75]]"  # 50 km
    with Served(tmp_path, *SITES, f"{COAST}\n{line}") as served:
        public = Public(served)
        public.road("farm", "closed")
        public.road("coast", "closed")
        found = public.incidents()
        [note] = notes(served.service.settings)
    assert note.startswith("farm: for Waze")
    assert len({each["id"] for each in found}) == 4
    lines = [[(-4.84, lat) for lat in latitudes(each["polyline"])] for each in found]
    lengths_km = [sum(distance_km(*leg) for leg in pairwise(line)) for line in lines]
    assert lengths_km == pytest.approx([0.04, 16.68, 16.68, 16.68], rel=5e-3)


@pytest.mark.parametrize("exercise", [False, True])
def test_every_document_is_valid_and_an_exercise_never_reaches_waze(tmp_path, records, exercise):
    with Served(tmp_path, *SITES, COAST, extra=f"exercise = {exercise}".lower()) as served:
        public = Public(served)
        for step in (
            lambda: public.rain("00:15", 21),
            lambda: public.post("sites/km-12/landslides", note="private"),
            lambda: public.road("coast", "closed", diversion=True),
            lambda: public.road("coast", "convoy"),
            lambda: public.road("coast", "open"),
            lambda: public.reroute(None),
        ):
            step()
            assert public.alerts()
            assert public.situations()
            assert bool(public.incidents()) != exercise
    for schema, documents in (
        ("cap-1.2/cap12.xsd", public.caps.values()),
        ("datex2-v3/xsd/DATEXII_3_D2Payload.xsd", public.snapshots),
    ):
        validator = etree.XMLSchema(etree.parse(records / "formats" / schema))
        for document in documents:
            validator.assertValid(document)
    assert {text(a, "status") for a in public.caps.values()} == {
        "Exercise" if exercise else "Actual"
    }


def edit_and_reload(served, name, old, new):
    file = served.config.parent / name
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    served.clock.now_s += 5
    served.service.reload()
    served.service.loop.settle()


def test_a_cap_message_can_be_fetched_after_a_site_has_left_its_route(tmp_path):
    sites = [member(f"km-{n}", CLIMATE, rule(20, 1), RULES_ONLY, USE, km=n) for n in (12, 14)]
    with Served(tmp_path, *sites, route_text(gauge(), SIGNS)) as served:
        served.reading("00:15", 0, site="coast")
        edit_and_reload(served, "routes/route-2.toml", ", 'km-14'", "")
        served.reading("00:30", 25, site="coast")
        assert len(Public(served).in_force()) == 2


def test_the_feeds_keep_a_warning_held_by_a_limit_that_was_set_in_the_storm(tmp_path):
    with Served(tmp_path, *own_gauges("[ladder]\nhold_hours = 0.25\n")) as served:
        public = Public(served)
        served.reading("00:15", 0, site="km-14")
        served.reading("00:15", 22, site="km-12")
        limit = '[ladder.warning]\ntimes_average = 0.5\n[[signs]]\nid = "north"'
        edit_and_reload(served, "routes/route-2.toml", '[[signs]]\nid = "north"', limit)
        for quarter in range(2, 10):
            for site in ("km-12", "km-14"):
                served.reading(quarter * 900 + at("00:00"), 2, site=site)
        levels = [served.service.status(n).level for n in ("coast", "km-12", "km-14")]
        assert levels == ["warning", "normal", "normal"]
        assert [text(each, "responseType") for each in public.alerts()] == ["Execute"]
        assert public.kinds() == [("coast", "HAZARD")]
