"""Simulated slopes, one sensor at a time."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy.signal import lfilter

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S, parse_instant
from slopewatch.settings.movement import MovementSettings
from slopewatch.simulators.creep import Failure, Instrument, Surge, simulate_creep
from slopewatch.thresholds.movement.fukuzono import fukuzono_line
from slopewatch.thresholds.movement.tracker import Tracker, lookback_s, track

DEFAULTS = MovementSettings()
START_S = parse_instant("2030-01-01")
END_S = START_S + 30 * DAY_S


def every(interval_s, values):
    return Series(START_S + interval_s * np.arange(len(values)), np.array(values, float))


def latest(series, settings=DEFAULTS):
    return Tracker(settings, series).latest


def states(series):
    return {movement.state for movement in track(DEFAULTS, series)}


def failing(days_before=1.0, alpha=2.0, interval_s=HOUR_S, **instrument):
    """Ten days of creep, then twenty of acceleration to 80 mm a day one day before the end."""
    return simulate_creep(
        START_S,
        END_S - days_before * DAY_S + 1,
        failure=Failure(END_S, alpha=alpha),
        instrument=Instrument(interval_s, **instrument),
    ).series


def carrying_on(series, mm_per_day, days):
    interval_s = series.times_s[-1] - series.times_s[-2]
    since_s = np.arange(interval_s, days * DAY_S + 1, interval_s)
    more_mm = series.values[-1] + mm_per_day * since_s / DAY_S
    more_mm += np.random.default_rng(1).normal(0, 0.5, len(since_s))
    return series.revised_by(Series(series.times_s[-1] + since_s, more_mm))


@pytest.mark.parametrize("alpha", [1.7, 2.0, 2.3])
def test_a_failure_is_forecast_a_day_ahead(alpha):
    movement = latest(failing(alpha=alpha))
    assert movement.state == "failure_forecast"
    assert movement.failure_time_s == pytest.approx(END_S, abs=8 * HOUR_S)
    assert movement.window_start_s < END_S < movement.window_end_s
    assert movement.forecast.alpha == pytest.approx(alpha, abs=0.2)
    assert movement.reason.startswith("failure forecast in")


def test_an_unusual_alpha_can_be_given():
    movement = latest(failing(alpha=3.0, noise_mm=0.1), MovementSettings(alpha=3.0))
    assert movement.forecast.alpha == pytest.approx(3.0)
    assert movement.failure_time_s == pytest.approx(END_S, abs=2 * HOUR_S)


@pytest.mark.parametrize("interval_s", [1.0, 60.0, DAY_S, 7 * DAY_S])
def test_the_same_defaults_serve_from_seconds_to_weeks(interval_s):
    left = np.arange(60.0, 2, -1)
    movement = latest(every(interval_s, np.round(-1000 * np.log(left))))
    assert (movement.failure_time_s - START_S) / interval_s == pytest.approx(60, abs=0.5)


def test_velocity_acceleration_and_onset_are_those_of_the_slope():
    movement = latest(failing(days_before=4, noise_mm=0.2))
    # Velocity is 80 / days left, so acceleration is 80 / days left².
    left_days = (END_S - movement.velocity_time_s) / DAY_S
    assert movement.velocity_mm_per_day == pytest.approx(80 / left_days, rel=0.15)
    assert 80 / 7**2 < movement.acceleration_mm_per_day2 < 80 / 3.5**2
    assert (END_S - movement.onset_s) / DAY_S == pytest.approx(20, abs=6)


def test_fukuzonos_line_reaches_zero_where_arithmetic_says():
    # Inverse velocities of 0.4, 0.3 and 0.2 at days 0.5, 1.5 and 2.5 reach zero at day 4.5.
    series = every(DAY_S, np.cumsum([0, 1 / 0.4, 1 / 0.3, 1 / 0.2]))
    line = fukuzono_line(series.times_s, series.values)
    assert (line.failure_time_s - START_S) / DAY_S == pytest.approx(4.5)
    assert line.from_days_per_mm == pytest.approx(0.4)
    assert fukuzono_line(series.times_s, np.arange(4.0)) is None
    classic = latest(failing(interval_s=DAY_S, noise_mm=0)).fukuzono
    assert classic.failure_time_s == pytest.approx(END_S, abs=6 * HOUR_S)


def test_the_hazard_rate_gives_the_credibility_as_the_chance_within_the_window():
    movement = latest(failing(), MovementSettings(forecast_credibility=0.6))
    years = (movement.window_end_s - movement.time_s) / YEAR_S
    assert 1 - math.exp(-movement.hazard_rate_per_year * years) == pytest.approx(0.6)


def test_a_forecast_beyond_the_horizon_is_only_an_acceleration():
    assert latest(failing(3), MovementSettings(horizon_days=1)).state == "accelerating"


def test_an_overdue_forecast_stands_while_the_slope_races_and_goes_when_it_slows():
    before = failing()
    racing = carrying_on(before, mm_per_day=80, days=5)
    overdue = latest(racing)
    assert overdue.state == "failure_forecast"
    assert "overdue" in overdue.reason
    assert overdue.hazard_rate_per_year >= latest(before).hazard_rate_per_year

    slowed = latest(carrying_on(racing, mm_per_day=20, days=0.5))
    assert (slowed.state, slowed.failure_time_s, slowed.hazard_rate_per_year) == (
        "slowing",
        None,
        0,
    )


@pytest.mark.parametrize("creep", [0, 5])
@pytest.mark.parametrize("interval_s", [6 * HOUR_S, DAY_S])
def test_a_surge_accelerates_and_slows_without_a_forecast(interval_s, creep):
    series = simulate_creep(
        START_S,
        START_S + 50 * DAY_S,
        surges=(Surge(END_S, peak_mm_per_day=200),),
        creep_mm_per_day=creep,
        instrument=Instrument(interval_s),
    ).series
    assert states(series) == {"insufficient_data", "steady", "accelerating", "slowing"}


@pytest.mark.parametrize(
    ("creep", "instrument"),
    [
        (0, Instrument(noise_mm=3)),
        (20, Instrument(noise_mm=2)),
        (2, Instrument(noise_mm=0, resolution_mm=1)),
        (0, Instrument(noise_mm=0.2, daily_cycle_mm=3)),
        (10, Instrument(noise_mm=0.3, daily_cycle_mm=5)),
    ],
)
def test_noise_rounding_and_the_sun_raise_nothing(creep, instrument):
    series = simulate_creep(
        START_S, START_S + 12 * DAY_S, creep_mm_per_day=creep, instrument=instrument
    ).series
    movements = track(DEFAULTS, series)
    assert {movement.state for movement in movements} == {"insufficient_data", "steady"}
    assert max(movement.limits.warning for movement in movements) < 1


def test_spikes_gaps_rezeroing_and_unknown_rows_leave_the_forecast_standing():
    series = failing(daily_cycle_mm=2, resolution_mm=0.5)
    values = series.values.copy()
    values[600:] -= values[600]
    values[[620, 660, 680]] += (300, -9999, 40)
    values[500:560] = values[1::7] = np.nan
    movement = latest(Series(series.times_s, values))
    assert movement.failure_time_s == pytest.approx(END_S, abs=12 * HOUR_S)


def test_too_few_readings_say_so():
    assert latest(Series.empty()) is None
    movement = latest(every(DAY_S, [0, 1, 3, 7]))
    assert (movement.state, movement.failure_time_s) == ("insufficient_data", None)
    assert movement.reason == "too few readings: 4 of the 8 needed"


def test_a_flat_line_is_steady():
    movement = latest(every(HOUR_S, [12.5] * 200))
    assert (movement.state, movement.velocity_mm_per_day) == ("steady", 0)


def test_a_sensor_running_backwards_gives_no_date_but_asks_for_a_check():
    series = failing(interval_s=6 * HOUR_S)
    movements = track(DEFAULTS, Series(series.times_s, -series.values))
    assert {movement.state for movement in movements} == {"insufficient_data", "steady"}
    assert "running backwards" in movements[-1].reason
    assert movements[-1].limits.watch >= 1


@pytest.mark.parametrize("quiet_hours", [0, 50])
def test_a_spike_is_flagged_by_the_next_reading_and_passes_no_limit(quiet_hours):
    movements = track(DEFAULTS, every(HOUR_S, [2] * quiet_hours + [2, 3, 850, 3, 3]))[-3:]
    assert [movement.jump for movement in movements] == ["unconfirmed", "spike", None]
    assert max(movement.limits.warning for movement in movements) == 0


@pytest.mark.parametrize("quiet_hours", [0, 50])
@pytest.mark.parametrize("runaway", [(40, 120), (40, 4000), (850, 1200), (14, 26, 38)])
def test_a_runaway_is_never_filtered_out(quiet_hours, runaway):
    movement = latest(every(HOUR_S, [2] * quiet_hours + [2, 3, *runaway]))
    assert movement.limits.closure_velocity >= 1
    assert movement.hazard_rate_per_year > 0


@pytest.mark.parametrize("runaway", [(40, 120), (30, 60), (100, 200)])
def test_a_runaway_from_a_flat_line_is_not_taken_for_coarse_rounding(runaway):
    assert latest(every(HOUR_S, [0] * 50 + list(runaway))).limits.closure_velocity >= 1


def test_a_large_slip_does_not_linger_and_a_runaway_after_it_shows_within_four_readings():
    values = np.array([0] * 100 + [500] + [700] * 21 + list(range(720, 880, 20)), float)
    values += np.random.default_rng(0).normal(0, 0.3, len(values))
    racing = [m.limits.closure_velocity >= 1 for m in track(DEFAULTS, every(HOUR_S, values))]
    assert (racing[101], any(racing[104:122]), all(racing[125:])) == (True, False, True)


def test_a_fix_that_wanders_for_many_readings_passes_no_limit():
    wander_mm = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(0, 1, 600))
    assert max(m.limits.warning for m in track(DEFAULTS, every(900, wander_mm))) < 1


def test_a_sensor_that_reads_zero_for_a_while_and_comes_back_passes_no_limit():
    movements = track(DEFAULTS, every(HOUR_S, [400] * 50 + [0] * 6 + [400] * 6))
    assert max(movement.limits.warning for movement in movements) == 0


@pytest.mark.parametrize("noise_mm", [0, 0.5])
def test_a_dropout_does_not_hide_the_runaway_after_it(noise_mm):
    series = failing()
    series.values[-25:-22] = np.random.default_rng(0).normal(0, noise_mm, 3)
    tracker = Tracker(DEFAULTS, series.between(until_s=series.times_s[-26]))
    for reading in zip(series.times_s[-26:], series.values[-26:], strict=True):
        assert tracker.add(*reading).state == "failure_forecast"
    assert tracker.latest.failure_time_s == pytest.approx(END_S, abs=8 * HOUR_S)


def test_a_restart_finds_the_same_dropouts():
    series = failing(interval_s=6 * HOUR_S)
    series.values[[-14, -13, -12, -9, -8, -3, -2, -1]] = 0
    expected = track(DEFAULTS, series)
    assert expected[-1].time_s == series.times_s[-3]
    for row in range(-15, 0):
        words, figures = decision(latest(series.between(until_s=series.times_s[row] + 1)))
        assert decision(expected[row]) == (words, pytest.approx(figures, 1e-4, 1e-6))


@pytest.mark.parametrize(
    ("values", "step_mm"),
    [([100] + [0] * 5 + [100] * 2, 100), ([-100] * 5 + [60] * 2, 60)],
    ids=["after a spike of its size", "beyond the end of a dropout"],
)
def test_a_slip_is_not_taken_for_a_sensor_coming_back(values, step_mm):
    movement = latest(every(HOUR_S, [0] * 50 + values))
    assert (movement.jump, movement.limits.step) == ("step", pytest.approx(step_mm / 25))


def test_a_slope_that_slows_after_a_slip_has_made_no_spike():
    movements = track(DEFAULTS, every(DAY_S, [0] * 30 + [20, 800, 1050, 1250, 1280]))
    assert "spike" not in {movement.jump for movement in movements}


def test_neither_a_blip_nor_a_gap_before_it_confirms_a_spike():
    after_a_blip = latest(every(HOUR_S, [0] * 50 + [2, 850]))
    noisy = simulate_creep(START_S, END_S, instrument=Instrument(900, noise_mm=3)).series
    after_a_gap = Tracker(DEFAULTS, noisy).add(END_S + 3 * HOUR_S, 150)
    for movement in (after_a_blip, after_a_gap):
        assert (movement.jump, movement.limits.warning) == ("unconfirmed", 0)


def test_a_step_that_stays_passes_the_step_limit_once_and_is_no_velocity():
    movements = track(DEFAULTS, every(HOUR_S, [0] * 50 + [100] * 50))
    assert [(m.jump, m.limits.step) for m in movements if m.limits.warning] == [("step", 4)]


def test_rezeroing_raises_nothing():
    movements = track(DEFAULTS, every(HOUR_S, [400] * 50 + [0] * 50))
    assert [movement.jump for movement in movements if movement.jump] == ["unconfirmed", "rezero"]
    assert not any(any(movement.limits) for movement in movements)


def test_a_slope_that_moves_in_slips_is_seen_to_move():
    movement = latest(every(HOUR_S, 30 * (np.arange(100) // 6)))
    assert movement.velocity_mm_per_day == pytest.approx(120, rel=0.35)
    assert movement.limits.velocity >= 1


def test_steady_acceleration_passes_its_limit_without_a_forecast():
    movement = latest(every(DAY_S, [0] * 20 + [3 * day**2 for day in range(9)]))
    assert movement.state == "accelerating"
    assert movement.limits.acceleration == pytest.approx(6 / 5, rel=0.01)
    assert movement.limits.velocity < 1


def decision(movement):
    figures = (movement.velocity_mm_per_day, movement.hazard_rate_per_year, *movement.limits)
    left_s = (movement.failure_time_s or 0) - movement.time_s
    return (movement.state, movement.jump), [left_s, *(figure or 0 for figure in figures)]


def test_a_restart_changes_no_decision_then_or_later():
    interval_s = 6 * HOUR_S
    series = simulate_creep(
        END_S - 130 * DAY_S,
        END_S - DAY_S,
        failure=Failure(END_S),
        surges=(Surge(END_S - 60 * DAY_S),),
        instrument=Instrument(interval_s, daily_cycle_mm=1),
    ).series
    series = carrying_on(carrying_on(series, 70, days=6), 5, days=3)
    series.values[400:] -= 900
    series.values[[420, 421, 470, 500]] += (500, 500, -80, 60)
    expected = track(DEFAULTS, series)
    assert any("overdue" in movement.reason for movement in expected)
    for row in [*range(0, 395, 40), *range(399, len(series) - 3, 3)]:
        now_s = series.times_s[row]
        tracker = Tracker(DEFAULTS, series.between(now_s - lookback_s(interval_s), now_s + 1))
        for later in range(row, row + 3):
            if later > row:
                tracker.add(series.times_s[later], series.values[later])
            words, figures = decision(expected[later])
            assert decision(tracker.latest) == (words, pytest.approx(figures, 1e-4, 1e-6))


def test_a_long_record_taken_at_once_is_screened_as_it_would_be_one_by_one():
    # Spikes and a re-zeroing either side of the 2,048 readings that are taken together.
    values = np.arange(2100) * 0.5 + np.random.default_rng(2).normal(0, 0.05, 2100)
    for row in (2046, 2047, 2048):
        spiked, zeroed = values.copy(), values.copy()
        spiked[row] += 300
        zeroed[row:] -= 900
        for series in (every(HOUR_S, spiked), every(HOUR_S, zeroed)):
            tracker = Tracker(DEFAULTS, series.between(until_s=series.times_s[2040]))
            for reading in zip(series.times_s[2040:2055], series.values[2040:2055], strict=True):
                tracker.add(*reading)
            words, figures = decision(latest(series.between(until_s=series.times_s[2055])))
            assert decision(tracker.latest) == (words, pytest.approx(figures))
            assert tracker.latest.velocity_mm_per_day == pytest.approx(12, rel=0.1)


def test_memory_stays_small_however_long_the_record():
    series = simulate_creep(START_S, START_S + 400 * DAY_S, instrument=Instrument(300)).series
    assert len(pickle.dumps(Tracker(DEFAULTS, series))) < 20_000


def test_a_late_reading_is_refused_and_an_unknown_one_changes_nothing():
    tracker = Tracker(DEFAULTS, every(HOUR_S, range(20)))
    before = tracker.latest
    with pytest.raises(InputError, match="no later"):
        tracker.add(START_S, 1.0)
    assert tracker.add(END_S, math.nan) is before


GAPS_S = st.sampled_from([1e-4, 0.01, 1.0, 900.0, DAY_S, 400 * DAY_S])
RISES_MM = st.sampled_from([0.0, 1e-9, 1.0, -1.0, 30.0, 1e9]) | st.floats(-1e4, 1e4)


@examples(max_examples=40)
@given(
    st.lists(st.tuples(GAPS_S, RISES_MM), min_size=10, max_size=60), st.sampled_from([-1e5, 2e9])
)
def test_no_record_crashes_it_or_gives_a_figure_that_is_not_a_number(steps, start_s):
    gaps_s, rises_mm = np.transpose(steps)
    for movement in track(DEFAULTS, Series(start_s + gaps_s.cumsum(), rises_mm.cumsum())):
        assert np.isfinite([movement.velocity_mm_per_day or 0, *movement.limits]).all()
        assert (movement.state == "failure_forecast") == (movement.failure_time_s is not None)
        assert movement.status("ext-1").hazard_rate_per_year >= 0
