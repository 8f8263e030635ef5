"""Checks on one gauge's rain. A doubtful reading is flagged, never deleted."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slopewatch.domain.rainfall import Spike
from slopewatch.domain.readings import Bools, Floats
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.settings.sensors import RainGauge

_SPIKE_SHARE = 0.2  # of the most that is possible
_LONE_SHARE = 0.1  # of the burst, in the reading on either side
STUCK_READINGS = 24  # steady drizzle really does give one tip an hour for half a day


class FlagKind(StrEnum):
    OUT_OF_RANGE = "out_of_range"
    STUCK = "stuck"
    SPIKE = "spike"
    COUNTER_GLITCH = "counter_glitch"
    COUNTER_RESET = "counter_reset"
    COUNTER_UNCONFIRMED = "counter_unconfirmed"


class Flag(NamedTuple):
    time_s: float
    kind: FlagKind
    words: str


def most_rain_mm(gauge: RainGauge, duration_s: Floats | float) -> Floats:
    """The most rain believed in that time: the daily limit, scaled by the cube root of duration.

    Never less than for the gauge's own interval, since readings may come closer together.
    """
    most_mm: Floats = gauge.max_daily_mm * np.cbrt(np.maximum(duration_s, gauge.interval_s) / DAY_S)
    return most_mm


def stuck(gauge: RainGauge, start_s: Floats, end_s: Floats, amount: Floats) -> Bools:
    """Rows by which the gauge had been repeating one amount, other than none, for too long."""
    repeats = (np.abs(amount[1:] - amount[:-1]) < 1e-9) & (amount[1:] > 0)
    # A gauge read less often than every two hours would take days to show it.
    if gauge.interval_s > 2 * HOUR_S or np.count_nonzero(repeats) < STUCK_READINGS - 1:
        return np.zeros(len(amount), bool)
    rows = np.arange(len(amount))
    repeats &= start_s[1:] - end_s[:-1] < gauge.stale_after_s
    first = np.maximum.accumulate(np.where(np.append(False, repeats), 0, rows))
    long_enough: Bools = end_s - start_s[first] >= gauge.stuck_after_hours * HOUR_S
    return long_enough & (rows - first >= STUCK_READINGS - 1)


def spikes(gauge: RainGauge, start_s: Floats, end_s: Floats, depth_mm: Floats) -> NDArray[np.int8]:
    """Mark each extreme burst that came out of little or no rain, and whether rain followed it."""
    marks = np.zeros(len(depth_mm), np.int8)
    if gauge.interval_s > HOUR_S:
        return marks
    for row in (depth_mm > _SPIKE_SHARE * most_rain_mm(gauge, 0)).nonzero()[0]:
        if depth_mm[row] <= _SPIKE_SHARE * most_rain_mm(gauge, end_s[row] - start_s[row]):
            continue
        lone_mm, near_s = _LONE_SHARE * depth_mm[row], gauge.stale_after_s
        if row and depth_mm[row - 1] >= lone_mm and start_s[row] - end_s[row - 1] < near_s:
            continue
        after = row + 1
        followed = after < len(marks) and start_s[after] - end_s[row] < near_s
        confirmed = followed and depth_mm[after] >= lone_mm
        marks[row] = Spike.CONFIRMED_BY_NEXT if confirmed else Spike.UNCONFIRMED
    return marks
