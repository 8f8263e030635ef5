"""The ladder: up at once, and down only after a calm hold on fresh data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from slopewatch.domain.readings import Floats, Ints
from slopewatch.domain.triggers import Trigger, Triggers


@dataclass(frozen=True, slots=True)
class Ladder:
    """For each level now in force above `normal`: since when it has been calm, or None."""

    calm_since_s: tuple[float | None, ...] = ()

    @property
    def rank(self) -> int:
        return len(self.calm_since_s)

    def hold_ends_s(self, hold_s: float) -> float:
        """When the top level falls if the calm lasts."""
        since_s = self.calm_since_s[-1] if self.calm_since_s else None
        return math.inf if since_s is None else since_s + hold_s

    def step(self, trigger: Trigger, hold_s: float) -> "Ladder":
        blind = trigger.fresh_since_s == math.inf
        before = self.calm_since_s + (None,) * (trigger.raised - self.rank)
        ladder = Ladder(
            tuple(
                None
                if blind or rank <= max(trigger.raised, trigger.held)
                else max(trigger.time_s if since_s is None else since_s, trigger.fresh_since_s)
                for rank, since_s in enumerate(before, start=1)
            )
        )
        while (ends_s := ladder.hold_ends_s(hold_s)) <= trigger.time_s:
            if ends_s >= trigger.next_reading_s:
                break
            ladder = Ladder(ladder.calm_since_s[:-1])
        return ladder

    def joined(self, other: "Ladder") -> "Ladder":
        """The more cautious of two ladders, level by level."""
        pairs = zip_longest(self.calm_since_s, other.calm_since_s, fillvalue=-math.inf)
        return Ladder(tuple(None if a is None or b is None else max(a, b) for a, b in pairs))


@dataclass(frozen=True, slots=True)
class Step:
    """A ladder as it stood from one time on."""

    time_s: float = -math.inf
    ladder: Ladder = Ladder()
    fresh: bool = True  # whether its cause had fresh data then


class Levels:
    """A ladder's steps from `normal`, as the times at which its level changed and the new ranks."""

    def __init__(self, steps: Sequence[Step]) -> None:
        ranks = np.array([step.ladder.rank for step in steps], np.int64)
        changed = np.diff(ranks, prepend=0) != 0
        self.times_s: Floats = np.array([step.time_s for step in steps], float)[changed]
        self.ranks: Ints = ranks[changed]

    def rank_at(self, at_s: Floats) -> Ints:
        return np.append(0, self.ranks)[self.times_s.searchsorted(at_s, "right")]


def climb(triggers: Triggers, hold_s: float, start: Step | None = None) -> list[Step]:
    """Take a ladder through every row, and each hold that ends between two.

    It gives a step wherever the ladder changes, or its data become fresh or cease to be.
    """
    count = len(triggers.time_s)
    differs = np.zeros(count, bool)
    differs[:1] = True
    for column in (triggers.raised, triggers.held, triggers.fresh_since_s):
        differs[1:] |= column[1:] != column[:-1]
    last, steps = start or Step(), []
    for first, end in pairwise([*np.flatnonzero(differs).tolist(), count]):
        for index in range(first, end):
            trigger = triggers.row(index)
            fresh = trigger.fresh_since_s < math.inf
            next_row_s = float(triggers.time_s[min(index + 1, count - 1)])
            while True:
                ladder = last.ladder.step(trigger, hold_s)
                if ladder != last.ladder or (ladder.rank and fresh != last.fresh):
                    steps.append(last := Step(trigger.time_s, ladder, fresh))
                ends_s = ladder.hold_ends_s(hold_s)
                if ends_s >= min(next_row_s, trigger.next_reading_s):
                    break
                trigger = trigger._replace(time_s=ends_s)
            if ends_s == math.inf:
                break  # with no hold running, rows that say the same change nothing
    return steps
