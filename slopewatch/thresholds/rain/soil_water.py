"""Japan's Soil Water Index: the water in three tanks in series, stepped every 10 minutes."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.thresholds.rain.storms import fallen_mm

Tanks = tuple[float, float, float]

STEP_S = 600.0
# The slowest tank keeps under a millionth of its water this long, so older rain is left out.
_SPIN_UP_S = 60 * DAY_S
_SPIN_UP_STEPS = int(_SPIN_UP_S / STEP_S)


def soil_water_index_mm(rain: Rainfall, at_s: Floats) -> Floats:
    """The index at each rising time, from known rain. Rain since the last step adds whole."""
    index_mm = np.zeros(len(at_s))
    ended = rain.ended_by(at_s)
    first = int(ended.searchsorted(1))
    if first == len(at_s):
        return index_mm
    known_s = rain.end_s[ended[first:] - 1]
    origin_s = known_s[0] // DAY_S * DAY_S
    known_steps = ((known_s - origin_s) // STEP_S).astype(np.int64)
    now_steps = ((at_s[first:] - origin_s) // STEP_S).astype(np.int64)
    by_step_mm = fallen_mm(rain, origin_s + STEP_S * np.arange(known_steps[-1] + 1))
    pending = fallen_mm(rain, known_s) - by_step_mm[known_steps]
    step_mm = np.diff(by_step_mm)

    tanks = ahead = _tanks_at(rain, origin_s)
    step = ahead_step = 0
    latest_s = -np.inf
    rows = zip(
        known_s.tolist(), known_steps.tolist(), now_steps.tolist(), pending.tolist(), strict=True
    )
    for row, (until_s, known, now, pending_mm) in enumerate(rows, start=first):
        if until_s != latest_s:
            tanks = ahead = run_tanks(tanks, step_mm[step:known].tolist())
            step = ahead_step = known
            latest_s = until_s
        # Past the last reading the tanks drain on a copy, since that time's rain is yet to be told.
        if ahead_step == known < now:
            ahead, ahead_step = run_tanks(ahead, [pending_mm]), known + 1
        ahead = run_tanks(ahead, [0.0] * min(now - ahead_step, _SPIN_UP_STEPS))
        ahead_step = now
        index_mm[row] = sum(ahead) + (pending_mm if now == known else 0)
    return index_mm


def run_tanks(tanks: Tanks, steps_mm: Iterable[float]) -> Tanks:
    """The tanks after a step for each depth, with the Japan Meteorological Agency's constants."""
    top, middle, bottom = tanks
    hours = STEP_S / HOUR_S
    for depth_mm in steps_mm:
        seepage_1, seepage_2, seepage_3 = 0.12 * top, 0.05 * middle, 0.01 * bottom
        side_1 = 0.10 * (top - 15) if top > 15 else 0.0
        if top > 60:
            side_1 += 0.15 * (top - 60)
        side_2 = 0.05 * (middle - 15) if middle > 15 else 0.0
        side_3 = 0.01 * (bottom - 15) if bottom > 15 else 0.0
        top += depth_mm - (side_1 + seepage_1) * hours
        middle += (seepage_1 - side_2 - seepage_2) * hours
        bottom += (seepage_2 - side_3 - seepage_3) * hours
    return top, middle, bottom


def _tanks_at(rain: Rainfall, midnight_s: float) -> Tanks:
    since_s = midnight_s - _SPIN_UP_S
    wet = rain[(rain.depth_mm > 0) & (rain.end_s > since_s) & (rain.start_s < midnight_s)]
    return _spun_up(np.array((wet.start_s, wet.end_s, wet.depth_mm), float).tobytes(), since_s)


@lru_cache(maxsize=2048)
def _spun_up(intervals: bytes, since_s: float) -> Tanks:
    """Keyed by the rain itself, so a live site pays once a day, or after a late reading."""
    wet = Rainfall.of(*np.frombuffer(intervals).reshape(3, -1))
    by_step_mm = fallen_mm(wet, since_s + STEP_S * np.arange(_SPIN_UP_STEPS + 1))
    return run_tanks((0.0, 0.0, 0.0), np.diff(by_step_mm).tolist())
