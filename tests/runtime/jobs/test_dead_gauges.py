"""A simulated gauge reads zero for months: live, in a replay and in a calibration."""

import json
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import slopewatch
from slopewatch.decision.actions import RestoreSensor, SuspendSensor
from slopewatch.domain.events import EventKind
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, HOUR_S, iso
from slopewatch.runtime.jobs.dead_gauges import DeadGaugeSearch
from slopewatch.runtime.jobs.retention import prune
from slopewatch.store import readings, state
from tests.support.commands import command
from tests.support.duty import DAY_ONE_S, Duty
from tests.support.live import Running
from tests.support.processes import eventually
from tests.support.sites import CLIMATE, SIGN, gauge, site_text, write_deployment

SITE = site_text(CLIMATE, gauge(minutes=360), SIGN)
JULY_S = DAY_ONE_S + 200 * DAY_S  # with no record, a dry summer proves nothing


def wet(days):
    return [0, 0, 0, 0, 0, 8, 8, 0] * (days // 2)


def dry(days):
    return [0] * 4 * days


def neighbour(degrees_north=0.1):
    text = site_text(CLIMATE, gauge(minutes=360), site_id="glen")
    line = next(each for each in text.splitlines() if each.startswith("latitude_deg"))
    return text.replace(line, f"latitude_deg = {float(line.split()[2]) + degrees_north}")


def imported(duty, values, site="a83"):
    """Readings every 6 hours up to now, written as `import` does."""
    times_s = duty.clock() - 6 * HOUR_S * np.arange(len(values))[::-1]
    with duty.database.write() as db:
        readings.add(
            db, (Reading(site, "rain-1", *row) for row in zip(times_s, values, strict=True))
        )


def searched(duty, search=None):
    """The gauge's state and the site's, after a step of the search."""
    duty.loop.settle()
    (search or DeadGaugeSearch(duty.database, duty.loop, duty.clock)).step()
    duty.loop.settle()
    return duty.status.sensors[0].state, duty.status.data_state


SUSPECT, OK = ("suspect", "degraded"), ("ok", "ok")


def test_months_of_zeros_in_a_wet_season_are_told_until_real_rain_comes(tmp_path):
    with closing(Duty(tmp_path, SITE, start=JULY_S)) as duty:
        imported(duty, wet(500) + dry(60))
        assert searched(duty) == SUSPECT
        (told,) = duty.events(EventKind.SENSOR_FAULT)
        assert "its own record" in told.summary
        assert duty.level == "normal"

        duty.restart()
        assert duty.status.sensors[0].state == "suspect"
        duty.rain(JULY_S + 6 * HOUR_S, 0.2)
        assert searched(duty) == SUSPECT
        duty.rain(JULY_S + 12 * HOUR_S, 40)
        assert (duty.status.sensors[0].state, duty.sign) == ("ok", "on")  # before any search
        assert searched(duty)[0] == "ok"
        assert len(duty.events(EventKind.SENSOR_FAULT)) == 1


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"minutes": 360, "mode": "counter"}, np.cumsum(wet(500) + dry(60)).tolist()),
        (
            {"minutes": 15, "mode": "tips", "tip_mm": 0.2, "heartbeat_minutes": 360},
            wet(500) + dry(60),
        ),
    ],
)
def test_counters_and_gauges_with_a_heartbeat_are_doubted_too(tmp_path, keys, values):
    with closing(Duty(tmp_path, site_text(CLIMATE, gauge(**keys), SIGN), start=JULY_S)) as duty:
        imported(duty, values)
        assert searched(duty) == SUSPECT


@pytest.mark.parametrize(("degrees_north", "expected"), [(0.1, SUSPECT), (2, OK)])
def test_a_wet_gauge_at_a_site_nearby_shows_it(tmp_path, degrees_north, expected):
    with closing(Duty(tmp_path, SITE, neighbour(degrees_north), start=JULY_S)) as duty:
        search = DeadGaugeSearch(duty.database, duty.loop, duty.clock)
        imported(duty, dry(30))
        assert searched(duty, search) == OK
        imported(duty, wet(30), "glen")
        assert searched(duty, search) == expected
        summary = json.loads(command("replay", "a83", "--config", duty.config, "--json").stdout)
        said = [each["why"] for each in summary["dead_spells"]]
        assert said == ([duty.status.sensors[0].detail] if expected == SUSPECT else [])


def test_a_dry_gauge_nearby_shows_a_drought_to_be_real(tmp_path):
    with closing(Duty(tmp_path, SITE, neighbour(), start=JULY_S)) as duty:
        imported(duty, wet(500) + dry(60))
        imported(duty, wet(20) + dry(60), "glen")
        assert searched(duty) == OK


