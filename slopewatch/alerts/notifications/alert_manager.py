"""The life of an alert: opened, eased, escalated, answered and closed, and who hears of each."""

from dataclasses import dataclass, replace
from datetime import timedelta

from slopewatch.alerts.notifications.notices import (
    BROKER,
    CHANNEL_PREFIX,
    Notice,
    notice_of,
    shows_danger,
)
from slopewatch.alerts.notifications.routing import audience, next_escalation_s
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


@dataclass(frozen=True, slots=True)
class News:
    """An event, with those who are to hear of it."""

    event: Event
    channels: frozenset[str]
    grouped: bool
    alert_id: int | None = None  # the alert to acknowledge


class AlertManager:
    """Opens, changes and closes alerts. One is made for each transaction."""

    def __init__(self, db: Connection, settings: Settings) -> None:
        self._db = db
        self._sites = settings.sites
        self._policy = settings.deployment.notifications

    def enter(self, event: Event) -> News | None:
        if event.kind is EventKind.SETTINGS_LOADED:
            for alert in alerts.find(self._db, limit=-1):
                if self._is_orphan(alert):
                    self._change(alert, closed=to_datetime(event.time_s))
        if (notice := notice_of(event)) is None:
            return None
        last = alerts.latest(self._db, event.site_id, notice.kind, notice.subject)
        channels = audience(
            self._policy, event.site_id, notice.topics, notice.level, notice.subject
        )
        if notice.effect in ("raise", "fault"):
            return self._open(event, notice, last, channels)
        if notice.effect == "tell" or last is None or last.closed:
            return News(event, frozenset(channels), notice.grouped)
        return self._follow(event, notice, last, channels)

    def revisit(self, alert: StoredAlert, status: SiteStatus | None, now_s: float) -> News | None:
        """Handle an alert that has come due: end its shelf or its cover, or else escalate it."""
        alerts.schedule(self._db, alert.id, None)
        now = to_datetime(now_s)
        if self._is_orphan(alert):
            self._change(alert, closed=now)
            return None
        if alert.shelved:
            why = "Its shelf has run out"
            alert = self._change(alert, shelved=None, acknowledged=None, covered_by=None)
        elif alert.covered_by and alert.kind is AlertKind.LEVEL:
            # The outage caused this watch. Send it only once real data show danger too.
            if not (status and shows_danger(status)):
                alerts.schedule(self._db, alert.id, now_s + RECOVERY_GRACE_S)
                return None
            why = "The watch that began with the broker outage now has another cause"
            alert = self._change(alert, covered_by=None, grouped=False)
        elif alert.covered_by:
            why = "Still at fault since the broker outage"
            alert = self._change(alert, covered_by=None, grouped=True)
        else:
            waited_s = now_s - (alert.waiting_since or alert.opened).timestamp()
            why = f"Not acknowledged after {duration_text(waited_s)}"
            return self._repeat(alert, why, waited_s, now_s)
        return self._repeat(self._change(alert, waiting_since=now), why, 0.0, now_s)

    def set_back(self, step_s: float) -> None:
        """The clock has been set back: move escalations back too, so that none is delayed."""
        alerts.bring_forward(self._db, step_s)
        for alert in alerts.find(self._db, unacknowledged=True, limit=-1):
            if alert.waiting_since:
                self._change(alert, waiting_since=alert.waiting_since - timedelta(seconds=step_s))

    def _open(
        self, event: Event, notice: Notice, last: StoredAlert | None, channels: set[str]
    ) -> News | None:
        now = to_datetime(event.time_s)
        no_graver = notice.effect == "fault" and last and notice.level.rank <= last.level.rank
        if last and not last.closed:
            if no_graver:
                last = self._change(last, summary=event.summary)
                if notice.kind is AlertKind.SIGN and notice.level is not last.level:
                    self._ease(last, notice.level, event.time_s)  # so a later rise is sent
                return None
            self._change(last, closed=now)
        outage = self._outage() if notice.symptom else None
        if outage:
            notice = replace(notice, grouped=True)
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
        )
        if no_graver and last and last.shelved and last.shelved.until > now:
            self._change(alert, shelved=last.shelved)  # a fault that comes and goes stays shelved
            alerts.schedule(self._db, alert.id, last.shelved.until.timestamp())
            return None
        if outage and notice.level is Level.WATCH:
            self._change(alert, covered_by=outage.id)
            alerts.schedule(self._db, alert.id, event.time_s + LONGEST_COVER_S)
            return None
        if last and not last.closed:
            channels |= set(last.told)
        alert = self._change(alert, told=tuple(sorted(channels)), waiting_since=now)
        alerts.schedule(self._db, alert.id, next_escalation_s(self._policy, alert, event.time_s))
        # A fault that returns soon after clearing is grouped, so that flapping sends few messages.
        quiet = timedelta(minutes=self._policy.group_quiet_minutes)
        back = bool(no_graver and last and last.closed and now < last.closed + quiet)
        return News(event, frozenset(channels), notice.grouped or back, alert.id)

    def _follow(self, event: Event, notice: Notice, alert: StoredAlert, channels: set[str]) -> News:
        now = to_datetime(event.time_s)
        channels |= set(alert.told)
        if notice.effect == "clear":
            self._change(alert, closed=now)
            if alert.kind is AlertKind.SERVICE and alert.subject == BROKER:
                alerts.schedule_covered(self._db, alert.id, event.time_s + RECOVERY_GRACE_S)
            if alert.covered_by:
                channels.clear()  # nobody heard that it began
            return News(event, frozenset(channels), notice.grouped or alert.grouped)
        if notice.effect == "lower":
            alert = self._change(alert, summary=event.summary)
            self._ease(alert, Level(str(event.detail["to"])), event.time_s)
        elif not (alert.acknowledged or alert.shelved):
            answer = Acknowledgement(operator=event.actor, note=event.summary, time=now)
            self._change(alert, acknowledged=answer, waiting_since=None)
            alerts.schedule(self._db, alert.id, None)
        return News(event, frozenset(channels), grouped=False)

    def _ease(self, alert: StoredAlert, level: Level, now_s: float) -> None:
        alert = self._change(alert, level=level)
        if not (alert.acknowledged or alert.shelved):
            alerts.schedule(self._db, alert.id, next_escalation_s(self._policy, alert, now_s))

    def _repeat(self, alert: StoredAlert, why: str, waited_s: float, now_s: float) -> News:
        # Times are stored to the millisecond, so an escalation may come due slightly early.
        channels = set(alert.told) | audience(
            self._policy, alert.site, alert.topics, alert.level, alert.subject, waited_s + 0.002
        )
        alert = self._change(alert, told=tuple(sorted(channels)), escalations=alert.escalations + 1)
        alerts.schedule(self._db, alert.id, next_escalation_s(self._policy, alert, now_s))
        event = Event(
            now_s,
            EventKind.ALERT_ESCALATED,
            f"{why}: {alert.summary}",
            alert.site,
            alert.subject,
            detail={"alert": alert.id, "kind": alert.kind, "channels": [*alert.told]},
        )
        return News(log.append(self._db, [event])[0], frozenset(channels), alert.grouped, alert.id)

    def _outage(self) -> StoredAlert | None:
        alert = alerts.latest(self._db, None, AlertKind.SERVICE, BROKER)
        return alert if alert and not alert.closed else None

    def _is_orphan(self, alert: StoredAlert) -> bool:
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
            return all(sensor.id != alert.subject for sensor in site.sensors)
        return alert.kind is AlertKind.SIGN and all(sign.id != alert.subject for sign in site.signs)

    def _change(self, alert: StoredAlert, **changes: object) -> StoredAlert:
        alert = alert.model_copy(update=changes)
        alerts.put(self._db, alert)
        return alert
