"""Climbs one cause's ladder again from where new readings begin, as if they had come on time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slopewatch.decision.findings import BLIND, LONG_SILENCE_S, Arrival, NewReadings
from slopewatch.decision.ladder import Step, climb
from slopewatch.domain.readings import Floats, Ints
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.triggers import Triggers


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
    """The ladder's steps, with the latest worked out afresh from these triggers."""
    rows = triggers.since(arrival.redo_from_s(float(triggers.time_s[-1]), cause))
    kept = [step for step in past if step.time_s < rows.time_s[0]]
    start, undone = kept[-1] if kept else Step(), past[len(kept) :]

    # Readings before such a silence raise only a level whose hold would run without its help.
    too_old_s = _silence_ends_s(triggers.time_s, blind_since_s, arrival)
    raised = rows.raised * (rows.time_s >= too_old_s - (0 if cause == BLIND else hold_s))
    if cause != BLIND:
        raised = np.maximum(raised, _known_to_be_over(past, rows.time_s, arrival.by_hazard[cause]))
    # A level that was raised at the time stays raised, unless it was raised for want of data
    # and the data that have now come do not bear it out.
    for before, step in zip([start, *undone], undone, strict=False):
        if (rank := step.ladder.rank) > before.ladder.rank:
            row = max(int(rows.time_s.searchsorted(step.time_s, "right")) - 1, 0)
            on_data = step.fresh and cause != BLIND
            if on_data or rows.fresh_since_s[row] == math.inf or rows.held[row] >= rank:
                raised[row] = max(raised[row], rank)
    return [*kept, *climb(rows._replace(raised=raised), hold_s, start)]


def missed(triggers: Triggers, new: NewReadings, rank: int) -> Exceedance | None:
    """The worst that the new readings show, if it called for signs and is above `rank`."""
    rows = triggers.since(new.earliest_s)
    peak = int(rows.raised.max())
    if peak <= rank or peak < Level.WARNING.rank:
        return None
    over_s = rows.time_s[rows.raised == peak]
    return Exceedance(LEVELS[peak], float(over_s[0]), float(over_s[-1]))


def _known_to_be_over(past: Sequence[Step], at_s: Floats, new: NewReadings) -> Ints:
    """The rank that fresh readings had shown not to be calm at each time.

    A revised reading cannot take that back, and so cannot shorten a hold. It does not cover times
    at which a reading only stood in for the next one, which has now come.
    """
    ranks = [0, *(step.ladder.calm_since_s.count(None) * step.fresh for step in past)]
    over: Ints = np.array(ranks)[np.searchsorted([step.time_s for step in past], at_s, "right")]
    for from_s, until_s in new.stood_in_s:
        over[(at_s > from_s) & (at_s < until_s)] = 0
    return over


def _silence_ends_s(at_s: Floats, blind_since_s: Floats, arrival: Arrival) -> float:
    """The end of a silence that must not hold a level from before it; -inf if there is none.

    That is the last one of over two days, as in an import of old records. While a backlog is
    arriving it is any silence up to now, since the backlog may yet fill it.
    """
    if arrival.catching_up and blind_since_s[-1] < at_s[-1]:
        return float(at_s[-1])
    silent = np.flatnonzero(at_s > blind_since_s + LONG_SILENCE_S)
    return float(at_s[min(silent[-1] + 1, len(at_s) - 1)]) if len(silent) else -math.inf
