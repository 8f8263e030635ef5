"""Putting a site's status together."""

from dataclasses import dataclass
from typing import Literal

from slopewatch.decision import explain as reasons
from slopewatch.decision.evaluator import DATA_STATES, Evaluator, Evidence, Track
from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import Memory
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import DataState, MovementState
from slopewatch.domain.status import MovementStatus, Override, RoadStatus, SignStatus, SiteStatus
from slopewatch.domain.times import DAY_S, probability_within, to_datetime
from slopewatch.runtime.history import Observed
from slopewatch.runtime.outlook import Outlook
from slopewatch.thresholds.rain.rules import rule_status

_TREND_RATIO = 1.03


@dataclass(frozen=True)
class Moment:
    """One live evaluation. The evidence's first row is an hour ago, and its last is now."""

    observed: Observed
    rain: Rainfall  # with forecast rain after the gauges', where that stands in
    evidence: Evidence
    outlook: Outlook | None
    reasons: list[str]


def site_status(
    evaluator: Evaluator, moment: Moment, memory: Memory, signs: list[SignStatus], exercise: bool
) -> SiteStatus:
    site, observed, evidence, rain = evaluator.site, moment.observed, moment.evidence, moment.rain
    outlook, risk, road = moment.outlook, evidence.risk, memory.road
    as_of_s = evidence.freshness.as_of_s[-1:]
    movement = [_movement_status(track) for track in observed.tracks]

    rate = float(risk.hazard_rate_per_year[-1])
    long_term_rate = evaluator.risk.event_rate_per_year
    day_rate = rate
    if outlook:
        by_rain = float(evidence.rain_factor[-1]) * long_term_rate
        by_movement = evidence.verdicts[-1].hazard_rate_per_year if evidence.verdicts else 0.0
        day_rate = outlook.mean_rain_rate_per_year(observed.at_s, by_rain) + by_movement

    notes = reasons.data_notes(
        evaluator, evidence, observed.backup_in_use, standing_in=rain is not observed.rain
    )
    data_state = DATA_STATES[evidence.data_state[-1]]
    if observed.clock_behind:
        data_state = DataState.BLIND
        notes.insert(0, "this machine's clock is behind the stored readings")
    elif observed.backup_in_use and data_state is DataState.OK:
        data_state = DataState.DEGRADED

    coverage = float(observed.rain.coverage(as_of_s, DAY_S)[0])
    rain_24h_mm = (
        evidence.rain_24h_mm if rain is observed.rain else observed.rain.total_mm(as_of_s, DAY_S)
    )
    return SiteStatus(
        id=site.id,
        name=site.name,
        time=to_datetime(observed.at_s),
        level=memory.level,
        level_since=None if memory.level_since_s is None else to_datetime(memory.level_since_s),
        road_state=road.state,
        road=road_status(road),
        summary=reasons.headline(evaluator, evidence, rain, movement, memory, moment.reasons[0]),
        reasons=moment.reasons,
        data_state=data_state,
        data_notes=notes,
        hazard_rate_per_year=rate,
        times_average=rate / long_term_rate if long_term_rate else None,
        event_probability_24h=probability_within(day_rate, DAY_S),
        event_probability_basis=reasons.probability_basis(
            outlook.forecast.source if outlook else None
        ),
        pir_per_trip=_now(risk.pir_per_trip),
        pir_per_year=_now(risk.pir_per_year),
        pll_per_year=_now(risk.pll_per_year),
        trend=_trend(risk.hazard_rate_per_year, movement),
        limits=evaluator.limits,
        rain_24h_mm=_now(rain_24h_mm) if coverage else None,
        rain_24h_coverage=coverage,
        rules=[rule_status(rule, rain, float(as_of_s[0])) for rule in site.rain.rules]
        if site.rain
        else [],
        outlook=outlook and outlook.summary(site.rain_forecast.min_chance, observed.at_s),
        movement=movement,
        sensors=observed.sensors,
        signs=with_instructions(signs, memory),
        exercise=exercise,
        settings_version=site.settings_version,
    )


def road_status(road: Road) -> RoadStatus:
    return RoadStatus(
        since=None if road.since_s is None else to_datetime(road.since_s),
        operator=road.operator,
        note=road.note,
        diversion=road.diversion,
        closure_advised=road.closure_advised,
        closure_held_off=road.hold_off and _override(road.hold_off),
    )


def with_instructions(signs: list[SignStatus], memory: Memory) -> list[SignStatus]:
    """What the signs report, with what has been decided for them even if it is not yet sent."""
    shown = []
    for sign in signs:
        override = memory.sign_overrides.get(sign.id)
        wanted = memory.wanted.get(sign.id, sign.wanted)
        if override or wanted != sign.wanted:
            by = override and _override(override.by)
            sign = sign.model_copy(update={"wanted": wanted, "override": by})
        shown.append(sign)
    return shown


def _now(values: Floats | None) -> float | None:
    return None if values is None else float(values[-1])


def _override(by: Instruction) -> Override:
    return Override(operator=by.operator, reason=by.reason, until=to_datetime(by.until_s))


def _movement_status(track: Track) -> MovementStatus:
    if track.movements:
        return track.movements[-1].status(track.sensor_id)
    return MovementStatus(
        sensor=track.sensor_id,
        time=None,
        state=MovementState.INSUFFICIENT_DATA,
        reason="no readings yet",
    )


def _trend(rates: Floats, movement: list[MovementStatus]) -> Literal["rising", "steady", "falling"]:
    speeding = (MovementState.ACCELERATING, MovementState.FAILURE_FORECAST)
    if rates[-1] > rates[0] * _TREND_RATIO or any(each.state in speeding for each in movement):
        return "rising"
    return "falling" if rates[-1] * _TREND_RATIO < rates[0] else "steady"
