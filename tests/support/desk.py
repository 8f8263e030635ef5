"""A duty desk: events go in as the decision loop stores them, and queued messages come out."""

from slopewatch.alerts.notifications.message import Notification
from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.states import Level
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import parse_instant, to_datetime
from slopewatch.settings.deployment import Deployment, Settings
from slopewatch.settings.site import Site
from slopewatch.store import alerts, log

SITE = Site(
    id="a83",
    name="A83 Rest and be Thankful",
    latitude_deg=56.22,
    longitude_deg=-4.84,
    timezone="Europe/London",
    risk={},
)
CALM = {
    "level": "normal",
    "level_since": None,
    "road_state": "open",
    "road": {},
    "summary": "62 mm in 24 h on wet ground",
    "reasons": ["62 mm in 24 h is over the limit of 50 mm"],
    "data_state": "ok",
    "data_notes": [],
    "hazard_rate_per_year": 40.0,
    "times_average": 20.0,
    "event_probability_24h": 0.104,
    "event_probability_basis": "the present rate",
    "pir_per_trip": 3.1e-8,
    "pir_per_year": 1.5e-5,
    "pll_per_year": None,
    "trend": "rising",
    "limits": {},
    "rain_24h_mm": 62.0,
    "rain_24h_coverage": 1.0,
    "rules": [],
    "outlook": None,
    "movement": [],
    "sensors": [],
    "signs": [],
    "exercise": False,
    "settings_version": "0123456789ab",
}


def channel(name, **keys):
    return {"id": name, "url_env": f"{name.upper()}_URL", **keys}


class Desk:
    def __init__(self, database, sites=(SITE,), at="2030-07-05T11:00:00Z", **deployment):
        self.database, self.now_s = database, parse_instant(at)
        self.states, self._read = {}, {}
        self.configure(sites, **deployment)

    def configure(self, sites=(SITE,), **deployment):
        by_id = {site.id: site for site in sites}
        self.settings = Settings(self.database.path, Deployment(**deployment), by_id)
        self.notifier = Notifier(self.settings)

    def clock(self):
        return self.now_s

    def status(self, site):
        named = {"id": site, "name": site, "time": to_datetime(self.now_s)}
        return SiteStatus(**CALM | named | self.states.get(site, {}))

    def event(self, kind, subject="", site="a83", summary=None, actor=SYSTEM, detail=None, **state):
        if site:
            self.states[site] = self.states.get(site, {}) | state
        status = self.status(site) if site else None
        summary = summary or f"{subject} {kind.replace('_', ' ')}".strip()
        return Event(
            self.now_s, EventKind(kind), summary, site, subject, actor, status, detail or {}
        )

    def level_event(self, level, site="a83", **state):
        before = self.status(site).level
        kind = "level_raised" if Level(level).rank > before.rank else "level_lowered"
        detail = {"from": before, "to": level}
        return self.event(
            kind, "", site, f"{before} → {level}", detail=detail, level=level, **state
        )

    def store(self, *events):
        with self.database.write() as db:
            self.notifier.record(db, log.append(db, events))

    def happens(self, *arguments, **keywords):
        self.store(self.event(*arguments, **keywords))

    def level(self, *arguments, **keywords):
        self.store(self.level_event(*arguments, **keywords))

    def road(self, state, actor="duty-operator", note="", **road):
        detail = {"from": self.status("a83").road_state, "to": state, "note": note}
        road |= {"operator": actor, "note": note}
        self.happens("road_changed", actor=actor, detail=detail, road_state=state, road=road)

    def wait(self, minutes, step_minutes=1):
        for _ in range(round(minutes / step_minutes)):
            self.now_s += 60 * step_minutes
            while self._due():
                with self.database.write() as db:
                    self.notifier.escalate(db, self.now_s)

    def acknowledge(self, alert_id, note=""):
        with self.database.write() as db:
            return self.notifier.acknowledge(db, alert_id, "duty-operator", note, self.now_s)

    def shelve(self, alert_id, minutes, reason="engineer booked"):
        with self.database.write() as db:
            until_s = self.now_s + 60 * minutes
            return self.notifier.shelve(db, alert_id, "duty-operator", reason, until_s, self.now_s)

    def alerts(self, **filters):
        with self.database.read() as db:
            return alerts.find(db, **filters)

    def log(self, *kinds):
        with self.database.read() as db:
            return log.find(db, kinds=kinds)

    def messages(self, channel_id):
        """Those queued since the last look."""
        with self.database.read() as db:
            rows = db.execute(
                "SELECT message FROM outbox WHERE channel = ? ORDER BY id", (channel_id,)
            ).fetchall()
        seen, self._read[channel_id] = self._read.get(channel_id, 0), len(rows)
        return [Notification.model_validate_json(text) for (text,) in rows[seen:]]

    def _due(self):
        with self.database.read() as db:
            return self.notifier.due(db, self.now_s)
