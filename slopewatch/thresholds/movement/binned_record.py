"""A sensor's record in a small, fixed space: the last 40 readings, and older ones in bins.

Bins widen with age, so a hundred or so span seconds to months. They are cut on a fixed binary grid
of time, so they are the same whether readings arrive one by one or all at once.
"""

import math
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S
from slopewatch.thresholds.movement.dropouts import ends_in_a_drop
from slopewatch.thresholds.movement.findings import Jump
from slopewatch.thresholds.movement.screening import screen

RECENT_READINGS = 40
_KEPT_S = 80 * DAY_S
_WIDEST_BIN_S = 8 * DAY_S
SPAN_S = _KEPT_S + _WIDEST_BIN_S
_TICK_S = DAY_S / 2**26
_BATCH = 2048  # readings added at once, which bounds memory use when loading a long history
_BIN_LIFE = 16  # a bin is merged once it is this many times as old as it is wide

# The rows of `_table`, which has a column for each bin. The first five are sums over its readings.
_COUNT, _TIME, _VALUE, _SINE, _COSINE, _START, _EXPIRY = range(7)


class Bins(NamedTuple):
    """Each bin's mean time and displacement, oldest first, relative to the last bin."""

    time_s: float  # of the last bin
    days: Floats  # zero or less
    mm: Floats
    counts: Floats
    daily: Floats  # sine and cosine of the time of day, one row each


def grid_step_s(before_s: Floats, after_s: Floats) -> Floats:
    """The step of the coarsest binary grid that has a line between each pair of times."""
    differing = (before_s // _TICK_S).astype(np.int64) ^ (after_s // _TICK_S).astype(np.int64)
    # Ticks either side of 1970 differ in their sign bit.
    return np.asarray(np.ldexp(_TICK_S / 2, np.frexp(differing & (2**52 - 1))[1]))


class BinnedRecord:
    """Screens readings for jumps as they are added, and keeps the corrected ones in bins."""

    def __init__(self, step_limit_mm: float) -> None:
        self._step_limit_mm = step_limit_mm
        self._times_s: Floats = np.empty(0)
        self._raw_mm: Floats = np.empty(0)
        self._table: Floats = np.empty((_EXPIRY + 1, 0))
        self._offset_mm = 0.0
        self.jump: Jump | None = None
        self.jump_mm = 0.0

    @property
    def last_interval_s(self) -> float:
        """The time over which the latest jump happened."""
        end = -1 if self.jump is Jump.UNCONFIRMED else -2
        return float(self._times_s[end] - self._times_s[end - 1])

    @property
    def dropped_to_mm(self) -> float | None:
        """The latest value, if a repeat of it would be a dropout."""
        dropped = ends_in_a_drop(self._raw_mm, self._step_limit_mm)
        return float(self._raw_mm[-1]) if dropped else None

    def add(self, times_s: Floats, values_mm: Floats) -> None:
        """Take any number of later readings."""
        for first in range(0, len(times_s), _BATCH):
            self._add(times_s[first : first + _BATCH], values_mm[first : first + _BATCH])

    def _add(self, new_s: Floats, new_mm: Floats) -> None:
        known = len(self._times_s)
        times_s = np.concatenate((self._times_s, new_s))
        raw_mm = np.concatenate((self._raw_mm, new_mm))
        spikes_mm, steps_mm, self.jump, self.jump_mm = screen(
            times_s, raw_mm, self._step_limit_mm, max(known, 1), self.jump is Jump.SPIKE
        )
        if known:
            self._table[_VALUE, -1] -= spikes_mm[known - 1] + steps_mm[known - 1]
        offsets_mm = self._offset_mm + steps_mm.cumsum()
        before_s = times_s[known - 1 : -1] if known else np.append(new_s[0], new_s[:-1])
        columns = _columns(before_s, new_s, (raw_mm - spikes_mm - offsets_mm)[known:])
        self._table = np.concatenate((self._table, columns), axis=1)
        self._offset_mm = float(offsets_mm[-1])
        self._times_s = times_s[-RECENT_READINGS:].copy()
        self._raw_mm = raw_mm[-RECENT_READINGS:].copy()
        self._merge_old_bins()

    def bins(self) -> Bins:
        """All the bins, without the last reading if it is a jump that is not yet confirmed."""
        table = self._table[:, :-1] if self.jump is Jump.UNCONFIRMED else self._table
        means = table[:_START] / table[_COUNT]
        time_s = float(means[_TIME, -1])
        days = (means[_TIME] - time_s) / DAY_S
        return Bins(time_s, days, means[_VALUE] - means[_VALUE, -1], table[_COUNT], means[_SINE:])

    def _merge_old_bins(self) -> None:
        table = self._table
        if table.shape[1] <= RECENT_READINGS:
            return
        now_s = table[_START, -1]
        oldest_s = (now_s - _KEPT_S) // _WIDEST_BIN_S * _WIDEST_BIN_S
        first = min(int(table[_START].searchsorted(oldest_s)), table.shape[1] - RECENT_READINGS)
        table = table[:, first:]
        starts_a_bin = table[_EXPIRY] > now_s
        starts_a_bin[0] = starts_a_bin[-RECENT_READINGS:] = True
        starts = np.flatnonzero(starts_a_bin)
        self._table = table[:, starts]
        self._table[:_START] = np.add.reduceat(table[:_START], starts, axis=1)


def _columns(before_s: Floats, times_s: Floats, values_mm: Floats) -> Floats:
    phase = times_s * (2 * math.pi / DAY_S)
    expiry_s = times_s + _BIN_LIFE * grid_step_s(before_s, times_s)
    counts = np.ones(len(times_s))
    return np.array((counts, times_s, values_mm, np.sin(phase), np.cos(phase), times_s, expiry_s))
