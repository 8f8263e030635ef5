"""Wall-clock times as instants, through the nights on which clocks change."""

from collections import Counter
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_instants(wall_s: Floats, zone: tzinfo) -> Floats:
    """Rows must be oldest first: their order dates those in the hour that autumn repeats."""
    if (fixed := zone.utcoffset(None)) is not None:
        return wall_s - fixed.total_seconds()
    days, day_of_row = np.unique(wall_s // DAY_S, return_inverse=True)
    at_start = np.array([_offset_s(day * DAY_S - 1, zone) for day in days.tolist()])
    at_end = np.array([_offset_s((day + 1) * DAY_S, zone, 1) for day in days.tolist()])
    offset_s = at_start[day_of_row]
    for day in np.flatnonzero(at_start != at_end):
        rows = np.flatnonzero(day_of_row == day)
        offset_s[rows] = _offsets_through_a_change(wall_s[rows].tolist(), zone)
    instants_s: Floats = wall_s - offset_s
    return instants_s


def unchanged_clock(wall_s: Floats, instants_s: Floats, zone: tzinfo) -> str | None:
    """The zone's standard offset, if the rows run on through an hour that its clocks skipped."""
    order = np.lexsort((wall_s, instants_s))
    clashes = (np.diff(instants_s[order]) == 0) & (np.diff(wall_s[order]) != 0)
    if not clashes.any():
        return None
    return offset_name(_offset_s(float(wall_s[order][:-1][clashes][0]), zone))


def offset_name(offset_s: float) -> str:
    minutes = round(offset_s / 60)
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _offsets_through_a_change(walls_s: list[float], zone: tzinfo) -> list[float]:
    rows_at = Counter(walls_s)
    seen: set[float] = set()
    latest_s, gone_back = -np.inf, False
    offsets_s = []
    for wall_s in walls_s:
        first_s, second_s = _offset_s(wall_s, zone), _offset_s(wall_s, zone, 1)
        is_second = False
        if first_s > second_s:
            gone_back |= wall_s <= latest_s
            is_second = wall_s in seen if rows_at[wall_s] > 1 else gone_back
            latest_s = wall_s
            seen.add(wall_s)
        offsets_s.append(second_s if is_second else first_s)
    return offsets_s


def _offset_s(wall_s: float, zone: tzinfo, fold: int = 0) -> float:
    moment = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold)
    return (moment.utcoffset() or timedelta()).total_seconds()
