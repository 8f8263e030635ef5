"""Which sites lie on a route, which read a sensor, and where each lies on the road."""

from collections.abc import Mapping, Sequence

from slopewatch.settings.geometry import Line, Point, distance_km, distinct
from slopewatch.settings.route import Route
from slopewatch.settings.site import SensorKey, Site

_USUAL_LENGTH_M = 100.0  # drawn for a site on a route that gives no length
SHORTEST_M = 40.0  # Waze asks for the ends of a closure to be at least 30 m apart
_BESIDE_M = 1000.0  # a site further than this from its route's line is not on that line


class Topology:
    def __init__(self, sites: Mapping[str, Site]) -> None:
        """`sites` holds the routes too. A route's site that is not among them is left out."""
        self._sites = sites
        self._members: dict[str, list[Site]] = {}
        self._routes: dict[str, list[Route]] = {}
        self._readers: dict[SensorKey, list[SensorKey]] = {}
        # Worked out when first asked for.
        self._lines: dict[str, Sequence[Point]] = {}
        self._measured: dict[tuple[str, bool], Line | None] = {}
        present = {name: site for site in sites.values() for name in site.ids}
        for site in sites.values():
            if isinstance(site, Route):
                self._add_route(site, [present[name] for name in site.sites if name in present])
                continue
            for sensor in site.sensors:
                key = site.sensor_key(sensor.id)
                self._readers.setdefault(key, []).append(SensorKey(site.id, sensor.id))

    def members(self, route_id: str) -> Sequence[Site]:
        """In driving order; none for a site."""
        return self._members.get(route_id, ())

    def routes_of(self, site_id: str) -> Sequence[Route]:
        return self._routes.get(site_id, ())

    def readers(self, owner_id: str, sensor_id: str) -> Sequence[SensorKey]:
        """Each site that evaluates a sensor, with its own id for it. A route is never one."""
        return self._readers.get(SensorKey(owner_id, sensor_id), ())

    def line(self, site_id: str) -> Sequence[Point]:
        """A site's or route's road; none where its direction is unknown.

        Unless its file gives a `line`, a route's joins its sites in driving order, and a site's
        is the stretch of its route's that lies about it.
        """
        if site_id not in self._lines:
            site = self._sites[site_id]
            made = self._joins if isinstance(site, Route) else self._stretch
            points = distinct(site.line or made(site))
            self._lines[site_id] = tuple(points) if len(points) > 1 else ()
        return self._lines[site_id]

    def street(self, site_id: str) -> str:
        """The road's name on a map, or else the nearest thing to it that the files give."""
        site, routes = self._sites[site_id], self.routes_of(site_id)
        given = (each.street for each in (site, *routes) if each.street)
        return next(given, (routes[0] if routes else site).name)

    def _joins(self, route: Site) -> list[Point]:
        members, points = self.members(route.id), list[Point]()
        for number, site in enumerate(members):
            own = site.line or (site.position,)
            before, after = members[max(number - 1, 0)], members[min(number + 1, len(members) - 1)]
            # A site's own line may have been drawn from either end.
            forwards, backwards = (
                distance_km(before.position, start) + distance_km(end, after.position)
                for start, end in ((own[0], own[-1]), (own[-1], own[0]))
            )
            points += own if forwards <= backwards else own[::-1]
        return points

    def _stretch(self, site: Site) -> list[Point]:
        half_m = max(site.risk.length_m or _USUAL_LENGTH_M, SHORTEST_M) / 2
        routes = self.routes_of(site.id)
        for route in routes:
            if line := self._measure(route, given=True):
                middle_m, off_m = line.nearest(site.position)
                if off_m <= _BESIDE_M:
                    return line.between(
                        max(middle_m - half_m, 0), min(middle_m + half_m, line.length_m)
                    )
        for route in routes:
            if line := self._measure(route, given=False):
                middle_m, _ = line.nearest(site.position)
                return line.between(middle_m - half_m, middle_m + half_m)
        return []

    def _measure(self, route: Route, *, given: bool) -> Line | None:
        """The line that its file gives, or the one that joins its sites."""
        if (route.id, given) not in self._measured:
            points = distinct((route.line or ()) if given else self._joins(route))
            self._measured[route.id, given] = Line(points) if len(points) > 1 else None
        return self._measured[route.id, given]

    def _add_route(self, route: Route, members: list[Site]) -> None:
        self._members[route.id] = members
        for site in members:
            self._routes.setdefault(site.id, []).append(route)
