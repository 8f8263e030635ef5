"""Regressions on the real records. All were in view when the gates were chosen."""

import numpy as np
import pytest

from slopewatch.domain.times import DAY_S, parse_instant
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.tracker import Tracker, track

DEFAULTS = MovementSettings()


@pytest.fixture
def slope(records):
    options = ReadOptions(kind="displacement")
    return lambda name: read_record(records / "displacement" / f"{name}.csv", options).series


def test_chambon_is_forecast_five_days_ahead_and_ends_within_a_day(slope):
    rupture_s = parse_instant("2015-07-05T00:00+02:00")
    movements = track(DEFAULTS, slope("chambon"))
    assert rupture_s - movements[-4].time_s > 5 * DAY_S
    assert all(m.window_start_s < rupture_s < m.window_end_s for m in movements[-4:])
    assert movements[-1].failure_time_s == pytest.approx(rupture_s, abs=DAY_S)


@pytest.mark.parametrize("lead_s", [55, 59, 60, 65])
def test_kabasan_is_forecast_a_minute_ahead_within_thirty_seconds(slope, lead_s):
    failure_s = parse_instant("2003-11-14T16:03:27.5+09:00")
    movement = Tracker(DEFAULTS, slope("kabasan").between(until_s=failure_s - lead_s)).latest
    assert movement.failure_time_s == pytest.approx(failure_s, abs=30)


def test_achoma_is_accelerating_in_its_last_weeks_and_not_the_year_before(slope):
    movements = track(DEFAULTS, slope("achoma"))
    last = {m.state for m in movements if m.time_s > parse_instant("2020-05-21")}
    earlier = {m.state for m in movements if m.time_s < parse_instant("2020-01-01")}
    assert last in ({"accelerating"}, {"accelerating", "failure_forecast"})
    assert earlier == {"insufficient_data", "steady"}


def test_twenty_years_of_surges_at_cleveland_corral_give_at_most_three_false_spells(slope):
    spells = 0
    for name in ("mid_E1", "mid_E2_A", "mid_E2_B"):
        movements = track(DEFAULTS, slope(f"cleveland_corral/{name}"))
        alarms_s = [movement.time_s for movement in movements if movement.forecast]
        spells += (np.diff(alarms_s, prepend=-np.inf) > 7 * DAY_S).sum()
    assert spells <= 3


def test_the_toe_that_failed_without_a_precursor_passes_a_plain_limit_only_afterwards(slope):
    movements = track(DEFAULTS, slope("cleveland_corral/toe_E5_A_2005"))
    first = next(movement for movement in movements if movement.limits.warning >= 1)
    assert 0 < first.time_s - parse_instant("2005-03-23T00:00-08:00") < 2 * DAY_S
