"""Skill on simulated failures. `benchmarks/movement_skill.py` runs harder cases."""

import numpy as np

from slopewatch.domain.times import DAY_S, HOUR_S, parse_instant
from slopewatch.settings.movement import MovementSettings
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from slopewatch.thresholds.movement.assessment import assess
from slopewatch.thresholds.movement.binned_record import BinnedRecord
from slopewatch.thresholds.movement.voight import WINDOW_COVERAGE

DEFAULTS = MovementSettings()


def a_day_ahead(seed):
    """The failure time, and the forecast of that one reading, with no earlier one to lean on."""
    random = np.random.default_rng(seed)
    end_s = parse_instant("2030-01-01") + random.uniform(0, 365) * DAY_S
    days, last_day_mm, alpha, noise_mm = random.uniform((10, 30, 1.7, 0.2), (40, 150, 2.3, 3))
    series = simulate_creep(
        end_s - round(days + 5) * DAY_S,
        end_s - DAY_S + 1,
        failure=Failure(end_s, days, last_day_mm, alpha),
        instrument=Instrument(HOUR_S, noise_mm),
        seed=seed,
    ).series
    memory = BinnedRecord(DEFAULTS.step_limit_mm)
    memory.add(series.times_s, series.values)
    return end_s, assess(DEFAULTS, memory, series.times_s[-1])[0].forecast


def test_nine_in_ten_of_200_failures_are_forecast_within_twelve_hours_by_an_honest_window():
    made = [(end_s, each) for end_s, each in map(a_day_ahead, range(70_000, 70_200)) if each]
    assert sum(abs(each.failure_time_s - end_s) <= 12 * HOUR_S for end_s, each in made) >= 180
    coverage = np.mean([each.window_start_s <= end_s <= each.window_end_s for end_s, each in made])
    assert abs(coverage - WINDOW_COVERAGE) <= 0.1
