"""Turns events into alerts and queued messages, in the transaction that stores the events."""

import logging
import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pydantic import JsonValue

from slopewatch.alerts.notifications.alert_manager import AlertManager
from slopewatch.alerts.notifications.message import plain_message
from slopewatch.alerts.notifications.news import News, bundles, common_site, leading_site
from slopewatch.alerts.notifications.notices import ENDED_BY_ACKNOWLEDGEMENT, Notices
from slopewatch.alerts.notifications.route_alerts import RouteAlerts
from slopewatch.alerts.notifications.wording import Spread, compose
from slopewatch.domain.alerts import Acknowledgement, AlertKind, StoredAlert
from slopewatch.domain.errors import RefusedError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.status import Override, SiteStatus
from slopewatch.domain.times import HOUR_S, MINUTE_S, iso, to_datetime
from slopewatch.settings.deployment import Settings
from slopewatch.store import alerts, log, outbox
from slopewatch.store.database import Connection, logging_bugs

_ESCALATIONS_AT_ONCE = 200  # keeps the transaction short; the rest wait for the next tick
_LEAST_STEP_S = 10.0  # a clock that goes back by less is ignored
_STATUS_LOOKBACK = 200  # log entries

_Entry = tuple[Event, int | None]  # with the alert to acknowledge

_logger = logging.getLogger(__name__)


