"""One alert for a route, in place of one for each of its sites.

A site on a route still has its alerts of level and of blindness, but only as parts of the route's:
they are not listed, and go only to those who asked for the site by name. The route's alert is kept
up to date from them, and is opened afresh when one of them is news for the whole route.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from slopewatch.alerts.notifications.alert_manager import AlertManager
from slopewatch.alerts.notifications.news import News
from slopewatch.alerts.notifications.notices import (
    Effect,
    Notice,
    closes_road,
    own_order,
    slope_is_moving,
)
from slopewatch.alerts.notifications.routing import GATHERED, Routing
from slopewatch.alerts.notifications.wording import spread_text
from slopewatch.decision.state import SiteState
from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import to_datetime
from slopewatch.settings.deployment import Settings
from slopewatch.store import alerts, log, state
from slopewatch.store.database import Connection


class _Cause(NamedTuple):
    route_id: str
    kind: AlertKind
    subject: str


class _Change(NamedTuple):
    """What an event did at one of a route's sites."""

    event: Event
    notice: Notice
    sent: bool  # False if a shelf or a broker outage silenced it


class RouteAlerts:
    """One is made for each transaction: `enter` its events in order, then `settle`."""

    def __init__(self, db: Connection, settings: Settings, events: Sequence[Event]) -> None:
        self._db, self._settings = db, settings
        self._landslides = {e.site_id for e in events if e.kind is EventKind.LANDSLIDE_REPORTED}
        self._manager, self._routing = AlertManager(db, settings), Routing(settings)
        self._changes: dict[_Cause, list[_Change]] = defaultdict(list)
        self._opened: set[int | None] = set()

    def enter(self, event: Event, notice: Notice) -> list[News]:
        site_id = event.site_id or ""
        routes = self._routing.gathering(site_id, notice.kind)
        of_route = site_id in self._settings.routes and notice.kind is AlertKind.LEVEL
        if of_route and (alert := self._taken_over(event, notice)):
            untold = frozenset(self._routing.audience(site_id, notice)).difference(alert.told)
            self._manager.change(alert, told=tuple(sorted({*alert.told, *untold})))
            return [News(event, untold, notice.grouped, alert.id)]
        item = None if event.echo else self._manager.enter(event, notice)
        news = [item] if item else []
        for route_id in routes:
            change = _Change(event, notice, sent=item is not None)
            self._changes[_Cause(route_id, notice.kind, notice.subject)].append(change)
        if of_route and item:
            self._opened.add(item.alert_id)
            causes = self._changes[_Cause(site_id, notice.kind, "")]
            news = [replace(item, shared_with=frozenset(_sites(causes)))]
        if (routes or of_route) and item and event.kind is EventKind.ROAD_CHANGED:
            news += filter(None, [self._road_changed(event, notice)])
        return news

    def settle(self) -> Iterator[News]:
        """Bring the routes' alerts up to date, and tell what is news for a whole route."""
        for cause, changes in self._changes.items():
            if cause.kind is AlertKind.LEVEL:
                yield from self._settle_level(cause, changes)
            else:
                yield from self._settle_blindness(cause, changes)
        for changes in self._changes.values():
            for event, notice, sent in changes:
                if sent and notice.effect in ("raise", "fault"):
                    self._keep_own_escalation(alerts.get(self._db, event.seq))

    def regroup(self, now_s: float) -> None:
        """After new settings: give a site that left a route its alert back, and gather the rest."""
        found = alerts.find(self._db, parts_too=True, limit=-1)
        by_cause = {(each.site, each.kind, each.subject): each for each in found}
        parts: dict[_Cause, list[StoredAlert]] = defaultdict(list)
        for alert in reversed(found):
            if not alert.site or alert.kind not in GATHERED or self._manager.is_orphan(alert):
                continue
            if alert.site in self._settings.routes:
                parts.setdefault(_Cause(alert.site, alert.kind, alert.subject), [])
            routes = self._routing.gathering(alert.site, alert.kind)
            for route_id in set(alert.routes).difference(routes):
                if whole := by_cause.get((route_id, alert.kind, alert.subject)):
                    alert = _inheriting(alert, whole)
            for route_id in routes:
                parts[_Cause(route_id, alert.kind, alert.subject)].append(alert)
            if routes != alert.routes:
                told = set(alert.told)
                told &= self._routing.naming(alert.site) if routes else told
                changes = {"routes": routes, "folded": bool(routes), "told": tuple(sorted(told))}
                self._manager.resume(alert.model_copy(update=changes), now_s)
        for alert in found:
            if self._manager.is_orphan(alert):
                self._manager.change(alert, closed=to_datetime(now_s))
        for cause, members in parts.items():
            self._take_over(cause, members, now_s)

    def _settle_level(self, cause: _Cause, changes: Sequence[_Change]) -> Iterator[News]:
        alert = alerts.open_for(self._db, *cause)
        if not (alert and alert.id in self._opened) and (
            fresh := [change for change in changes if _is_news(change, alert)]
        ):
            event, notice, _ = max(fresh, key=lambda change: change.notice.level.rank)
            if alert and alert.level.rank > notice.level.rank:
                notice = replace(notice, level=alert.level)
            alert = self._open(cause, event, notice)
        else:
            fresh = []
        if alert is None:
            return
        alert = self._updated(alert, None if alert.id in self._opened else changes)
        if not (
            alert.sites
            or SiteState.from_json(state.get(self._db, "site", cause.route_id)).level.rank
        ):
            # A new route took over an alert, and its sites fell before it had risen itself.
            self._manager.change(alert, closed=to_datetime(changes[-1].event.time_s))
            yield _told(alert, changes[-1].event, False)
            return
        opened = alert.id in self._opened
        for change in changes:
            event, notice, _ = change
            if event.echo:
                continue
            grave = event.kind is not EventKind.LEVEL_RAISED or slope_is_moving(event.status)
            if notice.effect == "raise" and opened and (grave or change in fresh):
                yield _told(alert, event, alert.grouped, alert.id)
            elif notice.effect in ("answer", "tell"):
                everyone = self._routing.audience(cause.route_id, notice)
                yield _told(alert, event, False, also=everyone)
                # Dealing with one slope does not answer the advice to close another.
                if notice.effect == "answer" and not (alert.advised or opened):
                    alert = self._manager.answer(alert, event)

    def _settle_blindness(self, cause: _Cause, changes: Sequence[_Change]) -> Iterator[News]:
        """It is grouped news, so each site's can be told and they still make one message."""
        alert = alerts.open_for(self._db, *cause)
        for event, notice, sent in changes:
            blind = notice.effect == "fault"
            if blind and (not alert or notice.level.rank > alert.level.rank):
                alert = self._open(cause, event, notice)
            if alert and sent and not (blind and alert.shelved):
                everyone = self._routing.audience(cause.route_id, notice)
                if not everyone.issubset(alert.told):
                    alert = self._manager.change(
                        alert, told=tuple(sorted({*everyone, *alert.told}))
                    )
                yield _told(alert, event, True, alert.id if blind else None)
        if alert and not (alert := self._updated(alert, changes)).sites:
            self._manager.change(alert, closed=to_datetime(changes[-1].event.time_s))

    def _road_changed(self, event: Event, notice: Notice) -> News | None:
        """A closure needs its own acknowledgement, and a route's road is also its sites'."""
        effect: Effect = "tell" if own_order(event) == RoadState.CLOSED else "clear"
        if notice.effect == "raise":  # it has closed by itself, which renews the level's alert
            if event.site_id not in self._settings.routes:
                return None
        elif closes_road(event) and event.site_id not in self._landslides:
            effect = "raise"
        return self._manager.enter(event, replace(notice, kind=AlertKind.CLOSURE, effect=effect))

    def _taken_over(self, event: Event, notice: Notice) -> StoredAlert | None:
        """The alert that `regroup` gave a route, if the route is only rising to its level."""
        cause = _Cause(event.site_id or "", notice.kind, "")
        if event.kind is not EventKind.LEVEL_RAISED or event.detail.get("from") != Level.NORMAL:
            return None
        alert = alerts.open_for(self._db, *cause)
        return alert if alert and alert.level.rank >= notice.level.rank else None

    def _take_over(self, cause: _Cause, parts: Sequence[StoredAlert], now_s: float) -> None:
        """Make a route's alert stand for these, and owe whatever those new to it still owed."""
        alert = alerts.open_for(self._db, *cause)
        new = [part for part in parts if not alert or part.site not in alert.sites]
        waiting = [part for part in new if not part.answered]
        if new and (not alert or (waiting and alert.answered)):
            # It goes on from the one that is most pressing, so no escalation is put off.
            model = min(waiting or new, key=lambda e: (bool(e.covered_by), e.grouped, e.opened))
            entry = self._entry(cause, now_s, f"{cause.route_id} takes over its sites' alerts")
            changes = {"id": entry.seq, "site": cause.route_id, "routes": (), "folded": False}
            if alert:
                new.append(self._manager.change(alert, closed=to_datetime(now_s)))
            alert = model.model_copy(update=changes | {"told": (), "advised": ()})
        if alert and new:
            heard = self._routing.audience(cause.route_id, _gravest(alert, *new), float("inf"))
            told = {channel for part in new for channel in part.told} & heard | {*alert.told}
            changes = {"level": _gravest(alert, *new).level, "told": tuple(sorted(told))}
            alert = self._manager.resume(alert.model_copy(update=changes), now_s)
        if alert and not self._updated(alert, None).sites and cause.kind is AlertKind.BLIND:
            self._manager.change(alert, closed=to_datetime(now_s))

    def _open(self, cause: _Cause, event: Event, notice: Notice) -> StoredAlert:
        entry = self._entry(cause, event.time_s, f"{event.site_id}: {event.summary}")
        self._manager.enter(entry, notice)
        self._opened.add(entry.seq)
        return alerts.get(self._db, entry.seq)

    def _entry(self, cause: _Cause, now_s: float, summary: str) -> Event:
        """An alert's id is that of its log entry, and the route has logged nothing itself."""
        event = Event(now_s, EventKind.ALERT_ESCALATED, summary, cause.route_id, cause.subject)
        return log.append(self._db, [replace(event, detail={"kind": cause.kind})])[0]

    def _updated(self, alert: StoredAlert, changes: Sequence[_Change] | None) -> StoredAlert:
        """With the levels of the sites that have changed read again; with None, those of all."""
        order = [site.id for site in self._settings.topology.members(alert.site or "")]
        levels, advised = dict(alert.sites), set(alert.advised)
        statuses = {change.event.site_id: change.event.status for change in changes or ()}
        if any(closes_road(change.event) for change in changes or ()):
            advised.discard(alert.site or "")  # the route is closed with its site
        for site_id in order if changes is None else _sites(changes):
            levels.pop(site_id, None)
            advised.discard(site_id)
            if part := alerts.open_for(self._db, site_id, alert.kind, alert.subject):
                status = statuses.get(site_id)
                if part.advised and status and not status.road.closure_advised:
                    part = self._manager.change(part, advised=())  # its route has been closed
                levels[site_id] = part.level
                advised.update(part.advised)
        alert = alert.model_copy(
            update={
                "sites": {site_id: levels[site_id] for site_id in order if site_id in levels},
                "advised": tuple(each for each in (alert.site, *order) if each in advised),
            }
        )
        return self._manager.change(alert, summary=spread_text(alert) or alert.summary)

    def _keep_own_escalation(self, part: StoredAlert) -> None:
        """A step of escalation that names a site must not be skipped for an earlier answer."""
        if self._routing.escalates(part) and all(e.answered for e in alerts.wholes(self._db, part)):
            self._manager.change(part, folded=False)


