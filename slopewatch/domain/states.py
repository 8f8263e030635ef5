"""The named states that users see."""

from enum import StrEnum


class Level(StrEnum):
    """What the evidence says. Levels are text, so compare their `rank`."""

    NORMAL = "normal"
    WATCH = "watch"
    WARNING = "warning"
    CLOSURE = "closure"

    @property
    def rank(self) -> int:
        return LEVELS.index(self)


LEVELS = tuple(Level)


class DataState(StrEnum):
    OK = "ok"
    DEGRADED = "degraded"
    BLIND = "blind"


class RoadState(StrEnum):
    """What was done about the level, and what the public is told."""

    OPEN = "open"
    SINGLE_LANE = "single_lane"
    CONVOY = "convoy"
    CLOSED = "closed"

    @property
    def rank(self) -> int:
        """The higher, the stricter."""
        return _ROAD_STATES.index(self)


_ROAD_STATES = tuple(RoadState)


class SensorState(StrEnum):
    OK = "ok"
    NEVER_REPORTED = "never_reported"
    LATE = "late"
    SILENT = "silent"
    OUT_OF_RANGE = "out_of_range"
    STUCK = "stuck"
    CLOCK_WRONG = "clock_wrong"
    DRY_WHILE_NEIGHBOURS_WET = "dry_while_neighbours_wet"
    SUSPECT = "suspect"  # for any other reason, which its detail gives
    OUT_OF_SERVICE = "out_of_service"


class SignState(StrEnum):
    """What a sign or barrier is known to be doing. A lowered barrier is `flashing`."""

    UNKNOWN = "unknown"
    DARK = "dark"
    FLASHING = "flashing"
    UNCONFIRMED = "unconfirmed"
    STUCK_ON = "stuck_on"
    LOCAL_CONTROL = "local_control"


class MovementState(StrEnum):
    INSUFFICIENT_DATA = "insufficient_data"
    STEADY = "steady"
    ACCELERATING = "accelerating"
    FAILURE_FORECAST = "failure_forecast"
    SLOWING = "slowing"
