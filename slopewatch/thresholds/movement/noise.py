"""Estimates of a sensor's scatter, rounding, wander and daily cycle, from its own record."""

import math
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.thresholds.movement.binned_record import RECENT_READINGS, Bins
from slopewatch.thresholds.movement.screening import ASSUMED_NOISE_MM

FEWEST_READINGS = 8
_FINEST_MM = 0.02
_ASSUMED_CYCLE_MM = 6.0  # until a whole cycle has been seen
_LARGEST_CYCLE_MM = 20.0  # a larger "cycle" is a real slip, and would mask the next one
_CYCLE_DAYS = (-4.5, -0.25)  # without the last hours, where a failure could pass for a cycle
# The share of a daily cycle that a sine wave does not describe.
_CYCLE_ROUGHNESS = 0.2


class Noise(NamedTuple):
    resolution_mm: float  # zero unless rounding shows
    wander_mm: float  # the largest recent backward movement, which can only be error
    cycle_mm: float  # the amplitude of daily cycle to allow for
    weights: Floats  # one over the variance of each point


def noise_of(bins: Bins) -> Noise:
    recent = slice(1 - RECENT_READINGS, None)
    scatter_mm, resolution_mm = ASSUMED_NOISE_MM, 0.0
    if len(bins.mm) >= FEWEST_READINGS:
        scatter_mm = _scatter_mm(bins.days[recent], bins.mm[recent])
        resolution_mm = _resolution_mm(bins.mm[recent])
    lately_mm = bins.mm[-2 * RECENT_READINGS :]
    wander_mm = float((np.maximum.accumulate(lately_mm) - lately_mm).max())
    cycle_mm = _daily_amplitude_mm(bins)
    # Neither rounding nor the weather averages out within a bin.
    floor_mm2 = _FINEST_MM**2 + resolution_mm**2 / 12 + (_CYCLE_ROUGHNESS * (cycle_mm or 0)) ** 2
    weights = 1 / (scatter_mm**2 / bins.counts + floor_mm2)
    allowed_mm = _ASSUMED_CYCLE_MM if cycle_mm is None else max(cycle_mm, _FINEST_MM)
    return Noise(resolution_mm, wander_mm, allowed_mm, weights)


def _scatter_mm(days: Floats, mm: Floats) -> float:
    """From third divided differences, in which steady acceleration leaves no trace."""
    one, two, three = days[1:] - days[:-1], days[2:] - days[:-2], days[3:] - days[:-3]
    a = 1 / (one[:-2] * two[:-1] * three)
    b = 1 / (one[:-2] * one[1:-1] * two[1:])
    c = 1 / (two[:-1] * one[1:-1] * one[2:])
    d = a - b + c
    errors_mm = np.abs(d * mm[3:] - c * mm[2:-1] + b * mm[1:-2] - a * mm[:-3])
    errors_mm /= np.sqrt(a * a + b * b + c * c + d * d)
    errors_mm.sort()
    # Clip at four times the median, so that a sudden start or a failure is not counted as noise.
    clipped_mm = np.minimum(errors_mm, 4 * errors_mm[len(errors_mm) // 2])
    return math.sqrt(clipped_mm @ clipped_mm / len(clipped_mm))


def _resolution_mm(mm: Floats) -> float:
    """The smallest change of a reading that sometimes does not change at all."""
    rises_mm = mm[1:] - mm[:-1]
    changed = np.abs(rises_mm) > 1e-6
    if changed.all() or not changed.any():
        return 0.0
    smallest_mm = float(np.abs(rises_mm[changed]).min())
    # Rounding shows as isolated steps. Consecutive rises after a flat line are real movement.
    in_a_row = np.concatenate(([True], rises_mm[1:] * rises_mm[:-1] > 1e-6, [False]))
    ticks = changed & ~in_a_row[1:] & ~in_a_row[:-1]
    return smallest_mm if ticks.any() else min(smallest_mm, ASSUMED_NOISE_MM)


def _daily_amplitude_mm(bins: Bins) -> float | None:
    """None if the record is too young to tell; zero if readings are too sparse for it to matter."""
    first, last = bins.days.searchsorted(_CYCLE_DAYS)
    days = bins.days[first:last]
    if len(days) < 12 or days[-1] - days[0] < 1.25:
        sparse = len(bins.days) > 1 and bins.days[-2] < -0.3 and bins.counts[-1] == 1
        return 0.0 if sparse else None
    cubic = np.vander(days - days[-1] / 2 - days[0] / 2, 4).T
    design = np.concatenate((bins.daily[:, first:last], cubic))
    inverse = np.linalg.inv(design @ design.T + 1e-6 * np.eye(6))
    mm = bins.mm[first:last]
    fitted = inverse @ (design @ mm)
    residuals_mm = mm - fitted @ design
    # Subtract the amplitude that noise alone would give.
    chance_mm2 = (inverse[0, 0] + inverse[1, 1]) * (residuals_mm @ residuals_mm) / (len(days) - 6)
    amplitude_mm = math.sqrt(max(fitted[0] ** 2 + fitted[1] ** 2 - chance_mm2, 0.0))
    return min(amplitude_mm, _LARGEST_CYCLE_MM)
