"""The stretches in force as GeoJSON (RFC 7946), for a GIS."""

import json
from collections.abc import Iterable

from slopewatch.alerts.feeds.stories import Story
from slopewatch.domain.states import Level
from slopewatch.domain.times import iso
from slopewatch.settings.deployment import Settings


def features(stories: Iterable[Story], settings: Settings) -> bytes:
    found = []
    for story in stories:
        blocked = story.blocked()
        for site, episode in story.places(settings):
            bulletin, line = episode[-1], settings.topology.line(site.id)
            shape = "LineString" if line else "Point"
            properties = {
                "route": story.id if story.is_route else None,
                "site": None if site.id in settings.routes else site.id,
                "name": site.name,
                "level": None if bulletin.level is Level.NORMAL else bulletin.level,
                "road_state": bulletin.road_state,
                "through_traffic": not blocked,
                "diversion": bulletin.diversion,
                "landslide": bulletin.landslide,
                "updated": iso(bulletin.time_s),
                "exercise": bulletin.exercise or settings.deployment.exercise,
            }
            geometry = {"type": shape, "coordinates": line or site.position}
            found.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": found}).encode()
