"""A slow slide's damage class, from its measured displacement (Mavrouli et al., Table 9)."""

import numpy as np

from slopewatch.domain.readings import Floats, Series
from slopewatch.domain.times import DAY_S, YEAR_S, iso
from slopewatch.riskengine.results import DamageClass, MeasuredMovement

MONTH_S = YEAR_S / 12
# A step this far against the slide's direction is the sensor being reset, not the ground.
_RESET_MM = 10.0
# A jump in the first or last reading is smoothed away if its neighbour is this close in time. With
# sparser readings, such as quarterly surveys, it is believed. A shorter record is not used.
_CONFIRMED_WITHIN_S = 3 * DAY_S


def damage_class(mm_per_month: float, mm_per_year: float, scarp_or_crack: bool) -> DamageClass:
    """The worse of what the two rates say."""
    if mm_per_month > 10 or mm_per_year > 100:
        return "D" if scarp_or_crack else "C"
    return "B" if mm_per_month >= 3 or mm_per_year >= 30 else "A"


def measure(sensor_id: str, series: Series, scarp_or_crack: bool) -> MeasuredMovement | None:
    """The damage class from the last year of a record in mm.

    None if the record is too short: under a month can show damage, but cannot show class A.
    """
    known = np.isfinite(series.values)
    times_s, mm = series.times_s[known], series.values[known]
    if not len(times_s) or times_s[-1] - times_s[0] < _CONFIRMED_WITHIN_S:
        return None
    until_s, from_s = times_s[-1], max(times_s[0], times_s[-1] - YEAR_S)
    first = max(int(times_s.searchsorted(from_s - 2 * DAY_S)) - 1, 0)
    times_s, mm = _daily(times_s[first:], mm[first:])
    mm = _without_resets(_without_spikes(times_s, mm))
    ends_s = np.append(times_s[times_s >= from_s + MONTH_S], until_s)
    monthly_mm = np.interp(ends_s, times_s, mm) - np.interp(ends_s - MONTH_S, times_s, mm)
    fastest = float(np.abs(monthly_mm).max())
    cumulative = abs(float(mm[-1] - np.interp(from_s, times_s, mm)))
    damage = damage_class(fastest, cumulative, scarp_or_crack)
    if damage == "A" and until_s - from_s < MONTH_S:
        return None
    return MeasuredMovement(
        sensor=sensor_id,
        days=(until_s - from_s) / DAY_S,
        until=iso(until_s),
        fastest_mm_per_month=fastest,
        cumulative_mm=cumulative,
        damage_class=damage,
    )


def _daily(times_s: Floats, mm: Floats) -> tuple[Floats, Floats]:
    """A day's median is free of the temperature cycle and of stray readings."""
    starts = np.flatnonzero(np.diff(times_s // DAY_S)) + 1
    days = zip(np.split(times_s, starts), np.split(mm, starts), strict=True)
    medians = np.array([(np.median(times), np.median(values)) for times, values in days])
    return medians[:, 0], medians[:, 1]


def _without_spikes(times_s: Floats, mm: Floats) -> Floats:
    """A running median of three, with Tukey's rule at the ends, leaves steady movement as it is."""
    smooth = np.concatenate((mm[:1], np.median((mm[:-2], mm[1:-1], mm[2:]), axis=0), mm[-1:]))
    for end, inner, further in ((0, 1, 2), (-1, -2, -3)) if len(mm) > 3 else ():
        if abs(times_s[end] - times_s[inner]) < _CONFIRMED_WITHIN_S:
            smooth[end] = np.median(
                (mm[end], smooth[inner], 3 * smooth[inner] - 2 * smooth[further])
            )
    return smooth


def _without_resets(mm: Floats) -> Floats:
    steps = np.diff(mm)
    direction = np.sign(np.clip(steps, -_RESET_MM, _RESET_MM).sum())
    steps[steps * direction < -_RESET_MM] = 0
    return np.concatenate(([0.0], steps.cumsum()))
