"""The public feeds, built afresh from the log, so that a restart changes nothing in them.

Each feed takes the id of one route, or None for everything.
"""

from slopewatch.alerts.feeds import cap
from slopewatch.alerts.feeds.cifs import incidents
from slopewatch.alerts.feeds.datex import publication
from slopewatch.alerts.feeds.geojson import features
from slopewatch.alerts.feeds.stories import Stories, Story
from slopewatch.domain.errors import NotFoundError
from slopewatch.settings.deployment import Settings
from slopewatch.store.bulletins import at_one_moment
from slopewatch.store.database import Connection


def cap_atom(
    db: Connection, settings: Settings, base_url: str, now_s: float, route_id: str | None = None
) -> bytes:
    """The latest message of each story that is in force, or ended in the last day."""
    stories = _stories(db, settings, now_s - cap.LIFE_S, route_id)
    current = [cap.issues(story, settings.deployment, now_s)[-1] for story in stories]
    base_url = settings.deployment.http.public_url or base_url
    return cap.atom(current, settings, base_url, now_s, route_id)


def cap_alert(db: Connection, settings: Settings, identifier: str, now_s: float) -> bytes:
    """Any message ever issued, current or not."""
    key, sent_s = cap.site_and_time(identifier) or ("", 0)
    with at_one_moment(db):
        stories = Stories(db, settings).of(key, sent_s)
    for story in stories:
        issues = cap.issues(story, settings.deployment, now_s)
        for place, issue in enumerate(issues):
            if issue.identifier == identifier:
                return cap.alert(issue, issues[:place], settings)
    raise NotFoundError(f"there is no CAP alert {identifier[:200]!r}")


def datex(db: Connection, settings: Settings, now_s: float, route_id: str | None = None) -> bytes:
    return publication(_stories(db, settings, now_s, route_id), settings, now_s)


def cifs(db: Connection, settings: Settings, now_s: float, route_id: str | None = None) -> bytes:
    return incidents(_stories(db, settings, now_s, route_id), settings, now_s)


def geojson(db: Connection, settings: Settings, now_s: float, route_id: str | None = None) -> bytes:
    return features(_stories(db, settings, now_s, route_id), settings)


def _stories(
    db: Connection, settings: Settings, from_s: float, route_id: str | None
) -> list[Story]:
    with at_one_moment(db):
        stories = Stories(db, settings)
        if not route_id:
            return stories.every(from_s)
        if route_id not in stories.route_names:
            settings.route(route_id[:200])  # raises, and names the routes that there are
        return stories.of(route_id, from_s)
