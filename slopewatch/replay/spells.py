"""Stretches of time, such as those for which the signs were lit."""

from typing import NamedTuple, Self

import numpy as np

from slopewatch.domain.readings import Bools, Floats


class Spells(NamedTuple):
    """Sorted intervals that do not touch. Each includes its start and excludes its end."""

    start_s: Floats
    end_s: Floats

    @classmethod
    def joined(cls, start_s: Floats, end_s: Floats) -> Self:
        """From stretches in any order, which may touch or overlap."""
        if not len(start_s):
            return cls(start_s, end_s)
        order = start_s.argsort(kind="stable")
        start_s, end_s = start_s[order], np.maximum.accumulate(end_s[order])
        apart = start_s[1:] > end_s[:-1]
        return cls(start_s[np.append(True, apart)], end_s[np.append(apart, True)])

    @classmethod
    def while_true(cls, times_s: Floats, holds: Bools) -> Self:
        """Where `holds` is true. Each value lasts until the next, and the last never ends."""
        steps = np.diff(np.concatenate(([0], holds, [0])))
        edges_s = np.append(times_s, np.inf)
        return cls(edges_s[steps > 0], edges_s[steps < 0])

    def union(self, other: "Spells") -> "Spells":
        return Spells.joined(*map(np.concatenate, zip(self, other, strict=True)))

    def within(self, from_s: float, until_s: float) -> "Spells":
        counted = (self.end_s > from_s) & (self.start_s <= until_s)
        return Spells(self.start_s[counted].clip(from_s), self.end_s[counted].clip(max=until_s))

    def since_s(self, at_s: Floats) -> Floats:
        """The start of the spell in force at each time, or NaN."""
        row = self.start_s.searchsorted(at_s, "right")
        in_force = at_s < np.append(-np.inf, self.end_s)[row]
        return np.where(in_force, np.append(np.nan, self.start_s)[row], np.nan)

    def covers(self, at_s: Floats) -> Bools:
        covered: Bools = ~np.isnan(self.since_s(at_s))
        return covered

    def touches(self, from_s: Floats, until_s: Floats) -> Bools:
        """Whether a spell was in force at any time in each period."""
        return self.start_s.searchsorted(until_s) > self.end_s.searchsorted(from_s, "right")

    def seconds_in(self, from_s: Floats, until_s: Floats) -> Floats:
        """How much of each period the spells take."""
        lengths_s = self.end_s - self.start_s
        earlier_s = np.concatenate(([0.0, 0.0], lengths_s.cumsum()))

        def seconds_until(at_s: Floats) -> Floats:
            row = self.start_s.searchsorted(at_s, "right")
            into_s = at_s - np.append(-np.inf, self.start_s)[row]
            seconds: Floats = earlier_s[row] + np.minimum(into_s, np.append(0.0, lengths_s)[row])
            return seconds

        return seconds_until(until_s) - seconds_until(from_s)