def _is_news(change: _Change, alert: StoredAlert | None) -> bool:
    """Whether what happened at a site needs a new alert, though its route's level has not risen."""
    event, notice, _ = change
    if notice.effect != "raise" or event.echo:
        return False
    if alert is None or notice.level.rank > alert.level.rank:
        return True  # the route has failed to follow its site
    if closes_road(event):
        return True
    if event.kind is EventKind.CLOSURE_ADVISED:
        return alert.answered or not alert.advised
    # An alert that is grouped was for blindness alone.
    return slope_is_moving(event.status) or (alert.grouped and not notice.grouped)


def _told(
    alert: StoredAlert,
    event: Event,
    grouped: bool,
    alert_id: int | None = None,
    also: set[str] | None = None,
) -> News:
    """A site's event, for those who hear of its route's alert."""
    channels = frozenset({*alert.told, *(also or ())})
    return News(event, channels, grouped, alert_id, frozenset({alert.site or ""}))


def _inheriting(part: StoredAlert, whole: StoredAlert) -> StoredAlert:
    changes: dict[str, object] = {"told": tuple(sorted({*part.told, *whole.told}))}
    if part.folded:
        kept = ("acknowledged", "shelved", "waiting_since", "covered_by")
        changes |= {name: getattr(whole, name) for name in kept}
    return part.model_copy(update=changes)


def _gravest(*found: StoredAlert) -> StoredAlert:
    return max(found, key=lambda alert: alert.level.rank)


def _sites(changes: Sequence[_Change]) -> set[str]:
    return {change.event.site_id or "" for change in changes}