class Notifier:
    """Uses only the database. All it keeps in memory is how far the clock has been set back."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._policy = settings.deployment.notifications
        self._channels = frozenset(channel.id for channel in self._policy.channels)
        self._asked_s, self._set_back_s = -math.inf, 0.0

    def record(self, db: Connection, events: Sequence[Event]) -> None:
        """Open and close alerts for events just stored, and queue or hold their messages."""
        manager, notices = RouteAlerts(db, self._settings, events), Notices(self._settings.topology)
        news: list[News] = []
        for event in events:
            items = [News(event, self._channels, grouped=False)]
            with logging_bugs(
                _logger, f"cannot route log entry {event.seq}; telling every channel"
            ):
                if event.kind is EventKind.SETTINGS_LOADED:
                    manager.regroup(event.time_s)
                notice = notices.of(event)
                items = manager.enter(event, notice) if notice else []
            news += items
        items = [News(event, self._channels, grouped=False) for event in events]
        with logging_bugs(_logger, "cannot update a route's alert; telling every channel"):
            items = list(manager.settle())
        statuses = {event.status.id: event.status for event in events if event.status}
        self._tell(db, news + items, statuses)

    def due(self, db: Connection, now_s: float) -> bool:
        """Whether `escalate` has anything to do. Ask at every tick."""
        if now_s < self._asked_s - _LEAST_STEP_S:
            self._set_back_s += self._asked_s - now_s
        self._asked_s = now_s
        return bool(self._set_back_s or alerts.due(db, now_s, 1) or self._ripe_channels(db, now_s))

    def escalate(
        self, db: Connection, now_s: float, statuses: Mapping[str, SiteStatus] | None = None
    ) -> None:
        """Escalate, end shelves and queue held events. Statuses not given are read from the log."""
        manager = AlertManager(db, self._settings)
        if self._set_back_s:
            manager.set_back(self._set_back_s)
            self._set_back_s = 0.0
        statuses = statuses or {}
        news = [
            manager.revisit(alert, statuses, now_s)
            for alert in alerts.due(db, now_s, _ESCALATIONS_AT_ONCE)
        ]
        self._tell(db, filter(None, news), statuses)
        for channel in self._ripe_channels(db, now_s):
            if held := _without_passing_silences(outbox.take_held(db, channel)):
                site_id = common_site([event for event, _ in held], self._settings)
                self._queue(db, channel, site_id, held, statuses, now_s)

    def acknowledge(
        self, db: Connection, alert_id: int, operator: str, note: str, now_s: float
    ) -> StoredAlert:
        alert = _open_alert(db, alert_id)
        if alert.acknowledged:
            raise RefusedError(f"{alert.acknowledged.operator} has acknowledged alert {alert_id}")
        now = to_datetime(now_s)
        alert = alert.model_copy(
            update={
                "acknowledged": Acknowledgement(operator=operator, note=note, time=now),
                "waiting_since": None,
                "closed": now if alert.kind in ENDED_BY_ACKNOWLEDGEMENT else None,
            }
        )
        alerts.put(db, alert)
        if not alert.shelved:
            alerts.schedule(db, alert_id, None)
        summary = f"Acknowledged alert {alert_id}: {alert.summary}"
        event = Event(now_s, EventKind.ALERT_ACKNOWLEDGED, summary, actor=operator)
        _audit(db, alert, event, note=note)
        return alert

    def shelve(
        self,
        db: Connection,
        alert_id: int,
        operator: str,
        reason: str,
        until_s: float,
        now_s: float,
    ) -> StoredAlert:
        """Silence an alert, and repeats of its fault, until a time. A graver one is still sent."""
        alert = _open_alert(db, alert_id)
        if not now_s < until_s <= now_s + self._policy.max_shelf_hours * HOUR_S:
            raise RefusedError(
                f"a shelf must end in the future, and within {self._policy.max_shelf_hours:g} h "
                "(notifications.max_shelf_hours)"
            )
        shelf = Override(operator=operator, reason=reason, until=to_datetime(until_s))
        alert = alert.model_copy(update={"shelved": shelf, "waiting_since": None})
        alerts.put(db, alert)
        alerts.schedule(db, alert_id, until_s)
        until = iso(until_s)
        summary = f"Shelved alert {alert_id} until {until}: {alert.summary}"
        event = Event(now_s, EventKind.ALERT_SHELVED, summary, actor=operator)
        _audit(db, alert, event, reason=reason, until=until)
        return alert

    def _ripe_channels(self, db: Connection, now_s: float) -> list[str]:
        quiet_s = self._policy.group_quiet_minutes * MINUTE_S
        return outbox.ripe_channels(db, now_s, quiet_s, self._policy.group_max_minutes * MINUTE_S)

    def _tell(
        self, db: Connection, news: Iterable[News], statuses: Mapping[str, SiteStatus]
    ) -> None:
        for channel, bundle in bundles(news):
            if channel not in self._channels:
                continue
            now_s = max(item.event.time_s for item in bundle)
            if all(item.grouped for item in bundle):
                for item in bundle:
                    outbox.hold(db, channel, item.event, item.alert_id, now_s)
                continue
            site_id = leading_site([item.event for item in bundle], self._settings)
            members = self._settings.topology.members(site_id or "")
            # The sites' held events go too, or older news would arrive after newer.
            sites = {*(item.event.site_id for item in bundle), *(each.id for each in members)}
            fresh = [(item.event, item.alert_id) for item in bundle]
            if entries := _without_passing_silences(outbox.take_held(db, channel, sites) + fresh):
                self._queue(db, channel, site_id, entries, statuses, now_s)

    def _queue(
        self,
        db: Connection,
        channel: str,
        site_id: str | None,
        entries: Sequence[_Entry],
        statuses: Mapping[str, SiteStatus],
        now_s: float,
    ) -> None:
        events = [event for _, event in sorted({e.seq: e for e, _ in entries}.items())]
        deployment = self._settings.deployment
        message = plain_message(str(uuid.uuid4()), events, deployment, now_s, site_id)
        with logging_bugs(_logger, f"cannot word message {message.id}; sending its plain form"):
            status = _status(db, site_id, statuses) if site_id else None
            waiting = alerts.unanswered(db, [number for _, number in entries if number])
            spread = self._spread(db, site_id or "", statuses)
            message = compose(message, events, waiting, status, self._settings, spread)
        outbox.add(db, channel, message.site, message.title, message.model_dump_json(), now_s)

    def _spread(self, db: Connection, site_id: str, statuses: Mapping[str, SiteStatus]) -> Spread:
        """How things stand along a route, or along those of a site."""
        settings = self._settings
        of_route = site_id in settings.routes
        routes = [site_id] if of_route else [e.id for e in settings.topology.routes_of(site_id)]
        found = (alerts.open_for(db, route_id, AlertKind.LEVEL, "") for route_id in routes)
        storms = [alert for alert in found if alert]
        raised = (settings.sites.get(each) for alert in storms if of_route for each in alert.sites)
        # Only a site with more than gauges can forecast its failure.
        measured = (site for site in raised if site and len(site.sensors) > len(site.gauges))
        return Spread(storms, [s for site in measured if (s := _status(db, site.id, statuses))])


def _without_passing_silences(entries: Sequence[_Entry]) -> list[_Entry]:
    """Leave out a sensor's silence or a blind spell that ended before its message was sent."""
    began: dict[tuple[EventKind, str | None, str], int] = {}
    passed = set()
    for event, _ in entries:
        where = event.site_id, event.subject
        if event.kind is EventKind.HAZARD_BLIND:
            began[EventKind.SIGHT_RESTORED, *where] = event.seq
        elif event.kind is EventKind.SENSOR_FAULT and event.detail.get("state") == "silent":
            began[EventKind.SENSOR_RECOVERED, *where] = event.seq
        elif (event.kind, *where) in began:
            passed |= {began.pop((event.kind, *where)), event.seq}
    return [entry for entry in entries if entry[0].seq not in passed]


def _status(db: Connection, site_id: str, known: Mapping[str, SiteStatus]) -> SiteStatus | None:
    if site_id in known:
        return known[site_id]
    for limit in (5, _STATUS_LOOKBACK):
        for event in log.find(db, site_id=site_id, newest_first=True, limit=limit):
            # The fault of a shared sensor may carry the status of a site that reads it.
            if event.status and event.status.id == event.site_id:
                return event.status
    return None


def _open_alert(db: Connection, alert_id: int) -> StoredAlert:
    alert = alerts.get(db, alert_id)
    if alert.closed:
        newer = alerts.open_for(db, alert.site, alert.kind, alert.subject)
        hint = f"; alert {newer.id} has taken its place" if newer else ""
        raise RefusedError(f"alert {alert_id} has closed{hint}")
    return alert


def _audit(db: Connection, alert: StoredAlert, event: Event, **detail: str) -> None:
    about: dict[str, JsonValue] = {"alert": alert.id, **detail}
    log.append(db, [replace(event, site_id=alert.site, subject=alert.subject, detail=about)])
