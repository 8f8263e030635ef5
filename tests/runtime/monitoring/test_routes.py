"""A route on the real decision loop: its level, its sums, its signs and its road."""

from contextlib import closing
from itertools import count

import pytest

from slopewatch.decision import actions
from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.route import RouteEvaluator
from slopewatch.domain.errors import InputError, RefusedError
from slopewatch.domain.events import EventKind
from tests.support.duty import at
from tests.support.road import AUTOMATIC, GATE, Road, own_gauges
from tests.support.routes import SIGNS, USE, coast, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, extensometer, gauge, rule


@pytest.fixture
def road(tmp_path):
    started = []

    def start(*texts):
        started.append(Road(tmp_path / str(len(started)), *(texts or coast())))
        return started[-1]

    yield start
    for each in started:
        each.close()


def summed(limits, count=3, sensor=USE):
    """Sites that never reach a limit of their own."""
    names = [f"s{number}" for number in range(count)]
    sites = [member(name, CLIMATE, RULES_ONLY, sensor) for name in names]
    return *sites, route_text(gauge(), SIGNS, limits, sites=names)


def test_its_signs_are_lit_while_any_site_wants_them(road):
    duty = road(*own_gauges())
    duty.dry("01:00", "km-12", "km-14")
    assert (duty["coast"].level, duty.shows("north")) == ("normal", "off")
    duty.rain("01:15", 25, site="km-12")
    assert (duty["coast"].level, duty["km-14"].level) == ("warning", "normal")
    assert duty["coast"].reasons[0].startswith("Slope km-12 (km-12) is at warning: ")
    assert [duty.shows(name) for name in ("north", "south", "gate")] == ["on", "on", "off"]

    duty.dry("05:00", "km-12", "km-14")
    duty.rain("05:15", 25, site="km-14")
    duty.dry("09:00", "km-12", "km-14")  # an hour's window, and then a hold of six
    assert (duty["km-12"].level, duty["km-14"].level) == ("normal", "warning")
    duty.dry("12:00", "km-12", "km-14")
    lit = [state for _, sign, state in duty.commands if sign == "north"]
    assert "off" not in lit[lit.index("on") :]
    duty.dry("12:30", "km-12", "km-14")
    assert (duty["coast"].level, duty.shows("north")) == ("normal", "off")
    changes = duty.events(EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED)
    assert len([each for each in changes if each.site_id == "coast"]) == 2


def test_its_figures_are_the_sums_and_it_has_no_limit_by_default(road):
    duty = road(*summed("", count=12))
    duty.dry("01:00")
    duty.rain("01:15", 15, site="coast")
    route, one = duty["coast"], duty["s0"]
    for figure in ("pir_per_trip", "pir_per_year", "pll_per_year", "hazard_rate_per_year"):
        assert getattr(route, figure) == pytest.approx(12 * getattr(one, figure))
    assert route.times_average == pytest.approx(one.times_average)
    assert route.event_probability_24h == pytest.approx(1 - (1 - one.event_probability_24h) ** 12)
    assert (route.level, route.sites, one.routes) == (
        "normal",
        [f"s{n}" for n in range(12)],
        ["coast"],
    )


def storm(duty, hours=10):
    for quarter in range(1, 4 * hours + 1):
        duty.rain(at("00:00") + 900 * quarter, 2, site="coast")
        yield duty["coast"]


def test_the_sum_raises_the_level_where_no_site_does(road):
    duty = road(*summed("[ladder.warning]\npir_per_year = 1e-5\n"))
    statuses = list(storm(duty))
    assert [each.level == "warning" for each in statuses] == [
        max(before.pir_per_year for before in statuses[: number + 1]) >= 1e-5
        for number in range(len(statuses))
    ]
    assert (statuses[0].level, statuses[-1].level, duty["s0"].level) == (
        "normal",
        "warning",
        "normal",
    )
    assert "summed over the route, dynamic PIR is" in duty["coast"].reasons[0]
    assert duty.shows("south") == "on"
    duty.restart()
    assert (duty["coast"].level, duty.shows("south")) == ("warning", "on")
    duty.dry("+6 00:00")
    assert (duty["coast"].level, duty.shows("south")) == ("normal", "off")


