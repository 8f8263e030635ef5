"""Waze's Closure and Incident Feed Specification: an incident for each stretch in force."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import takewhile

from slopewatch.alerts.feeds.bulletins import Episode
from slopewatch.alerts.feeds.cap import LIFE_S, REISSUE_S
from slopewatch.alerts.feeds.stories import Story
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.errors import first_few
from slopewatch.domain.states import RoadState
from slopewatch.settings.deployment import Settings
from slopewatch.settings.geometry import Line, moved
from slopewatch.settings.site import Site
from slopewatch.settings.topology import SHORTEST_M

_LONGEST_M = 19_900.0  # Waze takes no polyline over 20 km
# The subtype, and the start of a description, which Waze wants under 40 characters.
_KINDS = {
    RoadState.OPEN: ("HAZARD_ON_ROAD", "Warning"),
    RoadState.SINGLE_LANE: ("HAZARD_ON_ROAD_LANE_CLOSED", "Single lane"),
    RoadState.CONVOY: ("HAZARD_ON_ROAD", "Convoy working"),
    RoadState.CLOSED: ("ROAD_CLOSED_HAZARD", "Road closed"),
}


def incidents(stories: Iterable[Story], settings: Settings, now_s: float) -> bytes:
    """CIFS cannot mark an exercise, so it holds nothing of one."""
    once = {
        (site.id, _type(episode[-1])): (site, episode)  # a site may lie on several routes
        for story in stories
        for site, episode in story.places(settings)
        if not (episode[-1].exercise or settings.deployment.exercise)
    }
    found = [
        {"incident": incident}
        for site, episode in once.values()
        for incident in _incidents(site, episode, settings, now_s)
    ]
    return json.dumps({"incidents": found}).encode()


def notes(settings: Settings) -> list[str]:
    """For `check`: the roads whose closures Waze may not be able to place."""
    topology = settings.topology
    roads = (site for site in settings.sites.values() if not topology.routes_of(site.id))
    ids = [site.id for site in roads if not (site.line and site.street)]
    advice = "for Waze to place a closure, give the road's centre `line` and its `street`"
    return [f"{first_few(ids, 5)}: {advice}"] if ids else []


def _incidents(
    site: Site, episode: Episode, settings: Settings, now_s: float
) -> Iterator[dict[str, str]]:
    bulletin, kind = episode[-1], _type(episode[-1])
    *_, first = takewhile(lambda each: _type(each) == kind, reversed(episode))
    subtype, state = _KINDS[bulletin.road_state]
    # Nobody knows the end, but with none Waze drops a closure after 14 days. It moves in steps.
    end_s = first.time_s + max(now_s - first.time_s, 0) // REISSUE_S * REISSUE_S + LIFE_S
    # A polyline needs two points, so a mere position is marked by a short one across it.
    line = settings.topology.line(site.id) or [
        moved(site.position, 0, north_m) for north_m in (-SHORTEST_M / 2, SHORTEST_M / 2)
    ]
    name = f"{settings.deployment.name}.{site.id}.{first.seq}.{int(first.time_s)}"
    for number, piece in enumerate(Line(line).pieces(_LONGEST_M), 1):
        yield {
            "id": f"{name}.{number}",
            "type": kind,
            "subtype": subtype,
            "polyline": " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in piece),
            "direction": "BOTH_DIRECTIONS",
            "street": settings.topology.street(site.id),
            "description": f"{state}: {'landslide' if bulletin.landslide else 'landslide risk'}",
            "starttime": _time(first.time_s, site),
            "endtime": _time(end_s, site),
        }


def _type(bulletin: Bulletin) -> str:
    return "ROAD_CLOSED" if bulletin.road_state is RoadState.CLOSED else "HAZARD"


def _time(time_s: float, site: Site) -> str:
    return datetime.fromtimestamp(int(time_s), site.zone).isoformat()
