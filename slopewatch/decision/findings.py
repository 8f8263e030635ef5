"""What `decide` is told of a site's hazards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from slopewatch.domain.readings import Floats
from slopewatch.domain.triggers import Triggers

BLIND, FORECAST = "blind", "forecast"  # the causes that are not hazards


class NewReadings(NamedTuple):
    """Those of one hazard that no decision has yet taken in."""

    earliest_s: float
    heard_s: float  # the time of its newest reading before them; -inf if it had none

    @property
    def redo_from_s(self) -> float:
        return min(self) if self.heard_s > -math.inf else self.earliest_s


@dataclass(frozen=True)
class Arrival:
    """How the readings reached a live site. A replay has none: its readings are all on time."""

    new: Mapping[str, NewReadings] = field(default_factory=dict)  # by hazard
    catching_up: bool = False  # old readings are still arriving
    may_fall: bool = True  # False while something other than the sensors makes the data doubtful
    evaluated_s: float = -math.inf  # when this run of the service last looked at the site

    @property
    def redo_from_s(self) -> float:
        """From when the ladders must be climbed again; inf if there are no new readings."""
        return min((new.redo_from_s for new in self.new.values()), default=math.inf)


@dataclass(frozen=True)
class Findings:
    at_s: float
    hazard_rate_per_year: float
    # By cause, with rows up to `at_s`. None if the site cannot be evaluated: its level then stays.
    triggers: Mapping[str, Triggers] | None = None
    # For each cause and row, since when it has had no usable data; inf while it has.
    blind_since_s: Mapping[str, Floats] = field(default_factory=dict)
    arrival: Arrival | None = None
