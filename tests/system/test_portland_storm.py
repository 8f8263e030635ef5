"""Portland's storm of January 2012 (City of Portland HYDRA network), live and replayed."""

import math

from slopewatch.domain.events import EventKind
from slopewatch.domain.states import LEVELS
from slopewatch.domain.times import parse_instant
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.replay.run import replay
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from slopewatch.simulators.mqtt_signs import MqttSigns
from slopewatch.store import log
from tests.support.duty import ManualClock
from tests.support.live import Field, play
from tests.support.processes import eventually
from tests.support.sites import SIGN, gauge, rule, site_text, write_deployment


def test_the_signs_light_and_the_level_changes_equal_the_replays(records, mosquitto, tmp_path):
    header, *rows = (records / "rain/portland/rain.csv").read_text().splitlines()
    storm = tmp_path / "storm.csv"
    storm.write_text("\n".join([header, *(r for r in rows if "2012-01-14" <= r < "2012-01-27")]))
    record = read_record(storm, ReadOptions(kind="rain"))
    closure = "[ladder.closure]\nevent_probability_24h = 0.06\n"
    tables = ("[rain]\nmean_annual_mm = 1000\n", rule(25, 24), closure, gauge(minutes=60), SIGN)
    settings = load_settings(write_deployment(tmp_path, site_text(*tables), mqtt_url=mosquitto.url))
    times_s, depths_mm = record.series.times_s.tolist(), record.series.values.tolist()
    clock = ManualClock(times_s[0])

    with (
        Field(mosquitto.port) as field,
        MqttSigns(settings.deployment.mqtt, "a83", ["sign-1"], clock) as signs,
        Service(settings, clock) as service,
    ):
        rain = [
            (t, "rain-1", mm) for t, mm in zip(times_s, depths_mm, strict=True) if math.isfinite(mm)
        ]
        peak = sum(time_s <= parse_instant("2012-01-19T15:00Z") for time_s in times_s)
        play(service, field, rain[:peak])
        eventually(lambda: signs.lamps["sign-1"].showing == "on")
        play(service, field, rain[peak:])
        with service.database.read() as db:
            live = log.find(db, kinds=(EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED))

    replayed = replay(settings.site("a83"), record)
    expected = list(
        zip(replayed.change_times_s, (LEVELS[r] for r in replayed.change_ranks), strict=True)
    )
    assert [(event.time_s, event.detail["to"]) for event in live] == expected
    assert {level for _, level in expected} == {"normal", "warning", "closure"}
