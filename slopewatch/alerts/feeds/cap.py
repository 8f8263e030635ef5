"""Common Alerting Protocol 1.2 messages, and the Atom feed that lists them."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from xml.etree.ElementTree import Element

from slopewatch.alerts.feeds.bulletins import gist, hazard_text, instruction_text, road_text
from slopewatch.alerts.feeds.markup import add, document
from slopewatch.alerts.feeds.stories import Step, Story
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.errors import first_few
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import HOUR_S, iso
from slopewatch.settings.deployment import Deployment, Settings
from slopewatch.settings.geometry import Line, outline

# A message never changes, so one that still holds is issued again well before it expires.
LIFE_S = 24 * HOUR_S
REISSUE_S = 12 * HOUR_S
_POLYGON_M = 5000.0  # a longer line has several, so that they follow its bends
_MOST_NAMED = 3
_RANK = attrgetter("rank")
_REGROUPED = (
    "This is no all-clear. The roads have been regrouped, and any warning or closure that "
    "still holds has another alert."
)

_ROAD_HEADLINE = {
    RoadState.OPEN: "Landslide warning, road open",
    RoadState.SINGLE_LANE: "Single lane, landslide risk",
    RoadState.CONVOY: "Convoy working, landslide risk",
    RoadState.CLOSED: "Road closed, landslide risk",
}


@dataclass(frozen=True, slots=True)
class Issue:
    """One CAP message: a step of a story, or a repeat of it."""

    identifier: str
    sent_s: int
    story: Story
    count: int  # of the story's steps so far

    @property
    def step(self) -> Step:
        return self.story.steps[self.count - 1]


@dataclass(frozen=True, slots=True)
class _Info:
    """What a message says of the stretches that are in one state."""

    bulletin: Bulletin
    ids: list[str]
    headline: str
    description: str
    assessment: tuple[str, str, str, str]


def issues(story: Story, deployment: Deployment, now_s: float) -> list[Issue]:
    found = []
    ends_s = [*(step.time_s for step in story.steps[1:]), now_s]
    for count, (step, end_s) in enumerate(zip(story.steps, ends_s, strict=True), 1):
        repeats = max(0, math.floor((end_s - step.time_s) / REISSUE_S))
        for repeat in range(1 if step.ends else repeats + 1):
            sent_s = int(step.time_s + repeat * REISSUE_S)
            identifier = f"{deployment.name}.{story.id}.{step.seq}.{sent_s}"
            found.append(Issue(identifier, sent_s, story, count))
    return found


def site_and_time(identifier: str) -> tuple[str, int] | None:
    """Where to look for a message, if the identifier could be one of ours."""
    match identifier.split("."):
        case [_, site_id, _, sent] if sent.isdecimal() and len(sent) <= 12:
            return site_id, int(sent)
    return None


def alert(issue: Issue, earlier: Sequence[Issue], settings: Settings) -> bytes:
    """`earlier` are the messages of the same story that came before it."""
    deployment = settings.deployment
    sender = deployment.feeds.sender or deployment.name
    exercise = issue.step.exercise or deployment.exercise
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    add(root, "identifier", issue.identifier)
    add(root, "sender", sender)
    add(root, "sent", _time(issue.sent_s))
    add(root, "status", "Exercise" if exercise else "Actual")
    add(root, "msgType", "Cancel" if issue.step.ends else "Update" if earlier else "Alert")
    add(root, "scope", "Public")
    if exercise:
        add(root, "note", f"Exercise of {deployment.name}")
    if earlier:
        # Refer to every unexpired message, in case a receiver missed the previous one.
        live = [old for old in earlier if old.sent_s + LIFE_S > issue.sent_s] or earlier[-1:]
        names = (f"{sender},{old.identifier},{_time(old.sent_s)}" for old in live)
        add(root, "references", " ".join(names))
    for info in _infos(issue, settings):
        _fill(add(root, "info"), info, issue, settings)
    return document(root)


def _fill(element: Element, info: _Info, issue: Issue, settings: Settings) -> None:
    bulletin, story, deployment = info.bulletin, issue.story, settings.deployment
    add(element, "language", "en")
    add(element, "category", "Geo")
    add(element, "category", "Transport")
    add(element, "event", "Landslide")
    tags = ("responseType", "urgency", "severity", "certainty")
    for tag, value in zip(tags, info.assessment, strict=True):
        add(element, tag, value)
    add(element, "expires", _time(issue.sent_s + LIFE_S))
    add(element, "senderName", deployment.feeds.publisher)
    add(element, "headline", info.headline)
    add(element, "description", info.description)
    if bulletin.is_active:
        add(element, "instruction", instruction_text(bulletin))
    if deployment.http.public_url:
        add(element, "web", f"{deployment.http.public_url.rstrip('/')}/public")
    route_id = story.id if story.is_route else None
    parameters = [("route", route_id)] if route_id else []
    parameters += [("site", key) for key in info.ids if key != route_id]
    if not (issue.step.ends and issue.step.regrouped):
        parameters.append(("road_state", bulletin.road_state))
    if route_id and story.blocked(issue.count):
        parameters.append(("through_traffic", "false"))
    if bulletin.level is not Level.NORMAL:
        parameters.append(("level", bulletin.level))
    for name, value in parameters:
        parameter = add(element, "parameter")
        add(parameter, "valueName", name)
        add(parameter, "value", value)
    for key in info.ids:
        area = add(element, "area")
        add(area, "areaDesc", _name(key, story, settings))
        if key in settings.sites:
            _draw(area, key, settings)


def _draw(area: Element, key: str, settings: Settings) -> None:
    """CAP has no lines, so a line is given as polygons round it."""
    site, feeds = settings.sites[key], settings.deployment.feeds
    if line := settings.topology.line(key):
        for piece in Line(line).pieces(_POLYGON_M):
            ring = outline(piece, feeds.margin_m)
            add(area, "polygon", " ".join(f"{lat:.6f},{lon:.6f}" for lon, lat in ring))
    else:
        centre = f"{site.latitude_deg:.5f},{site.longitude_deg:.5f}"
        add(area, "circle", f"{centre} {feeds.radius_km:.3f}")


def atom(
    current: Sequence[Issue], settings: Settings, base_url: str, now_s: float, route_id: str | None
) -> bytes:
    """An Atom feed (RFC 4287) that links to each message, newest first."""
    deployment = settings.deployment
    feeds, folder = deployment.feeds, f"{base_url.rstrip('/')}/feeds"
    sender, query = feeds.sender or deployment.name, f"?route={route_id}" if route_id else ""
    mark = "EXERCISE: " if deployment.exercise else ""
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    add(root, "id", _urn(sender, deployment.name + query))
    add(root, "title", f"{mark}Landslide warnings from {feeds.publisher}")
    add(root, "updated", iso(max((issue.sent_s for issue in current), default=int(now_s))))
    add(root, "author/name", feeds.publisher)
    add(root, "link", rel="self", type="application/atom+xml", href=f"{folder}/cap.atom{query}")
    for issue in sorted(current, key=lambda issue: (-issue.sent_s, -issue.step.seq)):
        infos = _infos(issue, settings)
        entry = add(root, "entry")
        add(entry, "id", _urn(sender, issue.identifier))
        add(entry, "title", infos[0].headline)
        add(entry, "updated", iso(issue.sent_s))
        add(entry, "summary", " ".join(info.description for info in infos))
        address = f"{folder}/cap/{issue.identifier}.xml"
        add(entry, "link", rel="alternate", type="application/cap+xml", href=address)
    return document(root)


def _assessment(bulletin: Bulletin) -> tuple[str, str, str, str]:
    """Response, urgency, severity and certainty. CAP's `Likely` means over 50%: never claimed."""
    closed = bulletin.road_state is RoadState.CLOSED
    grave = closed or bulletin.landslide or bulletin.level is Level.CLOSURE
    return (
        "Avoid" if closed or bulletin.level is Level.CLOSURE else "Execute",
        "Immediate" if grave else "Expected",
        "Severe" if grave else "Moderate",
        "Observed" if bulletin.landslide else "Possible",
    )


