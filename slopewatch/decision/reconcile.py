"""Joining two memories of a site, so that losing one lowers no level and opens no road."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from slopewatch.decision.actions import Action, Applied, held_on
from slopewatch.decision.evaluator import hazard_kinds
from slopewatch.decision.findings import BLIND, SUM, Findings
from slopewatch.decision.inspection import Inspection
from slopewatch.decision.ladder import Ladder
from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import HeldSign, SiteState
from slopewatch.domain.states import Level
from slopewatch.domain.status import Limits, SiteStatus
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site

T = TypeVar("T")

_REMEMBERED = "the level before the database was lost or restored"


@dataclass(frozen=True)
class Reconcile(Action):
    """Take the highest level, the more closed road, no sign held off, and sensors put back."""

    later: Sequence[SiteState]  # the site as it was known elsewhere
    # A restore takes the road as it was last set instead, since its backup is known to be old.
    may_reopen: bool = False

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        return self.merged(state), None

    def merged(self, state: SiteState) -> SiteState:
        for other in self.later:
            ladders = state.ladders.copy()
            for cause, ladder in other.ladders.items():
                ladders[cause] = ladder.joined(ladders.get(cause, Ladder()))
            ended = {(each.sensor_id, each.from_s): each for each in other.suspensions}
            state = replace(
                state,
                ladders=ladders,
                # The steps do not explain a level from elsewhere, so nothing may go back over them.
                steps={cause: s for cause, s in state.steps.items() if cause not in other.ladders},
                raised_by=dict.fromkeys(other.ladders, _REMEMBERED)
                | other.raised_by
                | state.raised_by,
                road=max(state.road, other.road, key=_set_at_s if self.may_reopen else _how_closed),
                inspection=state.inspection.joined(other.inspection),
                sign_overrides=held_on(state) | held_on(other),
                suspensions=tuple(
                    min(
                        each,
                        ended.get((each.sensor_id, each.from_s), each),
                        key=lambda s: s.by.until_s,
                    )
                    for each in state.suspensions
                ),
            )
        return state


def outline(state: SiteState) -> SiteState:
    """The part of a state that `Reconcile` needs, and that the readings could not give again."""
    return SiteState(
        ladders=state.ladders,
        road=state.road,
        sign_overrides=state.sign_overrides,
        suspensions=state.suspensions,
        inspection=Inspection(state.inspection.latches, done_s=state.inspection.done_s),
    )


def is_safer(other: SiteState, state: SiteState) -> bool:
    """Whether `other` holds anything up that `state` does not, or has let a sign light again."""
    held_off = state.sign_overrides.keys() - held_on(state).keys()
    joined, alone = (outline(Reconcile("", [each]).merged(state)) for each in (other, state))
    return joined != alone or bool(held_off - other.sign_overrides.keys())


def at_level(site: Site, level: Level, status: SiteStatus | None) -> SiteState:
    """Nothing says which hazard raised it, so all that had reported must be calm first."""
    if not level.rank:
        return SiteState()
    ladder = Ladder((None,) * level.rank)
    if isinstance(site, Route):
        # Its sites' own levels come back with them, so this need only keep the signs lit.
        by_sum = any(each != Limits() for each in status.limits.values()) if status else False
        return SiteState(ladders={SUM: ladder if by_sum else Ladder(ladder.calm_since_s[:2])})
    unheard = {each.id for each in status.sensors if not each.last_reading} if status else set()
    heard = [sensor for sensor in site.sensors if unheard.isdisjoint(sensor.ids)]
    heard = heard or list(site.sensors)  # the status may be older than the level
    causes = [k.name for k in hazard_kinds() if any(isinstance(s, k.sensor_model) for s in heard)]
    causes += status.inspection.awaited if status else ()
    return SiteState(ladders=dict.fromkeys(causes or [BLIND], ladder))


def published_state(site: Site, status: SiteStatus) -> SiteState:
    road = status.road
    since_s = road.since.timestamp() if road.since else None
    own = Road(status.road_state, since_s, road.operator, road.note, road.diversion)
    if road.ordered is not None:  # the rest of `road` is about another's order
        own = Road(road.ordered, since_s) if road.ordered.rank else Road()
    state = replace(
        at_level(site, status.level, status),
        inspection=Inspection.from_status(status.inspection),
        road=own,
        sign_overrides={
            sign.id: HeldSign(
                sign.wanted, Instruction(by.operator, by.reason, by.until.timestamp())
            )
            for sign in status.signs
            if (by := sign.override)
        },
    )
    return with_present_ids(site, state)


def carried_over(site: Site, own: SiteState | None, former: SiteState | None) -> SiteState:
    """From its states under its present and former ids. If both have run, the safer."""
    if own and former:
        return Reconcile("", [with_present_ids(site, former)]).merged(with_present_ids(site, own))
    return with_present_ids(site, replace(former, told={}) if former else own or SiteState())


def with_present_ids(site: Site, state: SiteState) -> SiteState:
    """The state of a site whose sensors or signs have been renamed."""
    sensors = {each.formerly: each.id for each in site.sensors if each.formerly}
    signs = {each.formerly: each.id for each in site.signs if each.formerly}
    if not (sensors or signs):
        return state

    def by_sign(values: Mapping[str, T]) -> dict[str, T]:
        return {signs.get(key, key): value for key, value in values.items()}

    return replace(
        state,
        wanted=by_sign(state.wanted),
        sign_overrides=by_sign(state.sign_overrides),
        suspensions=tuple(
            replace(each, sensor_id=sensors.get(each.sensor_id, each.sensor_id))
            for each in state.suspensions
        ),
    )


def _set_at_s(road: Road) -> float:
    return road.since_s or -math.inf


def _how_closed(road: Road) -> int:
    return road.state.rank