def test_a_backlog_gives_the_sum_the_hold_that_it_would_have_had(road):
    limit = "[ladder]\nhold_hours = 48\n[ladder.warning]\npir_per_year = 1e-5\n"
    rows = [(at("00:00") + 900 * n, 2.0 * (n <= 40)) for n in range(1, 180)]
    on_time, late = road(*summed(limit)), road(*summed(limit))
    for time_s, mm in rows:
        on_time.rain(time_s, mm, site="coast")
    late.rain(*rows[0], site="coast")
    late.jump_to(rows[-1][0])
    late.site_id = "coast"
    late.send_rows("rain-1", rows[1:])
    assert on_time["coast"].pir_per_year < 0.8e-5
    assert on_time["coast"].level == late["coast"].level == "warning"
    ladders = (each.loop.snapshot.site("coast").state.ladders for each in (on_time, late))
    assert next(ladders) == next(ladders)


def test_the_sum_cannot_fall_while_a_site_is_blind_unless_it_is_inspected(road):
    sites = [member(name, CLIMATE, RULES_ONLY, gauge()) for name in ("km-12", "km-14")]
    duty = road(*sites, route_text(SIGNS, "[ladder.warning]\ntimes_average = 3\n"))
    duty.rain("00:15", 0, site="km-14")
    for quarter in range(1, 49):
        duty.rain(at("00:00") + 900 * quarter, 2.5, site="km-12")
    assert duty["coast"].level == "warning"
    duty.dry("+6 00:00", "km-12")
    assert duty["coast"].times_average < 2
    assert (duty["coast"].level, duty["coast"].data_state) == ("warning", "degraded")
    assert duty["coast"].data_notes[0] == "no usable data: km-14"
    duty.act("coast", actions.RecordInspection("duty", "all is sound"))
    assert duty["coast"].level == "watch"  # that of the blind site


def test_one_unconfirmed_cloudburst_closes_nothing_through_the_sum(road):
    duty = road(*summed("[ladder.closure]\npir_per_year = 2e-5\n" + AUTOMATIC))
    duty.dry("01:00")
    duty.rain("01:15", 110, site="coast")
    assert duty["coast"].pir_per_year > 2e-5
    assert duty["coast"].road_state == "open"
    duty.rain("01:30", 30, site="coast")  # which bears it out
    assert duty["coast"].road_state == "closed"


def test_a_closed_site_stops_through_traffic_and_closes_no_neighbour(road):
    duty = road(*own_gauges())
    duty.act("km-12", actions.ReportLandslide("duty", "debris on the road"))
    assert duty.roads == ["closed", "closed", "open"]
    assert (duty.shows("north"), duty.shows("gate")) == ("on", "on")
    assert duty["coast"].road.imposed_by == ["km-12"]
    assert duty["coast"].summary == "Closed to through traffic at Slope km-12"
    with pytest.raises(RefusedError, match="closed by the order of km-12"):
        duty.order("coast", "open")
    duty.order("km-12", "open")
    assert duty.roads == ["open"] * 3
    assert (duty.shows("north"), duty.shows("gate")) == ("off", "off")


def test_reopening_the_route_leaves_a_site_that_has_its_own_closure(road):
    duty = road(*own_gauges('[[signs]]\nid = "local"\n'))
    duty.order("coast", "closed")
    assert (duty.roads, duty.shows("local")) == (["closed"] * 3, "on")
    with pytest.raises(RefusedError, match="closed by the order of coast"):
        duty.order("km-14", "open")
    duty.act("km-12", actions.ReportLandslide("duty", "debris on the road"))
    duty.restart()
    assert duty.order("coast", "open").road_state == "closed"
    assert (duty.roads, duty.shows("gate")) == (["closed", "closed", "open"], "on")
    logged = sorted(duty.events(EventKind.ROAD_CHANGED), key=lambda each: each.seq)
    assert [(each.site_id, each.detail["to"], each.echo) for each in logged] == [
        ("coast", "closed", False),
        ("km-12", "closed", True),
        ("km-14", "closed", True),
        ("km-12", "closed", False),
        ("coast", "closed", False),
        ("km-14", "open", True),
    ]


