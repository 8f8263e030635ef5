"""The one decision. Live readings, late ones, replay, restore and operators all come through it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from slopewatch.decision.actions import Action
from slopewatch.decision.events import changes
from slopewatch.decision.findings import BLIND, FORECAST, Arrival, Findings
from slopewatch.decision.ladder import Ladder, Step, climb
from slopewatch.decision.redo import Exceedance, missed, redo
from slopewatch.decision.state import SiteState
from slopewatch.domain.events import Event
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import Switch
from slopewatch.domain.times import ANTECEDENT_S
from slopewatch.domain.triggers import Triggers
from slopewatch.settings.ladder import ClosureMode
from slopewatch.settings.site import Site

_STEPS_KEPT = 20  # of each ladder, so that late readings can go back over them
_WARNING, _CLOSURE = Level.WARNING.rank, Level.CLOSURE.rank


@dataclass(frozen=True)
class Decision:
    before: SiteState
    state: SiteState
    events: list[Event]  # `describe` adds their reasons and the site's status
    steps: dict[str, list[Step]]  # of each cause's ladder: all that this decision went over
    missed: list[Exceedance]  # shown by late readings, and over before they came

    @property
    def signs(self) -> dict[str, Switch]:
        """What each sign and barrier should show."""
        return self.state.wanted


def decide(
    site: Site, state: SiteState, findings: Findings, command: Action | None, now_s: float
) -> Decision:
    """It does no I/O and changes nothing. A command that cannot be carried out raises an error."""
    after, steps, entry = state, {}, None
    if findings.links and findings.links != state.links:
        after = replace(state, links=findings.links)
    if findings.triggers is not None:
        after = replace(after, blind_noticed_s=_blind_noticed_s(site, state, findings))
        if findings.arrival:  # a replay has no operator, so nothing latches in it
            after = replace(after, inspection=state.inspection.latching(findings))
        for name in {**findings.triggers, **state.ladders, **after.inspection.latches}:
            steps[name] = _climbed(site, after, findings, name)
        ladders = {name: s[-1].ladder for name, s in steps.items() if s and s[-1].ladder.rank}
        after = replace(
            after,
            ladders=ladders,
            steps={name: _latest(s) for name, s in steps.items() if s},
            inspection=after.inspection.decided(findings, ladders),
        )
    if command:
        after, entry = command.apply(site, after, findings, now_s)
    closing, in_doubt = site.closure.mode, False
    if after.own_level is Level.CLOSURE:
        unproved = state.closure_in_doubt or not (state.own_level is Level.CLOSURE or command)
        in_doubt = unproved and not _closure_shown(site, findings)
        closing = _closing(site, state, findings, command)
    elif not after.links.at_closure:
        closing = "recommend"
    if in_doubt != after.closure_in_doubt:
        after = replace(after, closure_in_doubt=in_doubt)
    after = _with_road_and_signs(site, state, after, findings, closing)
    events = [*filter(None, [entry]), *changes(state, after, findings.at_s, command)]
    events = [replace(event, site_id=site.id) for event in events]
    return Decision(state, after, events, steps, _missed(state, after, findings))


def next_change_s(site: Site, state: SiteState, now_s: float) -> float:
    """When time alone may next change the decision, with the findings as they are."""
    times_s = [
        (state.blind_noticed_s or math.inf) + site.ladder.blind_after_s,
        *(each.hold_ends_s(site.ladder.hold_s) for each in state.ladders.values()),
        *(each.by.until_s for each in state.sign_overrides.values()),
        *(each.by.until_s for each in state.suspensions),
        state.road.hold_off.until_s if state.road.hold_off else math.inf,
    ]
    return min((time_s for time_s in times_s if time_s > now_s), default=math.inf)


def _climbed(site: Site, state: SiteState, findings: Findings, cause: str) -> list[Step]:
    """The steps of one cause's ladder, up to the present."""
    hold_s, arrival = site.ladder.hold_s, findings.arrival
    past, triggers = _past(state, cause, findings.at_s), _triggers(site, state, findings, cause)
    if not (past or triggers.raised.any()):
        return []
    start = past[-1] if past else Step()
    if arrival is None:
        return [*past, *climb(triggers, hold_s, start)]
    if arrival.may_fall and cause in state.inspection.releasing:
        present = triggers.since(findings.at_s)
        kept = np.maximum(present.raised, np.minimum(present.held, start.ladder.rank))
        return climb(present._replace(raised=kept), hold_s)
    if arrival.new and cause in findings.blind_since_s:
        # Late readings do not go back over what an inspection has answered.
        rows = triggers.since(state.inspection.done_s.get(cause, -math.inf))
        blind_since_s = findings.blind_since_s[cause][-len(rows.time_s) :]
        steps = redo(cause, past, rows, blind_since_s, arrival, hold_s)
        if arrival.may_fall or (steps or [Step()])[-1].ladder.rank >= start.ladder.rank:
            return steps
    present = triggers.since(findings.at_s)
    if not arrival.may_fall:
        # A hold waits for a reading that is overdue, so this keeps every hold from ending.
        present = present._replace(next_reading_s=np.array([-np.inf]))
    return [*past, *climb(present, hold_s, start)]


def _latest(steps: list[Step]) -> tuple[Step, ...]:
    """Where steps are dropped, the oldest left counts as shown by data, so no redo undoes it."""
    if len(steps) <= _STEPS_KEPT:
        return tuple(steps)
    return replace(steps[-_STEPS_KEPT], fresh=True), *steps[1 - _STEPS_KEPT :]


