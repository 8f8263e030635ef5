"""Simulated rain: seeded, end-stamped depths as a tipping bucket would count them.

It is meant for drills and tests. It is fitted to no record, so it says nothing about a real site.
"""

import math

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats, Series
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, YEAR_S

MOST_INTERVALS = 5_000_000

_BURST_S = HOUR_S  # how long a heavier or lighter spell lasts within a storm
_BURST_SPREAD = 0.4  # standard deviation of the logarithm of intensity
_MEAN_DRY_S, _MEAN_WET_S = 40 * HOUR_S, 12 * HOUR_S


def storm(
    start_s: float,
    *,
    total_mm: float = 90.0,
    duration_s: float = 18 * HOUR_S,
    dry_before_s: float = 0.0,
    dry_after_s: float = 0.0,
    interval_s: float = 15 * MINUTE_S,
    tip_mm: float = 0.2,
    seed: int = 0,
) -> Series:
    """One storm that builds, peaks two thirds of the way through, and clears.

    The first depth is stamped one interval after `start_s`.
    """
    count_intervals(dry_before_s + duration_s + dry_after_s, interval_s)
    _check_depths(total_mm, tip_mm)
    shares = _shares(
        np.random.default_rng(seed), count_intervals(duration_s, interval_s), interval_s
    )
    dry = [math.ceil(max(dry_s, 0) / interval_s) for dry_s in (dry_before_s, dry_after_s)]
    return _tipped(start_s, np.pad(total_mm * shares, dry), interval_s, tip_mm)


def weather(
    start_s: float,
    days: float,
    *,
    mean_annual_mm: float,
    interval_s: float = 15 * MINUTE_S,
    tip_mm: float = 0.2,
    seed: int = 0,
) -> Series:
    """Dry spells and storms in turn, whose long-run mean is `mean_annual_mm`.

    Their lengths and the storms' mean intensities are exponential. A longer run from the same
    seed starts with the shorter one.
    """
    _check_depths(mean_annual_mm, tip_mm)
    random = np.random.default_rng(seed)
    depths_mm = np.zeros(count_intervals(days * DAY_S, interval_s))
    mean_mm_per_s = mean_annual_mm / YEAR_S * (_MEAN_DRY_S + _MEAN_WET_S) / _MEAN_WET_S
    elapsed_s = random.exponential(_MEAN_DRY_S)
    while (first := int(elapsed_s / interval_s)) < len(depths_mm):
        wet_s = random.exponential(_MEAN_WET_S)
        total_mm = wet_s * random.exponential(mean_mm_per_s)
        shares = _shares(random, math.ceil(wet_s / interval_s), interval_s)
        span = depths_mm[first : first + len(shares)]
        span += total_mm * shares[: len(span)]
        elapsed_s += wet_s + random.exponential(_MEAN_DRY_S)
    return _tipped(start_s, depths_mm, interval_s, tip_mm)


def count_intervals(duration_s: float, interval_s: float) -> int:
    """How many readings a simulation has; too many, or none, is refused."""
    if not (interval_s > 0 and 0 < duration_s / interval_s <= MOST_INTERVALS):
        raise InputError(f"a simulated record must last from 1 to {MOST_INTERVALS:,} intervals")
    return math.ceil(duration_s / interval_s)


def _check_depths(depth_mm: float, tip_mm: float) -> None:
    if not (0 <= depth_mm < math.inf and tip_mm > 0):
        raise InputError("simulated rain needs a depth of 0 mm or more, and a tip above 0 mm")


def _shares(random: np.random.Generator, count: int, interval_s: float) -> Floats:
    """Each interval's share of a storm: a smooth rise and fall, times lognormal bursts."""
    progress = (np.arange(count) + 0.5) / count
    knots = np.arange(math.ceil(count * interval_s / _BURST_S) + 1) * _BURST_S
    bursts = random.normal(0, _BURST_SPREAD, len(knots))
    gusts = np.exp(np.interp(progress * count * interval_s, knots, bursts))
    weights = progress**2 * (1 - progress) * gusts
    shares: Floats = weights / weights.sum()
    return shares


def _tipped(start_s: float, depths_mm: Floats, interval_s: float, tip_mm: float) -> Series:
    """Depths as a tipping bucket counts them: whole tips, with the rest carried forward."""
    tips = np.diff(np.floor(depths_mm.cumsum() / tip_mm + 1e-6), prepend=0)
    return Series(start_s + interval_s * np.arange(1, len(tips) + 1), (tips * tip_mm).round(6))
