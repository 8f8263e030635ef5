"""How each site and route stands, and which needs attention first."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from slopewatch.alerts.notifications.advice import road_advice
from slopewatch.api.console.wording import sentence
from slopewatch.domain.states import DataState, Level, RoadState, SensorState
from slopewatch.domain.status import SiteStatus
from slopewatch.riskengine.limits import Measure
from slopewatch.runtime.monitoring.base_monitor import REFRESH_S
from slopewatch.runtime.service import Service
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site

# A working service renews a status several times within this.
OLD_AFTER_S = 4 * REFRESH_S


class Meter(NamedTuple):
    """A figure among its limits. Places run from 0 to 1, on a log scale."""

    measure: Measure
    place: float
    limits: dict[Level, float]
    places: dict[Level, float]


@dataclass(frozen=True)
class SiteSummary:
    site: Site
    status: SiteStatus | None  # None until the site has been evaluated
    stalled: bool  # its status is not being renewed
    now_s: float

    @property
    def level(self) -> Level:
        return self.status.level if self.status else Level.NORMAL

    @property
    def is_route(self) -> bool:
        return isinstance(self.site, Route)

    @property
    def road_state(self) -> RoadState:
        return self.status.road_state if self.status else RoadState.OPEN

    @property
    def order(self) -> RoadState:
        """Its own, which a route's or a member's order may make stricter."""
        return (self.status and self.status.road.ordered) or self.road_state

    @property
    def cut(self) -> bool:
        """A route that is closed to through traffic, but not all along."""
        closed = self.road_state is RoadState.CLOSED
        return self.is_route and closed and self.order is not RoadState.CLOSED

    @property
    def restricted(self) -> bool:
        return self.road_state is not RoadState.OPEN

    @property
    def unknown(self) -> bool:
        return self.stalled or self.status is None or self.status.data_state is DataState.BLIND

    @property
    def tone(self) -> str:
        """The level as it is shown: normal, where nothing is measured, must not look like calm."""
        return "unknown" if self.unknown and self.level is Level.NORMAL else self.level

    @property
    def faulty(self) -> bool:
        status = self.status
        if status is None or self.unknown or status.data_state is not DataState.OK:
            return True
        return bool(self.sensors_out or status.faults) or any(sign.fault for sign in status.signs)

    @property
    def sensors_out(self) -> int:
        sensors = self.status.sensors if self.status else ()
        return sum(sensor.state is not SensorState.OK for sensor in sensors)

    @property
    def why(self) -> str:
        """One sentence. The present weather does not explain a level that is held or foreseen."""
        if (status := self.status) is None:
            return "Waiting for its first evaluation"
        first = status.reasons[0]
        if not self.unknown and first.startswith(("forecast rain", f"{status.level} is held")):
            return first.partition(" (raised by")[0]
        return status.summary

    @property
    def why_in_full(self) -> str:
        """With the rain rule that gives the level, since the risk alone may be under its limit."""
        rules = self.status.rules if self.status else ()
        crossed = [
            each.description for each in rules if each.ratio >= 1 and each.level is self.level
        ]
        return ". ".join([self.why, *map(sentence, crossed[:1])])

    @property
    def advice(self) -> list[str]:
        if self.stalled:
            return ["Judge the slope by other means, and have the service checked."]
        if self.status is None:
            return []
        advice = road_advice(self.status, self.site, self.now_s)
        in_doubt = self.unknown or self.status.faults
        return [*advice, "Judge the slope by other means."] if in_doubt else advice

    @cached_property
    def meter(self) -> Meter | None:
        """Of the figure that the warning limit is set on."""
        if (status := self.status) is None:
            return None
        measure: Measure = "pir_per_year"
        if status.limits[Level.WARNING].times_average:
            measure = "times_average"
        elif status.pir_per_year is None:
            measure = "event_probability_24h"
        limits: dict[Level, float] = {
            level: limit
            for level, each in status.limits.items()
            if (limit := getattr(each, measure)) is not None
        }
        if not limits or (now := getattr(status, measure)) is None:
            return None
        low, high = min(limits.values()) / 50, max(limits.values()) * 5

        def place(value: float) -> float:
            return min(math.log(max(value, low) / low) / math.log(high / low), 1.0)

        places = {level: place(limit) for level, limit in limits.items()}
        return Meter(measure, place(now), limits, places)

    def urgency(self, unanswered: bool) -> tuple[int | bool, ...]:
        """Higher is more urgent. Not knowing ranks with a warning, and a fault above calm."""
        least = Level.WARNING if self.stalled else Level.WATCH
        troubled = self.unknown or self.restricted
        return (
            max(self.level.rank, least.rank * troubled),
            self.status is not None and self.status.road.closure_advised,
            self.road_state.rank,
            unanswered,
            self.faulty,
            # Coarse, so that calm rows do not keep changing places.
            round(5 * self.meter.place) if self.meter else 0,
        )


GROUPS: dict[str, Callable[[SiteSummary], bool]] = {
    "closure": lambda summary: summary.level is Level.CLOSURE,
    "warning": lambda summary: summary.level is Level.WARNING,
    "watch": lambda summary: summary.level is Level.WATCH,
    "unknown": lambda summary: summary.tone == "unknown",
    "normal": lambda summary: summary.tone == "normal",
    "restricted": lambda summary: summary.restricted,
    "faulty": lambda summary: summary.faulty,
}


def summaries(service: Service) -> list[SiteSummary]:
    """This never waits for the decision loop, which may be what has failed."""
    return [_summary(service, each) for each in service.snapshot.sites.values()]


def named(among: list[SiteSummary], search: str) -> list[SiteSummary]:
    """Those whose name or id holds every word of the search."""
    wanted = search.casefold().split()
    return [
        each
        for each in among
        if all(word in f"{each.site.name} {each.site.id}".casefold() for word in wanted)
    ]


def summary_of(service: Service, site_id: str) -> SiteSummary:
    return _summary(service, service.snapshot.site(site_id))


def members_of(service: Service, route_id: str) -> list[SiteSummary]:
    """In driving order; none for a site."""
    snapshot = service.snapshot
    members = snapshot.setup.settings.topology.members(route_id)
    return [_summary(service, snapshot.sites[site.id]) for site in members]


def to_close(service: Service, summary: SiteSummary) -> list[str]:
    """Where closing is advised: at one or two of a route's sites, or else here as a whole."""
    if not (summary.status and summary.status.road.closure_advised):
        return []
    members = members_of(service, summary.site.id)
    advised = [each.site.id for each in members if each.status and each.status.road.closure_advised]
    return advised if 0 < len(advised) <= 2 else [summary.site.id]


def _summary(service: Service, snapshot: SiteSnapshot) -> SiteSummary:
    status, now_s = snapshot.status, service.clock()
    stalled = (
        not service.loop.running
        or snapshot.failing
        or (status is not None and now_s - status.time.timestamp() > OLD_AFTER_S)
    )
    return SiteSummary(snapshot.site, status, stalled, now_s)
