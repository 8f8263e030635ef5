"""One simulated gauge or extensometer, read by many sites, in the real service."""

import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest

from slopewatch.decision.actions import RestoreSensor, SuspendSensor
from slopewatch.domain.events import EventKind
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.jobs.dead_gauges import DeadGaugeSearch
from slopewatch.runtime.snapshots import Setup
from slopewatch.settings.files import load_settings
from slopewatch.store import readings, state
from tests.support.duty import DAY_ONE_S, at
from tests.support.routes import member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, extensometer, gauge, rule, write_deployment

FAULT, RECOVERED = EventKind.SENSOR_FAULT, EventKind.SENSOR_RECOVERED
JULY_S = DAY_ONE_S + 200 * DAY_S  # with no record, a dry summer proves nothing
COMMON_TOPIC = '[sensors.source]\nkind = "mqtt"\ntopic = "slopewatch/mast/rain"\n'


def use(sensor, name="shared"):
    return f'[[sensors]]\nid = "{name}"\nuse = "{sensor}"\n'


def slope(km, *sensors):
    return member(f"km-{km}", CLIMATE, rule(10, 1), RULES_ONLY, *sensors, km=km)


def road(owner, sensor=None, users=12, also=None, owner_head=""):
    """`owner` has rain-1, and is a route or a site. `also` has more sensors for some users."""
    sites = [slope(n, use(f"{owner}/rain-1"), (also or {}).get(n, "")) for n in range(1, users + 1)]
    names, sensor = [f"km-{n}" for n in range(1, users + 1)], sensor or gauge()
    if owner.startswith("km-"):
        return [*sites, owner_head + slope(int(owner[3:]), sensor)]
    return [*sites, owner_head + route_text(sensor, sites=names, route_id=owner)]


@pytest.fixture(params=["coast", "km-0"])
def owner(request):
    return request.param


def at_every_site(duty, what):
    return {what(duty.loop.snapshot.site(name).status) for name in duty.settings.slopes}


def levels(duty):
    return at_every_site(duty, lambda status: (status.level, status.rain_24h_mm))


def states(duty):
    return at_every_site(duty, lambda status: status.sensors[0].state)


def logged(duty):
    return [(e.kind, e.site_id, e.subject) for e in duty.events(FAULT, RECOVERED)]


def rows(duty):
    with duty.database.read() as db:
        return [reading[:2] for _, reading in readings.after(db, 0, 100_000)]


def reload(duty, files):
    write_deployment(duty.config.parent, *files)
    duty.settings = load_settings(duty.config, {})
    duty.loop.call(Engine.configure, Setup.of(duty.settings))
    duty.loop.settle()


