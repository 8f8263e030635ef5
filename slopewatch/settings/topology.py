"""Which sites lie on a route, which read a sensor, and where each lies on the road."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from slopewatch.settings.geometry import Point, stretch
from slopewatch.settings.route import Route
from slopewatch.settings.site import SensorKey, Site

_USUAL_LENGTH_M = 100.0  # drawn for a site on a route that gives no length


class Topology:
    def __init__(self, sites: Mapping[str, Site]) -> None:
        """`sites` holds the routes too. A route's site that is not among them is left out."""
        self._sites = sites
        self._members: dict[str, list[Site]] = {}
        self._routes: dict[str, list[Route]] = {}
        self._readers: dict[SensorKey, list[SensorKey]] = {}
        self._between: dict[str, tuple[Point, Point]] = {}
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
        """A site's or route's road, in driving order; none where its direction is unknown.

        Unless the file gives a `line`, a site's is straight and points from the site before it
        to the one after, and a route's joins those of its sites.
        """
        site = self._sites[site_id]
        if site.line:
            return site.line
        if members := self.members(site_id):
            points = [p for each in members for p in self.line(each.id) or [each.position]]
            distinct = [point for point, _ in groupby(points)]
            return distinct if len(distinct) > 1 else ()
        if site_id not in self._between:
            return ()
        length_m = getattr(site.risk, "length_m", None) or _USUAL_LENGTH_M
        return stretch(site.position, length_m, *self._between[site_id])

    def _add_route(self, route: Route, members: list[Site]) -> None:
        self._members[route.id] = members
        for number, site in enumerate(members):
            self._routes.setdefault(site.id, []).append(route)
            around = members[max(number - 1, 0) : number + 2]
            if around[0].position != around[-1].position:
                self._between.setdefault(site.id, (around[0].position, around[-1].position))
