"""Turns events into alerts and queued messages, in the transaction that stores the events."""

import logging
import math
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pydantic import JsonValue

from slopewatch.alerts.notifications.alert_manager import AlertManager, News
from slopewatch.alerts.notifications.message import plain_message
from slopewatch.alerts.notifications.notices import ENDED_BY_ACKNOWLEDGEMENT
from slopewatch.alerts.notifications.wording import compose
from slopewatch.domain.alerts import Acknowledgement, StoredAlert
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
        manager = AlertManager(db, self._settings)
        news = []
        for event in events:
            item: News | None = News(event, self._channels, grouped=False)
            with logging_bugs(
                _logger, f"cannot route log entry {event.seq}; telling every channel"
            ):
                item = manager.enter(event)
            news.append(item)
        self._tell(db, filter(None, news), {})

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
            manager.revisit(alert, statuses.get(alert.site or ""), now_s)
            for alert in alerts.due(db, now_s, _ESCALATIONS_AT_ONCE)
        ]
        self._tell(db, filter(None, news), statuses)
        for channel in self._ripe_channels(db, now_s):
            held = outbox.take_held(db, channel, every_site=True)
            self._queue(db, channel, held, statuses, now_s)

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
        bundles: dict[tuple[str, str | None], list[News]] = defaultdict(list)
        for item in news:
            for channel in sorted(item.channels & self._channels):
                bundles[channel, item.event.site_id].append(item)
        for (channel, site_id), bundle in bundles.items():
            now_s = max(item.event.time_s for item in bundle)
            if all(item.grouped for item in bundle):
                for item in bundle:
                    outbox.hold(db, channel, item.event, item.alert_id, now_s)
            else:
                # The site's held events go too, or older news would arrive after newer.
                held = outbox.take_held(db, channel, site_id)
                fresh = [(item.event, item.alert_id) for item in bundle]
                self._queue(db, channel, held + fresh, statuses, now_s)

    def _queue(
        self,
        db: Connection,
        channel: str,
        entries: Sequence[_Entry],
        statuses: Mapping[str, SiteStatus],
        now_s: float,
    ) -> None:
        if not (entries := _without_passing_silences(entries)):
            return
        events = [event for event, _ in entries]
        message = plain_message(str(uuid.uuid4()), events, self._settings.deployment, now_s)
        with logging_bugs(_logger, f"cannot word message {message.id}; sending its plain form"):
            status = None
            if message.site:
                status = events[-1].status or statuses.get(message.site)
                status = status or _logged_status(db, message.site)
            waiting = alerts.unanswered(db, [number for _, number in entries if number])
            message = compose(message, events, waiting, status, self._settings)
        outbox.add(db, channel, message.site, message.title, message.model_dump_json(), now_s)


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


def _logged_status(db: Connection, site_id: str) -> SiteStatus | None:
    for limit in (5, _STATUS_LOOKBACK):
        for event in log.find(db, site_id=site_id, newest_first=True, limit=limit):
            if event.status:
                return event.status
    return None


def _open_alert(db: Connection, alert_id: int) -> StoredAlert:
    alert = alerts.get(db, alert_id)
    if alert.closed:
        newer = alerts.latest(db, alert.site, alert.kind, alert.subject)
        hint = f"; alert {newer.id} has taken its place" if newer and not newer.closed else ""
        raise RefusedError(f"alert {alert_id} has closed{hint}")
    return alert


def _audit(db: Connection, alert: StoredAlert, event: Event, **detail: str) -> None:
    about: dict[str, JsonValue] = {"alert": alert.id, **detail}
    log.append(db, [replace(event, site_id=alert.site, subject=alert.subject, detail=about)])
