"""A DATEX II v3 snapshot: for each stretch, separate records of the hazard and the road's state."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby, takewhile
from xml.etree.ElementTree import Element

from slopewatch.alerts.feeds.bulletins import Episode, hazard_text, road_text
from slopewatch.alerts.feeds.markup import add, document
from slopewatch.alerts.feeds.stories import Step, Story
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import iso
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site
from slopewatch.settings.topology import Topology

_NAMESPACES = {
    "xmlns:d2": "http://datex2.eu/schema/3/d2Payload",
    "xmlns:com": "http://datex2.eu/schema/3/common",
    "xmlns:loc": "http://datex2.eu/schema/3/locationReferencing",
    "xmlns:sit": "http://datex2.eu/schema/3/situation",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
_LANES = {RoadState.CLOSED: "roadClosed", RoadState.SINGLE_LANE: "singleAlternateLineTraffic"}


@dataclass(frozen=True, slots=True)
class _Record:
    """What one situation record says. `type_name` and `value` are DATEX II's own words."""

    type_name: str
    value: str
    comment: str
    probability: str = "certain"
    severity: str | None = None


def _records(bulletin: Bulletin) -> dict[str, _Record]:
    """What a bulletin says, by the role of each record. The role ends the record's id."""
    records, road = {}, road_text(bulletin)
    if text := hazard_text(bulletin):
        chance = "certain" if bulletin.landslide else "riskOf"
        severity = "high" if bulletin.landslide or bulletin.level is Level.CLOSURE else "medium"
        records["hazard"] = _Record("EnvironmentalObstruction", "landslips", text, chance, severity)
    if lanes := _LANES.get(bulletin.road_state):
        records["lanes"] = _Record("RoadOrCarriagewayOrLaneManagement", lanes, road)
    if bulletin.road_state is RoadState.CONVOY:
        records["convoy"] = _Record("GeneralNetworkManagement", "convoyService", road)
    if bulletin.diversion:
        follow = "Follow the diversion."
        records["diversion"] = _Record("ReroutingManagement", "followDiversionSigns", follow)
    return records


def _versions(episode: Episode, role: str) -> list[Bulletin]:
    """The bulletins at which a record now in force began, and at which it has changed since."""
    run = [*takewhile(lambda each: role in _records(each), reversed(episode))][::-1]
    return [next(same) for _, same in groupby(run, lambda each: _records(each)[role])]


def publication(stories: Iterable[Story], settings: Settings, now_s: float) -> bytes:
    """A situation or record that has ended is simply absent."""
    deployment = settings.deployment
    root = Element("d2:payload", _NAMESPACES, lang="en", modelBaseVersion="3")
    root.set("xsi:type", "sit:SituationPublication")
    add(root, "com:publicationTime", iso(now_s))
    creator = add(root, "com:publicationCreator")
    add(creator, "com:country", deployment.feeds.country.lower())
    add(creator, "com:nationalIdentifier", deployment.feeds.national_identifier or deployment.name)
    for story in stories:
        if not (places := story.places(settings)):
            continue
        name = f"{deployment.name}.{story.id}"
        exercise = story.steps[-1].exercise or deployment.exercise
        situation = add(root, "sit:situation", id=f"{name}.{_stamp(story.steps[0])}")
        add(situation, "sit:situationVersionTime", iso(story.steps[-1].time_s))
        status = "technicalExercise" if exercise else "real"
        add(situation, "sit:headerInformation/com:informationStatus", status)
        for site, episode in places:
            stretch = name if site.id == story.id else f"{name}.{site.id}"
            where = site.name if site.id == story.id else f"{story.name[:200]}, {site.name}"
            for role, record in _records(episode[-1]).items():
                versions = _versions(episode, role)
                element = add(situation, "sit:situationRecord", version=str(len(versions)))
                element.set("id", f"{stretch}.{_stamp(versions[0])}.{role}")
                comment = f"{'EXERCISE: ' if exercise else ''}{where}: {record.comment}"
                _fill(element, replace(record, comment=comment), site, versions, settings)
    return document(root)


def _fill(
    element: Element, record: _Record, site: Site, versions: list[Bulletin], settings: Settings
) -> None:
    element.set("xsi:type", f"sit:{record.type_name}")
    add(element, "sit:situationRecordCreationTime", iso(versions[0].time_s))
    add(element, "sit:situationRecordVersionTime", iso(versions[-1].time_s))
    add(element, "sit:probabilityOfOccurrence", record.probability)
    if record.severity:
        add(element, "sit:severity", record.severity)
    validity = add(element, "sit:validity")
    add(validity, "com:validityStatus", "active")
    add(validity, "com:validityTimeSpecification/com:overallStartTime", iso(versions[0].time_s))
    comment = "sit:generalPublicComment/sit:comment/com:values/com:value"
    add(element, comment, record.comment, lang="en")
    _locate(add(element, "sit:locationReference"), site, settings.topology)
    if record.type_name.endswith("Management"):
        add(element, "sit:complianceOption", "mandatory")
        if settings.topology.line(site.id):  # which would otherwise mean one direction
            add(element, "sit:applicableForTrafficDirection", "bothWays")
    value = record.value
    slopes = settings.topology.members(site.id) or [site]
    kinds = {hazard.kind for slope in slopes for hazard in slope.risk.hazards}
    if value == "landslips" and kinds == {"rockfall"}:
        value = "rockfalls"
    add(element, f"sit:{record.type_name[0].lower()}{record.type_name[1:]}Type", value)


def _locate(location: Element, site: Site, topology: Topology) -> None:
    line = topology.line(site.id)
    location.set("xsi:type", "loc:LinearLocation" if line else "loc:PointLocation")
    path = "loc:coordinatesForDisplay" if line else "loc:pointByCoordinates/loc:pointCoordinates"
    point = add(location, path)
    add(point, "loc:latitude", f"{site.latitude_deg:.5f}")
    add(point, "loc:longitude", f"{site.longitude_deg:.5f}")
    if line:
        road = add(location, "loc:supplementaryPositionalDescription/loc:roadInformation")
        add(road, "loc:roadName", topology.street(site.id))
        # EPSG:4326 puts latitude first.
        shape = add(location, "loc:gmlLineString", srsDimension="2", srsName="EPSG:4326")
        add(shape, "loc:posList", " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in line))


def _stamp(start: Bulletin | Step) -> str:
    """Part of an id. It holds the time because `seq` starts again if the store is replaced."""
    return f"{start.seq}.{int(start.time_s)}"
