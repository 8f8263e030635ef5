"""Old rows go, in small steps. What warnings and InfluxDB still need stays."""

import threading

import pytest

from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S
from slopewatch.runtime.jobs.retention import prune
from slopewatch.settings.files import load_settings
from slopewatch.store import alerts, evaluations, outbox, pruning, readings, state
from tests.support.desk import Desk, channel
from tests.support.duty import DAY_ONE_S as NOW_S
from tests.support.sites import CLIMATE, SIGN, extensometer, gauge, site_text, write_deployment

KEEP = "[store]\nretention_days = 100\n"
INFLUX = '[influx]\nurl = "http://127.0.0.1:1"\n'  # never called
SITE = site_text(CLIMATE, gauge(), extensometer("survey", minutes=7 * 24 * 60))


@pytest.fixture
def settings(tmp_path):
    return lambda extra=KEEP: load_settings(write_deployment(tmp_path, SITE, extra=extra), {})


def store_days(database, days_ago, sensor="rain-1"):
    times_s = [NOW_S - days * DAY_S for days in days_ago]
    with database.write() as db:
        readings.add(db, [Reading("a83", sensor, time_s, 1.0) for time_s in times_s])
        row = evaluations.Row(0, "a83", 0, "normal", "ok", "open", 0.0, 1.0, None, None)
        evaluations.add(db, [row._replace(time_s=time_s) for time_s in times_s])


def days_held(database, sensor="rain-1"):
    with database.read() as db:
        return sorted((NOW_S - readings.series(db, "a83", sensor).times_s) / DAY_S)


def days_evaluated(database):
    with database.read() as db:
        return sorted((NOW_S - row.time_s) / DAY_S for row in evaluations.after(db, 0, -1))


def test_without_the_setting_only_old_frame_counters_go(settings, database):
    store_days(database, [3000, 0])
    framed = [Reading("a83", "rain-2", NOW_S - n * DAY_S, 0.0, f"frame {n}") for n in (8, 6)]
    with database.write() as db:
        readings.add(db, framed)

    assert prune(settings(""), database, NOW_S) == 1

    assert days_held(database) == days_evaluated(database) == [0, 3000]
    with database.read() as db:
        assert db.execute("SELECT frame FROM frames").fetchall() == [("frame 6",)]


def test_old_rows_go_a_few_at_a_time_and_a_stop_is_obeyed_between_them(settings, database):
    store_days(database, range(1000, 0, -1))
    stop = threading.Event()
    stop.set()

    assert prune(settings(), database, NOW_S, stop) == pruning.ROWS_AT_ONCE
    prune(settings(), database, NOW_S)

    assert days_held(database) == list(range(1, 102))  # 100 days back from its last reading
    assert days_evaluated(database) == list(range(1, 101))


def test_what_influxdb_has_not_been_sent_stays_until_it_has(settings, database):
    store_days(database, [300, 200, 150, 0])
    assert prune(settings(KEEP + INFLUX), database, NOW_S) == 0

    with database.write() as db:
        state.move_cursor(db, "influx_readings", 2)
        state.move_cursor(db, "influx_evaluations", 1)
        readings.add(db, [Reading("a83", "rain-1", NOW_S - 300 * DAY_S, 2.0)])  # revised: unsent
    prune(settings(KEEP + INFLUX), database, NOW_S)

    assert days_held(database) == [0, 150, 300]
    assert days_evaluated(database) == [0, 150, 200]


def test_a_dead_sensor_and_a_weekly_survey_keep_the_history_that_they_are_judged_on(
    settings, database
):
    store_days(database, [700, 550, 500])
    store_days(database, range(0, 700, 7), "survey")

    prune(settings(), database, NOW_S)

    assert days_held(database) == [500, 550]
    assert 80 <= len(days_held(database, "survey")) < 100


def test_a_clock_that_jumps_ten_years_ahead_does_not_empty_the_store(settings, database):
    store_days(database, range(90))
    prune(settings(), database, NOW_S)
    store_days(database, [-3652])  # stamped on arrival by the wrong clock

    assert prune(settings(), database, NOW_S + 10 * YEAR_S) == 0


def test_ended_alerts_and_deliveries_go_but_open_ones_and_the_log_stay(settings, database):
    desk = Desk(database, at="2029-01-01", notifications={"channels": [channel("desk")]})
    desk.level("warning")
    desk.level("normal")
    desk.level("warning")
    with database.write() as db:
        outbox.finish(db, 1, "", desk.now_s)
        waiting = outbox.find(db, state="pending")
    entries = desk.log()

    assert prune(settings(), database, NOW_S) == 2

    assert desk.log() == entries
    with database.read() as db:
        assert [alert.closed for alert in alerts.find(db, include_closed=True)] == [None]
        assert outbox.find(db) == waiting != []


def test_a_counter_and_a_creeping_slope_are_judged_the_same_afterwards(on_duty):
    counter = gauge(minutes=360, mode="counter")
    duty = on_duty(site_text(CLIMATE, counter, extensometer(minutes=360), SIGN), extra=KEEP)
    duty.loop.commit(
        [
            Reading("a83", sensor, NOW_S - (600 - step) * 6 * HOUR_S, rate * step + step % 3 / 10)
            for step in range(601)
            for sensor, rate in (("rain-1", 2.0), ("ext-1", 0.05))
        ]
    )
    duty.restart()
    before = duty.status

    assert prune(duty.settings, duty.database, NOW_S) == 2 * 50 * 4
    duty.restart()

    assert before.rain_24h_mm > 0
    assert before.movement[0].velocity_mm_per_day > 0
    assert duty.status == before
