"""A message's words: what changed, why, the risk now and what to do, in the site's own time."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from slopewatch.alerts.notifications.advice import fault_advice, road_advice
from slopewatch.alerts.notifications.message import (
    MAX_LISTED_EVENTS,
    Notification,
    one_line,
    worded,
)
from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.states import LEVELS, DataState, Level, RoadState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import local_text
from slopewatch.settings.deployment import Settings

_ROAD = {
    RoadState.OPEN: "road open",
    RoadState.SINGLE_LANE: "road down to a single lane",
    RoadState.CONVOY: "road under convoy",
    RoadState.CLOSED: "road CLOSED",
}
# In order of importance: the first that a message holds gives it its title.
_COUNTED_AS = {
    EventKind.LANDSLIDE_REPORTED: "landslides reported",
    EventKind.ROAD_CHANGED: "road changes",
    EventKind.CLOSURE_ADVISED: "closures advised",
    EventKind.CLOSURE_DECLINED: "closures declined",
    EventKind.LEVEL_RAISED: "levels raised",
    EventKind.LEVEL_LOWERED: "levels lowered",
    EventKind.ALERT_ESCALATED: "alerts unanswered",
    EventKind.FIELD_CHECK_REQUESTED: "field checks",
    EventKind.EXCEEDANCE_MISSED: "missed exceedances",
    EventKind.SERVICE_FAULT: "service faults",
    EventKind.HAZARD_BLIND: "hazards blind",
    EventKind.SIGN_FAULT: "sign faults",
    EventKind.SENSOR_FAULT: "sensor faults",
    EventKind.DELIVERY_FAILED: "messages lost",
    EventKind.OVERRIDE_SET: "overrides set",
    EventKind.OVERRIDE_ENDED: "overrides ended",
    EventKind.SERVICE_RECOVERED: "services recovered",
    EventKind.SIGHT_RESTORED: "hazards seen again",
    EventKind.SIGN_RECOVERED: "signs recovered",
    EventKind.SENSOR_RECOVERED: "sensors recovered",
}
_PLACE = {kind: place for place, kind in enumerate(_COUNTED_AS)}
_RECOVERY_OF = {
    EventKind.SERVICE_FAULT: EventKind.SERVICE_RECOVERED,
    EventKind.HAZARD_BLIND: EventKind.SIGHT_RESTORED,
    EventKind.SIGN_FAULT: EventKind.SIGN_RECOVERED,
    EventKind.SENSOR_FAULT: EventKind.SENSOR_RECOVERED,
}
_MAX_LISTED_ALERTS = 10
_MAX_LISTED_SITES = 20
_WHAT_TO_DO = "What to do"
_CUT_SHORT = "(Cut short: the console has the rest.)"


class Spread(NamedTuple):
    """How things stand along the routes that a message concerns."""

    alerts: Sequence[StoredAlert] = ()  # of their levels
    statuses: Sequence[SiteStatus] = ()  # of at least those sites that may be moving


def compose(
    message: Notification,
    events: Sequence[Event],
    alert_ids: list[int],
    status: SiteStatus | None,
    settings: Settings,
    spread: Spread,
) -> Notification:
    """Word a message. `status` is that of its site or route, if it has one."""
    standing = _standing(events)
    ranked = by_importance(standing)
    listed = events
    if len(events) > MAX_LISTED_EVENTS:
        listed = sorted(ranked[:MAX_LISTED_EVENTS], key=lambda event: event.seq)
    lines = ["What changed", *(_change(event, settings, status) for event in listed)]
    if len(events) > len(listed):
        lines.append(
            f"- and {len(events) - len(listed):,} more: see the console or the audit trail"
        )
    site = settings.sites.get(message.site or "")
    sites = {key: level for alert in spread.alerts for key, level in alert.sites.items()}
    # With the movement at a route's sites, so that nobody is sent under one that is failing.
    moving = [sensor for each in (status, *spread.statuses) if each for sensor in each.movement]
    whole = status and status.model_copy(update={"movement": moving})
    advice = fault_advice(standing, whole)
    if status and whole and site:
        title = f"{one_line(site.name, 60)}: {_headline(ranked, status)}"
        title += _elsewhere(ranked, status, settings)
        advised = _listed([*dict.fromkeys(each for a in spread.alerts for each in a.advised)])
        advice = [
            *dict.fromkeys(road_advice(whole, site, message.time.timestamp(), advised) + advice)
        ]
        if along := [alert for alert in spread.alerts if alert.sites]:
            named = (f"{settings.sites[a.site or ''].name}: {a.summary}" for a in along)
            lines += ["", "Along the route", *_bullets([*named])]
        lines += ["", "Why", *_bullets(status.reasons or [status.summary])]
        at = local_text(status.time.timestamp(), site.zone)
        lines += ["", f"Risk at {at}", *_bullets(_risk(status))]
    else:
        title = f"{message.site or settings.deployment.name}: {_overview(ranked)}"
    lines += ["", _WHAT_TO_DO, *_bullets(advice if advice or alert_ids else ["Nothing."])]
    if alert_ids:
        more = len(alert_ids) - _MAX_LISTED_ALERTS
        numbers = ", ".join(map(str, alert_ids[:_MAX_LISTED_ALERTS]))
        numbers += f" and {more:,} more" if more > 0 else ""
        lines.append(f"- Acknowledge alert{'s' * (len(alert_ids) > 1)} {numbers}.")
    if console := settings.deployment.http.public_url:
        lines += ["", f"Console: {console}"]
    found = {"alerts": tuple(alert_ids), "status": status, "sites": sites}
    message = message.model_copy(update=found)
    return worded(message, title, lines, advice[0] if advice else "")


def by_importance(events: Sequence[Event]) -> list[Event]:
    return sorted(events, key=lambda event: (_PLACE.get(event.kind, len(_PLACE)), -event.seq))


def spread_text(alert: StoredAlert) -> str:
    """The summary of a route's alert, such as "warning at km-12, km-14; watch at km-16"."""
    if alert.kind is AlertKind.BLIND:
        return f"no usable {alert.subject} data at {_listed([*alert.sites])}" * bool(alert.sites)
    parts = [f"closing is advised at {_listed(alert.advised)}"] if alert.advised else []
    if alert.level not in alert.sites.values():
        parts.append(f"{alert.level} for the route as a whole")
    for level in reversed(LEVELS):
        if sites := [site_id for site_id, each in alert.sites.items() if each is level]:
            parts.append(f"{level}{' level' * (level is Level.CLOSURE)} at {_listed(sites)}")
    return "; ".join(parts)


