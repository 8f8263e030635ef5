"""Positions that seem mistyped, judged by the sites around them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median, median_low

from slopewatch.inventory.drafts import Draft
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import listed
from slopewatch.inventory.rows import Problems
from slopewatch.inventory.slopes import Slope
from slopewatch.settings.geometry import Point, distance_km, swapped

_FAR_KM = 50.0  # from a route's middle, and also
_FAR_TIMES = 5  # as far as its typical site is


class _Group:
    """Where some sites lie. If they are split evenly between two places, each is a middle."""

    def __init__(self, points: Iterable[Point]) -> None:
        ordered = sorted(points)
        voters = [ordered] if len(ordered) % 2 else [ordered[1:], ordered[:-1]]
        self.middles = [_middle(each) for each in voters if each]
        self._reach_km = {
            middle: _FAR_TIMES * median_low(distance_km(each, middle) for each in ordered)
            for middle in self.middles
        }

    def is_far(self, point: Point, middle: Point) -> bool:
        return distance_km(point, middle) > max(_FAR_KM, self._reach_km[middle])

    def slips(self, point: Point, *, signs: bool) -> Iterator[tuple[str, str] | None]:
        """For each middle, the column and the slip that would explain a point far from it."""
        lon, lat = point
        for middle in self.middles:
            slip = None
            if swapped([middle, point]):
                slip = "latitude", "latitude and longitude seem swapped"
            elif signs and self.is_far(point, middle):
                for column, flipped in (("longitude", (-lon, lat)), ("latitude", (lon, -lat))):
                    if distance_km(flipped, middle) < distance_km(point, middle) / 4:
                        slip = column, "a minus sign seems lost or added"
            where = f"lies at {_shown(point)}, and other sites around {_shown(middle)}"
            yield slip and (slip[0], f"{slip[1]}: this one {where}")


def check_positions(
    slopes: list[Slope], network: Network, problems: Problems, notes: list[str], *, trusted: bool
) -> None:
    """A position that a file or the last import already gave is not questioned again."""
    before = {key: point for key, site in network.sites.items() if (point := _position(site))}
    after = before | {each.site.id: each.row.position for each in slopes if each.row.position}
    peers = defaultdict[Draft | None, set[str]](set, {None: set(after)})
    in_sheet = {slope.site.id for slope in slopes}
    for each in network.routes.values():
        peers[each] = network.members(each) - in_sheet
    for slope in slopes:
        peers[slope.route].add(slope.site.id)
    old, new = (
        {route: _Group(at[key] for key in keys if key in at) for route, keys in peers.items()}
        for at in (before, after)
    )
    doubted = [
        (slope, point)
        for slope in slopes
        if (point := slope.row.position)
        and point != before.get(slope.site.id)
        and point != (slope.last.get("longitude"), slope.last.get("latitude"))
    ]
    # The files tell which rows are wrong. Failing that, both sides of an even split are named.
    for groups, agree in () if trusted else ((old, all), (new, any)):
        faults = {}
        for slope, point in doubted:
            # One network may well have roads on both sides of Greenwich, or of the equator.
            for route in (None, slope.route):
                slips = list(groups[route].slips(point, signs=route is slope.route))
                if any(slips) and agree(slips):
                    faults[slope.row.place] = next(filter(None, slips))
        for place, (column, problem) in faults.items():
            problems.add(place, column, problem)
        if faults:
            problems.advice = (
                "If these positions are right, as when they correct an earlier import, "
                "give --trust-positions."
            )
            return
    if far := [
        f"{slope.site.id} ({slope.row.place}, {distance_km(point, middle):,.0f} km)"
        for slope, point in doubted
        if slope.route
        and (middle := max(new[slope.route].middles, key=lambda at: distance_km(point, at)))
        and new[slope.route].is_far(point, middle)
    ]:
        notes.append(f"far from the other sites of their route, so check them: {listed(far)}")


def around(slopes: list[Slope]) -> str:
    return _shown(_middle([each.row.position for each in slopes if each.row.position]))


def _shown(point: Point) -> str:
    lon, lat = point
    return f"{abs(lat):.1f}° {'S' if lat < 0 else 'N'}, {abs(lon):.1f}° {'W' if lon < 0 else 'E'}"


def _middle(points: list[Point]) -> Point:
    return median(lon for lon, _ in points), median(lat for _, lat in points)


def _position(site: Draft) -> Point | None:
    point = site.get("longitude_deg"), site.get("latitude_deg")
    return point if all(type(each) in (int, float) and abs(each) <= 180 for each in point) else None
