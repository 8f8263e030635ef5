import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.times import DAY_S
from slopewatch.settings.rain.model import DEFAULT_MODEL, named_model
from slopewatch.thresholds.rain.model import DEGRADED_UNKNOWN_SHARE, rain_factor, unknown_share
from tests.support.rain import START_S, hours, readings, real_record, showers

A83 = named_model("four-store", 3041, 8.0)
TAUS_H = np.array([6, 24, 96, 360])
AVERAGE_MM_PER_H = 3041 / 8766


def factor_of(stores_mm):
    x = np.log1p(stores_mm / (30.41 * np.sqrt(TAUS_H / 24)))
    return 0.05 + 0.95 * math.exp(x @ (1, 1.5, 1, 1)) / 8


def test_the_rate_follows_the_stores_differential_equation_with_gaps_as_average_rain():
    depths_mm = [0, 12, math.nan, 30, 4, 0]
    stores_mm = AVERAGE_MM_PER_H * TAUS_H
    expected = []
    for depth_mm in depths_mm:
        inflow = AVERAGE_MM_PER_H if math.isnan(depth_mm) else depth_mm / 3
        solved = solve_ivp(lambda _, s, i=inflow: i - s / TAUS_H, (0, 3), stores_mm, rtol=1e-10)
        stores_mm = solved.y[:, -1]
        expected.append(factor_of(stores_mm))
    found = rain_factor(A83, readings(depths_mm, 3), hours(3, 6, 9, 12, 15, 18))
    assert found == pytest.approx(expected, rel=1e-6)


def test_with_no_reading_yet_the_rain_is_average_and_wholly_assumed():
    average = factor_of(AVERAGE_MM_PER_H * TAUS_H)
    for rain in (Rainfall.empty(), readings([50])):
        for at_s in (hours(0.5), hours(-9, -8, -7, 0, 0.5)):
            assert rain_factor(A83, rain, at_s) == pytest.approx(average)
            assert unknown_share(A83, rain, at_s) == pytest.approx(1)


def test_a_drought_leaves_the_floor():
    rain = readings([0] * 200, 24)
    assert rain_factor(A83, rain, rain.end_s[-1:]) == pytest.approx(0.05 + 0.95 / 8, rel=0.01)


def test_even_rain_gives_one_rate_whatever_the_gauges_interval():
    daily, fine = readings([48, 0, 96], 24), readings(np.repeat([0.5, 0, 1], 96), 0.25)
    assert rain_factor(A83, fine, daily.end_s) == pytest.approx(
        rain_factor(A83, daily, daily.end_s)
    )


@settings(max_examples=15)
@given(seed=st.integers(0, 999), hour=st.floats(2200, 4800))
def test_ninety_days_of_history_give_what_the_whole_record_and_its_future_give(seed, hour):
    depths_mm = showers(200, seed)
    depths_mm[seed * 4 : seed * 4 + 30] = math.nan
    rain = readings(depths_mm)
    at_s = np.sort(np.append(rain.end_s, hours(hour)))
    row = at_s.searchsorted(hours(hour))
    kept = rain[(rain.end_s <= at_s[row]) & (rain.end_s > at_s[row] - 90 * DAY_S)]
    live = rain_factor(A83, kept.with_dry_spells_joined(), at_s[row])
    assert live == pytest.approx(rain_factor(A83, rain, at_s)[row], rel=1e-9)


def test_absurd_depths_give_a_finite_rate_and_are_forgotten():
    rain = readings([1e308, 1e308, *[0] * 4000])
    factor = rain_factor(A83, rain, rain.end_s)
    assert np.isfinite(factor).all()
    assert factor[-1] == pytest.approx(0.17, abs=0.01)


@pytest.mark.parametrize("name", ["four-store", DEFAULT_MODEL])
def test_more_rain_always_raises_the_rate(name):
    model = named_model(name, 3041)
    rates = [rain_factor(model, readings([mm], 24), hours(24))[0] for mm in (0, 25, 100, 400, 800)]
    assert (np.diff(rates) > 0).all()
    assert rates[-1] > 3 * rates[-2]


def test_a_gap_matters_while_it_is_long_and_recent():
    def degraded(gap_hours, since_hours):
        rain = readings([0] * 2000 + [math.nan] * gap_hours + [0] * since_hours)
        return unknown_share(A83, rain, rain.end_s[-1:])[0] > DEGRADED_UNKNOWN_SHARE

    assert not degraded(1, 1)
    assert degraded(12, 1)
    assert not degraded(12, 24)


def test_a_daily_gauge_is_not_degraded_between_readings_but_is_once_overdue():
    rain = readings([5] * 100, 24)
    waiting, overdue = unknown_share(A83, rain, START_S + DAY_S * np.array([100.9, 103]))
    assert waiting < 0.01
    assert overdue > 0.5


def test_the_a83_rate_averages_its_long_term_rate_over_45_years(records):
    rain = real_record(records, "a83").rainfall()
    assert rain_factor(A83, rain, rain.end_s).mean() == pytest.approx(1, abs=0.01)