@contextmanager
def locked(duty):
    with closing(sqlite3.connect(duty.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield
    duty.loop.call(Engine.commit_or_raise)
    duty.loop.settle()


def imported(duty, key, values):
    """Readings every 6 hours up to now, written as `import` does."""
    times_s = duty.clock() - 6 * HOUR_S * np.arange(len(values))[::-1]
    with duty.database.write() as db:
        readings.add(db, (Reading(*key, *row) for row in zip(times_s, values, strict=True)))
    duty.loop.settle()


def search(duty):
    DeadGaugeSearch(duty.database, duty.loop, duty.clock).step()
    duty.loop.settle()


def test_one_row_raises_twelve_sites_and_they_agree_after_a_restart(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:15", 11, site=owner)
    assert (rows(duty), levels(duty)) == ([(owner, "rain-1")], {("warning", 11)})
    duty.restart("00:20")
    assert levels(duty) == {("warning", 11)}


def test_late_and_imported_readings_reach_every_site(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:45", 4, site=owner)
    duty.rain("00:30", 4, site=owner)
    assert levels(duty) == {("normal", 8)}
    with duty.database.write() as db:
        readings.add(db, [Reading(owner, "rain-1", at("00:15"), 4)])
    duty.loop.settle()
    assert levels(duty) == {("warning", 12)}


def test_a_reading_on_a_users_topic_is_refused_with_the_right_one(on_duty, owner):
    duty = on_duty(*road(owner, users=2))
    duty.rain("00:15", 11, "shared", site="km-1")
    (refused,) = duty.quarantined()
    assert f"send to slopewatch/{owner}/sensors/rain-1" in refused.reason
    assert not rows(duty)


def test_silence_is_one_fault_and_one_recovery_through_a_restart(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:15", 0, site=owner)
    duty.wait_until("01:00")
    assert states(duty) == {"silent"}
    duty.restart("01:10")
    duty.rain("01:15", 0, site=owner)
    assert states(duty) == {"ok"}
    assert logged(duty) == [(FAULT, owner, "rain-1"), (RECOVERED, owner, "rain-1")]


def test_one_suspension_is_obeyed_by_all_and_ended_from_any(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:15", 1, site=owner)
    duty.operations.act("km-3", SuspendSensor("ann", "shared", "cleaning", at("06:00")))
    duty.rain("00:30", 30, site=owner)
    duty.restart("00:31")
    assert (states(duty), levels(duty)) == ({"out_of_service"}, {("normal", 1)})
    duty.operations.act("km-7", RestoreSensor("ann", "shared"))
    duty.rain("01:00", 2, site=owner)
    assert (states(duty), levels(duty)) == ({"ok"}, {("normal", 3)})


def test_warnings_go_on_at_every_site_while_the_store_fails(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:15", 6, site=owner)
    with locked(duty):
        duty.rain("00:30", 6, site=owner)
        assert levels(duty) == {("warning", 12)}
    assert (len(rows(duty)), levels(duty)) == (2, {("warning", 12)})


def test_refused_rain_degrades_every_site_until_it_is_filled(on_duty, owner):
    def missing():
        return at_every_site(duty, lambda s: any("still missing" in n for n in s.data_notes))

    duty = on_duty(*road(owner, users=2))
    duty.rain("00:15", 0, site=owner)
    duty.rain("00:30", "wet", site=owner)
    assert (missing(), len(duty.quarantined())) == ({True}, 1)
    duty.restart("00:31")
    reload(duty, [*road(owner, users=2), slope(3, use(f"{owner}/rain-1"))])
    assert missing() == {True}
    duty.rain("00:30", 2, site=owner)
    assert missing() == {False}


def test_a_wrong_clock_is_seen_by_all_and_told_once(on_duty, owner):
    duty = on_duty(*road(owner))
    duty.rain("00:15", 0, site=owner)
    duty.rain("+9 00:30", 0, site=owner, arrives="00:30")
    assert (states(duty), logged(duty)) == ({"clock_wrong"}, [(FAULT, owner, "rain-1")])


def test_a_gauge_that_only_some_sites_can_doubt_is_one_steady_fault(on_duty, owner):
    duty = on_duty(*road(owner, users=40, also={9: gauge("own"), 3: gauge("own")}))
    for quarter in range(1, 25):
        duty.rain(at("00:00") + 900 * quarter, 0, site=owner)
        duty.rain(duty.clock(), 1 + quarter % 3, "own", site="km-9")
        duty.rain(duty.clock(), 0, "own", site="km-3")
        if quarter == 18:
            duty.restart()
    assert "dry_while_neighbours_wet" in states(duty)
    assert logged(duty) == [(FAULT, owner, "rain-1")]
    for quarter in range(25, 33):
        for site, sensor in ((owner, "rain-1"), ("km-9", "own"), ("km-3", "own")):
            duty.rain(at("00:00") + 900 * quarter, 1 + quarter % 3, sensor, site=site)
    assert logged(duty) == [(FAULT, owner, "rain-1"), (RECOVERED, owner, "rain-1")]


def test_two_gauges_with_one_id_under_two_owners_confirm_each_other(on_duty):
    duty = on_duty(*road("coast", users=1, also={1: gauge()}))
    for site in ("coast", "km-1"):
        duty.rain("00:15", 140, site=site)  # impossible on one gauge's word
    assert levels(duty) == {("warning", 140)}


def test_a_counter_resets_at_the_same_moment_for_its_owner_and_its_users(on_duty):
    counter = gauge(mode="counter", resets_at="01:00")
    files = road("km-0", counter, users=1)
    duty = on_duty(*(f.replace("Europe/London", "Asia/Tokyo") for f in files))
    assert duty.settings.site("km-0").timezone == "Asia/Tokyo"
    for when, total in (("00:45", 17), ("01:00", 18), ("01:15", 3)):
        duty.rain(when, total, site="km-0")
    assert levels(duty) == {("normal", 4)}


@pytest.mark.parametrize("store_fails", [False, True])
def test_the_history_follows_a_rename_of_the_owner_and_its_gauge(on_duty, owner, store_fails):
    duty, new = on_duty(*road(owner, users=2)), "shore" if owner == "coast" else "km-9"
    duty.rain("00:15", 6, site=owner)
    *_, renamed = road(new, gauge("top", formerly="rain-1"), 2, None, f'formerly = "{owner}"\n')
    files = [*road(owner, users=2)[:-1], renamed]  # the users' files still have the former names
    if store_fails:
        with locked(duty):
            reload(duty, files)
    else:
        reload(duty, files)
    duty.rain("00:30", 6, site=owner)
    assert (rows(duty), levels(duty)) == ([(new, "top")] * 2, {("warning", 12)})


def test_a_shared_extensometer_is_stored_faulted_and_suspended_once(on_duty):
    sites = [member(f"km-{km}", use("coast/ext-1"), km=km) for km in (12, 14)]
    duty = on_duty(*sites, route_text(extensometer()))
    duty.reading("01:00", 5, "ext-1", site="coast")
    assert (rows(duty), states(duty)) == ([("coast", "ext-1")], {"ok"})
    duty.wait_until("04:00")
    assert (states(duty), logged(duty)) == ({"silent"}, [(FAULT, "coast", "ext-1")])
    duty.operations.act("coast", SuspendSensor("ann", "ext-1", "cable", at("09:00")))
    duty.loop.settle()
    assert states(duty) == {"out_of_service"}


def test_a_common_topic_is_still_stored_for_each_site_and_can_move_to_use(on_duty):
    duty = on_duty(*(slope(km, gauge() + COMMON_TOPIC) for km in (0, 1)), start="00:15")
    duty.send("mast/rain", {"time": at("00:15"), "value": 6})
    assert rows(duty) == [("km-0", "rain-1"), ("km-1", "rain-1")]
    reload(duty, [slope(0, gauge() + COMMON_TOPIC), slope(1, use("km-0/rain-1", "rain-1"))])
    duty.jump_to("00:30")
    duty.send("mast/rain", {"time": at("00:30"), "value": 6})
    assert (rows(duty)[2:], levels(duty)) == ([("km-0", "rain-1")], {("warning", 12)})


WET_THEN_DEAD = [0, 0, 0, 0, 0, 8, 8, 0] * 250 + [0] * 4 * 60


def test_a_dead_gauge_is_added_up_and_told_once_and_does_not_vouch_for_itself(on_duty, owner):
    duty = on_duty(*road(owner, gauge(minutes=360)), start=JULY_S)
    imported(duty, (owner, "rain-1"), WET_THEN_DEAD)
    search(duty)
    assert (states(duty), logged(duty)) == ({"suspect"}, [(FAULT, owner, "rain-1")])
    with duty.database.read() as db:
        assert list(state.every(db, "daily_rain")) == [owner]


def test_a_dead_gauge_does_not_vouch_for_itself_through_a_common_topic(on_duty):
    duty = on_duty(*(slope(km, gauge(minutes=360) + COMMON_TOPIC) for km in (0, 1)), start=JULY_S)
    for site in duty.settings.sites:
        imported(duty, (site, "rain-1"), WET_THEN_DEAD)
    search(duty)
    assert states(duty) == {"suspect"}


def test_a_wet_gauge_beyond_a_dozen_users_shows_their_gauge_to_be_dead(on_duty, owner):
    files = road(owner, gauge(minutes=360))
    duty = on_duty(*files, slope(20, gauge(minutes=360)), start=JULY_S)
    imported(duty, (owner, "rain-1"), [0] * 120)
    imported(duty, ("km-20", "rain-1"), WET_THEN_DEAD[:120])
    search(duty)
    (told,) = duty.events(FAULT)
    assert (told.site_id, "rain-1 at km-20" in told.summary) == (owner, True)
