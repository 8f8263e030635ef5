"""The part of a logged decision that may be published."""

from dataclasses import dataclass
from typing import TypedDict

from slopewatch.domain.states import Level, RoadState


@dataclass(frozen=True, slots=True)
class Bulletin:
    seq: int  # its place in the log
    time_s: float
    level: Level
    road_state: RoadState
    diversion: bool
    landslide: bool
    exercise: bool
    has_limits: bool = False  # on risk; without them a route's level is always one of its sites'
    ordered: RoadState | None = None  # its own order, where another's makes `road_state` stricter
    batch: int | None = None  # on a route, the same for all entries that were stored together

    @property
    def is_active(self) -> bool:
        return self.level.rank >= Level.WARNING.rank or self.road_state is not RoadState.OPEN


class LoggedRoute(TypedDict):
    name: str
    sites: list[str]


@dataclass(frozen=True, slots=True)
class Layout:
    """The routes from one start or reload onwards, by id."""

    seq: int
    time_s: float
    routes: dict[str, LoggedRoute]
