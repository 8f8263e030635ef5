"""The classic inverse-velocity line (Fukuzono 1985), as engineers draw it."""

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S
from slopewatch.thresholds.movement.binned_record import Bins
from slopewatch.thresholds.movement.findings import FukuzonoLine

LINE_VELOCITIES = 7


def fukuzono_line(times_s: Floats, values_mm: Floats) -> FukuzonoLine | None:
    """The line through the inverse velocities between readings; None unless it falls to zero."""
    rises_mm = values_mm[1:] - values_mm[:-1]
    if len(rises_mm) < 3 or rises_mm.min() <= 0:
        return None
    inverse = (times_s[1:] - times_s[:-1]) / DAY_S / rises_mm
    middles_s = (times_s[1:] + times_s[:-1]) / 2
    centre_s, mean = float(middles_s.mean()), float(inverse.mean())
    offsets_s = middles_s - centre_s
    slope = float(offsets_s @ inverse / (offsets_s @ offsets_s))
    # A line that takes a hundred times its own length to reach zero is level.
    if -slope * 100 * (times_s[-1] - times_s[0]) < mean:
        return None
    first = mean + slope * float(offsets_s[0])
    return FukuzonoLine(float(middles_s[0]), first, centre_s - mean / slope)


def recent_line(bins: Bins, step_days: float) -> FukuzonoLine | None:
    """Fukuzono's line through the last seven velocities, each over about `step_days`."""
    days = np.arange(-LINE_VELOCITIES, 1) * step_days
    days = days[days >= bins.days[0]]
    return fukuzono_line(bins.time_s + days * DAY_S, np.interp(days, bins.days, bins.mm))
