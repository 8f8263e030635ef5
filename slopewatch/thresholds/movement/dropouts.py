"""Dropouts: a sensor that falls to one value and repeats it has failed.

The repeats are discarded, so that they do not look like a slope that has stopped. The sensor then
counts as silent, and keeps any level that it raised.
"""

import numpy as np

from slopewatch.domain.readings import Floats, Series

# A coarse sensor on a still slope also repeats its value after re-zeroing. So a fall is a dropout
# only if the value changed at least 10 times in the 13 readings before it.
_READINGS_BEFORE = 13
_FEWEST_CHANGES = 10


def ends_in_a_drop(values_mm: Floats, step_limit_mm: float) -> bool:
    """Whether the last value is a large fall, by a sensor that rarely gave one value twice."""
    rises_mm = np.diff(values_mm[-_READINGS_BEFORE - 1 :])
    changes = np.count_nonzero(rises_mm[:-1])
    return bool(changes >= _FEWEST_CHANGES and rises_mm[-1] <= -step_limit_mm)


def without_dropouts(series: Series, step_limit_mm: float) -> Series:
    """Remove the repeats after each drop. The drop itself is kept, and screened like any jump."""
    values_mm = series.values
    rises_mm = np.diff(values_mm)
    changes = np.append(np.flatnonzero(rises_mm) + 1, len(series))
    keep = np.ones(len(series), bool)
    kept_mm, taken = values_mm[:0], 0
    repeated_falls = (rises_mm[:-1] <= -step_limit_mm) & (rises_mm[1:] == 0)
    for row in (np.flatnonzero(repeated_falls) + 1).tolist():
        kept_mm = np.append(kept_mm[-_READINGS_BEFORE:], values_mm[taken : row + 1])
        taken = row + 1
        if ends_in_a_drop(kept_mm, step_limit_mm):
            taken = int(changes[changes.searchsorted(taken)])
            keep[row + 1 : taken] = False
    return Series(series.times_s[keep], values_mm[keep])
