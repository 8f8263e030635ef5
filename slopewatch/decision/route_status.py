"""Puts a route's decision into words and figures, from the statuses of its sites."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from slopewatch.decision import explain
from slopewatch.decision.decide import Decision
from slopewatch.decision.findings import SUM, Findings
from slopewatch.decision.ladder import Ladder
from slopewatch.decision.route import RouteEvaluator, Share
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import Description, decided, with_status
from slopewatch.decision.troubles import troubles
from slopewatch.domain.errors import first_few
from slopewatch.domain.states import LEVELS, DataState, RoadState
from slopewatch.domain.status import SensorStatus, SignStatus, SiteStatus, known
from slopewatch.domain.times import to_datetime
from slopewatch.domain.triggers import Trigger
from slopewatch.settings.route import Route

_MOST_REASONS = 5
_NO_DATA = Trigger(0, 0, 0, fresh_since_s=math.inf)
_BASIS = "as if its sites were independent, which is the most that it can be"


@dataclass(frozen=True)
class RouteEvaluation:
    total: Share
    findings: Findings


@dataclass(frozen=True)
class Parts:
    """What a route's status is made from, besides its decision."""

    members: Mapping[str, SiteStatus | None]  # in driving order; None if it cannot be evaluated
    sensors: Sequence[SensorStatus]
    catching_up: Sequence[str]  # those of its sensors whose backlogs are arriving
    signs: Sequence[SignStatus]
    faults: Sequence[str]
    exercise: bool


def describe_route(
    route: Route,
    evaluator: RouteEvaluator,
    evaluation: RouteEvaluation,
    decision: Decision,
    parts: Parts,
) -> Description:
    state, seen = decision.state, [each for each in parts.members.values() if each]
    reasons, raised_by = _reasons(route, evaluator, evaluation, decision, parts.members)
    data_state, notes = _data(parts.members)

    def total(figure: str) -> float | None:
        """A sum that leaves out a site which has the figure would understate the risk."""
        given = [value for each in seen if (value := getattr(each, figure)) is not None]
        return math.fsum(given) if given and len(seen) == len(parts.members) else None

    rate, average = total("hazard_rate_per_year"), evaluator.event_rate_per_year
    multiples = [each.times_average for each in seen if each.times_average is not None]
    multiple = (rate or 0) / average if average else sum(multiples) / max(len(multiples), 1)
    none_fails = math.prod(1 - (each.event_probability_24h or 0) for each in seen)
    wettest = max(
        seen, key=lambda each: (each.rain_24h_mm is not None, each.rain_24h_mm), default=None
    )
    status = SiteStatus(
        id=route.id,
        name=route.name,
        time=to_datetime(evaluation.findings.at_s),
        summary=_headline(state, parts.members, reasons[0], notes),
        reasons=reasons,
        data_state=data_state,
        data_notes=notes,
        hazard_rate_per_year=rate,
        times_average=known(multiple),
        event_probability_24h=known(1 - none_fails) if rate else None,
        event_probability_basis=_BASIS,
        pir_per_trip=total("pir_per_trip"),
        pir_per_year=total("pir_per_year"),
        pll_per_year=total("pll_per_year"),
        trend=_trend(seen),
        limits=evaluator.limits.by_level,
        rain_24h_mm=wettest.rain_24h_mm if wettest else None,
        rain_24h_coverage=wettest.rain_24h_coverage if wettest else 0.0,
        rules=[],
        outlook=None,
        movement=[],
        sensors=list(parts.sensors),
        sites=list(parts.members),
        faults=list(parts.faults),
        in_service=route.in_service,
        exercise=parts.exercise,
        settings_version=route.settings_version,
        **decided(state, parts.signs),
    )
    told, faults = troubles(state.told, status, (), (), {}, parts.catching_up)
    events = with_status([*decision.events, *faults], status)
    return Description(replace(state, raised_by=raised_by, told=told), status, events)


def _reasons(
    route: Route,
    evaluator: RouteEvaluator,
    evaluation: RouteEvaluation,
    decision: Decision,
    members: Mapping[str, SiteStatus | None],
) -> tuple[list[str], dict[str, str]]:
    """The gravest first, and what raised the route's own ladder."""
    state, why, raised_by = decision.state, [], {}
    for name, level in state.links.levels.items():
        status = members.get(name)
        who = f"{status.name} ({name})" if status and status.name != name else name
        why.append(
            (level.rank, f"{who} is at {level}" + (f": {status.reasons[0]}" if status else ""))
        )
    why.sort(key=lambda reason: -reason[0])
    if rest := len(why[_MOST_REASONS:]):
        highest = LEVELS[why[_MOST_REASONS][0]]
        why[_MOST_REASONS:] = [(0, f"and {rest} more, the worst of them at {highest}")]
    for cause, ladder in state.ladders.items():
        raised_by[cause], trigger, passed = state.raised_by.get(cause, cause), _NO_DATA, []
        if cause == SUM:  # any other is left from when its id was a site's
            rows = (evaluation.findings.triggers or {})[SUM]
            trigger, row = rows.row(-1), -1 if rows.raised[-1] else int(rows.raised.argmax())
            risk, level = evaluator.risk(evaluation.total.figures[0]), LEVELS[rows.raised[row]]
            found = explain.limits_passed(evaluator.limits, risk, level, row)
            passed = [f"summed over the route, {each}" for each in found]
            if passed and ladder.rank > decision.before.ladders.get(SUM, Ladder()).rank:
                raised_by[SUM] = "; ".join(passed)
        own = passed if trigger.raised else []
        if trigger.raised < ladder.rank:
            own = [explain.why_held(route, ladder, trigger, raised_by[cause], False), *own]
        if cause in state.inspection.awaited:
            own.append(explain.way_out(route, "sensor", latched=False))
        why += ((ladder.rank, text) for text in own)
    why.sort(key=lambda reason: -reason[0])
    return [text for _, text in why] or ["nothing is over its limit"], raised_by


def _data(members: Mapping[str, SiteStatus | None]) -> tuple[DataState, list[str]]:
    states = {name: each.data_state if each else None for name, each in members.items()}
    words = {
        None: "not evaluated, so the sums are unknown",
        DataState.BLIND: "no usable data",
        DataState.DEGRADED: "degraded data",
    }
    notes = [
        f"{text}: {first_few(names)}"
        for state, text in words.items()
        if (names := [name for name, each in states.items() if each is state])
    ]
    if set(states.values()) <= {None, DataState.BLIND}:
        return DataState.BLIND, notes
    return DataState.DEGRADED if notes else DataState.OK, notes


def _headline(
    state: SiteState, members: Mapping[str, SiteStatus | None], reason: str, notes: Sequence[str]
) -> str:
    closed = list(_closed_sites(state, members))
    if closed and state.road.state is not RoadState.CLOSED:
        return f"Closed to through traffic at {first_few(closed, 3)}"
    if state.level.rank:
        return reason if reason.startswith(tuple(members)) else reason[0].upper() + reason[1:]
    return "; ".join(["No site is over its limits", *notes])


def _closed_sites(state: SiteState, members: Mapping[str, SiteStatus | None]) -> Iterator[str]:
    for name, order in state.links.orders.items():
        if order.state is RoadState.CLOSED:
            yield status.name if (status := members.get(name)) else name


def _trend(members: Iterable[SiteStatus]) -> Literal["rising", "steady", "falling"]:
    trends = {each.trend for each in members}
    return "rising" if "rising" in trends else "falling" if "falling" in trends else "steady"
