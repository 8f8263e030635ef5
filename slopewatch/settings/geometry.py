"""Where sites and routes lie. A point is longitude and then latitude, as in GeoJSON."""

import math
from collections.abc import Sequence
from statistics import median

Point = tuple[float, float]

EARTH_RADIUS_KM = 6371.0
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


def stretch(middle: Point, length_m: float, start: Point, end: Point) -> tuple[Point, Point]:
    """A straight line of that length about `middle`, in the direction from `start` to `end`."""
    shrink = max(math.cos(math.radians(middle[1])), 1e-6)
    heading = math.atan2((end[0] - start[0]) * shrink, end[1] - start[1])
    half_deg = math.degrees(length_m / 2000 / EARTH_RADIUS_KM)
    east, north = half_deg * math.sin(heading) / shrink, half_deg * math.cos(heading)
    return _rounded(middle[0] - east, middle[1] - north), _rounded(
        middle[0] + east, middle[1] + north
    )


def _rounded(lon: float, lat: float) -> Point:
    return round(min(max(lon, -180), 180), 6), round(min(max(lat, -90), 90), 6)
