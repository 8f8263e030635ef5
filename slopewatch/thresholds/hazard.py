"""The seam between one cause of landslides and the decision. A hazard does no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from slopewatch.domain.rainfall import DeadSpells
from slopewatch.domain.readings import Bools, Floats, Ints, Series
from slopewatch.domain.states import Level
from slopewatch.domain.status import SensorStatus
from slopewatch.domain.times import ANTECEDENT_S
from slopewatch.domain.triggers import Latch, Trigger, Triggers
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.settings.sensors import BaseSensor
from slopewatch.settings.site import Site
from slopewatch.thresholds.forecasts import Forecasts, Outlook
from slopewatch.thresholds.health import Remarks, SensorHealth, Spans

LIKELIER = 1.5  # the factor from which an event is said to be likelier than on an average day


class Preview(NamedTuple):
    """A hazard's state after readings that are stamped ahead of our clock, and the last stamp."""

    state: Any
    at_s: float


@dataclass(frozen=True)
class Context:
    """What bears on a hazard besides its readings. The mappings are by sensor."""

    out_of_service: Mapping[str, Spans] = field(default_factory=dict)
    last_reading_s: Mapping[str, float] = field(default_factory=dict)
    clock_faults_s: Mapping[str, float] = field(default_factory=dict)
    remarks: Mapping[str, Remarks] = field(default_factory=dict)
    previews: Mapping[str, Preview] = field(default_factory=dict)  # by hazard
    # Readings that were refused and are still missing, in words. The site is not `ok` meanwhile.
    refused: Mapping[str, str] = field(default_factory=dict)
    # Found from more history than a hazard keeps. A change rebuilds the hazards' states.
    dead_spells: DeadSpells = field(default_factory=dict)
    inspected_s: Mapping[str, float] = field(default_factory=dict)  # by hazard: its last release
    forecasts: Forecasts | None = None
    outlook: Outlook | None = None  # what `Hazard.project` last gave

    def health(self, sensor: BaseSensor) -> SensorHealth:
        return SensorHealth(
            sensor,
            self.last_reading_s.get(sensor.id),
            self.out_of_service.get(sensor.id, ()),
            self.clock_faults_s.get(sensor.id),
            self.remarks.get(sensor.id, Remarks()),
        )


