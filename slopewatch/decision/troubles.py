"""What is wrong at a site, and an event for each trouble that has begun or ended."""

from collections.abc import Collection, Iterable, Mapping

from slopewatch.domain.events import UNLIT, Event, EventKind
from slopewatch.domain.states import SensorState, SignState
from slopewatch.domain.status import SensorStatus, SignStatus, SiteStatus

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


def troubles(
    told: Mapping[str, str],
    status: SiteStatus,
    blind: Iterable[str],
    unheard: Iterable[str],
    of_hazards: Mapping[str, tuple[str, str]],
    catching_up: Collection[str],
) -> tuple[dict[str, str], list[Event]]:
    """`told` as it should now be, and the events that tell people of the difference."""
    wrong: dict[str, tuple[str, str]] = {}
    unsettled = {f"blind/{hazard}" for hazard in unheard}  # neither at fault nor shown to be mended
    unlit = set()
    for sensor in status.sensors:
        key = f"sensor/{sensor.id}"
        if sensor.state in _UNPROVED or sensor.id in catching_up:
            unsettled.add(key)
        elif sensor_at_fault(sensor):
            state = sensor.state.replace("_", " ")
            wrong[key] = sensor.state, f"{sensor.id}: {state} ({sensor.detail})"
    for sign in status.signs:
        key = f"sign/{sign.id}"
        if _at_fault(sign, told.get(key, "")):
            state = sign.state.replace("_", " ")
            summary = f"{sign.id} should be {sign.wanted} but is {state} ({sign.detail})"
            # The state includes what is wanted, so an old fault is told again when it must light.
            wrong[key] = f"{sign.state}/{sign.wanted}", summary
        elif sign.state not in (SignState.DARK, SignState.FLASHING):
            unsettled.add(key)  # not yet heard since a restart, or about to confirm
        elif sign.state is SignState.DARK and told.get(key) == _NEVER_LIT:
            unlit.add(key)
    # Blindness is not told while a backlog may yet end it. That does not go for a sensor whose
    # fault has been told: if its every reading is late, the wait would never end.
    expecting = any(f"sensor/{sensor_id}" not in told for sensor_id in catching_up)
    for hazard in blind:
        if (key := f"blind/{hazard}") in told or not expecting:
            wrong[key] = "blind", f"no usable {hazard} data: the level cannot fall"
    wrong |= of_hazards

    events, now_s = [], status.time.timestamp()
    for key, (state, summary) in wrong.items():
        if told.get(key) != state:
            kind, subject = key.split("/")
            began, detail = _TROUBLES[kind][0], {"state": state.partition("/")[0]}
            events.append(Event(now_s, began, summary, status.id, subject, detail=detail))
    for key in sorted(told.keys() - wrong.keys() - unsettled):
        kind, subject = key.split("/")
        _, ended, wording = _TROUBLES[kind]
        if ended:
            summary, detail = wording.format(subject), {"state": "ok"}
            if key in unlit:
                summary, detail = f"{subject} is no longer needed, but never lit", {"state": UNLIT}
            events.append(Event(now_s, ended, summary, status.id, subject, detail=detail))
    still = {key: told[key] for key in unsettled & told.keys()}
    return still | {key: str(state) for key, (state, _) in wrong.items()}, events


def sensor_at_fault(sensor: SensorStatus) -> bool:
    return sensor.state is not SensorState.OK and sensor.state not in _UNPROVED


def _at_fault(sign: SignStatus, told: str) -> bool:
    if sign.sensed == sign.wanted and sign.state is not SignState.LOCAL_CONTROL:
        return False  # it is stuck the way that is now wanted, and will soon confirm that
    # A sign that was never heard is no fault while it is wanted off. But if it has just failed to
    # light, it is told once more, so that its alert becomes less urgent.
    return sign.fault or (sign.sensed is None and sign.wanted == "off" and told.endswith("/on"))