def _past(state: SiteState, cause: str, now_s: float) -> list[Step]:
    """The ladder's steps, or one made from the ladder itself if they do not lead up to it.

    That happens after a restore, an upgrade, or a clock that is set back.
    """
    ladder, steps = state.ladders.get(cause, Ladder()), state.steps.get(cause, ())
    if steps and steps[-1].ladder == ladder and steps[-1].time_s <= now_s:
        return list(steps)
    since_s = (now_s if each is None else min(each, now_s) for each in ladder.calm_since_s)
    return [Step(max(since_s), ladder)] if ladder.rank else []


def _triggers(site: Site, state: SiteState, findings: Findings, cause: str) -> Triggers:
    if (triggers := (findings.triggers or {}).get(cause)) is None:
        # A hazard that is no longer installed has not shown that it is calm.
        none = np.zeros(1, np.int64)
        triggers = Triggers.of(np.array([findings.at_s]), none, none, fresh=cause == FORECAST)
    for rank, evidence_s in state.inspection.latches.get(cause, ()):
        latched = rank * (triggers.time_s >= min(evidence_s, findings.at_s))
        triggers = triggers._replace(raised=np.maximum(triggers.raised, latched))
    if cause != BLIND or findings.arrival is None:
        return triggers
    # A silence that is over closes no road. One that still lasts counts from when it was noticed.
    over = triggers.time_s < findings.blind_since_s[BLIND][-1]
    too_long_s = (state.blind_noticed_s or math.inf) + site.ladder.blind_after_s
    most = np.where(over, _WARNING, _CLOSURE * (triggers.time_s >= too_long_s))
    return triggers._replace(raised=np.minimum(triggers.raised, most))


def _blind_noticed_s(site: Site, state: SiteState, findings: Findings) -> float | None:
    """When the present silence was noticed; None if there is none.

    One that began while the service was stopped is noticed only at its start, as the missing
    readings may be on their way.
    """
    since_s, arrival = float(findings.blind_since_s[BLIND][-1]), findings.arrival or Arrival()
    if since_s == math.inf:
        return None
    watching = -math.inf < arrival.evaluated_s <= since_s
    noticed_s = min(state.blind_noticed_s or (since_s if watching else math.inf), findings.at_s)
    # If readings are coming and another hazard's are fresh, none are likely to be on their way.
    # That is not certain, so it is acted on only where blindness raises no more than a watch.
    reporting = (name for name, each in arrival.by_hazard.items() if each.from_s < math.inf)
    current = arrival.new and any(findings.blind_since_s[n][-1] == math.inf for n in reporting)
    if current and not arrival.catching_up and site.ladder.blind_level == "watch":
        return min(noticed_s, since_s)
    return noticed_s


def _closing(
    site: Site, before: SiteState, findings: Findings, command: Action | None
) -> ClosureMode:
    """The site's mode, unless late readings raised `closure` and only a gap after them holds it.

    The rest of their backlog may yet fill that gap, so closing is then only advised.
    """
    held_before = before.level is Level.CLOSURE or command is not None
    if site.closure.mode == "recommend" or (held_before and not before.road.closure_advised):
        return site.closure.mode
    shown = (findings.links and findings.links.at_closure) or _closure_shown(site, findings)
    return "automatic" if shown else "recommend"


def _closure_shown(site: Site, findings: Findings) -> bool:
    """Whether data called for closure within the last hold."""
    from_s = findings.at_s - site.ladder.hold_s
    for rows in (findings.triggers or {}).values():
        shown = np.maximum(rows.raised, rows.held * (rows.fresh_since_s < math.inf))
        if _CLOSURE in shown[max(rows.time_s.searchsorted(from_s) - 1, 0) :]:
            return True
    return False


def _with_road_and_signs(
    site: Site, before: SiteState, state: SiteState, findings: Findings, closing: ClosureMode
) -> SiteState:
    level, now_s = state.level, findings.at_s
    # A route leaves the advice to its site that calls for it, and a closed road needs none.
    advice_on = Level.NORMAL if state.road_in_force.state is RoadState.CLOSED else state.own_level
    heeded = level if closing == "automatic" else advice_on
    road = state.road
    if state.links.at_closure - before.links.at_closure:
        road = replace(road, hold_off=None)  # whoever kept the route open had not seen this site
    road = road.following(heeded, findings.hazard_rate_per_year, now_s, closing)
    # Whoever held a sign off had not seen this rise, or this closure, so their override ends.
    worse = (
        level.rank > max(before.level.rank, 1)
        or (road.state is not before.road.state and road.state is RoadState.CLOSED)
        or state.links.worse_than(before.links)
    )
    overrides = {
        sign_id: override
        for sign_id, override in state.sign_overrides.items()
        if now_s < override.by.until_s and not (worse and override.state == "off")
    }
    state = replace(
        state,
        level_since_s=state.level_since_s if level is before.level else now_s,
        road=road,
        sign_overrides=overrides,
        suspensions=tuple(
            replace(each, over=now_s >= each.by.until_s)  # not over, if the clock has gone back
            for each in state.suspensions
            if now_s < each.by.until_s + ANTECEDENT_S
        ),
    )
    wanted = {sign.id: state.wants(sign.id, sign.kind) for sign in site.signs}
    return replace(state, wanted=wanted)


def _missed(before: SiteState, after: SiteState, findings: Findings) -> list[Exceedance]:
    if not (findings.triggers and findings.arrival) or findings.arrival.catching_up:
        return []
    found = []
    for cause, new in findings.arrival.new.items():
        rank = max(each.ladders.get(cause, Ladder()).rank for each in (before, after))
        found.append(missed(findings.triggers[cause], new, rank))
    return list(filter(None, found))
