"""What the public may know of a site. It never includes text that an operator typed."""

from collections.abc import Iterable
from dataclasses import replace

from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.states import Level, RoadState

_ROAD = {
    RoadState.OPEN: "The road is open.",
    RoadState.SINGLE_LANE: "The road is down to a single lane.",
    RoadState.CONVOY: "Traffic is led through in convoy.",
    RoadState.CLOSED: "The road is closed.",
}
_RISK = {
    Level.WARNING: "The risk of a landslide is high.",
    Level.CLOSURE: "The risk of a landslide is very high.",
}

# A site's bulletins, from the first to the all-clear if that has come.
Episode = list[Bulletin]


def episodes(entries: Iterable[Bulletin]) -> list[Episode]:
    """Keep the log's entries that change what the public is told. A watch is not public."""
    found: list[Episode] = []
    last: Bulletin | None = None
    for entry in entries:
        if bulletin := news(entry, last):
            if last:
                found[-1].append(bulletin)
            else:
                found.append([bulletin])
            last = bulletin if bulletin.is_active else None
    return found


def news(entry: Bulletin, in_force: Bulletin | None) -> Bulletin | None:
    """The public part of an entry, if it differs from what is in force."""
    restricted = entry.road_state is not RoadState.OPEN
    bulletin = replace(
        entry,
        level=entry.level if entry.level in _RISK else Level.NORMAL,
        landslide=restricted and (entry.landslide or bool(in_force and in_force.landslide)),
        diversion=restricted and entry.diversion,
    )
    changed = gist(bulletin) != gist(in_force) if in_force else bulletin.is_active
    return bulletin if changed else None


def hazard_text(bulletin: Bulletin) -> str:
    slide = "A landslide has been reported. " if bulletin.landslide else ""
    return (slide + _RISK.get(bulletin.level, "")).strip()


def road_text(bulletin: Bulletin) -> str:
    return _ROAD[bulletin.road_state] + (" Follow the diversion." if bulletin.diversion else "")


def instruction_text(bulletin: Bulletin) -> str:
    if bulletin.road_state is RoadState.CLOSED:
        return "Do not pass the closure. Use another route."
    care = "Obey the signs, watch for debris, and do not stop under the slope."
    return f"Use another route if you can. {care}" if bulletin.level is Level.CLOSURE else care


def gist(bulletin: Bulletin) -> tuple[object, ...]:
    return bulletin.level, bulletin.road_state, bulletin.diversion, bulletin.landslide
