"""Climbs one cause's ladder again from where new readings begin, as if they had come on time."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slopewatch.decision.findings import BLIND, Arrival, NewReadings
from slopewatch.decision.ladder import Step, climb
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.times import DAY_S
from slopewatch.domain.triggers import Triggers

# Readings with a silence this long after them are history: the silence does not hold their level.
HISTORY_AFTER_S = 2 * DAY_S


class Exceedance(NamedTuple):
    level: Level
    from_s: float
    until_s: float


def redo(
    cause: str,
    past: Sequence[Step],
    triggers: Triggers,
    blind_since_s: Floats,
    arrival: Arrival,
    hold_s: float,
) -> list[Step]:
    """The ladder's steps, with those from `arrival.redo_from_s` on worked out afresh."""
    new = arrival.new.get(cause)
    history_s = _silence_ends_s(triggers.time_s, blind_since_s, arrival)
    history_s -= 0 if cause == BLIND else hold_s
    rows = triggers._replace(raised=triggers.raised * (triggers.time_s >= history_s))
    rows = rows.since(arrival.redo_from_s)
    kept = [step for step in past if step.time_s < rows.time_s[0]]
    start = kept[-1] if kept else Step()

    # A level that was raised at the time stays raised, unless it was raised for want of data
    # and the data that have now come do not bear it out.
    raises = []
    for before, step in zip([start, *past[len(kept) :]], past[len(kept) :], strict=False):
        if (rank := step.ladder.rank) > before.ladder.rank:
            row = rows.row(_row_at(rows, step.time_s))
            on_data = step.fresh and cause != BLIND
            if on_data or row.fresh_since_s == math.inf or row.held >= rank:
                raises.append((step.time_s, rank))
    steps = climb(_raised(rows, raises), hold_s, start)

    # A revision cannot end at once a level that fresh data had over its limit a moment ago.
    if new and past and past[-1].fresh:
        over = past[-1].ladder.calm_since_s.count(None)
        if [start, *steps][-1].ladder.rank < over:
            steps = climb(_raised(rows, [*raises, (new.heard_s, over)]), hold_s, start)
    return [*kept, *steps]


def missed(triggers: Triggers, new: NewReadings, rank: int) -> Exceedance | None:
    """The worst that the new readings show, if it called for signs and is above `rank`."""
    rows = triggers.since(new.earliest_s)
    peak = int(rows.raised.max())
    if peak <= rank or peak < Level.WARNING.rank:
        return None
    over_s = rows.time_s[rows.raised == peak]
    return Exceedance(LEVELS[peak], float(over_s[0]), float(over_s[-1]))


def _silence_ends_s(at_s: Floats, blind_since_s: Floats, arrival: Arrival) -> float:
    """The end of the last silence that makes earlier readings history; -inf if there is none.

    That is a long one that lasts until now, or until the new readings. While a backlog is still
    arriving, the silence after it is only apparent, so any length counts.
    """
    if blind_since_s[-1] < at_s[-1] - (0 if arrival.catching_up else HISTORY_AFTER_S):
        return float(at_s[-1])
    ends_s = [-math.inf]
    for new in arrival.new.values():
        row = int(at_s.searchsorted(new.earliest_s)) - 1
        if row >= 0 and blind_since_s[row] < new.earliest_s - HISTORY_AFTER_S:
            ends_s.append(new.earliest_s)
    return max(ends_s)


def _row_at(rows: Triggers, time_s: float) -> int:
    return max(int(rows.time_s.searchsorted(time_s, "right")) - 1, 0)


def _raised(rows: Triggers, raises: Iterable[tuple[float, int]]) -> Triggers:
    raised = np.array(rows.raised)
    for time_s, rank in raises:
        row = _row_at(rows, time_s)
        raised[row] = max(raised[row], rank)
    return rows._replace(raised=raised)
