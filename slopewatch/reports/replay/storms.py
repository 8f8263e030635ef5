"""The rain and levels around each event, for small SVG drawings: many plots would load slowly."""

from datetime import datetime, time
from typing import NamedTuple

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.domain.zones import time_zone
from slopewatch.replay.course import Course
from slopewatch.replay.scoring.score_views import EventDay
from slopewatch.replay.summary import Summary
from slopewatch.reports.page import LEVEL_COLOURS

DAYS_BEFORE, DAYS_AFTER = 5, 2
_BAR_S = 3 * HOUR_S


class StormDrawing(NamedTuple):
    """Positions are hours from the start of the event's day."""

    event: EventDay
    bars: list[tuple[float, float]]  # where each starts, and its intensity in mm/h
    gaps: list[float]  # where each bar of unknown rain starts
    levels: list[tuple[str, float, float]]  # colour, start and end
    time_hours: float | None


class StormDrawings(NamedTuple):
    each: list[StormDrawing]
    peak_mm_per_hour: float  # every drawing has this one scale
    from_hours: float = -24.0 * DAYS_BEFORE
    until_hours: float = 24.0 * (1 + DAYS_AFTER)
    bar_hours: float = _BAR_S / HOUR_S


def storms(replay: Course, summary: Summary) -> StormDrawings:
    zone = time_zone(summary.timezone)
    edges_s = np.arange(-DAYS_BEFORE * DAY_S, (1 + DAYS_AFTER) * DAY_S + 1, _BAR_S)
    starts_hours = edges_s[:-1] / HOUR_S
    events = summary.scores.events if summary.scores else []
    days_s = [datetime.combine(event.date, time(), zone).timestamp() for event in events]
    bars = np.zeros((2, len(events), len(starts_hours)))
    for rain in replay.rains if events else ():
        bars = np.maximum(bars, _in_bars(rain, np.add.outer(days_s, edges_s)))
    spells = {LEVEL_COLOURS[level]: replay.spells(level) for level in LEVELS[1:]}
    found = []
    for event, day_s, depths_mm, known_s in zip(events, days_s, *bars, strict=True):
        wet, shown_s = depths_mm > 0, (day_s + edges_s[0], min(day_s + edges_s[-1], replay.until_s))
        found.append(
            StormDrawing(
                event,
                list(zip(starts_hours[wet], depths_mm[wet] * HOUR_S / _BAR_S, strict=True)),
                starts_hours[known_s < _BAR_S / 2].tolist() if replay.rains else [],
                [
                    (colour, (start_s - day_s) / HOUR_S, (end_s - day_s) / HOUR_S)
                    for colour, each in spells.items()
                    for start_s, end_s in zip(*each.within(*shown_s), strict=True)
                ],
                (event.time.timestamp() - day_s) / HOUR_S if event.time else None,
            )
        )
    return StormDrawings(
        found, max((height for storm in found for _, height in storm.bars), default=0)
    )


def _in_bars(rain: Rainfall, edges_s: Floats) -> list[Floats]:
    """Each bar's depth and measured time. Rain is shown when it fell, not when it was reported."""
    knots_s = np.append(-np.inf, np.column_stack((rain.start_s, rain.end_s)))
    return [
        np.diff(np.interp(edges_s, knots_s, np.append(0.0, amounts.cumsum()).repeat(2)[:-1]))
        for amounts in (rain.depth_mm, rain.end_s - rain.start_s)
    ]
