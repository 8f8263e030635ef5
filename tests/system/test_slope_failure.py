"""Simulated extensometers, through a real broker, up to the failure."""

from slopewatch.domain.events import EventKind
from slopewatch.domain.states import LEVELS
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.ingest.records import Record
from slopewatch.replay.run import replay
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from slopewatch.simulators.creep import Failure, simulate_creep
from slopewatch.store import log
from tests.support.duty import DAY_ONE_S, ManualClock
from tests.support.live import Field, play
from tests.support.sites import SIGN, extensometer, site_text, write_deployment

FAILURE_S = DAY_ONE_S + 12 * DAY_S
SITE = site_text(extensometer("ext-1"), extensometer("ext-2"), SIGN)


def failing(seed):
    failure = Failure(FAILURE_S, accelerating_days=10)
    return simulate_creep(DAY_ONE_S, FAILURE_S, failure=failure, seed=seed).series


def in_order(**sensors):
    return sorted(
        (time_s, name, value)
        for name, series in sensors.items()
        for time_s, value in zip(series.times_s.tolist(), series.values.tolist(), strict=True)
    )


def test_two_accelerating_extensometers_reach_closure_before_the_failure(mosquitto, tmp_path):
    settings = load_settings(write_deployment(tmp_path, SITE, mqtt_url=mosquitto.url))
    sensors = {"ext-1": failing(1), "ext-2": failing(2)}
    with Field(mosquitto.port) as field, Service(settings, ManualClock(DAY_ONE_S)) as service:
        play(service, field, in_order(**sensors))
        status = service.status("a83")
        with service.database.read() as db:
            rises = log.find(db, kinds=[EventKind.LEVEL_RAISED])

    assert (status.level, field.told()[-1]) == ("closure", "on")
    assert abs(status.movement[0].failure_time.timestamp() - FAILURE_S) < 3 * HOUR_S
    closed_s = next(event.time_s for event in rises if event.detail["to"] == "closure")
    assert closed_s < FAILURE_S - 12 * HOUR_S

    records = {name: Record("displacement", each, HOUR_S, ()) for name, each in sensors.items()}
    replayed = replay(settings.site("a83"), None, records)
    assert replayed.change_times_s[replayed.change_ranks == len(LEVELS) - 1][0] == closed_s


def test_one_sensor_alone_lights_the_signs_and_asks_for_a_check_but_closes_nothing(on_duty):
    site = on_duty(SITE)
    steady = simulate_creep(DAY_ONE_S, FAILURE_S, seed=3).series
    for time_s, sensor, value in in_order(**{"ext-1": failing(1), "ext-2": steady}):
        site.reading(time_s, value, sensor)
    assert site.status.pir_per_year > 1e-4
    assert (site.level, site.sign) == ("warning", "on")
    assert {e.subject for e in site.events(EventKind.FIELD_CHECK_REQUESTED)} == {"ext-1"}

    # The slope takes the sensor. The other still says steady, and that is no all-clear.
    for hour in range(24):
        site.reading(FAILURE_S + hour * HOUR_S, steady.values[-1], "ext-2")
    assert site.sign == "on"
