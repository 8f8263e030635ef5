"""The "What to do" section of a message."""

from collections.abc import Collection

from slopewatch.alerts.notifications.notices import BROKER, EVALUATION, STORE, notice_of
from slopewatch.domain.alerts import AlertKind
from slopewatch.domain.daylight import next_daylight_s
from slopewatch.domain.events import UNLIT, Event, EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import local_text
from slopewatch.settings.site import Site

_BY_KIND = {
    AlertKind.LANDSLIDE: "Make sure that nobody is caught, and keep crews clear of the "
    "slope: more may follow.",
    AlertKind.FIELD_CHECK: "Have the slope and the sensor checked, by daylight and from safety.",
    AlertKind.MISSED_EXCEEDANCE: "A limit was passed unseen: have the road inspected.",
    AlertKind.BLIND: "Judge the slope by other means until data return; the level that "
    "this hazard raised cannot fall meanwhile.",
    AlertKind.SENSOR: "Check the sensor, its power and its link.",
    AlertKind.SIGN: "Check the sign, its power and its link.",
    AlertKind.DELIVERY: "Pass on the lost message by other means, and repair the channel.",
}
_BY_SERVICE = {
    BROKER: "Restore the broker. Until then no MQTT sensor is heard and no MQTT sign can be "
    "switched; their faults are listed in the console, and not sent one by one.",
    STORE: "Free disk space, or end the program that has locked the database; do not restart "
    "Slopewatch first. Until then signs still light, but no level falls and most faults go untold.",
    EVALUATION: "Judge the slope and warn traffic by other means: its signs will not switch. "
    "Restart Slopewatch, and keep its log.",
    "limits": "Warn traffic by other means in a storm. Correct the site's limits, prove them with "
    "check --strict, and reload.",
    "settings": "Correct the settings, and reload them.",
}
_KEEP_CLEAR = "Failure is forecast: send nobody onto the slope or under it."
_CHECKED_ON_THE_SLOPE = {AlertKind.FIELD_CHECK, AlertKind.SENSOR, AlertKind.MISSED_EXCEEDANCE}


def fault_advice(events: Collection[Event], status: SiteStatus | None) -> list[str]:
    causes = {(_cause(event), event.subject) for event in events}
    kinds = {kind for kind, _ in causes}
    services = {subject for kind, subject in causes if kind is AlertKind.SERVICE}
    advice = [text for subject, text in _BY_SERVICE.items() if subject in services]
    if status and _failing(status) and kinds & _CHECKED_ON_THE_SLOPE:
        kinds -= _CHECKED_ON_THE_SLOPE
        advice.append(_KEEP_CLEAR)
    advice += [text for kind, text in _BY_KIND.items() if kind in kinds]
    if others := sorted(services - _BY_SERVICE.keys()):
        advice.append(f"Find and mend the fault in {', '.join(others)}.")
    if any(event.detail.get("state") == UNLIT for event in events):
        advice.append("Mend the sign before the next storm, and prove it with test-sign.")
    return advice


def road_advice(status: SiteStatus, site: Site, now_s: float, advised: str = "") -> list[str]:
    """Most pressing first, since a brief message carries only that.

    On a route, `advised` names the sites where closing is advised.
    """
    advice = []
    if status.road.closure_advised:
        where = f" at {advised}" if advised else ""
        advice.append(f"Close the road{where}, or decline the closure with a reason.")
    needed = (sign for sign in status.signs if sign.wanted == "on")
    if failed := [sign.id for sign in needed if sign.fault and sign.sensed != "on"]:
        advice.append(f"Warn traffic by other means: {', '.join(failed)} may not be showing.")
    if status.road_state is RoadState.CLOSED:
        advice.append("Keep the road closed until a named operator has inspected and reopened it.")
    elif status.level is Level.CLOSURE and not status.road.closure_advised:
        advice.append("The road is in use at closure level: keep that under review.")
    elif status.level is Level.WARNING:
        advice.append("Be ready to close the road.")
    if _failing(status):
        advice.append(_KEEP_CLEAR)
    elif status.level in (Level.WATCH, Level.WARNING) and status.road_state is not RoadState.CLOSED:
        advice.append(_patrol(site, now_s))
    return advice


def _failing(status: SiteStatus) -> bool:
    return any(each.failure_time for each in status.movement)


def _cause(event: Event) -> AlertKind | None:
    if event.kind is EventKind.ALERT_ESCALATED:
        return AlertKind(str(event.detail["kind"]))
    notice = notice_of(event)
    return notice.kind if notice and notice.effect in ("raise", "fault") else None


def _patrol(site: Site, now_s: float) -> str:
    """A patrol in the dark sees little of the slope, and is itself exposed to it."""
    light_s = next_daylight_s(now_s, site.latitude_deg, site.longitude_deg)
    if light_s == now_s:
        return "Patrol the road while it is light, without stopping under the slope."
    if light_s is None:
        return "It is dark, with no daylight in the next day: send no patrol under the slope."
    return f"It is dark: send no patrol under the slope before {local_text(light_s, site.zone)}."