def test_working_a_route_works_its_sites_and_the_stricter_order_holds(road):
    duty = road(*own_gauges())
    duty.order("km-14", "convoy")
    duty.order("coast", "single_lane")
    assert duty.roads == ["convoy", "single_lane", "convoy"]
    assert (duty.shows("north"), duty.shows("gate")) == ("on", "off")


def test_a_route_that_shares_a_site_with_a_closed_one_is_stopped_too(road):
    beyond = member("km-20", km=8), route_text(sites=["km-14", "km-20"], route_id="inland")
    duty = road(*own_gauges(), *beyond)
    duty.order("coast", "closed")
    assert (duty["inland"].road_state, duty["km-20"].road_state) == ("closed", "open")
    duty.order("coast", "open")
    assert duty["inland"].road_state == "open"


def heavy(duty, site):
    duty.rain("00:15", 22, site=site)
    duty.rain("00:30", 22, site=site)


def test_advice_shows_on_the_route_and_is_answered_there(road):
    duty = road(*own_gauges())
    heavy(duty, "km-12")
    assert (duty["coast"].level, duty["coast"].road.closure_advised) == ("closure", True)
    assert [each.site_id for each in duty.events(EventKind.CLOSURE_ADVISED)] == ["km-12"]
    duty.order("coast", "closed")
    assert [duty[name].road.closure_advised for name in ("coast", "km-12")] == [False, False]
    with pytest.raises(RefusedError, match="accept_risk"):
        duty.order("coast", "open")
    duty.order("coast", "open", accept_risk=True)
    assert duty["km-12"].road.closure_advised
    assert not duty.act("coast", actions.DeclineClosure("duty", "patrolled")).road.closure_advised
    assert (duty["km-12"].road.closure_held_off.reason, duty.shows("north")) == ("patrolled", "on")


def test_a_site_that_closes_itself_under_a_closed_route_stays_closed(road):
    duty = road(*own_gauges(AUTOMATIC))
    duty.order("coast", "closed")
    heavy(duty, "km-12")
    duty.order("coast", "open", accept_risk=True)
    assert duty.roads == ["closed", "closed", "open"]


def test_an_automatic_route_closes_for_any_site(road):
    duty = road(*own_gauges(route=[AUTOMATIC]))
    heavy(duty, "km-14")
    assert (duty.roads, duty.shows("gate")) == (["closed"] * 3, "on")


def test_a_sign_held_off_lights_when_the_storm_reaches_another_site(road):
    duty = road(*own_gauges())
    duty.rain("00:15", 25, site="km-12")
    duty.act("coast", actions.OverrideSign("duty", "north", "off", "patrolled", at("06:00")))
    assert duty.shows("north") == "off"
    duty.rain("00:15", 25, site="km-14")
    assert duty.shows("north") == "on"


def broken(*_):
    raise ZeroDivisionError


def test_a_route_that_cannot_be_evaluated_still_lights_for_its_sites(road, monkeypatch):
    duty = road(*own_gauges())
    monkeypatch.setattr(RouteEvaluator, "findings", broken)
    duty.rain("00:15", 25, site="km-12")
    assert (duty["coast"].level, duty.shows("north")) == ("warning", "on")


def test_a_site_that_cannot_be_evaluated_is_closed_with_its_route(road, monkeypatch):
    duty = road(*own_gauges('[[signs]]\nid = "local"\n'))
    monkeypatch.setattr(Evaluator, "weigh", broken)
    duty.order("coast", "closed")
    assert (duty.roads, duty.shows("local")) == (["closed"] * 3, "on")
    assert (duty["coast"].pir_per_year, duty["coast"].data_state) == (None, "blind")
    with pytest.raises(RefusedError, match="km-12, km-14 cannot be evaluated"):
        duty.order("coast", "open")


def test_a_lost_database_darkens_no_sign_and_makes_no_closure_the_routes_own(road):
    duty = road(*own_gauges())
    duty.rain("00:15", 25, site="km-14")
    duty.order("km-12", "closed")
    duty.close()
    for file in duty.database.path.parent.glob("slopewatch.db*"):
        file.unlink()
    duty.commands.clear()
    duty.start()
    assert (duty.roads, duty["coast"].level) == (["closed", "closed", "open"], "warning")
    assert {state for _, _, state in duty.commands} == {"on"}
    duty.order("km-12", "open")
    assert duty.roads == ["open"] * 3


