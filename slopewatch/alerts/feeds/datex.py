"""A DATEX II v3 snapshot: for each site, separate records of the hazard and the road's state."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, takewhile
from xml.etree.ElementTree import Element

from slopewatch.alerts.feeds.bulletins import Episode, hazard_text, road_text
from slopewatch.alerts.feeds.markup import add, document
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import iso
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.site import Site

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


def publication(
    in_force: Iterable[tuple[Site, Episode]], deployment: Deployment, now_s: float
) -> bytes:
    """A situation or record that has ended is simply absent."""
    root = Element("d2:payload", _NAMESPACES, lang="en", modelBaseVersion="3")
    root.set("xsi:type", "sit:SituationPublication")
    add(root, "com:publicationTime", iso(now_s))
    creator = add(root, "com:publicationCreator")
    add(creator, "com:country", deployment.feeds.country.lower())
    add(creator, "com:nationalIdentifier", deployment.feeds.national_identifier or deployment.name)
    for site, episode in in_force:
        name = f"{deployment.name}.{site.id}"
        exercise = episode[-1].exercise or deployment.exercise
        situation = add(root, "sit:situation", id=f"{name}.{_stamp(episode[0])}")
        add(situation, "sit:situationVersionTime", iso(episode[-1].time_s))
        status = "technicalExercise" if exercise else "real"
        add(situation, "sit:headerInformation/com:informationStatus", status)
        for role, record in _records(episode[-1]).items():
            versions = _versions(episode, role)
            element = add(situation, "sit:situationRecord", version=str(len(versions)))
            element.set("id", f"{name}.{_stamp(versions[0])}.{role}")
            _fill(element, record, site, versions[0].time_s, versions[-1].time_s, exercise)
    return document(root)


def _fill(
    element: Element, record: _Record, site: Site, start_s: float, changed_s: float, exercise: bool
) -> None:
    element.set("xsi:type", f"sit:{record.type_name}")
    add(element, "sit:situationRecordCreationTime", iso(start_s))
    add(element, "sit:situationRecordVersionTime", iso(changed_s))
    add(element, "sit:probabilityOfOccurrence", record.probability)
    if record.severity:
        add(element, "sit:severity", record.severity)
    validity = add(element, "sit:validity")
    add(validity, "com:validityStatus", "active")
    add(validity, "com:validityTimeSpecification/com:overallStartTime", iso(start_s))
    comment = f"{'EXERCISE: ' if exercise else ''}{site.name}: {record.comment}"
    add(element, "sit:generalPublicComment/sit:comment/com:values/com:value", comment, lang="en")
    location = add(element, "sit:locationReference")
    location.set("xsi:type", "loc:PointLocation")
    point = add(location, "loc:pointByCoordinates/loc:pointCoordinates")
    add(point, "loc:latitude", f"{site.latitude_deg:.5f}")
    add(point, "loc:longitude", f"{site.longitude_deg:.5f}")
    if record.type_name.endswith("Management"):
        add(element, "sit:complianceOption", "mandatory")
    value = record.value
    if value == "landslips" and {hazard.kind for hazard in site.risk.hazards} == {"rockfall"}:
        value = "rockfalls"
    add(element, f"sit:{record.type_name[0].lower()}{record.type_name[1:]}Type", value)


def _stamp(bulletin: Bulletin) -> str:
    """Part of an id. It holds the time because `seq` starts again if the store is replaced."""
    return f"{bulletin.seq}.{int(bulletin.time_s)}"
