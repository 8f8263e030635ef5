"""Where sites and routes lie. A point is longitude and then latitude, as in GeoJSON."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import median

import numpy as np

Point = tuple[float, float]

EARTH_RADIUS_KM = 6371.0
_M_PER_DEG = math.radians(EARTH_RADIUS_KM * 1000)  # of latitude
_NEAR_KM = 300.0  # to the middle of a road network


def distance_km(a: Point, b: Point) -> float:
    """Along a great circle, by the haversine formula."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    east = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    haversine = math.sin((lat_b - lat_a) / 2) ** 2 + east
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1)))


def swapped(points: Sequence[Point]) -> list[int]:
    """Which lie far from most of the others, and would lie near them if turned round."""
    if len(points) < 2:
        return []
    # Of two points, either could be the wrong one, so the first is believed.
    middle = points[0]
    if len(points) > 2:
        voters = points[: len(points) - 1 + len(points) % 2]
        middle = median(lon for lon, _ in voters), median(lat for _, lat in voters)
    return [
        number
        for number, (lon, lat) in enumerate(points)
        if abs(lon) <= 90
        and distance_km((lat, lon), middle) < _NEAR_KM < distance_km((lon, lat), middle)
    ]


def distinct(points: Iterable[Point]) -> list[Point]:
    """Without any that repeats the one before it."""
    return [point for point, _ in groupby(points)]


def moved(point: Point, east_m: float, north_m: float) -> Point:
    lon, lat = point
    return _rounded(lon + east_m / _m_per_deg_east(lat), lat + north_m / _M_PER_DEG)


class Line:
    """Two or more distinct points. A chainage is a distance along them from the first."""

    def __init__(self, points: Iterable[Point]) -> None:
        self._points = np.array(distinct(points), float)
        self._lon, self._lat = self._points.T.copy()
        self._east_deg, self._north_deg = np.diff(self._lon), np.diff(self._lat)
        shrink = np.cos(np.radians(self._lat[:-1] + self._north_deg / 2))
        self._steps_m = np.hypot(self._east_deg * shrink, self._north_deg) * _M_PER_DEG
        self._chainages_m = np.concatenate([[0], np.cumsum(self._steps_m)])
        self.length_m = float(self._chainages_m[-1])

    def nearest(self, point: Point) -> tuple[float, float]:
        """The chainage of the place that is nearest to a point, and how far off it is, in m."""
        shrink = _m_per_deg_east(point[1]) / _M_PER_DEG
        x, y = (point[0] - self._lon[:-1]) * shrink, point[1] - self._lat[:-1]
        dx, dy = self._east_deg * shrink, self._north_deg
        share = np.clip((x * dx + y * dy) / (dx * dx + dy * dy), 0, 1)
        squares = (x - share * dx) ** 2 + (y - share * dy) ** 2
        step = squares.argmin()
        chainage_m = self._chainages_m[step] + share[step] * self._steps_m[step]
        return float(chainage_m), math.sqrt(squares[step]) * _M_PER_DEG

    def between(self, from_m: float, to_m: float) -> list[Point]:
        """The part between two chainages. Past either end, the line goes straight on."""
        first, last = np.searchsorted(self._chainages_m, [from_m, to_m])
        inner = (_rounded(*point) for point in self._points[first:last].tolist())
        return distinct([self._at(from_m), *inner, self._at(to_m)])

    def pieces(self, longest_m: float) -> list[list[Point]]:
        """The whole, cut into as few equal pieces as will do."""
        count = math.ceil(self.length_m / longest_m)
        each_m = self.length_m / count
        return [self.between(number * each_m, (number + 1) * each_m) for number in range(count)]

    def _at(self, chainage_m: float) -> Point:
        step = np.searchsorted(self._chainages_m[1:-1], chainage_m)
        share = (chainage_m - self._chainages_m[step]) / self._steps_m[step]
        start, end = self._points[step : step + 2]
        return _rounded(*(start + share * (end - start)).tolist())


def outline(points: Sequence[Point], margin_m: float) -> list[Point]:
    """A closed, convex ring that keeps at least that margin round all the points."""
    reach_m = margin_m / math.cos(math.pi / 8)  # to the corners of an octagon
    turns = [(number + 0.5) * math.pi / 4 for number in range(8)]
    corners = [(reach_m * math.cos(turn), reach_m * math.sin(turn)) for turn in turns]
    ring = _hull(moved(point, *corner) for point in _hull(points) for corner in corners)
    return [*ring, ring[0]]


def _hull(points: Iterable[Point]) -> list[Point]:
    """The convex hull, anticlockwise, by Andrew's monotone chain, which takes a straight line."""
    ordered, ring = sorted(set(points)), []
    for side in (ordered, ordered[::-1]):
        chain: list[Point] = []
        for point in side:
            while len(chain) > 1 and not _turns_left(chain[-2], chain[-1], point):
                chain.pop()
            chain.append(point)
        ring += chain[:-1]
    return ring or ordered


def _turns_left(a: Point, b: Point, c: Point) -> bool:
    return (b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0])


def _m_per_deg_east(lat: float) -> float:
    return _M_PER_DEG * max(math.cos(math.radians(lat)), 1e-6)


def _rounded(lon: float, lat: float) -> Point:
    return round(min(max(lon, -180), 180), 6), round(min(max(lat, -90), 90), 6)