@pytest.mark.parametrize("why", ["it is at warning", "its road is not open"])
def test_a_site_cannot_leave_a_route_that_warns_of_it(road, why):
    duty = road(*own_gauges())
    duty.rain("00:15", 25, site="km-14") if "warning" in why else duty.order("coast", "closed")
    duty.rewrite("routes/route-2.toml", ", 'km-14'", "")
    with pytest.raises(InputError, match=f"km-14 cannot leave route coast while {why}"):
        duty.take_up()


def test_a_site_that_joins_a_closed_route_is_closed_and_one_renamed_stays_on_it(road):
    duty = road(*own_gauges(), member("km-16", km=4))
    duty.rain("00:15", 25, site="km-14")
    duty.order("coast", "closed")
    duty.rewrite("routes/route-2.toml", "'km-14'", "'km-14', 'km-16'")
    duty.rewrite("sites/site-1.toml", 'id = "km-14"', 'id = "bend"\nformerly = "km-14"')
    duty.take_up()
    assert duty["coast"].sites == ["km-12", "bend", "km-16"]
    assert (duty["km-16"].road_state, duty["coast"].level) == ("closed", "warning")


def test_signs_that_no_site_can_light_are_a_fault_of_the_route(road):
    duty = road(member("km-12"), member("km-14"), route_text(SIGNS))
    assert duty["coast"].faults[0].startswith("nothing can light the signs: no site can reach")
    assert road()["coast"].faults == []


def test_an_automatic_route_with_no_limits_can_be_reopened_at_the_operators_risk(road):
    duty = road(*own_gauges(route=[AUTOMATIC]))
    heavy(duty, "km-12")
    assert duty.order("coast", "open", accept_risk=True).road_state == "open"


def test_an_automatic_route_reopened_for_one_site_closes_for_the_next(road):
    duty = road(*own_gauges(route=[AUTOMATIC, RULES_ONLY]))
    for quarter, (first, second) in enumerate([(22, 9), (22, 9.5), (15, 9), (12, 9.5)], start=1):
        duty.rain(at("00:00") + 900 * quarter, first, site="km-12")
        duty.rain(at("00:00") + 900 * quarter, second, site="km-14")
    duty.order("coast", "open", accept_risk=True)  # km-12 has been inspected
    assert (duty["km-14"].level, duty["coast"].road_state) == ("warning", "open")
    duty.rain("01:15", 0, site="km-12")
    duty.rain("01:15", 13, site="km-14")
    assert duty["km-14"].level == "closure"
    assert (duty["coast"].road_state, duty.shows("gate")) == ("closed", "on")


def test_a_landslide_at_a_closed_site_releases_its_routes_barrier(road):
    duty = road(*own_gauges())
    duty.order("km-12", "closed")
    for sign in ("gate", "north"):
        duty.act("coast", actions.OverrideSign("duty", sign, "off", "for the crew", at("06:00")))
    duty.act("km-12", actions.ReportLandslide("duty", "debris on the road"))
    assert (duty.shows("gate"), duty.shows("north")) == ("on", "on")


def test_a_reload_raises_no_barrier_of_a_route_that_another_has_stopped(road):
    inland = route_text(
        '[[signs]]\nid = "bar"\nkind = "barrier"\n', sites=["km-14", "km-20"], route_id="inland"
    )
    duty = road(*own_gauges(), member("km-20", km=8), inland)
    duty.order("coast", "closed")
    assert duty.shows("bar") == "on"
    duty.rewrite("routes/route-4.toml", "'km-14', ", "")
    with pytest.raises(InputError, match="km-14 cannot leave route inland"):
        duty.take_up()


def test_a_site_that_becomes_a_route_says_why_it_is_at_warning(road):
    tables = CLIMATE, rule(20, 1), RULES_ONLY
    duty = road(member("coast", *tables, gauge(), SIGNS))
    duty.rain("00:15", 25)
    (duty.config.parent / "sites" / "site-0.toml").write_text(coast()[0])
    (duty.config.parent / "routes").mkdir()
    (duty.config.parent / "routes" / "coast.toml").write_text(
        route_text(gauge(), SIGNS, sites=["km-12"])
    )
    duty.take_up()
    duty.dry("+2 00:00")
    assert duty["km-12"].level == "normal"
    assert "slopewatch inspected coast" in duty["coast"].reasons[-1]
    assert duty.act("coast", actions.RecordInspection("duty", "all is sound")).level == "normal"


