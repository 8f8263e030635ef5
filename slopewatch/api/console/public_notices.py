"""What road users are told. It is built from states alone, so no operator's note reaches it."""

from collections.abc import Iterable
from contextlib import suppress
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
        cuts = self._cuts(summary)
        if (status := summary.status) is None:
            doubt = " ".join(["We have no information on this road at present.", *cuts])
            return RoadNotice(summary.site, doubt)
        parts = [summary, *self.members(summary)]
        ordered = [each for each in parts if each.order is not RoadState.OPEN]
        slide, diversion = any(map(self._landslide, ordered)), status.road.diversion
        bulletin = Bulletin(
            0, summary.now_s, status.level, status.road_state, diversion, slide, False
        )
        state, doubt = self._state(summary, bulletin, cuts), self._doubt(summary)
        hazard, warned = hazard_text(bulletin), status.level.rank >= Level.WARNING.rank

        lines, brief = [hazard], [state if summary.restricted or cuts else "", hazard]
        if bulletin.is_active:
            lines.append(instruction_text(bulletin))
        elif not doubt:
            lines.append(f"No landslide warning is in force{' at this slope' if cuts else ''}.")
            brief.append("No warning here." if cuts else "No warning.")
        if doubt:
            brief.append("Out of date." if summary.stalled else "Measurements are missing.")
        tone = "warning" if bulletin.is_active or cuts else ""
        sensors = (sensor for each in parts if each.status for sensor in each.status.sensors)
        return RoadNotice(
            summary.site,
            doubt,
            tone="closed" if status.road_state is RoadState.CLOSED else tone,
            map_tone=status.level if warned else "unknown" if summary.unknown else "normal",
            state=state,
            lines=tuple(filter(None, lines)),
            in_brief=" ".join(filter(None, brief)),
            is_news=bool(warned or doubt or ordered),
            time=status.time,
            last_reading=max(filter(None, (each.last_reading for each in sensors)), default=None),
        )

    def _summaries(self, sites: Iterable[Site]) -> list[SiteSummary]:
        return [self._by_id[site.id] for site in sites if site.id in self._by_id]

    def _cuts(self, slope: SiteSummary) -> list[str]:
        """For a slope that is not closed itself, each of its routes that is."""
        return [
            f"{route.site.name} is closed to through traffic{self._at(route)}."
            for route in self._summaries(self._topology.routes_of(slope.site.id))
            if route.road_state is RoadState.CLOSED and slope.road_state is not RoadState.CLOSED
        ]

    def _state(self, summary: SiteSummary, bulletin: Bulletin, cuts: list[str]) -> str:
        state, stop, diversion = road_text(bulletin).partition(".")
        if summary.is_route and summary.road_state is RoadState.CLOSED:
            state = "The route is closed to through traffic"
        state = f"{state}{self._at(summary)}{stop}{diversion}"
        if cuts:  # never "The road is open"
            state = " ".join([*cuts, state] if summary.restricted else cuts)
        if summary.stalled:
            return f"Last known: {state if cuts else state[0].lower() + state[1:]}"
        return state

    def _at(self, route: SiteSummary) -> str:
        """Where a route is closed or restricted, unless that is all along it."""
        if route.site.id not in self._where:
            names = [
                each.site.name
                for each in self.members(route)
                if route.order is not route.road_state and each.road_state is route.road_state
            ]
            self._where[route.site.id] = f" at {listed(names, 4)}" if names else ""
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
