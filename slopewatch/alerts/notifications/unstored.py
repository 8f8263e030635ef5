"""Messages about events that could not be stored. They are sent from memory, not the outbox."""

import logging
import math
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from slopewatch.alerts.notifications.message import Notification, plain_message
from slopewatch.alerts.notifications.news import News, bundles, leading_site
from slopewatch.alerts.notifications.notices import STORE, Notice, Notices, slope_is_moving
from slopewatch.alerts.notifications.routing import Routing
from slopewatch.alerts.notifications.wording import Spread, compose
from slopewatch.domain.alerts import AlertKind
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level
from slopewatch.settings.deployment import Settings
from slopewatch.store.database import logging_bugs

_OF_THE_LEVEL = (EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED)
_NOTE = (
    "The database is failing, so this message is not on record and cannot be acknowledged. "
    "It is sent again once the database works."
)

_logger = logging.getLogger(__name__)


class Unstored:
    """Stands in for the alerts, for as long as one failure of the store lasts."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._routing = settings, Routing(settings)
        self._told: set[str] = set()  # the routes whose rise has been sent
        self._advised: set[str] = set()  # those whose advice to close has not been answered

    def forget(self) -> None:
        """The store works again."""
        self._told, self._advised = set(), set()

    def messages(self, events: Sequence[Event]) -> Iterator[tuple[str, Notification]]:
        """Channels and their messages, for the store's failure and for news too urgent to group."""
        settings = self._settings
        # `compose` orders events by `seq`, which only stored events have, so number these.
        numbered = [replace(event, seq=place) for place, event in enumerate(events)]
        statuses = {event.status.id: event.status for event in events if event.status}
        for channel, bundle in bundles(self._news(numbered)):
            places = sorted({item.event.seq for item in bundle})
            told, in_order = [events[n] for n in places], [numbered[n] for n in places]
            site_id, now_s = leading_site(in_order, settings), told[-1].time_s
            message = plain_message(str(uuid.uuid4()), told, settings.deployment, now_s, site_id)
            with logging_bugs(_logger, f"cannot word message {message.id}; sending its plain form"):
                members = settings.topology.members(site_id or "")
                spread = Spread((), [statuses[each.id] for each in members if each.id in statuses])
                status = statuses.get(site_id or "")
                message = compose(message, in_order, [], status, settings, spread)
            yield channel, message.model_copy(update={"body": f"{message.body}\n\n{_NOTE}"})

    def _news(self, events: Sequence[Event]) -> Iterator[News]:
        notices = Notices(self._settings.topology)
        changed = {event.site_id for event in events if event.kind in _OF_THE_LEVEL}
        for event in events:
            notice, site_id = notices.of(event), event.site_id or ""
            store_failed = (event.kind, event.subject) == (EventKind.SERVICE_FAULT, STORE)
            if not notice or event.echo or (notice.grouped and not store_failed):
                continue
            routes = self._routing.gathering(site_id, notice.kind)
            members = {each.id for each in self._settings.topology.members(site_id)}
            if event.kind in (EventKind.ROAD_CHANGED, EventKind.CLOSURE_DECLINED):
                self._advised -= {site_id, *routes}
                notice = replace(notice, kind=AlertKind.CLOSURE)  # which is for all concerned
                yield self._item(event, site_id, notice, routes)
                continue
            yield self._item(event, site_id, notice, members & changed)
            for route_id in routes:
                if self._is_news(event, notice, route_id, route_id in changed):
                    yield self._item(event, route_id, notice, {route_id})

    def _is_news(self, event: Event, notice: Notice, route_id: str, route_changed: bool) -> bool:
        """Whether a site's event is news for its route."""
        if event.kind is EventKind.CLOSURE_ADVISED:
            first = route_id not in self._advised
            self._advised.add(route_id)
            return first or route_changed
        if event.kind is not EventKind.LEVEL_RAISED:
            return False
        # The route may be at watch for blindness alone, and only its alert could say so.
        first = notice.level is Level.WATCH and not route_changed and route_id not in self._told
        self._told.add(route_id)
        return first or slope_is_moving(event.status)

    def _item(self, event: Event, site_id: str, notice: Notice, shared: Iterable[str]) -> News:
        # Nobody can acknowledge, so every step of escalation is told at once.
        channels = self._routing.audience(site_id or None, notice, waited_s=math.inf)
        return News(event, frozenset(channels), False, shared_with=frozenset(shared))
