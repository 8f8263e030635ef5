"""What an evaluation changed, as events for the log and for people."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from slopewatch.decision.state import Memory
from slopewatch.domain.events import SYSTEM, UNLIT, Event, EventKind
from slopewatch.domain.states import SensorState, SignState
from slopewatch.domain.status import SignStatus, SiteStatus

_UNPROVED = (SensorState.LATE, SensorState.NEVER_REPORTED, SensorState.OUT_OF_SERVICE)
_NEVER_LIT = f"{SignState.UNCONFIRMED}/on"
# For each kind of trouble, the event that starts it and the one that ends it.
_TROUBLES = {
    "sensor": (
        EventKind.SENSOR_FAULT,
        EventKind.SENSOR_RECOVERED,
        "{} is reporting normally again",
    ),
    "sign": (EventKind.SIGN_FAULT, EventKind.SIGN_RECOVERED, "{} shows what it should again"),
    "blind": (EventKind.HAZARD_BLIND, EventKind.SIGHT_RESTORED, "{} data are usable again"),
    "service": (EventKind.SERVICE_FAULT, EventKind.SERVICE_RECOVERED, "the {} is in order again"),
    "check": (EventKind.FIELD_CHECK_REQUESTED, None, ""),
}


def site_event(status: SiteStatus, kind: EventKind, summary: str, **fields: Any) -> Event:
    return Event(status.time.timestamp(), kind, summary, status.id, status=status, **fields)


def decisions(
    before: Memory, after: Memory, status: SiteStatus, released: Mapping[str, str] | None = None
) -> Iterator[Event]:
    """`released` gives the operator who has ended the override of a sign or sensor."""

    def ended(subject: str, summary: str) -> Event:
        actor = (released or {}).get(subject, SYSTEM)
        return site_event(status, EventKind.OVERRIDE_ENDED, summary, subject=subject, actor=actor)

    why = "; ".join(status.reasons)
    if after.level is not before.level:
        rose = after.level.rank > before.level.rank
        yield site_event(
            status,
            EventKind.LEVEL_RAISED if rose else EventKind.LEVEL_LOWERED,
            f"{before.level} → {after.level}: {why}",
            detail={"from": before.level, "to": after.level},
        )
    road = after.road
    if road.closure_advised and not before.road.closure_advised:
        yield site_event(status, EventKind.CLOSURE_ADVISED, f"closing the road is advised: {why}")
    if (road.state, road.diversion) != (before.road.state, before.road.diversion):
        diversion = ", with a diversion" if road.diversion else ""
        yield site_event(
            status,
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
        yield site_event(
            status, EventKind.SIGNS_COMMANDED, f"commanded: {summary}", detail=switched
        )


def troubles(
    told: Mapping[str, str],
    status: SiteStatus,
    blind: Sequence[str],
    field_check: Sequence[str],
    stale_forecast: str | None,
    catching_up: Collection[str],
) -> tuple[dict[str, str], list[Event]]:
    """What is wrong now, and an event for each trouble that has begun or ended."""
    wrong: dict[str, tuple[str, str]] = {}
    unsettled = set()  # neither at fault nor shown to be mended
    unlit = set()
    for sensor in status.sensors:
        key = f"sensor/{sensor.id}"
        if sensor.state in _UNPROVED or sensor.id in catching_up:
            unsettled.add(key)
        elif sensor.state is not SensorState.OK:
            state = sensor.state.replace("_", " ")
            wrong[key] = sensor.state, f"{sensor.id}: {state} ({sensor.detail})"
    for sign in status.signs:
        key = f"sign/{sign.id}"
        if _at_fault(sign, told.get(key, "")):
            state = sign.state.replace("_", " ")
            summary = f"{sign.id} should be {sign.wanted} but is {state} ({sign.detail})"
            # With what is wanted of it, so that an old fault is news again in a storm.
            wrong[key] = f"{sign.state}/{sign.wanted}", summary
        elif sign.state not in (SignState.DARK, SignState.FLASHING):
            unsettled.add(key)  # not yet heard since a restart, or about to confirm
        elif sign.state is SignState.DARK and told.get(key) == _NEVER_LIT:
            unlit.add(key)
    # A sensor that is always late is soon told of, and then delays nothing more.
    expecting = any(f"sensor/{sensor_id}" not in told for sensor_id in catching_up)
    for hazard in blind:
        if (key := f"blind/{hazard}") in told or not expecting:
            wrong[key] = "blind", f"no usable {hazard} data: the level cannot fall"
    for sensor_id in field_check:
        wrong[f"check/{sensor_id}"] = "moving", f"{sensor_id} shows movement: check it in the field"
    if stale_forecast:
        wrong["service/rain forecast"] = "stale", stale_forecast

    events = []
    for key, (state, summary) in wrong.items():
        if told.get(key) != state:
            kind, subject = key.split("/")
            began, detail = _TROUBLES[kind][0], {"state": state.partition("/")[0]}
            events.append(site_event(status, began, summary, subject=subject, detail=detail))
    for key in sorted(told.keys() - wrong.keys() - unsettled):
        kind, subject = key.split("/")
        _, ended, wording = _TROUBLES[kind]
        if ended:
            summary, detail = wording.format(subject), {"state": "ok"}
            if key in unlit:
                summary, detail = f"{subject} is no longer needed, but never lit", {"state": UNLIT}
            events.append(site_event(status, ended, summary, subject=subject, detail=detail))
    still = {key: told[key] for key in unsettled & told.keys()}
    return still | {key: str(state) for key, (state, _) in wrong.items()}, events


def _at_fault(sign: SignStatus, told: str) -> bool:
    if sign.sensed == sign.wanted and sign.state is not SignState.LOCAL_CONTROL:
        return False  # stuck as it is now wanted, and about to confirm that
    # A sign that has never been heard is no fault while it is off, but its alert must ease.
    return sign.fault or (sign.sensed is None and sign.wanted == "off" and told.endswith("/on"))
