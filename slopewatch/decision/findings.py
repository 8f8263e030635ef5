"""What `decide` is told of a site's hazards."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from slopewatch.decision.links import Links
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import ANTECEDENT_S, DAY_S
from slopewatch.domain.triggers import Latch, Triggers

# The causes that are not hazards. `SUM` is a route's summed risk.
BLIND, FORECAST, SUM = "blind", "forecast", "sum"
LONG_SILENCE_S = 2 * DAY_S


class NewReadings(NamedTuple):
    """Those of one hazard that no decision has yet taken in."""

    heard_s: float  # the time of its newest reading before them; -inf if it had none
    earliest_s: float = math.inf  # inf if there are none
    # Where sensors are judged one by one: for each that has a newer reading, when its last counted.
    superseded_s: tuple[tuple[float, float], ...] = ()

    @property
    def stood_in_s(self) -> tuple[tuple[float, float], ...]:
        """The spans in which earlier decisions had to go by readings that were not the latest."""
        return (*self.superseded_s, (self.heard_s, math.inf)) if self.heard_s > -math.inf else ()

    @property
    def from_s(self) -> float:
        return min(self.heard_s, self.earliest_s) if self.heard_s > -math.inf else self.earliest_s


@dataclass(frozen=True)
class Arrival:
    """How the readings reached a live site. A replay has none: its readings are all on time."""

    by_hazard: Mapping[str, NewReadings] = field(default_factory=dict)
    # Each sensor whose old readings are still arriving, and when that ends if no more come.
    catching_up: Mapping[str, float] = field(default_factory=dict)
    may_fall: bool = True  # False while the store, the clock or a backlog puts the data in doubt
    evaluated_s: float = -math.inf  # when this run of the service last looked at the site

    @cached_property
    def new(self) -> dict[str, NewReadings]:
        return {name: each for name, each in self.by_hazard.items() if each.earliest_s < math.inf}

    def assess_from_s(self, now_s: float, cause: str) -> float:
        """How far back a cause's findings are needed; inf if no hazard has new readings."""
        new = self.new
        if cause in new and new[cause].from_s < now_s - LONG_SILENCE_S:
            return max(new[cause].from_s, now_s - ANTECEDENT_S)
        from_s = min((each.from_s for each in new.values()), default=math.inf)
        return max(from_s, now_s - LONG_SILENCE_S)

    def assess_all_from_s(self, now_s: float) -> float:
        """The same for the site as a whole."""
        return min((self.assess_from_s(now_s, cause) for cause in self.new), default=math.inf)

    def redo_from_s(self, now_s: float, cause: str) -> float:
        """From when its ladder is climbed again. A hazard never goes back for another's sake."""
        own = self.by_hazard.get(cause)
        return max(self.assess_from_s(now_s, cause), own.from_s if own else -math.inf)


@dataclass(frozen=True)
class Findings:
    at_s: float
    hazard_rate_per_year: float
    # By cause, with rows up to `at_s`. None if the site cannot be evaluated: its level then stays.
    triggers: Mapping[str, Triggers] | None = None
    # For each cause and row, since when it has had no usable data; inf while it has.
    blind_since_s: Mapping[str, Floats] = field(default_factory=dict)
    arrival: Arrival | None = None
    latches: Mapping[str, Sequence[Latch]] = field(default_factory=dict)  # by cause
    unwatched: Collection[str] = ()  # the causes whose data may never come
    links: Links | None = None  # None leaves them as they were
    unevaluated: Sequence[str] = ()  # the sites of a route that cannot be evaluated
