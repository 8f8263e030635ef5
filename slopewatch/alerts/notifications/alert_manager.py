"""The life of an alert: opened, eased, escalated, answered and closed, and who hears of each."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from slopewatch.alerts.notifications.news import News
from slopewatch.alerts.notifications.notices import (
    BROKER,
    CHANNEL_PREFIX,
    Notice,
    shows_danger,
)
from slopewatch.alerts.notifications.routing import Routing
from slopewatch.domain.alerts import Acknowledgement, AlertKind, StoredAlert
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import HOUR_S, MINUTE_S, duration_text, to_datetime
from slopewatch.settings.deployment import Settings
from slopewatch.store import alerts, log
from slopewatch.store.database import Connection

# A broker outage "covers" the faults that it explains: they are not sent, for this long at most.
LONGEST_COVER_S = 12 * HOUR_S
# After an outage, sensors have this long to report before their silence is sent as a fault.
RECOVERY_GRACE_S = 30 * MINUTE_S


class AlertManager:
    """Opens, changes and closes alerts. One is made for each transaction."""

    def __init__(self, db: Connection, settings: Settings) -> None:
        self._db = db
        self._sites = settings.sites
        self._policy = settings.deployment.notifications
        self._routing = Routing(settings)

    def enter(self, event: Event, notice: Notice) -> News | None:
        last = alerts.latest(self._db, event.site_id, notice.kind, notice.subject)
        channels = self._routing.audience(event.site_id, notice)
        if notice.effect in ("raise", "fault"):
            return self._open(event, notice, last, channels)
        if notice.effect == "tell" or last is None or last.closed:
            return News(event, frozenset(channels), notice.grouped)
        return self._follow(event, notice, last, channels)

    def revisit(
        self, alert: StoredAlert, statuses: Mapping[str, SiteStatus], now_s: float
    ) -> News | None:
        """Handle an alert that has come due: end its shelf or its cover, or else escalate it."""
        alerts.schedule(self._db, alert.id, None)
        now = to_datetime(now_s)
        if self.is_orphan(alert):
            self.change(alert, closed=now)
            return None
        wholes = alerts.wholes(self._db, alert)
        if alert.shelved:
            why = "Its shelf has run out"
            alert = self.change(alert, shelved=None, acknowledged=None, covered_by=None)
        elif alert.covered_by and alert.kind is AlertKind.LEVEL:
            # The outage caused this watch. Send it only once real data show danger too.
            watched = map(statuses.get, (alert.site or "", *alert.sites))
            if not any(status and shows_danger(status) for status in watched):
                alerts.schedule(self._db, alert.id, now_s + RECOVERY_GRACE_S)
                return None
            why = "The watch that began with the broker outage now has another cause"
            alert = self.change(alert, covered_by=None, grouped=False)
        elif alert.covered_by:
            why = "Still at fault since the broker outage"
            alert = self.change(alert, covered_by=None, grouped=True)
        elif alert.folded and all(each.answered for each in wholes):
            shelves = (each.shelved.until.timestamp() for each in wholes if each.shelved)
            alerts.schedule(self._db, alert.id, min(shelves, default=None))
            return None
        else:
            waited_s = now_s - (alert.waiting_since or alert.opened).timestamp()
            why = f"Not acknowledged after {duration_text(waited_s)}"
            news = self._repeat(alert, why, waited_s, now_s)
            reminded = {channel for each in wholes if not each.answered for channel in each.told}
            return replace(news, channels=news.channels - reminded)
        news = self._repeat(self.change(alert, waiting_since=now), why, 0.0, now_s)
        if alert.kind is AlertKind.BLIND:  # its route may have been told before it went blind
            return replace(news, channels=news.channels.union(*(each.told for each in wholes)))
        return news

    def resume(self, alert: StoredAlert, now_s: float) -> StoredAlert:
        """Store an alert that has changed hands, and schedule it for those who now hear of it."""
        alerts.put(self._db, alert)
        due_s = self._routing.next_escalation_s(alert, now_s)
        if alert.shelved:
            due_s = alert.shelved.until.timestamp()
        elif alert.covered_by:
            due_s = now_s + (LONGEST_COVER_S if self._outage() else RECOVERY_GRACE_S)
        alerts.schedule(self._db, alert.id, due_s)
        return alert

    def answer(self, alert: StoredAlert, event: Event) -> StoredAlert:
        """An operator's action acknowledges it."""
        if alert.answered:
            return alert
        now = to_datetime(event.time_s)
        answer = Acknowledgement(operator=event.actor, note=event.summary, time=now)
        alerts.schedule(self._db, alert.id, None)
        return self.change(alert, acknowledged=answer, waiting_since=None)

    def set_back(self, step_s: float) -> None:
        """The clock has been set back: move escalations back too, so that none is delayed."""
        alerts.bring_forward(self._db, step_s)
        for alert in alerts.find(self._db, unacknowledged=True, parts_too=True, limit=-1):
            if alert.waiting_since:
                self.change(alert, waiting_since=alert.waiting_since - timedelta(seconds=step_s))

    def _open(
        self, event: Event, notice: Notice, last: StoredAlert | None, channels: set[str]
    ) -> News | None:
        now = to_datetime(event.time_s)
        no_graver = notice.effect == "fault" and last and notice.level.rank <= last.level.rank
        if last and not last.closed:
            if no_graver:
                last = self.change(last, summary=event.summary)
                if notice.kind is AlertKind.SIGN and notice.level is not last.level:
                    self._ease(last, notice.level, event.time_s)  # so a later rise is sent
                return None
            self.change(last, closed=now)
        outage = self._outage() if notice.symptom else None
        if outage:
            notice = replace(notice, grouped=True)
        routes = self._routing.gathering(event.site_id, notice.kind)
        alert = StoredAlert(
            id=event.seq,
            kind=notice.kind,
            site=event.site_id,
            subject=notice.subject,
            topics=list(notice.topics),
            level=notice.level,
            summary=event.summary,
            opened=now,
            grouped=notice.grouped,
            advised=(event.site_id or "",) if event.kind is EventKind.CLOSURE_ADVISED else (),
            routes=routes,
            folded=bool(routes),
        )
        if no_graver and last and last.shelved and last.shelved.until > now:
            self.change(alert, shelved=last.shelved)  # a fault that comes and goes stays shelved
            alerts.schedule(self._db, alert.id, last.shelved.until.timestamp())
            return None
        if outage and notice.level is Level.WATCH:
            self.change(alert, covered_by=outage.id)
            alerts.schedule(self._db, alert.id, event.time_s + LONGEST_COVER_S)
            return None
        if last and not last.closed:
            channels |= set(last.told)
        alert = self.change(alert, told=tuple(sorted(channels)), waiting_since=now)
        alerts.schedule(self._db, alert.id, self._routing.next_escalation_s(alert, event.time_s))
        # A fault that returns soon after clearing is grouped, so that flapping sends few messages.
        quiet = timedelta(minutes=self._policy.group_quiet_minutes)
        back = bool(no_graver and last and last.closed and now < last.closed + quiet)
        return News(event, frozenset(channels), notice.grouped or back, alert.id)

    def _follow(self, event: Event, notice: Notice, alert: StoredAlert, channels: set[str]) -> News:
        now = to_datetime(event.time_s)
        channels |= set(alert.told)
        if notice.effect == "clear":
            self.change(alert, closed=now)
            if alert.kind is AlertKind.SERVICE and alert.subject == BROKER:
                alerts.schedule_covered(self._db, alert.id, event.time_s + RECOVERY_GRACE_S)
            if alert.covered_by:
                channels.clear()  # nobody heard that it began
            return News(event, frozenset(channels), notice.grouped or alert.grouped)
        alert = self.change(alert, advised=tuple(e for e in alert.advised if e != alert.site))
        if notice.effect == "lower":
            alert = self.change(alert, summary=event.summary)
            self._ease(alert, Level(str(event.detail["to"])), event.time_s)
        else:
            self.answer(alert, event)
        return News(event, frozenset(channels), grouped=False)

    def _ease(self, alert: StoredAlert, level: Level, now_s: float) -> None:
        alert = self.change(alert, level=level)
        if not alert.answered:
            alerts.schedule(self._db, alert.id, self._routing.next_escalation_s(alert, now_s))

    def _repeat(self, alert: StoredAlert, why: str, waited_s: float, now_s: float) -> News:
        # Times are stored to the millisecond, so an escalation may come due slightly early.
        channels = set(alert.told) | self._routing.audience(alert.site, alert, waited_s + 0.002)
        alert = self.change(alert, told=tuple(sorted(channels)), escalations=alert.escalations + 1)
        alerts.schedule(self._db, alert.id, self._routing.next_escalation_s(alert, now_s))
        event = Event(
            now_s,
            EventKind.ALERT_ESCALATED,
            f"{why}: {alert.summary}",
            alert.site,
            alert.subject,
            detail={"alert": alert.id, "kind": alert.kind, "channels": [*alert.told]},
        )
        [event] = log.append(self._db, [event])
        return News(event, frozenset(channels), alert.grouped, alert.id, frozenset(alert.sites))

    def _outage(self) -> StoredAlert | None:
        return alerts.open_for(self._db, None, AlertKind.SERVICE, BROKER)

    def is_orphan(self, alert: StoredAlert) -> bool:
        """Whether what it concerns has left the settings, so that it can never recover."""
        if alert.site is None:
            of_channel = alert.kind is AlertKind.SERVICE and alert.subject.startswith(
                CHANNEL_PREFIX
            )
            names = (CHANNEL_PREFIX + channel.id for channel in self._policy.channels)
            return of_channel and alert.subject not in names
        if (site := self._sites.get(alert.site)) is None:
            return True
        if alert.kind is AlertKind.SENSOR:
            return all(sensor.id != alert.subject for sensor in site.own_sensors)
        return alert.kind is AlertKind.SIGN and all(sign.id != alert.subject for sign in site.signs)

    def change(self, alert: StoredAlert, **changes: object) -> StoredAlert:
        alert = alert.model_copy(update=changes)
        alerts.put(self._db, alert)
        return alert
