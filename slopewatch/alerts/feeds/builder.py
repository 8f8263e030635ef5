"""The public feeds, built afresh from the log, so that a restart changes nothing in them."""

from slopewatch.alerts.feeds import cap
from slopewatch.alerts.feeds.bulletins import episodes
from slopewatch.alerts.feeds.datex import publication
from slopewatch.domain.errors import NotFoundError
from slopewatch.settings.deployment import Settings
from slopewatch.store import bulletins
from slopewatch.store.database import Connection


def cap_atom(db: Connection, settings: Settings, base_url: str, now_s: float) -> bytes:
    """The latest message of each episode that is in force, or ended in the last day."""
    current = []
    for site in settings.sites.values():
        for episode in episodes(bulletins.since(db, site.id, now_s - cap.LIFE_S)):
            current.append(cap.issues(episode[-1:], site, settings.deployment, now_s)[-1])
    base_url = settings.deployment.http.public_url or base_url
    return cap.atom(current, settings.deployment, base_url, now_s)


def cap_alert(db: Connection, settings: Settings, identifier: str, now_s: float) -> bytes:
    """Any message ever issued, current or not."""
    site_id, sent_s = cap.site_and_time(identifier) or ("", 0)
    if site := settings.sites.get(site_id):
        for episode in episodes(bulletins.since(db, site_id, sent_s)):
            issues = cap.issues(episode, site, settings.deployment, now_s)
            for place, issue in enumerate(issues):
                if issue.identifier == identifier:
                    return cap.alert(issue, issues[:place], settings.deployment)
    raise NotFoundError(f"there is no CAP alert {identifier[:200]!r}")


def datex(db: Connection, settings: Settings, now_s: float) -> bytes:
    in_force = [
        (site, episode)
        for site in settings.sites.values()
        for episode in episodes(bulletins.since(db, site.id, now_s))
        if episode[-1].is_active
    ]
    return publication(in_force, settings.deployment, now_s)
