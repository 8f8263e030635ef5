"""What a decision changed, as events for the log and for people."""

from collections.abc import Iterator

from pydantic import JsonValue

from slopewatch.decision.actions import Action
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import first_few
from slopewatch.domain.events import SYSTEM, Event, EventKind

# `describe` ends each of these with the reasons for the level.
WITH_REASONS = (EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED, EventKind.CLOSURE_ADVISED)


def changes(
    before: SiteState, after: SiteState, now_s: float, command: Action | None
) -> Iterator[Event]:
    def ended(subject: str, summary: str) -> Event:
        actor = command.operator if command and command.releases(subject) else SYSTEM
        return Event(now_s, EventKind.OVERRIDE_ENDED, summary, subject=subject, actor=actor)

    if after.level is not before.level:
        rose = after.level.rank > before.level.rank
        yield Event(
            now_s,
            EventKind.LEVEL_RAISED if rose else EventKind.LEVEL_LOWERED,
            f"{before.level} → {after.level}",
            detail={"from": before.level, "to": after.level},
        )
    if after.road.closure_advised and not before.road.closure_advised:
        yield Event(now_s, EventKind.CLOSURE_ADVISED, "closing the road is advised")
    yield from _road_changes(before, after, now_s)
    for sign_id in sorted(before.sign_overrides.keys() - after.sign_overrides.keys()):
        yield ended(sign_id, f"{sign_id} follows the level again")
    for each in after.suspensions:
        if each.over and each not in before.suspensions:
            yield ended(each.sensor_id, f"{each.sensor_id} is back in service")
    switched = {
        sign_id: state
        for sign_id, state in after.wanted.items()
        if state != before.wanted.get(sign_id, "off")
    }
    if switched:
        summary = ", ".join(f"{sign_id} {state}" for sign_id, state in switched.items())
        yield Event(now_s, EventKind.SIGNS_COMMANDED, f"commanded: {summary}", detail=switched)


def _road_changes(before: SiteState, after: SiteState, now_s: float) -> Iterator[Event]:
    """`from` and `to` are the states in force, and so are equal if another's order hides this."""
    was, now, own = before.road_in_force, after.road_in_force, after.road
    ordered = (own.state, own.diversion) != (before.road.state, before.road.diversion)
    if not ordered and (now.state, now.diversion) == (was.state, was.diversion):
        return
    change = f"road {was.state} → {now.state}" + ", with a diversion" * now.diversion
    detail: dict[str, JsonValue] = {"from": was.state, "to": now.state}
    others = first_few(after.imposed_by or before.imposed_by)
    if not ordered:
        summary = f"{change}, following {others}" if others else change
        actor = now.operator if after.imposed_by else None
        detail |= {"note": now.note if after.imposed_by else "", "echo": True}
    else:
        if after.imposed_by or (now.state, now.diversion) == (was.state, was.diversion):
            change = f"own order {before.road.state} → {own.state}"
            change += f", but the road stays {now.state} by that of {others}" * (now is not own)
        summary, actor = f"{change}: {own.note}", own.operator
        detail |= {"note": own.note} | ({"ordered": own.state} if after.links.orders else {})
    yield Event(now_s, EventKind.ROAD_CHANGED, summary, actor=actor or SYSTEM, detail=detail)
