"""Readings that come late, a few at a time."""

from slopewatch.domain.times import DAY_S, iso
from slopewatch.simulators.creep import Instrument, Surge, simulate_creep
from tests.support.duty import at

NOW_S = at("+30 00:00")
SURGE = Surge(NOW_S - 17 * DAY_S, peak_mm_per_day=400, rise_days=1.5)


def send_a_day_at_a_time(site, until_s):
    instrument = Instrument(noise_mm=0.2)
    series = simulate_creep(at("00:00"), until_s + 1, surges=(SURGE,), instrument=instrument).series
    rows = zip(series.times_s.tolist(), series.values.tolist(), strict=True)
    rows = [{"time": iso(time_s), "value": value} for time_s, value in rows]
    for first in range(0, len(rows), 24):
        site.clock.now_s += 1
        for sensor in ("ext-1", "ext-2"):
            site.send(f"a83/sensors/{sensor}", rows[first : first + 24])


def test_a_surge_that_ended_within_a_backlog_is_logged_as_missed_and_raises_nothing(on_duty):
    site = on_duty(start=NOW_S)
    send_a_day_at_a_time(site, NOW_S)
    site.wait_until(NOW_S + 600)
    (missed,) = site.events()
    assert (missed.kind, missed.detail["level"]) == ("exceedance_missed", "closure")


def test_a_gauge_is_not_called_silent_until_its_backlog_stops_short(on_duty):
    site = on_duty(start="12:00")
    for when in ("01:00", "01:15"):
        site.rain(when, mm=0)
    assert site.events() == []
    site.jump_to(site.clock() + 5)
    assert [event.kind for event in site.events()] == ["sensor_fault", "hazard_blind"]


def test_a_backlog_that_stops_in_mid_surge_is_heeded_within_seconds(on_duty):
    site = on_duty(start=NOW_S)
    send_a_day_at_a_time(site, SURGE.peak_s - DAY_S)
    site.jump_to(site.clock() + 5)
    assert (site.level, site.sign) == ("closure", "on")


def test_a_sensor_whose_readings_are_all_late_is_heeded_within_minutes(on_duty):
    site = on_duty(start=NOW_S)
    for step in range(80):
        site.clock.now_s += 4
        site.send("a83/sensors/ext-1", {"time": iso(site.clock() - DAY_S), "value": step / 1000})
    assert site.status.movement[0].time is not None
