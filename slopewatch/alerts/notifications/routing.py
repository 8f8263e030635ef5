"""Which channels are told of an alert, and when it escalates to more of them."""

from collections.abc import Collection

from slopewatch.alerts.notifications.notices import CHANNEL_PREFIX
from slopewatch.domain.alerts import StoredAlert, Topic
from slopewatch.domain.states import Level
from slopewatch.domain.times import MINUTE_S
from slopewatch.settings.notifications import NotificationSettings, Route


def audience(
    settings: NotificationSettings,
    site_id: str | None,
    topics: Collection[Topic],
    level: Level,
    subject: str,
    waited_s: float = 0.0,
) -> set[str]:
    """The channels to tell, once an alert has gone unacknowledged for `waited_s`."""
    if settings.routes:
        channels = {
            channel
            for route in _matching(settings, site_id, topics, level)
            if _delay_s(route) <= waited_s
            for channel in route.channels
        }
    else:
        channels = {channel.id for channel in settings.channels if topics}
    # A channel is not told of its own failure: that message could not get through either.
    return {channel for channel in channels if subject != CHANNEL_PREFIX + channel}


def next_escalation_s(
    settings: NotificationSettings, alert: StoredAlert, now_s: float
) -> float | None:
    """When an alert that stays unacknowledged is next sent, if ever."""
    if alert.waiting_since is None:
        return None
    since_s = alert.waiting_since.timestamp()
    routes = _matching(settings, alert.site, alert.topics, alert.level)
    times_s = [since_s + _delay_s(route) for route in routes]
    # Reminders repeat without end, but only for a site's urgent alert at warning or above.
    if alert.told and alert.site and not alert.grouped and alert.level.rank >= Level.WARNING.rank:
        times_s.append(now_s + settings.remind_minutes * MINUTE_S)
    return min((time_s for time_s in times_s if time_s > now_s + 0.002), default=None)


def _matching(
    settings: NotificationSettings, site_id: str | None, topics: Collection[Topic], level: Level
) -> list[Route]:
    return [
        route
        for route in settings.routes
        if (site_id is None or not route.sites or site_id in route.sites)
        and any(topic in route.topics for topic in topics)
        and level.rank >= Level(route.min_level).rank
    ]


def _delay_s(route: Route) -> float:
    return route.unacknowledged_minutes * MINUTE_S