def _infos(issue: Issue, settings: Settings) -> list[_Info]:
    """One for each state, the gravest first, so that an open stretch is never called closed."""
    story, step = issue.story, issue.step
    mark = "EXERCISE: " if step.exercise or settings.deployment.exercise else ""
    if step.ends:
        # An all-clear leaves out any stretch that went to another alert on the way.
        moved = {key: each.regrouped for each in story.steps for key in each.changes}
        ids = [key for key in moved if moved[key] == step.regrouped]
        clear = Bulletin(step.seq, step.time_s, Level.NORMAL, RoadState.OPEN, False, False, False)
        title, text = (
            "All clear, road open",
            f"No landslide warning is in force. {road_text(clear)}",
        )
        assessment = "AllClear", "Past", "Minor", "Unlikely"
        if step.regrouped:
            title, text = "Alert replaced", _REGROUPED
            assessment = "Monitor", "Unknown", "Unknown", "Unknown"
        return [_Info(clear, ids, f"{mark}{title}: {story.name}"[:160], text, assessment)]
    found, blocked = [], story.blocked(issue.count)
    for bulletin, ids in _by_state(story, issue.count):
        title, place, road = _ROAD_HEADLINE[bulletin.road_state], story.name, road_text(bulletin)
        if blocked and bulletin.road_state is RoadState.OPEN:
            title, road = "Landslide warning, no through traffic", ""
        if bulletin.landslide:
            title = title.replace("landslide risk", "landslide")
        text = f"{hazard_text(bulletin)} {road}".strip()
        if story.id not in ids:
            names = first_few([_name(key, story, settings) for key in ids], _MOST_NAMED)
            place, text = f"{place} at {names}", f"At {names}: {text}"
        if blocked and not (story.id in ids and bulletin.road_state is RoadState.CLOSED):
            text += f" {story.name} is closed to through traffic."
        headline = f"{mark}{title}: {place}"[:160]
        found.append(_Info(bulletin, ids, headline, text, _assessment(bulletin)))
    return found


def _by_state(story: Story, count: int) -> list[tuple[Bulletin, list[str]]]:
    latest = {key: episode[-1] for key, episode in story.stretches(count).items()}
    if whole := latest.get(story.id):
        # The whole route leads its group, and has the worst level of its sites.
        worst = max((each.level for each in latest.values()), key=_RANK)
        del latest[story.id]
        latest = {story.id: replace(whole, level=worst)} | latest
    groups: dict[object, tuple[Bulletin, list[str]]] = {}
    for key, bulletin in latest.items():
        groups.setdefault(gist(bulletin), (bulletin, []))[1].append(key)
    return sorted(groups.values(), key=lambda group: _gravity(group[0]), reverse=True)


def _gravity(bulletin: Bulletin) -> tuple[bool, bool, int, int]:
    closed = bulletin.road_state is RoadState.CLOSED
    return closed, bulletin.landslide, bulletin.level.rank, bulletin.road_state.rank


def _name(key: str, story: Story, settings: Settings) -> str:
    """A stretch may have left the settings since the message was issued."""
    if key == story.id:
        return story.name
    return settings.sites[key].name if key in settings.sites else key


def _time(time_s: float) -> str:
    """CAP forbids fractions and `Z`, and writes UTC as -00:00."""
    return iso(time_s).replace("Z", "-00:00")


def _urn(sender: str, name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, f"{sender},{name}").urn
