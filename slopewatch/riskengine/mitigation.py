"""Measures as the stages of an event tree (Wong & Winter 2018, Figure 17)."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.riskengine.exposure import ONE, ZERO, Conditions, EventClass, Pick
from slopewatch.settings.risk.hazards import (
    Barrier,
    DebrisFlow,
    Graded,
    Measure,
    Monitoring,
    Planting,
    WarningSigns,
)

_ORDER = (Planting, Barrier, Monitoring, WarningSigns)


class Branch(NamedTuple):
    """One outcome of a stage, and the factors that it puts on each scenario's risk."""

    label: str
    probability: Floats
    strike: Floats = ONE
    collision: Floats = ONE


class Stage(NamedTuple):
    measure: Measure
    branches: tuple[Branch, ...]


class Residual(NamedTuple):
    """The share left after mitigation: of events, and of each scenario's risk in those events."""

    events: Floats = ONE
    strike: Floats = ONE
    collision: Floats = ONE


def stops_events(measure: Measure) -> bool:
    """Whether it stops the debris itself, and so works whether or not a warning is given."""
    return isinstance(measure, Planting | Barrier)


def in_order(measures: Iterable[Measure]) -> list[Measure]:
    """In the order in which an event meets them."""
    return sorted(measures, key=lambda measure: _ORDER.index(type(measure)))


def stages(event: EventClass, measures: Iterable[Measure], slows: bool = True) -> list[Stage]:
    """The measures that act on these events. `slows` is false for a user who cannot slow."""
    found = []
    barriers: list[tuple[Barrier, Floats]] = []
    passed = ONE
    for measure in in_order(measures):
        if measure.hazard not in (None, event.hazard.id):
            continue
        if isinstance(measure, WarningSigns):
            found.append(Stage(measure, sign_branches(measure, event.pick, slows)))
            continue
        works = _effectiveness(measure, event)
        if works is None:
            continue
        if isinstance(measure, Barrier):
            barriers.append((measure, works))
            before, passed = passed, _share_past(barriers, event)
            works = 1 - passed / np.maximum(before, 1e-300)
            branches = Branch("stopped", works, ZERO, ZERO), Branch("not stopped", 1 - works)
        elif isinstance(measure, Monitoring):
            collision = ZERO if measure.prevents_collisions else ONE
            branches = Branch("closed in time", works, ZERO, collision), Branch("open", 1 - works)
        else:
            branches = Branch("prevented", works, ZERO, ZERO), Branch("not prevented", 1 - works)
        found.append(Stage(measure, branches))
    return found


def sign_branches(
    signs: WarningSigns, pick: Pick, slows: bool = True, lit: Floats | None = None
) -> tuple[Branch, ...]:
    lit = pick(signs.lit_share) if lit is None else lit
    turn, slow = pick(signs.turn_back_share), pick(signs.slow_down_share)
    factor = pick(signs.slow_down_factor) if slows else ONE
    return (
        Branch("lit, driver turns back", lit * turn, ZERO, ZERO),
        Branch("lit, driver slows", lit * slow, factor, factor),
        Branch("lit, driver carries on", lit * np.maximum(1 - turn - slow, 0)),
        Branch("dark", 1 - lit),
    )


def residual(tree: Iterable[Stage]) -> Residual:
    events, strike, collision = Residual()
    for measure, branches in tree:
        share = sum((each.probability * each.strike for each in branches), ZERO)
        if stops_events(measure):
            events = events * share
        else:
            strike = strike * share
            collision = collision * sum(
                (each.probability * each.collision for each in branches), ZERO
            )
    return Residual(events, strike, collision)


def fatality_per_trip(
    event: EventClass, conditions: Conditions, left: Residual
) -> tuple[Floats, Floats]:
    """PIR per trip for one event a year, in scenarios A and B."""
    strike, collision = event.strike(conditions), event.collision(conditions)
    return (
        left.events * left.strike * strike.hit * strike.fatality,
        left.events * left.collision * collision.hit * collision.fatality,
    )


def _effectiveness(measure: Graded, event: EventClass) -> Floats | None:
    given = measure.effectiveness_by_class.get(event.class_id or "", measure.effectiveness)
    return event.pick(given) if given else None


def _share_past(barriers: list[tuple[Barrier, Floats]], event: EventClass) -> Floats:
    """The share of events that pass all these barriers. Those on one channel act in series."""
    channels = (event.hazard.channels or 1) if isinstance(event.hazard, DebrisFlow) else 1
    spans = [
        (each.first_channel - 1, each.first_channel - 1 + (each.channels or channels), works)
        for each, works in barriers
    ]
    edges = sorted({0, channels, *(min(edge, channels) for span in spans for edge in span[:2])})
    share = ZERO
    for start, end in pairwise(edges):
        past = ONE
        for first, last, works in spans:
            if first <= start < last:
                past = past * (1 - works)
        share = share + past * ((end - start) / channels)
    return share
