"""Going back over late readings must cut no hold short, and close no road on a guess."""

import numpy as np
import pytest

from slopewatch.domain.events import EventKind
from tests.support.duty import at
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, extensometer, gauge, rule, site_text

AUTOMATIC = '[closure]\nmode = "automatic"\n'
HOURLY = gauge(minutes=60)
BLIND_CLOSES = f'[ladder]\nblind_level = "closure"\n{AUTOMATIC}'


def hourly(first, last, value=0):
    return [(f"{hour}:00", value) for hour in range(first, last + 1)]


def rain_site(*tables, mm=10):
    return site_text(CLIMATE, rule(mm, 1), RULES_ONLY, *tables, SIGN)


@pytest.mark.parametrize(("last_hour", "level"), [(14, "normal"), (8, "watch"), (7, "warning")])
def test_a_backlog_ends_a_level_that_its_outage_was_holding_if_the_calm_lasted(
    on_duty, last_hour, level
):
    """The calm begins at 02:00, so the hold needs readings to 08:00. Long blind is a watch."""
    site = on_duty(rain_site(HOURLY))
    site.rain("01:00", mm=12)
    site.wait_until("14:00")
    site.send_rows("rain-1", hourly(2, last_hour))
    assert site.sign == ("off" if level == "normal" else "on")  # more may be on their way
    site.wait_until("14:01")
    assert site.level == level
    assert site.events(EventKind.EXCEEDANCE_MISSED) == []


@pytest.mark.parametrize("dry_hours", [0, 1, 4])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_revised_readings_do_not_shorten_a_hold(on_duty, dry_hours, one_by_one):
    """The first gauge's backlog replaces its backup's storm, which ended at 12:00, with less."""
    site = on_duty(rain_site(HOURLY, gauge("rain-2", minutes=60)))
    for when, mm in hourly(1, 12, 12) + hourly(13, 12 + dry_hours):
        site.rain(when, mm, "rain-2")
    backlog = hourly(1, 12, 3) + hourly(13, 12 + dry_hours)
    for rows in [[row] for row in backlog] if one_by_one else [backlog]:
        site.send_rows("rain-1", rows)
        site.wait_until(site.clock() + 10)
    assert site.status.rain_24h_mm == 36
    site.dry_until("18:00")
    assert site.sign == "on"
    site.dry_until("19:00")
    assert site.sign == "off"


def test_a_late_gauge_does_not_shorten_the_hold_of_a_dense_sensors_second_slip(on_duty):
    site, rng = on_duty(rain_site(HOURLY, extensometer(minutes=1 / 6))), np.random.default_rng(1)
    site.rain("00:00", 0)

    def move_until(when):
        while site.clock() < at(when):
            times_s = site.clock() + 10 * np.arange(1, 61)
            mm = 300 * (times_s > at("00:40")) + 300 * (times_s > at("03:10"))
            site.clock.now_s = times_s[-1].item()
            site.send_rows(
                "ext-1", np.column_stack((times_s, mm + rng.normal(0, 0.05, 60))).tolist()
            )

    move_until("06:00")
    site.send_rows("rain-1", hourly(1, 6))
    move_until("09:10")
    assert site.sign == "on"
    move_until("09:20")
    assert site.sign == "off"


def test_filling_more_gaps_than_a_ladder_keeps_steps_does_not_shorten_a_hold(on_duty):
    site = on_duty(site_text(CLIMATE, rule(10, 0.25), RULES_ONLY, gauge(minutes=5), SIGN))
    site.rain("00:10", 12)
    site.dry_until("00:40")
    missing = []
    for step in range(1, 56):  # only every fifth reading gets through
        site.wait_until(at("00:40") + 300 * step)
        if step % 5:
            missing.append((site.clock(), 0))
        else:
            site.rain(site.clock(), 0)
    site.send_rows("rain-1", missing)
    site.dry_until("06:20")
    assert site.sign == "on"


def test_a_rule_loosened_in_a_storm_leaves_its_hold_when_another_hazard_reports(on_duty):
    sensors = HOURLY, extensometer(minutes=1440)
    site = on_duty(rain_site(*sensors))
    site.reading("00:00", 1, "ext-1")
    for when, mm in hourly(1, 10) + hourly(11, 24, 12):
        site.rain(when, mm)
    site.reload(rain_site(*sensors, mm=20))
    site.reading("24:00", 1, "ext-1")
    site.rain("25:00", 12)
    assert site.sign == "on"


def test_a_sensor_renamed_at_warning_leaves_its_hold_when_a_late_gauge_reports(on_duty):
    site = on_duty(rain_site(HOURLY, extensometer()))
    site.rain("00:00", 0)
    for hour in range(40):
        site.reading(f"{hour}:00", hour % 3 / 10 + 15 * max(hour - 20, 0) ** 1.5, "ext-1")
    site.reload(rain_site(HOURLY, extensometer("crown")))
    site.rain("39:00", 0)
    site.send_rows("crown", hourly(20, 39, 5))
    assert site.sign == "on"


