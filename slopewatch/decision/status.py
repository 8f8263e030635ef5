"""Puts a decision into words and figures. This comes after its signs have been commanded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from slopewatch.decision import explain
from slopewatch.decision.decide import Decision
from slopewatch.decision.evaluator import DATA_STATES, Evaluator, Evidence
from slopewatch.decision.events import WITH_REASONS
from slopewatch.decision.findings import Findings
from slopewatch.decision.road import Instruction
from slopewatch.decision.state import SiteState
from slopewatch.decision.troubles import troubles
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import DataState, SensorState
from slopewatch.domain.status import (
    Override,
    RoadStatus,
    SensorStatus,
    SignStatus,
    SiteStatus,
    known,
)
from slopewatch.domain.times import DAY_S, HOUR_S, probability_within, to_datetime
from slopewatch.thresholds.forecasts import NO_FORECAST
from slopewatch.thresholds.hazard import Context
from slopewatch.thresholds.health import Spans

TREND_S = HOUR_S  # the trend compares the hazard rate with that of this long ago
_TREND_RATIO = 1.03
_OF_SENSORS = (EventKind.SENSOR_FAULT, EventKind.SENSOR_RECOVERED)


@dataclass(frozen=True)
class LiveEvaluation:
    """All that a live decision rested on. The evidence has a row for `TREND_S` ago."""

    evidence: Evidence
    findings: Findings
    context: Context
    clock_behind: bool

    @property
    def catching_up(self) -> Mapping[str, float]:
        return self.findings.arrival.catching_up if self.findings.arrival else {}


class Shared(NamedTuple):
    """How a site stands among others. The mappings are by its own ids for its sensors."""

    routes: Sequence[str] = ()
    out_of_service: Mapping[str, Spans] = MappingProxyType({})  # has each one that it uses
    # Of those that it owns, where a site that uses one has found it at fault.
    faults_elsewhere: Mapping[str, SensorStatus] = MappingProxyType({})
    awaited: Sequence[str] = ()  # those that it owns, and that a user has yet to judge


_ALONE = Shared()


class Description(NamedTuple):
    state: SiteState  # the decision's, with its words
    status: SiteStatus | None
    events: list[Event]  # the decision's, then those of faults


def describe(
    evaluator: Evaluator,
    evaluation: LiveEvaluation,
    decision: Decision,
    signs: Sequence[SignStatus],
    exercise: bool,
    shared: Shared = _ALONE,
) -> Description:
    site, evidence, state = evaluator.site, evaluation.evidence, decision.state
    spans = {**state.out_of_service, **shared.out_of_service}
    context = replace(evaluation.context, out_of_service=spans)
    by_hazard = {
        name: hazard.explain(evidence.by_hazard[name], context)
        for name, hazard in evaluator.hazards.items()
    }
    parts = by_hazard.values()
    reasons, raised_by = explain.reasons(evaluator, evidence, evaluation.findings, decision)

    notes = [*explain.blind_notes(site, evidence), *(note for each in parts for note in each.notes)]
    notes += context.refused.values()
    now_s, risk, outlook = evaluation.findings.at_s, evidence.risk, evidence.outlook
    unheard = evaluator.unheard(evidence.by_hazard)
    awaited_since_s = {
        name: min(state.awaited_since_s.get(name, now_s), now_s)
        for name in unheard
        if site.in_service
    }
    overdue = {
        name: f"no {evaluator.hazards[name].sensor_noun} has ever reported"
        for name, since_s in awaited_since_s.items()
        if now_s >= since_s + site.ladder.blind_after_s
    }
    notes += overdue.values()
    if not site.in_service:
        notes.append("the site is marked as not yet in service")
    data_state = DATA_STATES[evidence.data_state[-1]]
    if evaluation.clock_behind:
        data_state = DataState.BLIND
        notes.insert(0, "this machine's clock is behind the stored readings")
    elif data_state is DataState.OK and (context.refused or any(each.degraded for each in parts)):
        data_state = DataState.DEGRADED

    rate = day_rate = float(risk.hazard_rate_per_year[-1])
    long_term_rate = evaluator.risk.event_rate_per_year
    if outlook:
        day_rate = outlook.mean_rate_per_year(now_s, float(evidence.factor[-1]) * long_term_rate)
        day_rate += float(evidence.added_rate_per_year[-1])
    status = SiteStatus(
        id=site.id,
        name=site.name,
        time=to_datetime(now_s),
        summary=explain.headline(evaluator, evidence, by_hazard, state, reasons[0]),
        reasons=reasons,
        data_state=data_state,
        data_notes=notes,
        hazard_rate_per_year=known(rate),
        times_average=known(evaluator.times_average(evidence)[-1]),
        event_probability_24h=known(probability_within(day_rate, DAY_S)),
        event_probability_basis=outlook.basis if outlook else NO_FORECAST,
        pir_per_trip=_now(risk.pir_per_trip),
        pir_per_year=_now(risk.pir_per_year),
        pll_per_year=_now(risk.pll_per_year),
        trend="rising" if any(each.alarm for each in parts) else _trend(evidence),
        limits=evaluator.limits.by_level,
        outlook=outlook and outlook.summary(now_s),
        sensors=[sensor for each in parts for sensor in each.sensors],
        routes=list(shared.routes),
        faults=[fault] if (fault := evaluator.reach.fault) else [],
        in_service=site.in_service,
        exercise=exercise,
        settings_version=site.settings_version,
        **decided(state, signs),
        **{key: value for each in parts for key, value in each.status_fields.items()},
    )
    of_hazards = {key: trouble for each in parts for key, trouble in each.troubles.items()}
    of_hazards |= {f"blind/{name}": ("blind", words) for name, words in overdue.items()}
    judged = status
    if elsewhere := shared.faults_elsewhere:
        sensors = [
            elsewhere.get(s.id, s) if s.state is SensorState.OK else s for s in status.sensors
        ]
        judged = status.model_copy(update={"sensors": sensors})
    unsettled = {*evaluation.catching_up, *shared.awaited}
    told, faults = troubles(state.told, judged, evidence.blind(), unheard, of_hazards, unsettled)
    # A shared sensor's owner tells of its faults.
    faults = [
        e for e in faults if not (e.kind in _OF_SENSORS and e.subject in shared.out_of_service)
    ]
    events = with_status([*decision.events, *faults], status)
    state = replace(state, raised_by=raised_by, told=told, awaited_since_s=awaited_since_s)
    return Description(state, status, events)


def describe_briefly(
    decision: Decision, last: SiteStatus | None, signs: Sequence[SignStatus]
) -> Description:
    """For when `describe` cannot be used: the last status, with its old time, and the decision."""
    if last is None:
        return Description(decision.state, None, decision.events)
    update = decided(decision.state, signs)
    if decision.state.level is not last.level:
        why = "the reasons could not be worked out; see the service's log"
        update |= {"summary": why.capitalize(), "reasons": [why]}
    status = last.model_copy(update=update)
    return Description(decision.state, status, with_status(decision.events, status))


def with_instructions(signs: Sequence[SignStatus], state: SiteState) -> list[SignStatus]:
    """What the signs report, with what has been decided for them even if it is not yet sent."""
    shown = []
    for sign in signs:
        override = state.sign_overrides.get(sign.id)
        wanted = state.wanted.get(sign.id, sign.wanted)
        if override or wanted != sign.wanted:
            by = override and _override(override.by)
            sign = sign.model_copy(update={"wanted": wanted, "override": by})
        shown.append(sign)
    return shown


def decided(state: SiteState, signs: Sequence[SignStatus]) -> dict[str, Any]:
    """The fields of a status that come from the site's state."""
    road, own, imposed_by = state.road_in_force, state.road, state.imposed_by
    return {
        "level": state.level,
        "level_since": None if state.level_since_s is None else to_datetime(state.level_since_s),
        "road_state": road.state,
        "road": RoadStatus(
            since=None if road.since_s is None else to_datetime(road.since_s),
            operator=road.operator,
            note=road.note,
            diversion=road.diversion,
            closure_advised=own.closure_advised or bool(state.links.advising),
            closure_held_off=own.hold_off and _override(own.hold_off),
            imposed_by=imposed_by,
            ordered=own.state if imposed_by else None,
        ),
        "inspection": state.inspection.status(),
        "signs": with_instructions(signs, state),
    }


def with_status(events: Iterable[Event], status: SiteStatus) -> list[Event]:
    why = f": {'; '.join(status.reasons)}"
    return [
        replace(event, summary=event.summary + why * (event.kind in WITH_REASONS), status=status)
        for event in events
    ]


def _now(values: Floats | None) -> float | None:
    return None if values is None else float(values[-1])


def _override(by: Instruction) -> Override:
    return Override(operator=by.operator, reason=by.reason, until=to_datetime(by.until_s))


def _trend(evidence: Evidence) -> Literal["rising", "steady", "falling"]:
    rates = evidence.severity
    row = evidence.at_s.searchsorted(evidence.at_s[-1] - TREND_S)
    if rates[-1] > rates[row] * _TREND_RATIO:
        return "rising"
    # Before a hazard's first reading the rate was only assumed, so it has not fallen from there.
    measured = all(each.reported[row] == each.reported[-1] for each in evidence.by_hazard.values())
    return "falling" if measured and rates[-1] * _TREND_RATIO < rates[row] else "steady"
