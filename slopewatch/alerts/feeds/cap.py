"""Common Alerting Protocol 1.2 messages, and the Atom feed that lists them."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from slopewatch.alerts.feeds.bulletins import Episode, hazard_text, instruction_text, road_text
from slopewatch.alerts.feeds.markup import add, document
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import HOUR_S, iso
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.site import Site

# A message never changes, so one that still holds is issued again well before it expires.
LIFE_S = 24 * HOUR_S
REISSUE_S = 12 * HOUR_S

_ROAD_HEADLINE = {
    RoadState.OPEN: "Landslide warning, road open",
    RoadState.SINGLE_LANE: "Single lane, landslide risk",
    RoadState.CONVOY: "Convoy working, landslide risk",
    RoadState.CLOSED: "Road closed, landslide risk",
}


@dataclass(frozen=True, slots=True)
class Issue:
    """One CAP message: a bulletin, or a repeat of it."""

    identifier: str
    sent_s: int
    site: Site
    bulletin: Bulletin


def issues(episode: Episode, site: Site, deployment: Deployment, now_s: float) -> list[Issue]:
    found = []
    ends_s = [*(bulletin.time_s for bulletin in episode[1:]), now_s]
    for bulletin, end_s in zip(episode, ends_s, strict=True):
        repeats = max(0, math.floor((end_s - bulletin.time_s) / REISSUE_S))
        for repeat in range(repeats + 1 if bulletin.is_active else 1):
            sent_s = int(bulletin.time_s + repeat * REISSUE_S)
            identifier = f"{deployment.name}.{site.id}.{bulletin.seq}.{sent_s}"
            found.append(Issue(identifier, sent_s, site, bulletin))
    return found


def site_and_time(identifier: str) -> tuple[str, int] | None:
    """Where to look for a message, if the identifier could be one of ours."""
    match identifier.split("."):
        case [_, site_id, _, sent] if sent.isdecimal() and len(sent) <= 12:
            return site_id, int(sent)
    return None


def alert(issue: Issue, earlier: Sequence[Issue], deployment: Deployment) -> bytes:
    """`earlier` are the messages of the same episode that came before it."""
    bulletin, site, feeds = issue.bulletin, issue.site, deployment.feeds
    sender = feeds.sender or deployment.name
    exercise = bulletin.exercise or deployment.exercise
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    add(root, "identifier", issue.identifier)
    add(root, "sender", sender)
    add(root, "sent", _time(issue.sent_s))
    add(root, "status", "Exercise" if exercise else "Actual")
    add(root, "msgType", "Cancel" if not bulletin.is_active else "Update" if earlier else "Alert")
    add(root, "scope", "Public")
    if exercise:
        add(root, "note", f"Exercise of {deployment.name}")
    if earlier:
        # Refer to every unexpired message, in case a receiver missed the previous one.
        live = [old for old in earlier if old.sent_s + LIFE_S > issue.sent_s] or earlier[-1:]
        names = (f"{sender},{old.identifier},{_time(old.sent_s)}" for old in live)
        add(root, "references", " ".join(names))
    info = add(root, "info")
    add(info, "language", "en")
    add(info, "category", "Geo")
    add(info, "category", "Transport")
    add(info, "event", "Landslide")
    tags = ("responseType", "urgency", "severity", "certainty")
    for tag, value in zip(tags, _assessment(bulletin), strict=True):
        add(info, tag, value)
    add(info, "expires", _time(issue.sent_s + LIFE_S))
    add(info, "senderName", feeds.publisher)
    add(info, "headline", _headline(issue, deployment))
    add(info, "description", _description(bulletin))
    if bulletin.is_active:
        add(info, "instruction", instruction_text(bulletin))
    if deployment.http.public_url:
        add(info, "web", f"{deployment.http.public_url.rstrip('/')}/public")
    parameters = {"site": site.id, "road_state": bulletin.road_state}
    if bulletin.level is not Level.NORMAL:
        parameters["level"] = bulletin.level
    for name, value in parameters.items():
        parameter = add(info, "parameter")
        add(parameter, "valueName", name)
        add(parameter, "value", value)
    area = add(info, "area")
    add(area, "areaDesc", site.name)
    add(area, "circle", f"{site.latitude_deg:.5f},{site.longitude_deg:.5f} {feeds.radius_km:.3f}")
    return document(root)


def atom(current: Sequence[Issue], deployment: Deployment, base_url: str, now_s: float) -> bytes:
    """An Atom feed (RFC 4287) that links to each message, newest first."""
    feeds, folder = deployment.feeds, f"{base_url.rstrip('/')}/feeds"
    sender = feeds.sender or deployment.name
    mark = "EXERCISE: " if deployment.exercise else ""
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    add(root, "id", _urn(sender, deployment.name))
    add(root, "title", f"{mark}Landslide warnings from {feeds.publisher}")
    add(root, "updated", iso(max((issue.sent_s for issue in current), default=int(now_s))))
    add(root, "author/name", feeds.publisher)
    add(root, "link", rel="self", type="application/atom+xml", href=f"{folder}/cap.atom")
    for issue in sorted(current, key=lambda issue: (-issue.sent_s, -issue.bulletin.seq)):
        entry = add(root, "entry")
        add(entry, "id", _urn(sender, issue.identifier))
        add(entry, "title", _headline(issue, deployment))
        add(entry, "updated", iso(issue.sent_s))
        add(entry, "summary", _description(issue.bulletin))
        address = f"{folder}/cap/{issue.identifier}.xml"
        add(entry, "link", rel="alternate", type="application/cap+xml", href=address)
    return document(root)


def _assessment(bulletin: Bulletin) -> tuple[str, str, str, str]:
    """Response, urgency, severity and certainty. CAP's `Likely` means over 50%: never claimed."""
    if not bulletin.is_active:
        return "AllClear", "Past", "Minor", "Unlikely"
    closed = bulletin.road_state is RoadState.CLOSED
    grave = closed or bulletin.landslide or bulletin.level is Level.CLOSURE
    return (
        "Avoid" if closed or bulletin.level is Level.CLOSURE else "Execute",
        "Immediate" if grave else "Expected",
        "Severe" if grave else "Moderate",
        "Observed" if bulletin.landslide else "Possible",
    )


def _headline(issue: Issue, deployment: Deployment) -> str:
    bulletin = issue.bulletin
    text = _ROAD_HEADLINE[bulletin.road_state] if bulletin.is_active else "All clear, road open"
    if bulletin.landslide:
        text = text.replace("landslide risk", "landslide")
    mark = "EXERCISE: " if bulletin.exercise or deployment.exercise else ""
    return f"{mark}{text}: {issue.site.name}"[:160]


def _description(bulletin: Bulletin) -> str:
    hazard = hazard_text(bulletin) if bulletin.is_active else "No landslide warning is in force."
    return f"{hazard} {road_text(bulletin)}".strip()


def _time(time_s: float) -> str:
    """CAP forbids fractions and `Z`, and writes UTC as -00:00."""
    return iso(time_s).replace("Z", "-00:00")


def _urn(sender: str, name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, f"{sender},{name}").urn
