"""An inventory's rows as checked values, and the list of what is wrong with them."""

import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.numbers import is_blank, is_number, parse_numbers
from slopewatch.ingest.records.options import Decimal, ReadOptions, UnsettledError, naming_the_file
from slopewatch.inventory.cells import Cells, Sheet, read_sheet, squashed
from slopewatch.settings.base import ID_PATTERN
from slopewatch.settings.geometry import Point
from slopewatch.settings.risk.hazards import FASTEST_KM_PER_H
from slopewatch.settings.risk.presets import Kind

MOST_PROBLEMS = 50
_MOST_NAME_CHARACTERS = 500
_CALENDAR_YEARS = range(1800, 2101)
_KINDS = {squashed(kind): kind for kind in get_args(Kind)} | {"embankment": "embankment_failure"}
_LEAVES_FOLDER = re.compile(r"^(?:[/\\~]|\w:[/\\])|(?:^|[/\\])\.\.?(?:[/\\]|$)")


class _Range(NamedTuple):
    least: float
    most: float
    unit: str = ""  # a pattern for the unit that may be typed beside the number


_POSITION = {"latitude": _Range(-90, 90, "°"), "longitude": _Range(-180, 180, "°")}
_AMOUNTS = {
    "volume_m3": _Range(1e-6, 1e9, "m[3³]"),
    "length_m": _Range(0.01, 100_000, "m"),
    "events": _Range(0, 1e6),
    "years": _Range(0.01, 100_000, "years?"),
    "vehicles_per_day": _Range(0.01, 1e6),
    "speed_km_per_h": _Range(1, FASTEST_KM_PER_H, "km/h|kph"),
}
_RANGES = _POSITION | _AMOUNTS


@dataclass(frozen=True)
class Row:
    place: str  # "line 12"
    id: str
    route: str | None  # as typed, and so perhaps a name. None if the sheet has no such column
    gauge: str
    values: dict[str, object]  # by column, as they go into a site file
    position: Point | None  # None if it is at fault