@pytest.mark.parametrize("live_reading_first", [False, True])
def test_a_storm_long_over_closes_no_road_while_its_backlog_trickles_in(
    on_duty, live_reading_first
):
    site = on_duty(rain_site(rule(30, 3, "closure"), AUTOMATIC, HOURLY))
    site.rain("00:00", 0)
    site.wait_until("24:00")
    if live_reading_first:
        site.rain("24:00", 0)
    for row in hourly(1, 1) + hourly(2, 4, 15) + hourly(5, 24):
        site.send_rows("rain-1", [row])
        site.wait_until(site.clock() + 10)
    assert (site.sign, site.status.road_state) == ("off", "open")


def test_late_readings_close_the_road_for_a_storm_whose_hold_still_runs(on_duty):
    site = on_duty(rain_site(rule(30, 3, "closure"), AUTOMATIC, HOURLY), start="09:00")
    site.send_rows("rain-1", hourly(2, 4, 15) + hourly(5, 9))
    assert (site.level, site.status.road_state) == ("closure", "closed")


def test_a_silence_that_the_service_did_not_watch_closes_no_road_before_its_time(on_duty):
    site = on_duty(site_text(CLIMATE, BLIND_CLOSES, HOURLY, extensometer(), SIGN))
    site.rain("00:00", mm=0)
    site.restart("12:00")
    site.reading("12:00", 1, "ext-1")
    assert (site.level, site.status.road_state) == ("normal", "open")
    site.wait_until("15:00")
    assert (site.level, site.status.road_state) == ("closure", "closed")


def test_a_silence_that_is_over_lights_the_signs_at_most_and_its_backlog_ends_that(on_duty):
    site = on_duty(site_text(CLIMATE, BLIND_CLOSES, HOURLY, SIGN))
    site.rain("01:00", 0)
    site.restart("09:00")
    site.rain("09:00", 0)
    assert (site.level, site.status.road_state) == ("warning", "open")
    site.send_rows("rain-1", hourly(2, 8))
    assert site.level == "normal"


def test_rain_imported_while_stopped_does_not_revive_an_old_surge(on_duty):
    site = on_duty(rain_site(AUTOMATIC, HOURLY, extensometer(), extensometer("ext-2")))
    surge = [(at(f"{h}:00"), h % 3 / 10 + 2000 / (44.5 - min(h, 42))) for h in range(200)]
    site.store_while_stopped([(key, *row) for key in ("ext-1", "ext-2") for row in surge], "199:00")
    site.store_while_stopped([("rain-1", at(when), 0) for when, _ in hourly(42, 202)], "202:00")
    site.wait_until("202:01")
    assert (site.sign, site.status.road_state) == ("off", "open")


def test_sensors_whose_every_reading_is_late_put_off_a_fall_by_minutes_at_most(on_duty):
    """Two loggers run 20 minutes slow, and each sends every 4 s. The hold ends at 00:30."""
    sensors = gauge(), extensometer(minutes=1 / 15), extensometer("ext-2", minutes=1 / 15)
    hold = "[ladder]\nhold_hours = 0.25\n"
    site = on_duty(site_text(CLIMATE, rule(10, 0.25), hold, RULES_ONLY, *sensors, SIGN))
    site.rain("00:00", 12)
    site.dry_until("00:15")
    site.jump_to("00:28")
    for step in range(1, 220):
        site.clock.now_s += 2
        if step % 2 or step > 30:
            site.send_rows(f"ext-{2 - step % 2}", [(site.clock() - 1200, step % 3 / 100)])
        if site.clock() == at("00:30"):
            site.rain("00:30", 0)
    assert site.sign == "off"


def test_a_reading_from_a_logger_whose_clock_was_reset_is_stored_and_rebuilds_nothing(on_duty):
    site = on_duty(rain_site(HOURLY), start="12:00")
    site.rain("12:00", 1)
    before = site.monitors["a83"].history.states["rain"]
    site.rain("-3650 00:00", 50)
    assert site.monitors["a83"].history.states["rain"] is before
    assert (site.level, len(site.stored())) == ("normal", 2)


def test_late_readings_close_the_road_when_unbroken_rain_has_held_the_level_since(on_duty):
    """33 mm in 3 h by 03:00. The 27 mm that follow are within the release ratio of 30 mm."""
    site = on_duty(rain_site(rule(30, 3, "closure"), AUTOMATIC, HOURLY), start="12:00")
    site.send_rows("rain-1", hourly(1, 3, 11) + hourly(4, 12, 9))
    assert (site.level, site.status.road_state) == ("closure", "closed")


def test_an_old_storm_imported_beside_a_live_gauge_lights_nothing(on_duty):
    site = on_duty(rain_site(rule(30, 3, "closure"), AUTOMATIC, HOURLY), start="+20 00:00")
    site.rain("+20 00:00", 0)
    site.send_rows("rain-1", hourly(1, 5) + hourly(6, 8, 15) + hourly(9, 10))
    site.wait_until("+20 00:01")
    assert (site.level, site.sign) == ("normal", "off")
