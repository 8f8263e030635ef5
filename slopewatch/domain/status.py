"""A site's or route's status, for HTTP and MQTT. Keys may be added, never removed."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from slopewatch.domain.states import (
    DataState,
    Level,
    MovementState,
    RoadState,
    SensorState,
    SignState,
)

Switch = Literal["on", "off"]


def known(figure: float) -> float | None:
    """None for a rate that cannot be known, which the calculations carry as 0 or NaN."""
    return float(figure) if figure > 0 else None


class View(BaseModel):
    """Base of everything that is published as JSON."""

    model_config = ConfigDict(
        frozen=True, defer_build=True, json_schema_serialization_defaults_required=True
    )


class Override(View):
    """An operator's instruction that lapses by itself."""

    operator: str
    reason: str
    until: datetime


class SensorStatus(View):
    id: str
    kind: str  # as in the site file, such as "rain" or "displacement"
    state: SensorState
    detail: str = ""
    last_reading: datetime | None = None
    in_use: bool = False


class SignStatus(View):
    id: str
    kind: Literal["sign", "barrier"]
    wanted: Switch
    sensed: Switch | None = None
    state: SignState = SignState.UNKNOWN
    fault: bool = False
    detail: str = ""
    last_heard: datetime | None = None
    override: Override | None = None


class RuleStatus(View):
    """How near a rain rule is. `ratio` reaches 1 at its limit."""

    name: str
    level: Level
    ratio: float
    description: str
    mm_to_cross: float | None
    coverage: float


class MovementStatus(View):
    """What one displacement sensor says."""

    sensor: str
    time: datetime | None
    state: MovementState
    reason: str
    velocity_mm_per_day: float | None = None
    failure_time: datetime | None = None
    window_start: datetime | None = None
    window_end: datetime | None = None
    hazard_rate_per_year: float = 0.0


class OutlookStep(View):
    """One step ahead. An ensemble's figures are means, and `level` is its median member's."""

    time: datetime
    rain_mm: float
    hazard_rate_per_year: float | None
    times_average: float
    pir_per_year: float | None
    level: Level
    chance_of_level: dict[Level, float]  # of having reached at least that level by then


class OutlookSummary(View):
    source: str
    issued: datetime
    members: int
    rain_24h_mm: float
    peak_level: Level
    warning_expected: datetime | None
    chance_of_level: dict[Level, float]


class Limits(View):
    pir_per_year: float | None = None
    event_probability_24h: float | None = None
    pll_per_year: float | None = None
    times_average: float | None = None


class RoadStatus(View):
    """Who put the road in its state, and what the system advises now."""

    since: datetime | None = None
    operator: str | None = None
    note: str = ""
    diversion: bool = False
    closure_advised: bool = False
    closure_held_off: Override | None = None
    # The sites or routes whose orders make its state stricter than its own, which is `ordered`.
    imposed_by: list[str] = []
    ordered: RoadState | None = None  # given with `imposed_by`


class LatchStatus(View):
    cause: str
    level: Level
    since: datetime


class InspectionStatus(View):
    """What an operator's inspection would release, by cause."""

    awaited: list[str] = []  # latched, or with no data that could lower its level
    latches: list[LatchStatus] = []
    done: dict[str, datetime] = {}  # when each was last released


class SiteStatus(View):
    id: str
    name: str
    time: datetime
    level: Level
    level_since: datetime | None
    road_state: RoadState
    road: RoadStatus
    inspection: InspectionStatus = InspectionStatus()
    summary: str  # the reason, in one sentence
    reasons: list[str]
    data_state: DataState
    data_notes: list[str]
    # A figure that cannot be known is None, such as the rate at a site with no P(Event).
    hazard_rate_per_year: float | None
    times_average: float | None  # the hazard rate over its long-term mean
    event_probability_24h: float | None
    event_probability_basis: str
    # None at a site with no life-safety model.
    pir_per_trip: float | None
    pir_per_year: float | None
    pll_per_year: float | None
    trend: Literal["rising", "steady", "falling"]
    limits: dict[Level, Limits]
    rain_24h_mm: float | None
    rain_24h_coverage: float
    rules: list[RuleStatus]
    outlook: OutlookSummary | None
    movement: list[MovementStatus]
    sensors: list[SensorStatus]
    signs: list[SignStatus]
    sites: list[str] = []  # of a route, in driving order
    routes: list[str] = []  # that a site lies on
    faults: list[str] = []  # in its settings, such as signs that nothing can light
    in_service: bool = True
    exercise: bool
    settings_version: str
