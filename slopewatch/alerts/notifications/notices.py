"""For each kind of event: which alert it opens or closes, how grave it is, and its topics."""

from dataclasses import dataclass, replace
from typing import Literal

from slopewatch.domain.alerts import AlertKind, Topic
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.states import DataState, Level, MovementState, RoadState
from slopewatch.domain.status import SiteStatus
from slopewatch.settings.topology import Topology

# The subjects of service faults that need special handling.
BROKER = "broker"  # the broker is down, which explains silent sensors and signs
STORE = "store"  # the database is failing, so messages cannot be queued
EVALUATION = "evaluation"  # a site cannot be evaluated, so its signs will not switch
CHANNEL_PREFIX = "channel:"  # followed by the id of a channel that cannot be sent to

# These report something that happened, so only an acknowledgement ends them.
ENDED_BY_ACKNOWLEDGEMENT = frozenset(
    {
        AlertKind.LANDSLIDE,
        AlertKind.FIELD_CHECK,
        AlertKind.MISSED_EXCEEDANCE,
        AlertKind.DELIVERY,
        AlertKind.CLOSURE,
    }
)

# "raise" opens an alert. "fault" does so unless one as grave is open. "lower" eases the open alert,
# "clear" closes it, and "answer" acknowledges it. "tell" sends a message and touches no alert.
Effect = Literal["raise", "fault", "lower", "clear", "answer", "tell"]

_ROAD: tuple[Topic, ...] = ("road",)
_FAULT: tuple[Topic, ...] = ("fault",)
_BOTH: tuple[Topic, ...] = ("road", "fault")
_RECOVERIES = {
    EventKind.SIGHT_RESTORED: AlertKind.BLIND,
    EventKind.SENSOR_RECOVERED: AlertKind.SENSOR,
    EventKind.SIGN_RECOVERED: AlertKind.SIGN,
    EventKind.SERVICE_RECOVERED: AlertKind.SERVICE,
}


@dataclass(frozen=True, slots=True)
class Notice:
    effect: Effect
    kind: AlertKind
    level: Level
    topics: tuple[Topic, ...] = _ROAD
    subject: str = ""
    grouped: bool = False  # may be held, to share one message with other events
    symptom: bool = False  # a broker outage would explain it, so during one it is not sent