def test_the_forecasts_for_hours_now_past_show_it_through_a_restart(tmp_path):
    with closing(Duty(tmp_path, SITE, start=JULY_S)) as duty:
        for day in range(1, 18):
            now = iso(duty.clock())
            duty.send("a83/forecast", {"issued": now, "start": now, "rain_mm": [0.25] * 48})
            if day == 12:
                duty.restart()
            duty.clock.now_s += DAY_S
            imported(duty, dry(1))
            assert searched(duty)[0] == ("suspect" if 6 * day >= 100 else "ok")
        assert "the forecasts had 102 mm" in duty.status.sensors[0].detail


def test_the_record_outlives_the_readings_that_retention_drops(tmp_path):
    extra = "[store]\nretention_days = 100"
    with closing(Duty(tmp_path, SITE, start=JULY_S - 60 * DAY_S, extra=extra)) as duty:
        imported(duty, wet(500))
        assert searched(duty) == OK
        assert prune(duty.settings, duty.database, duty.clock()) > 1500
        duty.restart(JULY_S)
        imported(duty, dry(60))
        assert searched(duty) == SUSPECT


def test_corrected_readings_or_an_inspection_end_the_doubt(tmp_path):
    with closing(Duty(tmp_path, SITE, start=JULY_S)) as duty:
        search = DeadGaugeSearch(duty.database, duty.loop, duty.clock)
        imported(duty, wet(500) + dry(60))
        assert searched(duty, search) == SUSPECT
        imported(duty, wet(40) + dry(20))
        assert searched(duty, search) == OK
        imported(duty, dry(60))
        assert searched(duty, search) == SUSPECT
        duty.operations.act("a83", SuspendSensor("ann", "rain-1", "cleaning", JULY_S + DAY_S))
        duty.jump_to(JULY_S + HOUR_S)
        duty.operations.act("a83", RestoreSensor("ann", "rain-1"))
        duty.rain(JULY_S + 12 * HOUR_S, 0)
        assert searched(duty, search)[0] == "ok"


def test_a_site_goes_on_when_its_dead_gauge_is_removed(tmp_path):
    with closing(Duty(tmp_path, SITE, start=JULY_S)) as duty:
        imported(duty, wet(500) + dry(60))
        assert searched(duty) == SUSPECT
        duty.reload(site_text(CLIMATE, SIGN))
        assert (duty.loop.snapshot.site("a83").failing, duty.status.sensors) == (False, [])


def test_damaged_daily_totals_are_added_up_again(tmp_path):
    with closing(Duty(tmp_path, SITE, start=JULY_S)) as duty:
        imported(duty, wet(500) + dry(60))
        with duty.database.write() as db:
            state.put(db, "daily_rain", "a83", '{"settings": "", "gauges": {"rain-1": "AAAA"}}')
        assert searched(duty) == SUSPECT


def test_a_running_service_finds_imported_zeros_by_itself(tmp_path):
    config, path = write_deployment(tmp_path, SITE), tmp_path / "rain.csv"
    values = wet(500) + dry(90)
    rows = (
        f"{iso(time.time() // 60 * 60 - n * 6 * HOUR_S)},{v}" for n, v in enumerate(values[::-1])
    )
    path.write_text("\n".join(["time,rain_mm", *rows]), "utf-8")
    with Running(config) as service:
        assert command("import", config, "a83", "rain-1", path).returncode == 0
        eventually(lambda: service.status()["sensors"][0]["state"] == "suspect")
        assert service.status()["data_state"] == "degraded"


@pytest.fixture
def record():
    """It rains every other day, but the gauge is dead from 1 October to the end of 2029."""
    times = pd.date_range("2028-01-01 06:00", "2031-01-01", freq="6h", tz="UTC")
    rain = pd.Series(wet(1096), times, dtype=float)
    rain["2029-10-01":"2029-12-31"] = 0
    return rain


def test_replay_shows_the_spell_as_degraded_and_lists_it(record, tmp_path):
    result = slopewatch.replay_record("a83", record)
    states = result.timeline.data_state
    assert set(states["2029-11-20":"2029-12-31"]) == {"degraded"}
    assert set(states["2029-01-01":"2029-11-05"]) == set(states["2030-03-01":]) == {"ok"}
    (spell,) = result.summary["dead_spells"]
    assert (spell["start"][:7], spell["end"][:7]) == ("2029-09", "2030-01")
    record.rename("rain_mm").rename_axis("time").to_csv(path := tmp_path / "rain.csv")
    assert "suspect from 2029-11" in command("replay", "a83", "--rain", path).stdout


@pytest.mark.parametrize("start", ["2028-01-01", "2029-09-01"])
def test_calibrate_leaves_the_whole_spell_out_and_says_so(record, start):
    model = slopewatch.calibrate_rain(record[start:], max_lit_percent=10)
    assert model.summary["model"]["mean_annual_mm"] == pytest.approx(8 * 365.25, rel=0.01)
    assert any("2029-09-30 to 2030-01" in note and "left out" in note for note in model.notes)
