"""Faults from the field whose right result is a level, a sign or a message, not only a total."""

import numpy as np
import pytest

from slopewatch.decision.actions import SetRoad
from slopewatch.domain.events import EventKind
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import RoadState
from slopewatch.domain.times import HOUR_S, iso
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.replay.run import replay
from slopewatch.store import outbox, readings
from tests.support.duty import at
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, extensometer, gauge, rule, site_text

DESK = '[[notifications.channels]]\nid = "desk"\nurl_env = "DESK_URL"\n'


def titles(site):
    with site.database.read() as db:
        return [delivery.title for delivery in outbox.find(db)[::-1]]


def test_rain_after_a_daily_reset_is_the_same_live_and_on_replay(on_duty, tmp_path):
    counter = gauge(minutes=10, mode="counter", resets_at="00:00")
    site = on_duty(site_text(CLIMATE, counter), start="23:50")
    totals = {"23:50": 18.0, "+1 00:10": 3.0, "+1 00:20": 4.0}
    for when, total in totals.items():
        site.rain(when, total)

    rows = "".join(f"{iso(at(when))},{total}\n" for when, total in totals.items())
    (file := tmp_path / "totals.csv").write_text(f"time,total\n{rows}")
    settings = site.settings.site("a83")
    record = read_record(file, ReadOptions(kind="rain"), settings.sensor("rain-1"))
    assert site.status.rain_24h_mm == replay(settings, record).rain_24h_mm[-1] == 4.0


def test_a_blocked_gauge_is_told_of_and_its_zeros_lower_no_warning(on_duty):
    gauges = (gauge(name, minutes=60) for name in "abc")
    ladder = "[ladder]\nhold_hours = 1\n" + RULES_ONLY
    site = on_duty(site_text(CLIMATE, rule(10, 3), ladder, *gauges, SIGN), extra=DESK)
    for hour, depths_mm in enumerate([(0, 4, 5), (0, 6, 5), (0, 5, 6), (0, 7, 6)], start=1):
        for name, mm in zip("abc", depths_mm, strict=True):
            site.rain(f"{hour}:00", mm, name)
    assert (site.status.sensors[0].state, site.sign) == ("dry_while_neighbours_wet", "on")

    for hour in range(5, 15):  # now the blocked gauge alone is heard
        site.rain(f"{hour}:00", 0, "a")
    assert (site.level, site.sign) == ("warning", "on")
    assert any("a: dry while neighbours wet" in title for title in titles(site))


def test_a_value_hovering_at_the_limit_is_two_messages_whatever_restarts(on_duty):
    ladder = "[ladder]\nhold_hours = 0.5\n" + RULES_ONLY
    tables = (CLIMATE, rule(25, 1 / 6), ladder, gauge(minutes=10), SIGN)
    no_reminder = "[notifications]\nremind_minutes = 600\n"
    site = on_duty(site_text(*tables), start="10:00", extra=no_reminder + DESK)
    for step, mm in enumerate([24, 26, 24, 26, 19, 21, 19, 18, 17, 16]):
        site.rain(at("10:00") + 600 * step, mm)
        if site.clock() in (at("10:20"), at("11:10")):
            site.restart(site.clock() + 300)
    headlines = [title.partition(": ")[2] for title in titles(site)]
    assert headlines == ["level WARNING, road open", "level down to normal, road open"]


def test_a_road_closed_by_hand_stays_closed_through_a_restart(on_duty):
    site = on_duty(site_text(CLIMATE, gauge(), SIGN))
    site.operations.act("a83", SetRoad("duty-operator", RoadState.CLOSED, "boulder on the verge"))
    commands = len(site.commands)
    site.restart("+1 00:00")
    assert site.status.road_state == "closed"
    assert {state for _, _, state in site.commands[commands:]} == {"on"}


@pytest.mark.parametrize(("last_mm", "closes"), [((850, 3), False), ((40, 120), True)])
def test_a_spike_closes_no_road_and_a_collapse_does(on_duty, last_mm, closes):
    alone = "[movement]\nquorum = 1\nsmallest_quorum = 1\n"
    site = on_duty(site_text(alone, extensometer(), SIGN))
    for hour, mm in enumerate((2, 3, *last_mm)):
        site.reading(at("00:00") + hour * HOUR_S, mm, "ext-1")
    assert bool(site.events(EventKind.CLOSURE_ADVISED)) == closes
    assert (site.sign == "on") == closes


def test_a_backlog_of_readings_with_no_time_all_count(on_duty):
    site = on_duty(site_text(CLIMATE, gauge()), start="12:00")
    for _ in range(30):
        site.send("a83/sensors/rain-1", {"value": 0.2})
    assert site.status.rain_24h_mm == 6


def test_a_sensor_read_every_minute_forecasts_from_a_thinned_history(on_duty):
    """Saito's law: 1/v falls in a straight line to zero, a day after the last reading."""
    site = on_duty(site_text(extensometer(minutes=1), SIGN))
    failure_s = at("+1 00:00")
    times_s = at("00:00") - 60.0 * np.arange(30_000)[::-1]
    mm = 100 * np.log((failure_s - times_s[0]) / (failure_s - times_s))
    with site.database.write() as db:
        readings.add(db, [Reading("a83", "ext-1", *row) for row in zip(times_s, mm, strict=True)])
    site.restart()
    (movement,) = site.status.movement
    assert movement.failure_time.timestamp() == pytest.approx(failure_s, abs=HOUR_S)
    assert site.sign == "on"
