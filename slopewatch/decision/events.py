"""What a decision changed, as events for the log and for people."""

from collections.abc import Iterator

from slopewatch.decision.actions import Action
from slopewatch.decision.state import SiteState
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
    road = after.road
    if road.closure_advised and not before.road.closure_advised:
        yield Event(now_s, EventKind.CLOSURE_ADVISED, "closing the road is advised")
    if (road.state, road.diversion) != (before.road.state, before.road.diversion):
        diversion = ", with a diversion" if road.diversion else ""
        yield Event(
            now_s,
            EventKind.ROAD_CHANGED,
            f"road {before.road.state} → {road.state}{diversion}: {road.note}",
            actor=road.operator or SYSTEM,
            detail={"from": before.road.state, "to": road.state, "note": road.note},
        )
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
