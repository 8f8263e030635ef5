"""Two classic fits: a frequentist intensity-duration threshold, and a logistic model."""

import numpy as np
from scipy.special import expit, ndtri

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Bools, Floats
from slopewatch.domain.times import HOUR_S
from slopewatch.settings.rain.rules import MAX_WINDOW_HOURS, IntensityDurationRule
from slopewatch.thresholds.calibration.days import WHOLE_DAY, Days
from slopewatch.thresholds.calibration.results import FrequentistThreshold, LogisticModel
from slopewatch.thresholds.calibration.skill import Estimate, can_score, resampled_rows
from slopewatch.thresholds.rain.rules import rule_ratio
from slopewatch.thresholds.rain.storms import storms_at

MIN_STORMS = 5
# 1 mm a day, the usual definition of a wet day. Without it, a storm in a daily record could last
# for months.
DRIZZLE_MM_PER_HOUR = 0.04

_NEWTON_STEPS = 50


class NoFitError(Exception):
    """The record cannot support this fit. The message says why."""


def frequentist_threshold(
    rain: Rainfall, days: Days, dry_hours: float, exceedance: float, resamples: int
) -> FrequentistThreshold:
    """Brunetti et al. 2010: the storms' line in log-log space, lowered to a normal quantile."""
    definition = IntensityDurationRule(
        alpha_mm_per_hour=1,
        beta=0,
        min_hours=1,
        max_hours=MAX_WINDOW_HOURS,
        dry_hours=dry_hours,
        drizzle_mm_per_hour=DRIZZLE_MM_PER_HOUR,
    )
    hours, depth_mm = _triggering_storms(definition, rain, days)
    if len(hours) < MIN_STORMS:
        raise NoFitError(f"it needs {MIN_STORMS} landslides in storms, and has {len(hours)}")
    x, y = np.log(hours), np.log(depth_mm / hours)
    if np.ptp(x) < np.log(2):
        raise NoFitError("the triggering storms are all of about one duration")
    alpha, beta = _lowered_line(x, y, exceedance)
    if not 1e-3 <= alpha <= 1e4:
        raise NoFitError("the triggering storms are too scattered")
    samples = resampled_rows(np.arange(len(x)), resamples)
    lines = [_lowered_line(x[rows], y[rows], exceedance) for rows in samples if np.ptp(x[rows])]
    rule = definition.model_copy(
        update={
            "alpha_mm_per_hour": float(f"{alpha:.4g}"),
            "beta": round(beta, 3),
            "min_hours": max(round(float(hours.min()), 2), 0.02),
            "max_hours": max(round(float(hours.max()), 2), 0.02),
        }
    )
    crossed = _daily_peak(rule_ratio(rule, rain, rain.end_s), rain, days) >= 1
    return FrequentistThreshold(
        rule=rule,
        exceedance=exceedance,
        storms=len(hours),
        alpha_mm_per_hour=Estimate.from_resamples(alpha, [line[0] for line in lines]),
        beta=Estimate.from_resamples(beta, [line[1] for line in lines]),
        share_of_days_crossed=float(crossed.mean()),
    )


def logistic_model(
    rain: Rainfall, days: Days, window_hours: float, resamples: int
) -> LogisticModel:
    """A day's chance of a landslide from its peak rolling total, as in Patton et al. 2023."""
    peak_mm = _daily_peak(rain.total_mm(rain.end_s, window_hours * HOUR_S), rain, days)
    read = np.isfinite(peak_mm)
    peak_mm, happened = peak_mm[read], days.happened[read]
    if (best := _logistic(peak_mm, happened)) is None:
        raise NoFitError("one depth parts the landslide days from the rest, so no slope is best")
    samples = resampled_rows(days.month[read], resamples)
    fits = [fit for rows in samples if (fit := _logistic(peak_mm[rows], happened[rows]))]
    return LogisticModel(
        window_hours=window_hours,
        intercept=Estimate.from_resamples(best[0], [fit[0] for fit in fits]),
        slope_per_mm=Estimate.from_resamples(best[1], [fit[1] for fit in fits]),
    )


def _triggering_storms(
    definition: IntensityDurationRule, rain: Rainfall, days: Days
) -> tuple[Floats, Floats]:
    """The duration and depth of each landslide's storm.

    The storm is taken at its greatest depth among the readings that overlap the landslide's hour,
    or its day if the hour is unknown.
    """
    storms = storms_at(definition, rain, rain.end_s)
    rows = []
    edges_s = days.hour_edges_s[days.happened]
    for edges, hour in zip(edges_s, days.event_hour[days.happened], strict=True):
        start_s, end_s = edges[[0, -1] if hour == WHOLE_DAY else [hour, hour + 1]]
        first, stop = rain.end_s.searchsorted(start_s, "right"), rain.start_s.searchsorted(end_s)
        if storms.depth_mm[first:stop].any():
            rows.append(first + storms.depth_mm[first:stop].argmax())
    return storms.duration_hours[rows], storms.depth_mm[rows]


def _lowered_line(x: Floats, y: Floats, exceedance: float) -> tuple[float, float]:
    x_off = x - x.mean()
    # The slope is zero at most: a rising threshold would make a longer storm count as safer.
    slope = np.clip(x_off @ y / (x_off @ x_off), -2, 0)
    residuals = y - y.mean() - slope * x_off
    log_alpha = y.mean() - slope * x.mean() + ndtri(exceedance) * residuals.std(ddof=2)
    return float(np.exp(min(log_alpha, 700))), float(abs(slope))


def _daily_peak(at_readings: Floats, rain: Rainfall, days: Days) -> Floats:
    """The highest value at the readings that end within each day; -inf for a day with none."""
    day = np.minimum(days.end_s.searchsorted(rain.end_s), len(days) - 1)
    within = (days.start_s[day] < rain.end_s) & (rain.end_s <= days.end_s[day])
    peak = np.full(len(days), -np.inf)
    np.maximum.at(peak, day[within], at_readings[within])
    return peak


def _logistic(x: Floats, happened: Bools) -> tuple[float, float] | None:
    """Maximum likelihood by Newton's method. None under complete separation, which has no fit."""
    if not can_score(happened):
        return None
    events, quiet = x[happened], x[~happened]
    if events.min() >= quiet.max() or events.max() <= quiet.min():
        return None
    design = np.array((np.ones(len(x)), x))
    sign = np.where(happened, -1.0, 1.0)

    def cost(coefficients: Floats) -> float:
        return float(np.logaddexp(0, sign * (coefficients @ design)).sum())

    best = np.array((np.log(len(events) / len(quiet)), 0.0))
    lowest = cost(best)
    for _ in range(_NEWTON_STEPS):
        chance = expit(best @ design)
        curvature = (design * chance * (1 - chance)) @ design.T
        step = np.linalg.lstsq(curvature, design @ (happened - chance))[0]
        while (lower := cost(best + step)) > lowest:
            step /= 2
        best += step
        if lowest - lower < 1e-10:
            break
        lowest = lower
    return float(best[0]), float(best[1])