class Heard(NamedTuple):
    """When each of a series of readings was taken, and when it goes stale if none follows."""

    times_s: Floats
    stale_s: Floats


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A hazard at several rising times: each array has a row for each, from what was known then."""

    triggers: Triggers  # by its own limits. The evaluator adds the site's limits on risk
    reported: Bools  # whether any of its sensors has ever given a reading
    blind_since_s: Floats  # inf unless it has reported, and has lost all its sensors since
    degraded: Bools | bool = False
    factor: Floats | None = None  # on the surveyed rate of events; its long-term mean is 1
    rate_per_year: Floats | None = None  # of events beyond those surveyed
    # The highest level that a limit on risk may raise, and may hold, on this hazard's account.
    may_raise: Ints | int = Level.CLOSURE.rank
    may_hold: Ints | int = Level.CLOSURE.rank
    # Works out the factor without unconfirmed readings, on which alone a route's sum may close it.
    confirmed_factor: Callable[[], Floats] | None = None
    # At the last time only: the forecast in use, and what it asks of its own ladder.
    outlook: Outlook | None = None
    by_forecast: Trigger | None = None
    latches: Sequence[Latch] = ()
    unwatched: bool = False  # its data may never come again, so an inspection may lower its level
    inspectable: bool = True  # False if only its data may lower its level, even before it has any


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """A hazard's part of the site's status."""

    sensors: Sequence[SensorStatus]
    summary: str | None = None  # one sentence on how things stand, if it has measured anything
    alarm: str | None = None  # a sentence that leads the status, if no other hazard is graver
    notes: Sequence[str] = ()  # on the quality of its data
    degraded: bool = False
    # What people must be told of, as "check/ext-1" → (its state, the words).
    troubles: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    status_fields: Mapping[str, Any] = field(default_factory=dict)  # its own keys of `SiteStatus`


S = TypeVar("S", bound=BaseSensor)
State = TypeVar("State")
F = TypeVar("F", bound=Finding)


class Hazard(ABC, Generic[S, State, F]):
    """One cause at one site. It keeps nothing: its running state goes in and comes out."""

    name: ClassVar[str]  # as in "no usable rain data"; it is stored, so it must never change
    sensor_noun: ClassVar[str]  # as in "no rain gauge has reported"
    sensor_model: ClassVar[type[Any]]  # its kind of sensor
    # True if each sensor's last finding counts until that sensor reports again; False if their
    # readings are pooled. If True, a sensor's backlog is held back until it has all arrived, or a
    # surge in the middle of it would be taken for the present.
    judges_each_sensor: ClassVar[bool] = False
    # If set, a rebuild reads at most this many of the newest readings, and as many older ones.
    thinned_to_rows: ClassVar[int | None] = None

    def __init__(self, site: Site, limits: RiskLimits) -> None:
        self.site, self.limits = site, limits
        self.sensors: list[S] = [s for s in site.sensors if isinstance(s, self.sensor_model)]

    @classmethod
    def history_s(cls, sensor: S) -> float:
        """How much of a sensor's past it takes to start afresh."""
        return ANTECEDENT_S

    @abstractmethod
    def advance(
        self, state: State | None, readings: Mapping[str, Series], from_s: float, context: Context
    ) -> State | None:
        """The state after these readings, by sensor, fit to assess any time from `from_s` on.

        Return None if the readings or `from_s` go back too far for this state. The call is then
        repeated with no state and the whole history, and that must succeed.
        """

    @abstractmethod
    def heard(self, state: State) -> Sequence[Heard]:
        """The times of its readings: one series for each sensor, or one for all if it pools them.

        Its finding may change only at those times, when one goes stale, and on whole hours.
        """

    @abstractmethod
    def assess(self, state: State, at_s: Floats, context: Context) -> F: ...

    def finding(self, state: State, at_s: Floats, context: Context) -> F:
        """`assess`, with any readings that are stamped ahead of our clock in its last row.

        They may raise a level at once. They lower nothing until their time comes.
        """
        present = self.assess(state, at_s, context)
        if (preview := context.previews.get(self.name)) is None:
            return present
        ahead = self.assess(preview.state, np.append(at_s[:-1], preview.at_s), context)
        return _graver(ahead, present)

    @abstractmethod
    def reasons(self, finding: F, row: int) -> list[str]:
        """Which of its own limits are reached at that row, in words."""

    def explain(self, finding: F, context: Context) -> Explanation:
        """The words for the finding's last row."""
        now_s = float(finding.triggers.time_s[-1])
        return Explanation(sensors=[context.health(each).status(now_s) for each in self.sensors])

    def project(self, state: State, now_s: float, context: Context) -> Outlook | None:
        """What the forecast would do. This may be slow: it runs when nothing else waits."""
        return None

    def calm_factor(self) -> float:
        """Its `factor` when all is quiet. `check` refuses a limit that even this would reach."""
        return 1.0


def _graver(ahead: F, present: F) -> F:
    """Both at the present time, in the words of `ahead` unless `present` calls for more."""
    both = ahead, present
    worded = max(both, key=lambda each: (each.triggers.raised[-1], each.triggers.held[-1]))
    # The ceilings go with the rates that they limit.
    rated = max(both, key=lambda each: (_last(each.rate_per_year), _last(each.factor)))
    return replace(
        worded,
        triggers=worded.triggers._replace(
            time_s=present.triggers.time_s,
            held=np.maximum(ahead.triggers.held, present.triggers.held),
            fresh_since_s=present.triggers.fresh_since_s,
            next_reading_s=present.triggers.next_reading_s,
        ),
        reported=ahead.reported | present.reported,
        blind_since_s=np.where(ahead.blind_since_s == np.inf, np.inf, present.blind_since_s),
        factor=rated.factor,
        rate_per_year=rated.rate_per_year,
        may_raise=rated.may_raise,
        may_hold=rated.may_hold,
        confirmed_factor=rated.confirmed_factor,
        outlook=present.outlook,
        by_forecast=present.by_forecast,
    )


def _last(values: Floats | None) -> float:
    return 0.0 if values is None else float(values[-1])
