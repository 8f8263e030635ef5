"""A message's title: where, and the most important of its news."""

from collections import Counter
from collections.abc import Sequence

from slopewatch.alerts.notifications.message import one_line
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import SiteStatus
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site

ROAD_WORDS = {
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
_MAX_LISTED_SITES = 20


def site_title(ranked: Sequence[Event], status: SiteStatus, site: Site, settings: Settings) -> str:
    news = _headline(ranked, status) + _elsewhere(ranked, status, settings)
    return f"{place_name(site, settings)}: {news}"


def place_name(site: Site, settings: Settings) -> str:
    """With its routes, since a slope's name may not say which road it is on."""
    routes = ", ".join(route.name for route in settings.topology.routes_of(site.id))
    return one_line(site.name, 60) + (f" ({one_line(routes, 40)})" if routes else "")


def by_importance(events: Sequence[Event]) -> list[Event]:
    return sorted(events, key=lambda event: (_PLACE.get(event.kind, len(_PLACE)), -event.seq))


def still_standing(events: Sequence[Event]) -> list[Event]:
    """Of the events of one fault and its recoveries, keep only the latest."""
    latest: dict[object, Event] = {}
    for event in events:
        recovery = _RECOVERY_OF.get(event.kind, event.kind)
        of_a_fault = recovery in _RECOVERY_OF.values()
        latest[(recovery, event.site_id, event.subject) if of_a_fault else event.seq] = event
    return list(latest.values())


def listed_sites(site_ids: Sequence[str]) -> str:
    more = len(site_ids) - _MAX_LISTED_SITES
    return ", ".join(site_ids[:_MAX_LISTED_SITES]) + (f" and {more:,} more" if more > 0 else "")


def _elsewhere(ranked: Sequence[Event], status: SiteStatus, settings: Settings) -> str:
    """The end of a title, which says where else its news is. A brief message has no more."""
    alike = (event.site_id or "" for event in reversed(ranked) if event.kind is ranked[0].kind)
    sites = [each for each in dict.fromkeys(alike) if each in settings.slopes and each != status.id]
    text = f" ({'at' if status.sites else 'also'} {listed_sites(sites)})" if sites else ""
    routes = {e.status.id: e.status for e in ranked if e.status and e.status.sites}
    others = (each for each in routes.values() if each.id != status.id)
    return text + "".join(f"; {one_line(each.name, 60)}: {state_text(each)}" for each in others)


def _road(status: SiteStatus) -> str:
    return ROAD_WORDS[status.road_state] + (", diversion in place" if status.road.diversion else "")


def _level(status: SiteStatus) -> str:
    return status.level.upper() if status.level.rank >= Level.WARNING.rank else status.level


def state_text(status: SiteStatus) -> str:
    news = "CLOSURE ADVISED" if status.road.closure_advised else f"level {_level(status)}"
    return f"{news}, {_road(status)}"


def _headline(ranked: Sequence[Event], status: SiteStatus) -> str:
    event, road, level, state = ranked[0], _road(status), _level(status), state_text(status)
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
    alike = [each for each in ranked if each.kind is event.kind]
    if len(alike) > 1 and event.kind is EventKind.HAZARD_BLIND:
        return _blind(alike, status)
    if len(alike) > 1 and event.kind in _RECOVERY_OF:
        return f"{len(alike)} {_COUNTED_AS[event.kind]}, the last: {event.summary}"
    return event.summary


def _blind(events: Sequence[Event], status: SiteStatus) -> str:
    sites = {event.site_id for event in events}
    where = " on the route" * (sites <= set(status.sites))
    lack = f"no usable {' or '.join(sorted({str(event.subject) for event in events}))} data"
    return f"{len(sites):,} sites{where} have {lack}" if len(sites) > 1 else lack


def overview(ranked: Sequence[Event]) -> str:
    if len(ranked) == 1:
        return ranked[0].summary
    counts = Counter(_COUNTED_AS.get(event.kind, "other events") for event in ranked)
    sites = len({event.site_id for event in ranked} - {None})
    if not sites:
        return f"{ranked[0].summary} (and {len(ranked) - 1:,} more)"
    where = f"{sites:,} sites, " if sites > 1 else ""
    return where + ", ".join(f"{name}: {count:,}" for name, count in counts.items())