def delayed(message: Notification, newer: SiteStatus | None, settings: Settings) -> Notification:
    """A message that newer news has overtaken. It leads with the site's newer status, if any."""
    site = settings.sites.get(message.site or "")
    zone = (site or next(iter(settings.sites.values()))).zone
    name = one_line(site.name, 60) if site else message.site
    written = local_text(message.time.timestamp(), zone)
    title = f"DELAYED from {written}: {message.title.removeprefix('EXERCISE: ')}"
    lines = [f"DELAYED: this was written at {written}, and there is newer news."]
    if newer:
        # The old title is left out, or a glance could take it for the present.
        title = f"{name}: {_state(newer)} (with DELAYED news from {written})"
        lines.append(f"At {local_text(newer.time.timestamp(), zone)}: {_state(newer)}.")
    marked = worded(message, title, lines)
    # Whoever gets only the brief form must still learn what happened.
    then = f" Earlier: {message.title.removeprefix(f'{name}: ')}" if newer else ""
    return marked.model_copy(
        update={
            "body": f"{marked.body}\n\n{message.body}",
            "brief": one_line(marked.brief + then),
            "status": newer or message.status,
            "delayed": True,
        }
    )


def shortened(body: str, fits: Callable[[str], bool]) -> str:
    """The body if it fits. Otherwise what to do goes first, and lines are dropped from the end."""
    if fits(body):
        return body
    parts = body.split("\n\n")
    # What comes before the first heading marks an exercise or a delay, so it stays in front.
    first = next((n for n, part in enumerate(parts) if "\n- " in part), 0)
    parts[first:] = sorted(parts[first:], key=lambda part: not part.startswith(_WHAT_TO_DO))
    lines = "\n\n".join(parts).split("\n")
    while len(lines) > 1 and not fits("\n".join([*lines, _CUT_SHORT])):
        lines.pop()
    return "\n".join([*lines, _CUT_SHORT])


def _standing(events: Sequence[Event]) -> list[Event]:
    """Of the events of one fault and its recoveries, keep only the latest."""
    latest: dict[object, Event] = {}
    for event in events:
        recovery = _RECOVERY_OF.get(event.kind, event.kind)
        of_a_fault = recovery in _RECOVERY_OF.values()
        latest[(recovery, event.site_id, event.subject) if of_a_fault else event.seq] = event
    return list(latest.values())


def _listed(site_ids: Sequence[str]) -> str:
    more = len(site_ids) - _MAX_LISTED_SITES
    return ", ".join(site_ids[:_MAX_LISTED_SITES]) + (f" and {more:,} more" if more > 0 else "")


def _elsewhere(ranked: Sequence[Event], status: SiteStatus, settings: Settings) -> str:
    """The end of a title, which says where else its news is. A brief message has no more."""
    alike = (event.site_id for event in reversed(ranked) if event.kind is ranked[0].kind)
    sites = [each for each in dict.fromkeys(alike) if each in settings.slopes and each != status.id]
    text = f" ({'at' if status.sites else 'also'} {_listed([*filter(None, sites)])})" * bool(sites)
    routes = {e.status.id: e.status for e in ranked if e.status and e.status.sites}
    others = (each for each in routes.values() if each.id != status.id)
    return text + "".join(f"; {one_line(each.name, 60)}: {_state(each)}" for each in others)


