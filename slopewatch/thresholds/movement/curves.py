"""Gauss-Newton fits of Voight's law and of an exponential surge, on many windows at once."""

from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats, Ints
from slopewatch.thresholds.movement.binned_record import Bins
from slopewatch.thresholds.movement.kinematics import without_cycle_and_offset, without_first
from slopewatch.thresholds.movement.noise import Noise

_USUAL_ALPHA, _ALPHA_SPREAD = 2.0, 0.15
_ALPHA_RANGE = (1.5, 3.0)
_MOST_ITERATIONS = 8
_TOLERANCE = 0.01  # iteration stops once the log of the fitted time moves by less than this


class Fits(NamedTuple):
    """One value for each window."""

    left_days: Floats
    log_error: Floats  # of `left_days`
    alpha: Floats
    velocity: Floats
    misfit: Floats  # χ², with the penalty on an unusual α


class _Regression:
    """Weighted least squares on seven terms.

    Terms 0 to 2 are the daily sine, the daily cosine and a constant. The caller fills in 3 to 5 for
    its curve, and 6 is the displacement.
    """

    def __init__(self, bins: Bins, noise: Noise, sizes: Ints) -> None:
        count = int(sizes[-1])
        inside = np.arange(count, 0, -1) <= sizes[:, None]
        self._noise = noise
        self._weights = (noise.weights[-count:] * inside)[:, None]
        self.age_days: Floats = -bins.days[-count:] * inside
        self.terms = np.ones((len(sizes), 7, count))  # window, term, point
        self.terms[:, :2] = bins.daily[:, -count:] - bins.daily[:, -1:]
        self.terms[:, 6] = bins.mm[-count:]

    def moments(self) -> Floats:
        """The weighted cross-products of terms 3 to 6, once terms 0 to 2 have been fitted."""
        moments = (self.terms * self._weights) @ self.terms.transpose(0, 2, 1)
        return without_cycle_and_offset(moments.transpose(1, 2, 0).copy(), self._noise)


def fit_voight(
    bins: Bins, noise: Noise, sizes: Ints, left_days: Floats, fixed_alpha: float | None
) -> Fits:
    """Velocity ∝ (time left + age)^(−1/(α − 1)); the unknowns are α and the time left."""
    regression = _Regression(bins, noise, sizes)
    terms, age_days = regression.terms, regression.age_days
    usual = fixed_alpha or _USUAL_ALPHA
    prior_weight = 1e12 if fixed_alpha else _ALPHA_SPREAD**-2
    alpha = np.full(len(sizes), usual)
    for remaining in reversed(range(_MOST_ITERATIONS)):
        ratio = age_days / left_days[:, None]
        log_ratio = np.log1p(ratio)
        # At α = 2 the exponent is zero and the power law becomes a logarithm; avoid dividing by it.
        exponent = ((alpha - 2) / (alpha - 1))[:, None]
        exponent[np.abs(exponent) < 1e-5] = 1e-5
        power = np.exp(exponent * log_ratio)
        terms[:, 3] = curve = (1 - power) / exponent
        terms[:, 4] = power * ratio / (1 + ratio)
        terms[:, 5] = (curve + log_ratio * power) / (-exponent * (alpha[:, None] - 1) ** 2)
        moments = regression.moments()
        scale_mm = moments[0, 3] / moments[0, 0]
        rest = without_first(moments)
        rest[:2] *= scale_mm
        rest[:, :2] *= scale_mm
        # The normal equations, in which l is the log of the time left, a is α and y the readings.
        ll, la, ly = np.maximum(rest[0, 0], 1e-6), rest[0, 1], rest[0, 2]
        aa, ay = np.abs(rest[1, 1]) + prior_weight, rest[1, 2] - prior_weight * (alpha - usual)
        determinant = np.maximum(ll * aa - la * la, ll * prior_weight)
        moved = np.zeros(len(sizes))
        if not fixed_alpha:
            moved = ((ll * ay - la * ly) / determinant).clip(-0.2, 0.2)
            moved = (alpha + moved).clip(*_ALPHA_RANGE) - alpha
        step = ((ly - la * moved) / ll).clip(-1, 1)
        if not remaining or np.abs(step).max() < _TOLERANCE:
            break
        alpha, left_days = alpha + moved, left_days * np.exp(step)
    misfit = np.maximum(rest[2, 2], 0) + prior_weight * (alpha - usual) ** 2
    return Fits(left_days, np.sqrt(aa / determinant), alpha, scale_mm / left_days, misfit)


def surge_misfit(bins: Bins, noise: Noise, sizes: Ints, growth_days: Floats) -> Floats:
    """χ² of steady creep plus exponential growth: a surge, which has no time of failure."""
    regression = _Regression(bins, noise, sizes)
    terms, age_days = regression.terms, regression.age_days
    terms[:, 3] = age_days
    span_days = age_days.max(axis=1)
    best = np.full(len(sizes), np.inf)
    for _ in range(_MOST_ITERATIONS):
        folds = age_days / growth_days[:, None]
        terms[:, 4] = curve = np.exp(-folds.clip(max=50))
        terms[:, 5] = curve * folds
        moments = without_first(regression.moments())
        rest = without_first(moments)
        best = np.minimum(best, rest[1, 1])
        scale_mm = moments[0, 2] / moments[0, 0]
        step = (rest[0, 1] * scale_mm / (np.abs(rest[0, 0]) * scale_mm**2 + 1e-6)).clip(-0.7, 0.7)
        if np.abs(step).max() < _TOLERANCE:
            break
        growth_days = np.minimum(growth_days * np.exp(step), 5 * span_days)
    return best
