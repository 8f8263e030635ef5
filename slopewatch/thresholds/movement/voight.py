"""The failure time, from Voight's (1988) law: acceleration = A·velocity^α.

Its solution is velocity ∝ (tf − t)^(−1/(α − 1)). The displacement itself is fitted, because
differencing would amplify noise. To tell a failure from a surge, a forecast is given only if the
law fits better than both constant acceleration (a parabola) and exponential growth.
"""

import math

import numpy as np

from slopewatch.domain.readings import Ints
from slopewatch.domain.times import DAY_S
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.binned_record import Bins
from slopewatch.thresholds.movement.curves import Fits, fit_voight, surge_misfit
from slopewatch.thresholds.movement.findings import Forecast
from slopewatch.thresholds.movement.kinematics import Windows
from slopewatch.thresholds.movement.noise import Noise

WINDOW_COVERAGE = 0.95
_WINDOW_SIGMAS = 1.96
# No slope follows the law exactly, so each point's error includes this share of its distance from
# the latest one...
_PATH_ERROR = 0.02
# ...and the error of the time left is at least this share of it.
_MODEL_ERROR = 0.1
_WIDEST = 3.0  # no forecast is given if its window ends at over 3 times the time left

_FEWEST_POINTS = 8
_FEWEST_WINDOWS = 2
_GAIN = 25.0  # the χ² by which the law must beat the parabola
_LACK_OF_FIT_RATIO = 10.0
_SURGE_ALLOWANCE = 4.0  # the χ² by which a surge may beat the law in any one window
_SURGE_MARGIN = 6.0  # the χ² by which the law must beat a surge over all windows together
_SPEED_UP = 2.0  # the factor by which the fitted velocity must grow across a window


def forecast_failure(
    settings: MovementSettings, bins: Bins, noise: Noise, windows: Windows
) -> Forecast | None:
    rows = np.flatnonzero(
        (windows.sizes >= _FEWEST_POINTS)
        & (windows.parabola_misfit >= _GAIN)
        & (windows.velocity > 0)
        & (windows.acceleration > 3 * windows.acceleration_error)
        & (windows.velocity * windows.span_days >= 2 * settings.smallest_movement_mm)
    )
    if len(rows) < _FEWEST_WINDOWS:
        return None
    sizes, span_days = windows.sizes[rows], windows.span_days[rows]
    guess_days = windows.velocity[rows] / windows.acceleration[rows] - span_days / 2
    guess_days = np.clip(guess_days, span_days / 8, 4 * span_days)
    fits = fit_voight(bins, noise, sizes, guess_days, settings.alpha)
    passing = _passing(bins, noise, windows, rows, fits)
    if len(passing) < _FEWEST_WINDOWS:
        return None

    # Estimate the time from the longest window that passed, and from every shorter one.
    used = slice(passing[-1] + 1)
    loose = noise._replace(weights=1 / (1 / noise.weights + (_PATH_ERROR * bins.mm) ** 2))
    fits = fit_voight(bins, loose, sizes[used], fits.left_days[used], settings.alpha)
    log_left = np.log(fits.left_days)
    variance = fits.log_error**2 * np.maximum(fits.misfit / (sizes[used] - 3), 1)
    weights = 1 / (variance + _MODEL_ERROR**2)
    weights /= weights.sum()
    centre = weights @ log_left
    # The windows overlap, so their errors do not average out, and their disagreement adds.
    error = math.sqrt(variance.min() + weights @ (log_left - centre) ** 2 + _MODEL_ERROR**2)
    left_s, widen = math.exp(centre) * DAY_S, math.exp(min(_WINDOW_SIGMAS * error, _WIDEST))
    if not (left_s <= settings.horizon_days * DAY_S and widen <= _WIDEST):
        return None
    return Forecast(
        issued_s=bins.time_s,
        failure_time_s=bins.time_s + left_s,
        window_start_s=bins.time_s + left_s / widen,
        window_end_s=bins.time_s + left_s * widen,
        alpha=float(weights @ fits.alpha),
        fitted_from_s=bins.time_s - float(span_days[passing[-1]]) * DAY_S,
        velocity_mm_per_day=float(weights @ fits.velocity),
    )


def _passing(bins: Bins, noise: Noise, windows: Windows, rows: Ints, fits: Fits) -> Ints:
    """Which of the fitted windows look like a failure, and not like a surge."""
    sizes, span_days = windows.sizes[rows], windows.span_days[rows]
    freedom = sizes - 3
    roughness = np.maximum(fits.misfit / freedom, 1)
    gain = windows.parabola_misfit[rows] - fits.misfit
    lack_of_fit = np.maximum(fits.misfit - freedom - np.sqrt(2 * freedom), 0)
    kept = np.flatnonzero(
        (gain >= _GAIN * roughness)
        & (gain >= _LACK_OF_FIT_RATIO * lack_of_fit)
        & (np.log1p(span_days / fits.left_days) >= (fits.alpha - 1) * math.log(_SPEED_UP))
        & (fits.velocity > 0)
    )
    if len(kept) < _FEWEST_WINDOWS:
        return kept
    growth_days = np.sqrt(fits.left_days * np.minimum(span_days / 4, 4 * fits.left_days))
    lead = surge_misfit(bins, noise, sizes[kept], growth_days[kept]) - fits.misfit[kept]
    holds = lead >= -_SURGE_ALLOWANCE
    return kept.compress(holds & (lead[holds].sum() >= _SURGE_MARGIN))
