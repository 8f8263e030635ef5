"""How a replay scored against landslides. Printed as JSON: keys may be added, never removed."""

from datetime import date, datetime
from typing import Literal

from slopewatch.domain.states import Level
from slopewatch.domain.status import View
from slopewatch.thresholds.calibration.skill import Interval


class RuleScore(View):
    """The score of one rule for lighting the signs. Hits, misses and false alarms count days."""

    name: str
    share_of_time: float
    warnings_per_year: float
    warned_before_day: int
    warned_during_day: int
    warned_at_time: int  # of the event days whose first landslide has a time
    median_lead_hours: float | None
    false_alarms: int
    misses: int
    quiet: int
    pod: Interval | None
    pofd: Interval | None
    false_alarm_ratio: Interval | None
    tss: Interval | None
    depth_mm: float | None = None  # in 24 hours, for the plain rules


class EventDay(View):
    date: date
    landslides: int
    time: datetime | None  # of the day's first landslide; None unless all of them have a time
    outcome: Literal["warned_before_day", "warned_during_day", "missed"]
    warned_at_time: bool | None
    # From the warning's start to the landslide. If only its date is known, to the start of that
    # day, which is a lower bound.
    lead_hours: float | None
    level: Level  # the day's highest
    peak_rain_24h_mm: float | None
    peak_hazard_rate_per_year: float | None


class TradeOff(View):
    """One point of the trade-off curve: the time lit and the event days warned of, at one limit."""

    limit: float
    share_of_time: float
    warned_before_day: int
    warned_during_day: int


class ReliabilityBin(View):
    days: int
    event_days: int
    mean_probability: float
    observed: Interval


class Scores(View):
    days: int
    event_days: int
    timed_event_days: int
    events_outside: int
    events_in_gaps: int
    expected_event_days: float | None
    site: RuleScore
    plain_rule: RuleScore | None
    plain_rule_at_equal_time: RuleScore | None
    hindsight_upper_bound: RuleScore | None
    roc_area: Interval | None  # of each day's mean hazard rate
    roc_area_of_rain_24h: Interval | None
    brier_skill: Interval | None
    events: list[EventDay]
    trade_off: dict[Literal["hazard_rate", "rain_24h_mm"], list[TradeOff]]
    reliability: list[ReliabilityBin]

    @property
    def rules(self) -> list[RuleScore]:
        others = (self.plain_rule, self.plain_rule_at_equal_time, self.hindsight_upper_bound)
        return [self.site, *filter(None, others)]
