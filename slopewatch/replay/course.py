"""What the replay of a site and that of a route both give, and summaries and reports read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slopewatch.decision.evaluator import DATA_STATES
from slopewatch.domain.rainfall import DeadSpell, Rainfall
from slopewatch.domain.readings import Floats, Ints, Series
from slopewatch.domain.states import DataState, Level
from slopewatch.domain.status import Limits
from slopewatch.replay.spells import Spells
from slopewatch.riskengine.limits import Measure
from slopewatch.riskengine.live import Risk
from slopewatch.settings.site import Site


@dataclass(frozen=True, kw_only=True)
class Course(ABC):
    """Risk and level through time. Before `from_s` is warm-up, which does not count."""

    site: Site
    limits: dict[Level, Limits]
    leading: Measure | None  # the figure to plot against its limits
    event_rate_per_year: float  # surveyed; 0 if there is none
    from_s: float
    until_s: float
    input_times_s: Floats
    change_times_s: Floats  # each change of level
    change_ranks: Ints
    # Columns, with a row for each time in `at_s`.
    at_s: Floats
    risk: Risk
    hazard: Floats  # the hazard rate, or with no P(Event) a figure that ranks times as it would
    times_average: Floats  # NaN where it cannot be known
    data_state: Ints

    rains: Sequence[Rainfall]  # each distinct record; where they differ, the wettest counts
    displacement: dict[str, Series]  # by sensor, in mm
    dead_spells: list[DeadSpell]
    shows_lead: bool  # daily rain cannot: it raises a warning only when the day's total is read

    @property
    @abstractmethod
    def rain_24h(self) -> tuple[Floats, Floats]:
        """For each row: the rain measured in the 24 hours before, and the share that was."""

    @property
    @abstractmethod
    def watched(self) -> Spells:
        """When any sensor was giving readings."""

    @property
    @abstractmethod
    def lit_by_rain(self) -> Spells: ...

    @abstractmethod
    def raised_by(self, row: int, rank: int) -> list[str]:
        """What called for that level at that row."""

    @property
    def known_24h_mm(self) -> Floats:
        return self.rain_24h[0]

    @property
    def rain_24h_mm(self) -> Floats:
        """NaN where none of those hours was measured."""
        return np.where(self.rain_24h[1] > 0, self.known_24h_mm, np.nan)

    def rank_at(self, at_s: Floats) -> Ints:
        return np.append(0, self.change_ranks)[self.change_times_s.searchsorted(at_s, "right")]

    def row_at(self, at_s: Floats) -> Ints:
        """The row that is in force at each time."""
        return np.maximum(self.at_s.searchsorted(at_s, "right") - 1, 0)

    @property
    def durations_s(self) -> Floats:
        """For how much of the counted period each row is in force."""
        return np.diff(np.append(self.at_s, self.until_s).clip(self.from_s, self.until_s))

    def spells(self, level: Level) -> Spells:
        """Each spell at the level or above, with those of the warm-up, and the last left open."""
        return Spells.while_true(self.change_times_s, self.change_ranks >= level.rank)

    @property
    def blind(self) -> Spells:
        return Spells.while_true(self.at_s, self.data_state == DATA_STATES.index(DataState.BLIND))

    def integral(self, values: Floats, from_s: Floats, until_s: Floats) -> Floats:
        """Of a column over each period, in its unit times seconds."""
        summed = np.append(0.0, (values[:-1] * np.diff(self.at_s)).cumsum())
        at_until, at_from = (np.interp(each, self.at_s, summed) for each in (until_s, from_s))
        totals: Floats = at_until - at_from
        return totals