def _road(status: SiteStatus) -> str:
    return _ROAD[status.road_state] + (", diversion in place" if status.road.diversion else "")


def _level(status: SiteStatus) -> str:
    return status.level.upper() if status.level.rank >= Level.WARNING.rank else status.level


def _state(status: SiteStatus) -> str:
    news = "CLOSURE ADVISED" if status.road.closure_advised else f"level {_level(status)}"
    return f"{news}, {_road(status)}"


def _headline(ranked: Sequence[Event], status: SiteStatus) -> str:
    event, road, level, state = ranked[0], _road(status), _level(status), _state(status)
    match event.kind:
        case EventKind.LANDSLIDE_REPORTED:
            return f"LANDSLIDE reported, {road}"
        case EventKind.ROAD_CHANGED:
            return f"{road}, level {level}"
        case EventKind.CLOSURE_DECLINED:
            return f"closure declined, {road}"
        case EventKind.LEVEL_RAISED | EventKind.CLOSURE_ADVISED:
            return state
        case EventKind.LEVEL_LOWERED:
            return f"level down to {status.level}, {road}"
        case EventKind.ALERT_ESCALATED if event.detail.get("kind") == "level":
            return f"NOT ACKNOWLEDGED, {state}"
    alike = sum(each.kind is event.kind for each in ranked)
    if alike > 1 and event.kind in _RECOVERY_OF:
        return f"{alike} {_COUNTED_AS[event.kind]}, the last: {event.summary}"
    return event.summary


def _overview(ranked: Sequence[Event]) -> str:
    if len(ranked) == 1:
        return ranked[0].summary
    counts = Counter(_COUNTED_AS.get(event.kind, "other events") for event in ranked)
    sites = len({event.site_id for event in ranked} - {None})
    if not sites:
        return f"{ranked[0].summary} (and {len(ranked) - 1:,} more)"
    where = f"{sites:,} sites, " if sites > 1 else ""
    return where + ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def _change(event: Event, settings: Settings, status: SiteStatus | None) -> str:
    site = settings.sites.get(event.site_id or "")
    # An event that belongs to no site is given in the first site's time zone.
    when = local_text(event.time_s, (site or next(iter(settings.sites.values()))).zone)
    where = f", {one_line(site.name, 60)}" if site and not (status and status.id == site.id) else ""
    who = f", by {event.actor}" if event.actor != SYSTEM else ""
    note = str(event.detail.get("note") or event.detail.get("reason") or "")
    summary = event.summary if note in event.summary else f"{event.summary} ({note})"
    if status:  # the reasons have their own heading
        summary = summary.removesuffix(f": {'; '.join(status.reasons)}")
    return f"- {when}{where}{who}: {summary}"


def _risk(status: SiteStatus) -> list[str]:
    chance = "unknown"
    if (probability := status.event_probability_24h) is not None:
        chance = f"{probability:.{0 if probability >= 0.1 else 2}%}"
        chance = "under 0.01%" if chance == "0.00%" else chance
    lines = [
        f"Level {status.level}, {status.trend}; {_ROAD[status.road_state]}.",
        f"Chance of an event in the next 24 h: {chance}.",
    ]
    if probability is None and status.times_average:
        lines.append(f"The hazard rate is {status.times_average:,.1f} times its average.")
    if status.pir_per_year is not None and status.pir_per_trip is not None:
        lines.append(
            f"Individual risk: {_small(status.pir_per_trip)} a trip; "
            f"{_small(status.pir_per_year)} a year if these conditions lasted."
        )
    if status.rain_24h_mm is not None:
        share = status.rain_24h_coverage
        measured = f" ({share:.0%} of the time measured)" if share < 0.995 else ""
        lines.append(f"Rain in the last 24 h: {status.rain_24h_mm:.1f} mm{measured}.")
    if status.data_state is not DataState.OK:
        notes = f": {'; '.join(status.data_notes)}" if status.data_notes else ""
        lines.append(f"Data are {status.data_state}{notes}.")
    if status.signs:
        wanted = sum(sign.wanted == "on" for sign in status.signs)
        lit = sum(sign.sensed == "on" for sign in status.signs)
        faulty = sum(sign.fault for sign in status.signs)
        lines.append(
            f"Signs and barriers: {wanted} of {len(status.signs)} commanded on, "
            f"{lit} confirmed on, {faulty} at fault."
        )
    return lines


def _small(probability: float) -> str:
    return f"{probability:.1e}".replace("e-0", "e-")


def _bullets(lines: Sequence[str]) -> list[str]:
    return [f"- {line}" for line in lines]
