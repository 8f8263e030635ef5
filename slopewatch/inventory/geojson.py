"""The features of a GeoJSON file (RFC 7946), with their properties as text."""

import json
import re
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from slopewatch.domain.errors import InputError
from slopewatch.settings.geometry import Point, distance_km, distinct
from slopewatch.settings.site import MOST_LINE_POINTS

_FEATURE = re.compile(r'"type"\s*:\s*"Feature"')


@dataclass(frozen=True)
class Feature:
    place: str  # "line 12 (feature 3)"
    id: str
    properties: dict[str, str]
    middle: Point | None = None
    line: tuple[Point, ...] = ()
    fault: str | None = None


def read_features(text: str, most: int) -> list[Feature]:
    try:
        found = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("not valid JSON: it is nested too deeply, or a number is vast") from None
    if isinstance(found, dict):
        found = [found] if found.get("type") == "Feature" else found.get("features")
    if not isinstance(found, list):
        raise InputError("this is JSON, but not a GeoJSON FeatureCollection")
    if len(found) > most:
        raise InputError(f"an inventory may hold {most:,} features at most; split it")
    places = [f"feature {number}" for number in range(1, len(found) + 1)]
    # The parser keeps no positions, so the features are looked for in the text.
    starts = [0, *(match.start() for match in _FEATURE.finditer(text))]
    if len(starts) == len(found) + 1:
        breaks = accumulate(text.count("\n", *span) for span in pairwise(starts))
        places = [f"line {n + 1} ({place})" for n, place in zip(breaks, places, strict=True)]
    return list(map(_feature, found, places))


def _feature(found: Any, place: str) -> Feature:
    if not (isinstance(found, dict) and isinstance(found.get("properties"), dict)):
        return Feature(place, "", {}, fault="this is not a feature with properties")
    properties = {name: _text(value) for name, value in found["properties"].items()}
    name = _text(found.get("id"))
    try:
        points = _points(found.get("geometry"))
    except ValueError as error:
        return Feature(place, name, properties, fault=f"geometry: {error}")
    if len(points) < 2:
        return Feature(place, name, properties, points[0] if points else None)
    return Feature(place, name, properties, _middle(points), tuple(points))


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON can spell half of a surrogate pair, which no file can hold.
    text = "" if value is None else str(value).encode(errors="replace").decode()
    return text.replace("\0", "").strip()


def _points(geometry: Any) -> list[Point]:
    """The parts of a MultiLineString are joined in the order given."""
    match geometry:
        case None:
            return []
        case {"type": "Point", "coordinates": position}:
            positions = [position]
        case {"type": "LineString", "coordinates": list(line)}:
            positions = line
        case {"type": "MultiLineString", "coordinates": list(parts)} if all(
            isinstance(part, list) for part in parts
        ):
            positions = [position for part in parts for position in part]
        case _:
            raise ValueError("give a Point, a LineString or a MultiLineString")
    if len(positions) > MOST_LINE_POINTS:
        raise ValueError(f"a line may have {MOST_LINE_POINTS:,} points at most")
    return distinct(map(_point, positions))


def _point(position: Any) -> Point:
    numbers = position[:2] if isinstance(position, list) else []
    if len(numbers) < 2 or not all(type(each) in (int, float) for each in numbers):
        raise ValueError(f"{str(position)[:40]} is not [longitude, latitude]")
    longitude, latitude = numbers
    if abs(longitude) <= 90 < abs(latitude) <= 180:
        raise ValueError(f"latitude and longitude seem swapped in {numbers}; longitude comes first")
    if not (abs(longitude) <= 180 and abs(latitude) <= 90):
        raise ValueError(f"{str(numbers)[:60]} is not in degrees; export as WGS 84 (EPSG:4326)")
    return float(longitude), float(latitude)


def _middle(points: list[Point]) -> Point:
    """Halfway along the line."""
    lengths_km = [distance_km(*pair) for pair in pairwise(points)]
    left_km = sum(lengths_km) / 2
    for (start, end), length_km in zip(pairwise(points), lengths_km, strict=True):
        if 0 < left_km <= length_km:
            lon, lat = (a + (b - a) * left_km / length_km for a, b in zip(start, end, strict=True))
            return round(lon, 6), round(lat, 6)
        left_km -= length_km
    return points[0]