@pytest.mark.parametrize("between", ["nothing", "restart", "take_up"])
def test_a_late_reading_after_a_restart_does_not_cut_the_sums_hold(road, between):
    sites = [member(name, CLIMATE, RULES_ONLY, gauge()) for name in ("km-12", "km-14")]
    duty = road(*sites, route_text(SIGNS, "[ladder.warning]\ntimes_average = 3\n"))
    quarters = count(1)
    while (n := next(quarters)) <= 48 or duty["coast"].times_average > 2.2:
        duty.rain(at("00:00") + 900 * n, 2.5 * (n <= 48), site="km-12")
        if n != 48:
            duty.rain(at("00:00") + 900 * n, 0, site="km-14")
    assert duty.shows("north") == "on"  # some hours of the hold are left
    if between != "nothing":
        getattr(duty, between)()
    duty.rain("12:00", 0.2, site="km-14")
    assert duty.shows("north") == "on"


def test_a_reload_forgets_no_rain_that_has_lit_the_signs_through_the_sum(road):
    duty = road(*summed("[ladder.warning]\npir_per_year = 1e-5\n"))
    assert list(storm(duty))[-1].level == "warning"
    duty.rewrite("routes/route-3.toml", 'id = "rain-1"', 'id = "top"')
    for number in range(3):
        duty.rewrite(f"sites/site-{number}.toml", "coast/rain-1", "coast/top")
    with pytest.raises(InputError, match="would be forgotten while its route is at warning"):
        duty.take_up()


@pytest.mark.parametrize("count", [12, 90])
def test_the_entry_for_a_rise_has_the_sums_after_all_that_the_reading_changed(road, count):
    names = [f"s{number}" for number in range(count)]
    sites = (member(name, CLIMATE, rule(20, 1), RULES_ONLY, USE) for name in names)
    duty = road(*sites, route_text(gauge(), SIGNS, sites=names))
    duty.dry("00:15")
    duty.rain("00:30", 25, site="coast")
    (rise,) = (each for each in duty.events(EventKind.LEVEL_RAISED) if each.site_id == "coast")
    whole = rise.status.pir_per_year == pytest.approx(count * duty["s0"].pir_per_year)
    assert whole == (count == 12)
    assert any("not yet up to date" in note for note in rise.status.data_notes) != whole


def test_a_storm_long_over_closes_no_automatic_route_while_its_backlog_trickles_in(tmp_path):
    site = member("km-12", CLIMATE, rule(30, 3, "closure"), RULES_ONLY, gauge(minutes=60))
    route = route_text(AUTOMATIC, SIGNS, GATE, sites=["km-12"])
    with closing(Road(tmp_path, site, route)) as road:
        road.rain("00:00", 0)
        road.wait_until("24:00")
        for hour in range(1, 25):
            road.send_rows("rain-1", [(f"{hour}:00", 15 * (2 <= hour <= 4))])
            road.wait_until(road.clock() + 10)
        assert road["km-12"].level == "normal"
        assert (road["coast"].road_state, road.shows("gate")) == ("open", "off")


@pytest.mark.parametrize("own", [gauge("main"), extensometer("main")], ids=["rain", "movement"])
def test_a_sensor_is_handed_to_its_route_only_in_calm(road, own):
    site = member("km-12", CLIMATE, rule(20, 1), RULES_ONLY, own, gauge())
    calm, stormy = (road(site, route_text(SIGNS, sites=["km-12"])) for _ in range(2))
    stormy.rain("00:15", 25)
    for duty in (calm, stormy):
        duty.rewrite("sites/site-0.toml", own, USE.replace("rain-1", "main"))
        duty.rewrite("routes/route-1.toml", SIGNS, own + SIGNS)
    calm.take_up()
    with pytest.raises(InputError, match="readings of main would be forgotten while it is at warn"):
        stormy.take_up()