class Problems:
    """Gathers all that is wrong, so that the sheet can be put right in one go."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: list[tuple[list[int], str]] = []
        self.advice = ""  # said last, where it is seen

    def add(self, place: str, column: str | None, problem: str) -> None:
        where = f"{self._path}, {place}" + (f", column {column}" if column else "")
        self._found.append((list(map(int, re.findall(r"\d+", place))), f"{where}: {problem}"))

    def add_elsewhere(self, problem: str) -> None:
        self._found.append(([], problem))

    def raise_any(self) -> None:
        if not self._found:
            return
        lines = [line for _, line in sorted(self._found, key=lambda each: each[0])]
        if len(lines) > MOST_PROBLEMS:
            lines[MOST_PROBLEMS:] = [f"and {len(lines) - MOST_PROBLEMS:,} more problems"]
        raise InputError("\n".join([*lines, f"Nothing was written. {self.advice}".strip()]))


def read_rows(path: Path, options: ReadOptions, problems: Problems, notes: list[str]) -> list[Row]:
    """A row with a problem is still given, less its bad values, so that other checks can see it."""
    with naming_the_file(path):
        sheet = read_sheet(path, options, notes)
        whole = [cells for cells in sheet.rows if not cells.fault]
        numbers = _numbers(Sheet(whole, sheet.separator), options.decimal, notes)
    for cells in sheet.rows:
        if cells.fault:
            problems.add(cells.place, None, cells.fault)
    rows = []
    for cells, found in zip(whole, numbers, strict=True):
        text = cells.by_column
        faults = dict((*_text_faults(text), *_number_faults(text, found)))
        for column, fault in faults.items():
            problems.add(cells.place, column, fault)
        rows.append(_row(cells, found, set(faults)))
    return rows


def is_id(text: str) -> bool:
    return bool(re.fullmatch(ID_PATTERN, text))


def id_for(name: str) -> str:
    """The name itself if it is an id. Otherwise "Côte road" gives "cote-road"."""
    if is_id(name):
        return name
    letters = unicodedata.normalize("NFKD", name.casefold())
    parts = re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    whole = "-".join(parts)
    if is_id(whole):
        return whole
    # What an id cannot hold may be all that tells two names apart.
    kept = "-".join(re.findall("[a-z0-9]+", whole))[:50].strip("-")
    return f"{kept}-{zlib.crc32((whole or name).encode()):08x}".lstrip("-")


def _row(cells: Cells, numbers: dict[str, float], bad: set[str]) -> Row:
    text = {column: "" if column in bad else cell for column, cell in cells.by_column.items()}
    values: dict[str, object] = {key: text[key] for key in ("name", "street") if text[key]}
    values |= {column: int(n) if n.is_integer() else n for column, n in numbers.items()}
    values["hazard"] = _kind(text["hazard"])
    if cells.line:
        values["line"] = list(map(list, cells.line))
    position = None if bad & _POSITION.keys() else (numbers["longitude"], numbers["latitude"])
    route, gauge = (
        "" if re.fullmatch("(?i)[-–—]*|#?n/a|none|null", cell) else " ".join(cell.split())
        for cell in (text["route"], text["gauge"])
    )
    return Row(cells.place, text["id"], route if cells.has_route else None, gauge, values, position)


def _kind(cell: str) -> str | None:
    return _KINDS.get(squashed(cell).removesuffix("s"))


def _text_faults(text: dict[str, str]) -> Iterator[tuple[str, str]]:
    if not text["id"]:
        yield "id", "this is empty; give each slope an id"
    elif not is_id(text["id"]):
        yield "id", f"{text['id'][:80]!r} cannot be an id; use up to 64 letters, digits, - and _"
    for column in ("name", "route", "gauge", "street"):
        if len(text[column]) > _MOST_NAME_CHARACTERS:
            yield column, f"a name may have {_MOST_NAME_CHARACTERS} characters at most"
    for column in ("id", "route", "gauge"):
        if _LEAVES_FOLDER.search(text[column]):
            yield column, f"{text[column][:80]!r} is a path, and would leave the folder"
    if not _kind(text["hazard"]):
        kinds = ", ".join(get_args(Kind))
        yield "hazard", f"{text['hazard'][:60]!r} is not a known hazard; use one of: {kinds}"


def _number_faults(text: dict[str, str], numbers: dict[str, float]) -> Iterator[tuple[str, str]]:
    for column, (least, most, _) in _RANGES.items():
        cell, number = text[column][:60], numbers[column]
        if is_blank(cell):
            yield column, f"{repr(cell) if cell else 'this'} is empty; give a number"
        elif math.isnan(number):
            wanted = "in decimal degrees" if column in _POSITION else "alone, with no other unit"
            yield column, f"{cell!r} is not a number; give one {wanted}"
        elif column == "latitude" and abs(numbers["longitude"]) <= 90 < abs(number) <= 180:
            yield column, f"{cell} cannot be a latitude; latitude and longitude seem swapped"
        elif not least <= number <= most:
            yield column, f"{cell} is out of range; give {least:,.10g} to {most:,.10g}"
        elif column == "events" and not number.is_integer():
            yield column, f"{cell} is not a whole number; give the count, and the years it covers"
        elif column == "years" and number in _CALENDAR_YEARS:
            yield column, f"{cell} seems a calendar year; give how many years the count covers"
    if numbers["latitude"] == numbers["longitude"] == 0:
        yield "latitude", "0, 0 is in the ocean; give the slope's position"


def _numbers(sheet: Sheet, decimal: Decimal | None, notes: list[str]) -> list[dict[str, float]]:
    """Each row's numbers, or NaN. The decimal mark is settled over the whole sheet."""
    cells = {
        (number, column): _bare(row.by_column[column], limits.unit)
        for number, row in enumerate(sheet.rows)
        for column, limits in _RANGES.items()
    }
    degrees = {key: cell for key, cell in cells.items() if key[1] in _POSITION}
    amounts = {key: cell for key, cell in cells.items() if key[1] in _AMOUNTS}
    # Degrees have no thousands, so their mark shows what "4,039" or "1.250" means.
    proof = [f"0{mark}5" for mark in ".," if any(mark in cell for cell in degrees.values())]
    decimal = decimal or (None if sheet.separator else "point")
    try:
        found = parse_numbers([*amounts.values(), *proof], decimal, sheet.separator or "", notes)
    except UnsettledError as error:
        row, column = next(k for k, cell in amounts.items() if error.cause.startswith(repr(cell)))
        raise InputError(f"{sheet.rows[row].place}, column {column}: {error}") from None
    pointed = [cell.replace(",", ".") for cell in degrees.values()]
    values = dict(zip(amounts, found.values.tolist(), strict=False))
    values |= zip(degrees, parse_numbers(pointed, "point", "", []).values.tolist(), strict=True)
    return [{column: values[n, column] for column in _RANGES} for n in range(len(sheet.rows))]


def _bare(cell: str, unit: str) -> str:
    """The number without its column's unit. Empty if it is none, or is in another unit."""
    cell = re.sub(f"(?i)(?:{unit})$", "", cell[:100]).strip()
    return cell if is_number(cell) and not re.search('(?i)[a-z"]$', cell) else ""
