"""Twelve slopes on one road, under `slopewatch run` with a real broker. The rain is simulated."""

import shutil
import time

from tests.support.processes import eventually, slopewatch
from tests.support.roadside import NO_HOLD, roadside
from tests.support.routes import SIGNS, USE, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule

NAMES = [f"km-{km}" for km in range(1, 13)]
PAIR = ("north", "south")


def twelve():
    """Slope n warns at 10 n mm in an hour. The route has the only gauge and the only signs."""
    sites = [
        member(name, CLIMATE, rule(10 * km, 1), NO_HOLD, RULES_ONLY, USE, km=km)
        for km, name in enumerate(NAMES, start=1)
    ]
    return *sites, route_text(gauge(), SIGNS, sites=NAMES)


def told(road):
    return [road.field.told(sign, site="coast") for sign in PAIR]


def shows(road, state):
    return eventually(lambda: all(each[-1:] == [state] for each in told(road)))


def route(road):
    return road.service.get("/api/v1/routes/coast").json()


def warned(road):
    sites = road.service.get("/api/v1/sites").json()
    return {site["id"] for site in sites if site["level"] == "warning"}


def test_a_storm_on_twelve_slopes_lights_one_pair_of_signs_through_a_crash(tmp_path):
    with roadside(tmp_path, *twelve()) as road:
        shows(road, "off")
        start_s = time.time() // 1 - 900
        road.field.reading(start_s, 12, site="coast")
        shows(road, "on")
        assert warned(road) == {"km-1"}
        road.field.reading(start_s + 900, 19, site="coast")
        eventually(lambda: warned(road) == {"km-1", "km-2", "km-3"})
        assert road.query("SELECT count(*) FROM readings") == [(2,)]
        assert road.levels("coast") == ["warning"]

        road.restart()
        assert route(road)["level"] == "warning"
        assert all(set(each[each.index("on") :]) == {"on"} for each in told(road))
        topics = {topic for topic, _ in road.field.commands}
        assert topics == {f"slopewatch/coast/signs/{sign}/command" for sign in PAIR}


def test_a_sites_closure_outlives_the_routes_and_the_loss_of_every_file_of_data(tmp_path):
    with roadside(tmp_path, *twelve()) as road:
        env = {"SLOPEWATCH_URL": road.service.url, "SLOPEWATCH_TOKEN": road.token}
        for site in ("coast", "km-7"):
            done = slopewatch("road", "close", site, "--note", "cracks", env=env)
            assert done.returncode == 0, done.stderr
        shows(road, "on")
        assert road.post("routes/coast/road", state="open", note="inspected").is_success
        assert "closed (by km-7)" in slopewatch("status", env=env).stdout

        road.service.stop()
        shutil.rmtree(road.store.parent)
        road.service.start()
        road.service.wait_until_healthy()
        del road.token
        assert route(road)["road"]["imposed_by"] == ["km-7"]
        assert all(set(each[each.index("on") :]) == {"on"} for each in told(road))
        assert road.post("sites/km-7/road", state="open", note="inspected").is_success
        shows(road, "off")
        assert route(road)["road_state"] == "open"
