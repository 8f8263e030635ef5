"""What road users are told. It is built from states alone, so no operator's note reaches it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from slopewatch.alerts.feeds.bulletins import episodes, hazard_text, instruction_text, road_text
from slopewatch.api.console.site_summary import SiteSummary
from slopewatch.api.console.wording import listed
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.errors import StoreError
from slopewatch.domain.states import Level, RoadState
from slopewatch.runtime.service import Service
from slopewatch.settings.site import Site
from slopewatch.store import bulletins

_NO_WARNING = "No landslide warning is in force."


class RoadNotice(NamedTuple):
    site: Site
    doubt: str
    tone: str = ""
    map_tone: str = "unknown"
    state: str = ""
    lines: tuple[str, ...] = ()
    in_brief: str = "No information"  # for a route's list of slopes, and for the map
    is_news: bool = True  # it says more than its route's notice does
    time: datetime | None = None
    last_reading: datetime | None = None


class Notices:
    """The notices of one moment. A slope's depends on its routes, and a route's on its slopes."""

    def __init__(self, service: Service, everything: Iterable[SiteSummary]) -> None:
        self._service, self._topology = service, service.settings.topology
        self._by_id = {each.site.id: each for each in everything}
        self._where: dict[str, str] = {}

    def members(self, summary: SiteSummary) -> list[SiteSummary]:
        return self._summaries(self._topology.members(summary.site.id))

    def of(self, summary: SiteSummary) -> RoadNotice:
        routes = self._summaries(self._topology.routes_of(summary.site.id))
        cuts = [
            f"{route.site.name} is closed to through traffic{self._at(route)}."
            for route in routes
            if route.road_state is RoadState.CLOSED and summary.road_state is not RoadState.CLOSED
        ]
        if (status := summary.status) is None:
            doubt = " ".join(["We have no information on this road at present.", *cuts])
            return RoadNotice(summary.site, doubt)
        bulletin = Bulletin(
            0, summary.now_s, status.level, status.road_state, status.road.diversion, False, False
        )
        ordered = [
            each for each in (summary, *self.members(summary)) if each.order is not RoadState.OPEN
        ]
        bulletin = replace(bulletin, landslide=any(map(self._landslide, ordered)))
        state = road_text(bulletin)
        if summary.is_route:
            state = self._route_state(summary, bulletin)
        elif cuts:
            state = " ".join([*cuts, state] if summary.restricted else cuts)
        doubt = self._doubt(summary)
        if summary.stalled:
            state = f"Last known: {state if cuts else state[0].lower() + state[1:]}"

        lines, tone = [hazard_text(bulletin)], ""
        if bulletin.is_active:
            lines.append(instruction_text(bulletin))
            tone = "closed" if status.road_state is RoadState.CLOSED else "warning"
        elif not doubt:
            lines.append("No landslide warning is in force at this slope." if cuts else _NO_WARNING)
        warned = status.level.rank >= Level.WARNING.rank
        brief = [
            state if summary.restricted else "Not closed here, but no through road." * bool(cuts),
            hazard_text(bulletin) or ("" if doubt or summary.restricted else "No warning."),
            "Out of date." if summary.stalled else "Measurements are missing." * bool(doubt),
        ]
        heard = (
            sensor.last_reading
            for each in (summary, *self.members(summary))
            for sensor in (each.status.sensors if each.status else ())
        )
        return RoadNotice(
            summary.site,
            doubt,
            tone or "warning" * bool(cuts),
            status.level if warned else "unknown" if summary.unknown else "normal",
            state,
            tuple(filter(None, lines)),
            " ".join(filter(None, brief)),
            bool(warned or doubt or ordered),
            status.time,
            max(filter(None, heard), default=None),
        )

    def _summaries(self, sites: Iterable[Site]) -> list[SiteSummary]:
        return [self._by_id[site.id] for site in sites if site.id in self._by_id]

    def _route_state(self, route: SiteSummary, bulletin: Bulletin) -> str:
        state, stop, diversion = road_text(bulletin).partition(".")
        if route.road_state is RoadState.CLOSED:
            state = "The route is closed to through traffic"
        return f"{state}{self._at(route)}{stop}{diversion}"

    def _at(self, route: SiteSummary) -> str:
        """Where a route is closed or restricted, unless that is all along it."""
        if route.site.id not in self._where:
            names = [
                each.site.name
                for each in self.members(route)
                if route.order is not route.road_state and each.road_state is route.road_state
            ]
            self._where[route.site.id] = f" at {listed(names)}" if names else ""
        return self._where[route.site.id]

    def _doubt(self, summary: SiteSummary) -> str:
        if summary.stalled:
            return "This information is out of date. Conditions may have changed."
        unmeasured = [each.site.name for each in self.members(summary) if each.unknown]
        if not unmeasured and not summary.unknown:
            return ""
        where = listed(unmeasured) or ("this road" if summary.is_route else "this slope")
        return f"Measurements from {where} are missing, so we may not be able to warn you."

    def _landslide(self, summary: SiteSummary) -> bool:
        with suppress(StoreError), self._service.database.read() as db:
            for episode in episodes(bulletins.since(db, summary.site.id, summary.now_s))[-1:]:
                return episode[-1].landslide
        return False
