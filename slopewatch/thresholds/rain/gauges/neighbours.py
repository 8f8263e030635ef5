"""A blocked funnel looks like dry weather, and only the site's other gauges can tell."""

from collections.abc import Sequence

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Bools, Floats, Ints
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.settings.sensors import RainGauge

_TRICKLE_SHARE = 0.1  # of a neighbour's rain: a blocked funnel often lets a little through
_SHOWER_S = HOUR_S  # a shower may leave one gauge this long before it leaves the next
_MEMORY_S = DAY_S


def dry_while_neighbours_wet(
    gauge: RainGauge, rain: Rainfall, neighbours: Sequence[tuple[RainGauge, Rainfall]]
) -> Bools:
    """The rows that missed rain which more of the neighbours caught than did not."""
    votes = np.zeros(len(rain), np.int64)
    heard = [(each, theirs) for each, theirs in neighbours if len(theirs) and len(rain)]
    beside_mm = [_during(rain, theirs, theirs.depth_mm) for _, theirs in heard]
    for (neighbour, _), their_mm in zip(heard, beside_mm, strict=True):
        votes += _missed(gauge, rain, their_mm, neighbour.interval_s)
    if len(heard) > 1 and votes.any():
        day = _day_before(rain)
        wettest_mm = np.max([_summed(their_mm, day) for their_mm in beside_mm], axis=0)
        for (_, theirs), their_mm in zip(heard, beside_mm, strict=True):
            known_s = _during(rain, theirs, theirs.end_s - theirs.start_s)
            watching = _summed(known_s, day) >= 0.9 * _summed(rain.end_s - rain.start_s, day)
            votes -= watching & (_summed(their_mm, day) <= _TRICKLE_SHARE * wettest_mm)
    return votes > 0


def _during(rain: Rainfall, theirs: Rainfall, amounts: Floats) -> Floats:
    """Amounts over a neighbour's intervals, shared out over this gauge's."""
    times_s, summed = np.empty(2 * len(theirs)), np.empty(2 * len(theirs))
    times_s[::2], times_s[1::2] = theirs.start_s, theirs.end_s
    summed[1::2] = amounts.cumsum()
    summed[0], summed[2::2] = 0.0, summed[1:-1:2]
    shared: Floats = np.interp(rain.end_s, times_s, summed) - np.interp(
        rain.start_s, times_s, summed
    )
    return shared


def _missed(gauge: RainGauge, rain: Rainfall, their_mm: Floats, their_interval_s: float) -> Bools:
    """Each dry spell's rows, from a day before one neighbour was wet enough to the day after."""
    wet_mm = gauge.neighbours_wet_mm - 1e-6
    dry = rain.depth_mm <= _TRICKLE_SHARE * their_mm + 1e-9
    missed_mm = their_mm * dry
    if missed_mm.sum() < wet_mm:
        return np.zeros(len(rain), bool)
    end_s = rain.end_s
    caught_s = np.maximum.accumulate(np.where(dry, -np.inf, end_s))
    catches_s = np.minimum.accumulate(np.where(dry, np.inf, end_s)[::-1])[::-1]
    if (blur_s := their_interval_s - gauge.interval_s) > 0:
        # A coarser neighbour cannot say when within its interval the rain fell.
        missed_mm *= (end_s - caught_s > blur_s) & (catches_s - end_s > blur_s)
    first = end_s.searchsorted(np.maximum(caught_s, end_s - _MEMORY_S), "right")
    proven = (_summed(missed_mm, first) >= wet_mm) & (end_s - caught_s >= _SHOWER_S)
    proof_s = np.minimum.accumulate(np.where(proven, end_s, np.inf)[::-1])[::-1]
    missed: Bools = proof_s < np.minimum(catches_s, end_s + _MEMORY_S)
    return missed


def _day_before(rain: Rainfall) -> Ints:
    return rain.end_s.searchsorted(rain.end_s - _MEMORY_S, "right")


def _summed(amounts: Floats, first: Ints) -> Floats:
    """For each row, the sum from its row in `first` up to itself."""
    summed = np.concatenate(((0.0,), amounts.cumsum()))
    within: Floats = summed[1:] - summed[first]
    return within