class Notices:
    """Gives the notices of one transaction's events, which must be asked for in their order."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._unseen: dict[str, bool] = {}  # whether all that rose on a route rose for blindness

    def of(self, event: Event) -> Notice | None:
        notice, site_id = notice_of(event), event.site_id or ""
        if not notice or event.kind is not EventKind.LEVEL_RAISED:
            return notice
        for route in self._topology.routes_of(site_id):
            self._unseen[route.id] = self._unseen.get(route.id, True) and notice.grouped
        if not self._topology.members(site_id):
            return notice
        # Only the statuses of a route's sites say why they rose.
        unseen = self._unseen.pop(site_id, False) and notice.level is Level.WATCH
        return replace(notice, grouped=unseen, symptom=unseen)


def notice_of(event: Event) -> Notice | None:
    """None for an event that nobody needs to be told of."""
    status = event.status
    level = _gravest(status.level if status else Level.WATCH, Level.WATCH)
    if event.kind in _RECOVERIES:
        return Notice("clear", _RECOVERIES[event.kind], level, (), event.subject, grouped=True)
    match event.kind:
        case EventKind.LEVEL_RAISED:
            unseen = status is not None and _watch_for_blindness_alone(status)
            return Notice("raise", AlertKind.LEVEL, level, grouped=unseen, symptom=unseen)
        case EventKind.LEVEL_LOWERED:
            ended = event.detail["to"] == Level.NORMAL
            before = Level(str(event.detail["from"]))  # so that the same people hear of the fall
            return Notice("clear" if ended else "lower", AlertKind.LEVEL, before)
        case EventKind.CLOSURE_ADVISED:
            return Notice("raise", AlertKind.LEVEL, Level.CLOSURE)
        case EventKind.ROAD_CHANGED if event.actor == SYSTEM and level is Level.CLOSURE:
            return Notice("raise", AlertKind.LEVEL, Level.CLOSURE)
        case EventKind.ROAD_CHANGED | EventKind.CLOSURE_DECLINED:
            effect: Effect = "tell" if event.actor == SYSTEM else "answer"
            return Notice(effect, AlertKind.LEVEL, Level.CLOSURE)
        case EventKind.LANDSLIDE_REPORTED:
            return Notice("raise", AlertKind.LANDSLIDE, Level.CLOSURE)
        case EventKind.FIELD_CHECK_REQUESTED:
            return Notice("fault", AlertKind.FIELD_CHECK, level, subject=event.subject)
        case EventKind.EXCEEDANCE_MISSED:
            return Notice("raise", AlertKind.MISSED_EXCEEDANCE, Level.WARNING, grouped=True)
        case EventKind.OVERRIDE_SET | EventKind.OVERRIDE_ENDED:
            return Notice("tell", AlertKind.SIGN, level, _BOTH, event.subject)
    return _fault(event, level)


def _fault(event: Event, level: Level) -> Notice | None:
    fault = Notice("fault", AlertKind.SERVICE, level, _FAULT, event.subject, grouped=True)
    match event.kind:
        case EventKind.HAZARD_BLIND:
            return replace(fault, kind=AlertKind.BLIND, topics=_BOTH, symptom=True)
        case EventKind.SENSOR_FAULT:
            return replace(fault, kind=AlertKind.SENSOR, symptom=True)
        case EventKind.SIGN_FAULT:
            fault = replace(fault, kind=AlertKind.SIGN, symptom=True)
            signs = event.status.signs if event.status else []
            if any(sign.id == event.subject and sign.wanted == "on" for sign in signs):
                level = _gravest(level, Level.WARNING)
                return replace(fault, topics=_BOTH, level=level, grouped=False)
            return replace(fault, level=Level.WATCH)
        case EventKind.SERVICE_FAULT if event.subject == BROKER:
            # Sent in place of all sensor and sign faults, so it must reach whoever gets those.
            return replace(fault, topics=_BOTH, level=Level.WARNING, grouped=False)
        case EventKind.SERVICE_FAULT if event.subject == STORE:
            # It can only be stored once it is over, so group it with the news of its recovery.
            return replace(fault, topics=_BOTH, level=Level.WARNING)
        case EventKind.SERVICE_FAULT if event.subject == EVALUATION:
            # Grouped, since one fault in our own code may stop every site.
            return replace(fault, topics=_BOTH, level=Level.WARNING)
        case EventKind.SERVICE_FAULT:
            return fault
        case EventKind.DELIVERY_FAILED:
            return replace(fault, kind=AlertKind.DELIVERY)
    return None


def _watch_for_blindness_alone(status: SiteStatus) -> bool:
    if status.level is not Level.WATCH or status.data_state is not DataState.BLIND:
        return False
    return not shows_danger(status)


def own_order(event: Event) -> object:
    """The state of the road that was ordered, which another's order may hide."""
    return event.detail.get("ordered", event.detail.get("to"))


def closes_road(event: Event) -> bool:
    if event.kind is not EventKind.ROAD_CHANGED or own_order(event) != RoadState.CLOSED:
        return False
    return "ordered" in event.detail or event.detail.get("from") != RoadState.CLOSED


def slope_is_moving(status: SiteStatus | None) -> bool:
    """Whether an instrument on the slope, and not only the rain, is a reason for its level."""
    if status is None:
        return False
    instruments = [sensor.id for sensor in status.sensors if sensor.kind != "rain"]
    named = any(name in reason for name in instruments for reason in status.reasons)
    return named or _accelerating(status)


def _accelerating(status: SiteStatus) -> bool:
    moving = (MovementState.ACCELERATING, MovementState.FAILURE_FORECAST)
    return any(sensor.state in moving for sensor in status.movement)


def shows_danger(status: SiteStatus) -> bool:
    """Whether anything besides a lack of data would put the site on watch."""
    limits = status.limits.get(Level.WATCH)
    return bool(
        _accelerating(status)
        or any(rule.ratio >= 1 for rule in status.rules)
        or (status.outlook and status.outlook.warning_expected)
        or any(
            limit is not None and (getattr(status, name) or 0) >= limit
            for name, limit in limits or ()
        )
    )


def _gravest(*levels: Level) -> Level:
    return max(levels, key=lambda level: level.rank)
