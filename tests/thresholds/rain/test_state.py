"""The running state gives what a pass over the whole record gives."""

import numpy as np
import pytest

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.settings.files import load_site
from slopewatch.settings.sensors import RainGauge
from slopewatch.thresholds.hazard import Context
from slopewatch.thresholds.rain import stores
from slopewatch.thresholds.rain.gauges.site_rain import site_rain
from slopewatch.thresholds.rain.hazard import RainHazard
from slopewatch.thresholds.rain.state import RainState
from slopewatch.thresholds.rain.stores import LeakyStores, intensity_mm_per_s
from tests.support.messy import messy_rain

A83 = load_site("a83")


def hazard_with(*gauges):
    return RainHazard(A83.model_copy(update={"sensors": gauges}), RiskLimits(A83))


def test_stepped_stores_follow_the_closed_form_as_rain_comes_and_is_forgotten():
    """1 mm/h from hour 0 to 10, remembered for 24 h: S = τ(e^(−youngest/τ) − e^(−oldest/τ))."""
    end_s = HOUR_S * np.arange(1.0, 11)
    rain = Rainfall.of(end_s - HOUR_S, end_s, np.ones(10))
    running = LeakyStores(intensity_mm_per_s, np.array([30 * HOUR_S]), DAY_S)
    for hour in (*range(1, 11), 12.5, 24.25, 27.5, 33.9, 40):
        youngest, oldest = np.minimum((max(hour - 10, 0), hour), 24)
        expected_mm = 30 * (np.exp(-youngest / 30) - np.exp(-oldest / 30))
        running = running.moved_to(rain, hour * HOUR_S, changed_s=np.inf)
        assert running.levels[0] == pytest.approx(expected_mm, abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_readings_one_by_one_give_the_figures_of_the_whole_record(seed):
    """Simulated: 84 days at once, so that old rain leaves the stores, and then five days singly."""
    rng = np.random.default_rng(seed)
    gauges = [RainGauge(id="a", interval_minutes=60, mode="counter", counter_modulus=500)]
    depths = messy_rain(rng, 60, hours=89 * 24)
    series = {"a": Series(depths.times_s, np.minimum(depths.values, 60).cumsum().round(1) % 500)}
    if seed % 2:  # the first gauge is blocked for three days, and then silent for one
        gauges.append(RainGauge(id="b", interval_minutes=60))
        series["b"] = Series(depths.times_s, depths.values + 0.6 * (rng.random(len(depths)) < 0.5))
        series["a"].values[-110:-40] = series["a"].values[-110]
        keep = np.abs(np.arange(len(depths)) - (len(depths) - 25)) > 12
        series["a"] = Series(depths.times_s[keep], series["a"].values[keep])
    hazard, context, state = hazard_with(*gauges), Context(), None

    def rows(from_s, until_s):
        found = {name: each.between(from_s, until_s + 1) for name, each in series.items()}
        return {name: each for name, each in found.items() if len(each)}

    rebuilds = 0
    for now_s in depths.times_s[-120:]:
        from_s, whole = now_s - HOUR_S, rows(-np.inf, now_s)
        state = state and hazard.advance(state, rows(now_s, now_s), from_s, context)
        rebuilds += state is None
        state = state or hazard.advance(None, whole, from_s, context)
        expected = site_rain(gauges, whole, {})
        at_s = np.array([from_s, now_s])
        running, passed = (
            hazard.assess(s, at_s, context) for s in (state, RainState(expected.rain))
        )
        assert running.factor == pytest.approx(passed.factor, rel=1e-9)
        assert running.degraded.tolist() == passed.degraded.tolist()
        assert state.doubts == expected.doubts
    assert rebuilds <= 2


def test_a_reading_on_time_makes_no_pass_over_the_record(monkeypatch):
    hazard, context = hazard_with(RainGauge(id="a")), Context()
    times_s = 900.0 * np.arange(1, 90 * 96)
    series = Series(times_s, np.random.default_rng(0).exponential(0.1, len(times_s)))
    state = hazard.advance(
        None, {"a": series.between(until_s=times_s[-200])}, times_s[-205], context
    )
    monkeypatch.setattr(stores, "leaky_store", None)
    for now_s in times_s[-200:]:
        new = {"a": series.between(now_s, now_s + 1)}
        state = hazard.advance(state, new, now_s - HOUR_S, context)
        assert hazard.assess(state, np.array([now_s - HOUR_S, now_s]), context).reported.all()
    assert len(state.raw["a"]) < 140  # a day for the check on a stuck gauge, and 25 rows
