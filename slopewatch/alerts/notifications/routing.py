"""Which channels are told of an alert, and when it escalates to more of them."""

from slopewatch.alerts.notifications.notices import CHANNEL_PREFIX, Notice
from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.states import Level
from slopewatch.domain.times import MINUTE_S
from slopewatch.settings.deployment import Settings
from slopewatch.settings.notifications import Recipients

# At a site on a route, an alert of these kinds is only a part of the route's.
GATHERED = (AlertKind.LEVEL, AlertKind.BLIND)


class Routing:
    def __init__(self, settings: Settings) -> None:
        self._policy = settings.deployment.notifications
        self._topology, self._routes = settings.topology, settings.routes

    def gathering(self, site_id: str | None, kind: AlertKind) -> tuple[str, ...]:
        """The routes whose alerts stand for this kind of alert at a site."""
        routes = self._topology.routes_of(site_id or "") if kind in GATHERED else ()
        return tuple(route.id for route in routes)

    def audience(
        self, site_id: str | None, about: Notice | StoredAlert, waited_s: float = 0.0
    ) -> set[str]:
        """The channels to tell, once an alert has gone unacknowledged for `waited_s`."""
        channels: set[str] = set()
        if self._policy.routes:
            due = (each for each in self._lists(site_id, about) if _delay_s(each) <= waited_s)
            channels = {channel for each in due for channel in each.channels}
        elif about.topics and not self.gathering(site_id, about.kind):
            channels = {channel.id for channel in self._policy.channels}
        # A channel is not told of its own failure: that message could not get through either.
        return {channel for channel in channels if about.subject != CHANNEL_PREFIX + channel}

    def naming(self, site_id: str | None) -> set[str]:
        """The channels of every list that names a site."""
        lists = (each for each in self._policy.routes if site_id in each.sites)
        return {channel for each in lists for channel in each.channels}

    def escalates(self, alert: StoredAlert) -> bool:
        return any(_delay_s(each) for each in self._lists(alert.site, alert))

    def next_escalation_s(self, alert: StoredAlert, now_s: float) -> float | None:
        """When an alert that stays unacknowledged is next sent, if ever."""
        if alert.waiting_since is None:
            return None
        since_s = alert.waiting_since.timestamp()
        times_s = [since_s + _delay_s(each) for each in self._lists(alert.site, alert)]
        # Reminders repeat without end, but only for a site's urgent alert at warning or above.
        urgent = not alert.grouped and alert.level.rank >= Level.WARNING.rank
        if alert.told and alert.site and urgent:
            times_s.append(now_s + self._policy.remind_minutes * MINUTE_S)
        return min((time_s for time_s in times_s if time_s > now_s + 0.002), default=None)

    def _lists(self, site_id: str | None, about: Notice | StoredAlert) -> list[Recipients]:
        lists = [
            each
            for each in self._policy.routes
            if any(topic in each.topics for topic in about.topics)
            and about.level.rank >= Level(each.min_level).rank
        ]
        if site_id is None:
            return lists
        if self.gathering(site_id, about.kind):  # all others hear of it from the route's alert
            return [each for each in lists if site_id in each.sites]
        if about.kind in GATHERED:
            own = [each for each in lists if not each.sites or site_id in each.sites]
            # A level that a route's sum raises is no site's, but somebody must hear of it.
            if own or about.kind is AlertKind.BLIND or not self._sums(site_id):
                return own
        concerned = self._concerned(site_id, about)
        return [each for each in lists if not each.sites or concerned.intersection(each.sites)]

    def _sums(self, site_id: str) -> bool:
        return site_id in self._routes and self._routes[site_id].has_limits

    def _concerned(self, site_id: str, about: Notice | StoredAlert) -> set[str]:
        """It, the sites that depend on its device or its road, and the routes of all these."""
        topology = self._topology
        sites = {reader.site_id for reader in topology.readers(site_id, about.subject)}
        sites = {site_id, *(sites or (member.id for member in topology.members(site_id)))}
        return sites | {route.id for each in sites for route in topology.routes_of(each)}


def _delay_s(recipients: Recipients) -> float:
    return recipients.unacknowledged_minutes * MINUTE_S
