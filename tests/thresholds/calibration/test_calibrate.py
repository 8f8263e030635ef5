import math
import pickle
from datetime import UTC

import numpy as np
import pytest
from scipy.stats import linregress

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.times import DAY_S, parse_instant
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.settings.rain.model import DEFAULT_MODEL, named_model
from slopewatch.thresholds.calibration import classic, climate, skill
from slopewatch.thresholds.calibration.calibrate import CalibrationOptions, calibrate
from slopewatch.thresholds.calibration.days import WHOLE_DAY, cut_into_days, hourly_features
from slopewatch.thresholds.calibration.rate_fit import RateFit
from slopewatch.thresholds.rain.model import rain_factor
from slopewatch.thresholds.rain.storms import fallen_mm
from tests.support.rain import (
    START_S,
    ZONES,
    hours,
    readings,
    real_landslides,
    real_record,
    showers,
)

QUICK = CalibrationOptions(resamples=20)
RAIN = readings(showers(3 * 365))
DEFAULT = calibrate(RAIN).model


def on_day(number):
    return Landslide(START_S + number * DAY_S, START_S + (number + 1) * DAY_S)


def simulated_slides(weights, count, dated_only=True):
    stores = zip(DEFAULT.stores, weights, strict=True)
    truth = DEFAULT.model_copy(
        update={"stores": [store.model_copy(update={"weight": w}) for store, w in stores]}
    )
    rate = rain_factor(climate.normalised(truth, RAIN, -math.inf), RAIN, RAIN.end_s)
    times_s = np.random.default_rng(0).choice(RAIN.end_s - 1, count, p=rate / rate.sum())
    return [on_day((t - START_S) // DAY_S) if dated_only else Landslide(t, t) for t in times_s]


def weights_of(model):
    return [store.weight for store in model.stores]


def real_fit(records, name, first_year):
    rain, zone = real_record(records, name).rainfall(), time_zone(ZONES[name])
    from_s = parse_instant(f"{first_year}-01-01", zone)
    days = cut_into_days(rain, real_landslides(records, name), zone, from_s, math.inf)
    return rain, days


def test_rain_alone_scales_the_default_to_average_one():
    assert DEFAULT.calibrated
    assert DEFAULT.mean_annual_mm == pytest.approx(RAIN.depth_mm.mean() * 8766, abs=0.1)
    assert rain_factor(DEFAULT, RAIN, RAIN.end_s).mean() == pytest.approx(1, abs=1e-4)


def test_joined_dry_spells_and_pickling_change_nothing():
    result = pickle.loads(pickle.dumps(calibrate(RAIN.with_dry_spells_joined())))
    assert result.model.normaliser == pytest.approx(DEFAULT.normaliser)


def test_rain_after_until_is_never_seen():
    options = CalibrationOptions(until_s=RAIN.end_s[9999], resamples=0)
    slides = [on_day(day) for day in range(20, 900, 40)]
    assert calibrate(RAIN, slides, options) == calibrate(RAIN[:10_000], slides, options)


def test_one_false_cloudburst_that_would_dull_the_model_is_named():
    depths_mm = showers(4 * 365).reshape(-1, 24).sum(1)
    assert not calibrate(readings(depths_mm, 24)).findings.warnings
    depths_mm[40] = 550
    assert "around 2030-02-11" in calibrate(readings(depths_mm, 24)).findings.warnings[0]


def test_a_season_of_rain_gives_a_model_that_says_it_is_uncalibrated():
    result = calibrate(RAIN[: 90 * 24])
    assert not result.model.calibrated
    assert "too thin" in result.findings.warnings[0]


@pytest.mark.parametrize("dated_only", [True, False])
def test_a_slope_that_answers_only_to_bursts_is_found(dated_only):
    result = calibrate(RAIN, simulated_slides((1.5, 0, 0, 0), 200, dated_only), QUICK)
    first, *others = weights_of(result.model)
    assert result.findings.verdict == "better"
    assert first > 1
    assert max(others) < first / 2
    fitted = result.findings.weights[0].fitted
    assert fitted.low < fitted.value < fitted.high
    assert rain_factor(result.model, RAIN, RAIN.end_s).mean() == pytest.approx(1, abs=1e-4)


def test_four_events_keep_the_default_unless_the_fit_is_asked_for():
    slides = [on_day(day) for day in (100, 400, 500, 900)]
    result = calibrate(RAIN, slides, QUICK)
    assert (result.findings.verdict, result.model.stores) == ("too_thin", DEFAULT.stores)
    assert "too thin" in result.findings.summary
    kept = calibrate(RAIN, slides, CalibrationOptions(resamples=0, keep_fit=True))
    assert kept.model.stores != DEFAULT.stores


def test_events_of_one_year_cannot_be_tested():
    findings = calibrate(RAIN, [on_day(day) for day in range(10, 300, 20)], QUICK).findings
    assert (findings.verdict, findings.cross_validation) == ("too_thin", None)
    assert any("give --from and --until" in warning for warning in findings.warnings)


def test_a_fit_that_loses_on_unseen_years_is_not_used(records):
    rain, _ = real_fit(records, "portland", 2007)
    options = CalibrationOptions(ZONES["portland"], parse_instant("2007-01-01"), resamples=0)
    result = calibrate(rain, real_landslides(records, "portland"), options)
    assert result.findings.event_days == 27
    assert "no better than the default" in result.findings.summary
    assert weights_of(result.model) == weights_of(DEFAULT)


def test_days_are_local_and_those_in_gaps_are_left_out():
    rain = readings([0] * 53 + [math.nan] * 24 + [0] * 48)
    at = [Landslide(time_s, time_s) for time_s in hours(26, 27, 60, 500)]
    days = cut_into_days(rain, at, time_zone("UTC-5"), -math.inf, math.inf)
    assert days.start_s.tolist() == hours(5, 29, 77, 101).tolist()
    assert days.event_hour.tolist() == [21, WHOLE_DAY, WHOLE_DAY, WHOLE_DAY]
    assert (days.happened.sum(), days.events_in_gaps, days.events_outside) == (1, 1, 1)


@pytest.mark.parametrize(
    ("rain", "slides", "cause"),
    [
        (RAIN, [on_day(-400)], "every event is outside the rain record.*2028-11-27"),
        (readings([1] * 9 + [math.nan] * 5 + [1] * 9, 24), [on_day(11)], "no usable overlap"),
        (RAIN, [], "events is empty"),
        (readings([1] * 9, 24), [on_day(day) for day in range(9)], "every usable day"),
        (readings([0] * 400, 24), None, "0 mm of rain a year"),
        (readings([900] * 400, 24), None, "check its column"),
        (readings([1] * 24), None, "too thin"),
        (Rainfall.empty(), None, "no known depth"),
    ],
)
def test_an_unusable_record_is_refused_with_its_cause(rain, slides, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(rain, slides)


def test_the_frequentist_threshold_is_the_storms_line_lowered_to_its_fifth_percentile():
    durations = np.array([1, 2, 3, 5, 8, 12, 16, 20])
    intensities = 10 * durations**-0.5 * np.array([1.2, 0.8, 1.1, 0.9, 1.3, 0.7, 1.0, 1.1])
    depths_mm = np.where(np.arange(96) < durations[:, None], intensities[:, None], 0)
    rain = readings(depths_mm.ravel())
    days = cut_into_days(rain, [on_day(4 * n) for n in range(8)], UTC, -math.inf, math.inf)
    found = classic.frequentist_threshold(rain, days, 24, 0.05, 50)

    x, y = np.log(durations), np.log(intensities)
    line = linregress(x, y)
    spread = math.sqrt(np.square(y - line.intercept - line.slope * x).sum() / 6)
    alpha = math.exp(line.intercept - 1.645 * spread)
    assert found.rule.alpha_mm_per_hour == pytest.approx(alpha, rel=1e-3)
    assert found.rule.beta == pytest.approx(-line.slope, abs=1e-3)
    assert (found.storms, found.rule.min_hours, found.rule.max_hours) == (8, 1, 20)


def test_days_that_one_depth_separates_get_no_logistic_model():
    depths_mm = np.where(np.arange(400) % 50 == 0, 80, 3)
    result = calibrate(readings(depths_mm, 24), [on_day(50 * n) for n in range(8)], QUICK)
    assert result.findings.logistic is None
    assert any(warning.startswith("No logistic model") for warning in result.findings.warnings)


def test_sitkas_logistic_fit_gives_the_coefficients_of_patton_et_al_2023(records):
    options = ReadOptions(kind="rain", column="max_3h_mm")
    peaks = read_record(records / "rain/sitka/daily_maxima.csv", options).rainfall()
    options = CalibrationOptions("UTC-9", resamples=0)
    fit = calibrate(peaks, real_landslides(records, "sitka"), options).findings.logistic
    assert fit.intercept.value == pytest.approx(-13.7821, abs=5e-4)
    assert fit.slope_per_mm.value == pytest.approx(0.4294, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "first_year", "event_days", "caught", "bits"),
    [
        ("a83", 2007, 15, 9, 1.53),
        ("portland", 2007, 27, 22, 2.52),
        ("hong_kong", 1984, 287, 201, 1.87),
        ("everett", 2010, 11, 9, 2.54),
        ("sitka", 2002, 5, 5, 3.22),
    ],
)
def test_the_default_beats_the_starting_models_known_scores(
    records, name, first_year, event_days, caught, bits
):
    rain, days = real_fit(records, name, first_year)

    def scores(model_name):
        model = named_model(model_name, climate.mean_annual_mm(rain))
        fit = RateFit(model, days, hourly_features(model, rain, days))
        factor = fit.daily_factor(fit.default_weights, np.arange(len(days)))
        chance = skill.scaled_probability(factor, days.happened)
        worst = days.happened[skill.worst_share(factor)].sum()
        return worst, skill.bits_per_event(chance, days.happened)

    assert days.happened.sum() == event_days
    assert scores("four-store") == (caught, pytest.approx(bits, abs=0.06))
    # These records shaped the default; benchmarks/rain_default.py leaves each one out.
    worst, default_bits = scores(DEFAULT_MODEL)
    assert worst >= caught
    assert default_bits > bits


@pytest.mark.parametrize("name", ["portland", "everett"])
def test_a_model_scaled_on_days_stays_on_scale_on_the_same_rain_by_the_hour(records, name):
    rain = real_record(records, name).rainfall()
    edges_s = np.arange(rain.start_s[0], rain.end_s[-1], DAY_S)
    model = calibrate(
        Rainfall.of(edges_s[:-1], edges_s[1:], np.diff(fallen_mm(rain, edges_s)))
    ).model
    assert rain_factor(model, rain, rain.end_s).mean() == pytest.approx(1, abs=0.1)
    # The worst that a 15-minute gauge could show: each hour's rain in one quarter of it.
    rest = (rain.start_s + 900, rain.end_s, 0 * rain.depth_mm)
    first = (rain.start_s, rain.start_s + 900, rain.depth_mm)
    bursts = Rainfall.of(*(np.column_stack(pair).ravel() for pair in zip(first, rest, strict=True)))
    assert rain_factor(model, bursts, bursts.end_s).mean() == pytest.approx(1, abs=0.1)
