"""What is to be told, and which of it shares one message."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from slopewatch.alerts.notifications.titles import by_importance
from slopewatch.domain.events import Event
from slopewatch.settings.deployment import Settings


@dataclass(frozen=True, slots=True)
class News:
    """An event, with those who are to hear of it."""

    event: Event
    channels: frozenset[str]
    grouped: bool
    alert_id: int | None = None  # the alert to acknowledge
    shared_with: frozenset[str] = frozenset()  # other sites or routes, of which it is news too


def bundles(news: Iterable[News]) -> Iterator[tuple[str, list[News]]]:
    """For each channel, one bundle for each site, or for all the sites that share news."""
    by_channel: dict[str, list[News]] = defaultdict(list)
    for item in news:
        for channel in sorted(item.channels):
            by_channel[channel].append(item)
    for channel, items in by_channel.items():
        groups: dict[str | None, set[str | None]] = {}
        for item in items:
            sites = {item.event.site_id, *item.shared_with}
            group = max((groups.setdefault(each, {each}) for each in sites), key=len)
            for site_id in sites - group:
                group |= groups[site_id]
                groups |= dict.fromkeys(groups[site_id], group)
        bundled: dict[int, list[News]] = defaultdict(list)
        for item in items:
            bundled[id(groups[item.event.site_id])].append(item)
        yield from ((channel, bundle) for bundle in bundled.values())


def leading_site(events: Sequence[Event], settings: Settings) -> str | None:
    """Whose message a bundle is: its gravest route's, or else that of its gravest event."""
    ranked = by_importance(events)
    of_routes = [event for event in ranked if event.site_id in settings.routes]
    of_routes.sort(key=lambda event: -event.status.level.rank if event.status else 0)
    return (of_routes or ranked)[0].site_id


def common_site(events: Sequence[Event], settings: Settings) -> str | None:
    """The one site of these events, or else the one route that they all lie on, if any."""
    sites = {event.site_id or "" for event in events}
    if len(sites) == 1:
        return events[0].site_id
    places = ({each, *(route.id for route in settings.topology.routes_of(each))} for each in sites)
    return min(set.intersection(*places), default=None)
