"""An inventory's cells by column, from a CSV file, a workbook or GeoJSON."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.labels import words
from slopewatch.ingest.records.options import ReadOptions
from slopewatch.ingest.records.tables.listings import Listing, listing_in_sheets, listing_in_text
from slopewatch.ingest.records.tables.text import decode_lines, read_bytes
from slopewatch.ingest.records.tables.workbooks import is_workbook, read_sheets
from slopewatch.inventory.geojson import Feature, read_features
from slopewatch.settings.geometry import Point

MOST_BYTES = 20_000_000
MOST_ROWS = 20_000

# Each column's other headings. A bare "speed" or "length" is not one, as it names no unit.
_COLUMNS = {
    "id": ("site id", "slope id"),
    "name": ("site name", "slope name"),
    "latitude": ("lat", "latitude deg"),
    "longitude": ("lon", "long", "lng", "longitude deg"),
    "route": ("route name", "route id"),
    "hazard": ("hazard type", "hazard kind"),
    "volume_m3": (),
    "length_m": (),
    "events": (),
    "years": (),
    "vehicles_per_day": ("aadt",),
    "speed_km_per_h": ("speed kmh", "speed kph"),
    "gauge": ("rain gauge",),
    "street": ("street name",),
}
_OPTIONAL = ("name", "route", "gauge", "street")
# A row of units that has any other, such as mph, is refused as a bad row.
_UNIT = re.compile(r"|m3?|(?:kmper)?h|kph|deg\w*|years?|yr|count|no|(?:veh\w*)?perday")


@dataclass(frozen=True)
class Cells:
    """One row as text. A column that the file lacks is empty."""

    place: str  # "line 12"
    by_column: dict[str, str]
    has_route: bool  # whether the file has that column
    line: tuple[Point, ...] = ()
    fault: str | None = None  # of the row as a whole


@dataclass(frozen=True)
class Sheet:
    rows: list[Cells]
    separator: str | None  # None for GeoJSON


def read_sheet(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    data, listing = read_bytes(path, MOST_BYTES), None
    if is_workbook(data):
        listing = listing_in_sheets(
            read_sheets(data, fill_merged=True), options.sheet, _score, notes
        )
    else:
        lines = decode_lines(data, options.encoding, notes)
        text = "\n".join(lines)
        if not re.match(r'\s*(?:\[\s*)?\{\s*["}]', text):
            listing = listing_in_text(lines, _score)
    found = (
        _of_listing(listing, notes)
        if listing
        else _of_features(read_features(text, MOST_ROWS), notes)
    )
    rows = list(islice(found, MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise InputError(f"an inventory may hold {MOST_ROWS:,} rows at most; split it")
    if not rows:
        raise InputError("there is no row to import")
    return Sheet(rows, listing.separator if listing else None)


def squashed(text: str) -> str:
    """`Speed (km/h)` and `speed_km_per_h` come out the same."""
    return re.sub("[ |]", "", words(text))


_NAMES = {squashed(name): column for column in _COLUMNS for name in (column, *_COLUMNS[column])}


def _score(headings: list[str]) -> int:
    return len({_NAMES.get(squashed(heading)) for heading in headings} - {None})


def _of_listing(listing: Listing, notes: list[str]) -> Iterator[Cells]:
    number, headings = listing.headings
    columns = _columns(headings, f"line {number}: ", (), notes)
    for number, cells in listing.rows:
        if headings[columns["id"]] in cells[columns["id"] :][:1]:  # headings merged over two rows
            cells[:] = ["" if cell in headings else cell for cell in cells]
        row = {column: "".join(cells[n : n + 1]) for column, n in columns.items()}
        if _is_remark(cells, row):
            shown = " ".join(filter(None, cells))[:40]
            notes.append(f"line {number} is no slope, and was passed over: {shown!r}")
            continue
        fault = None
        if any(cells[len(headings) :]):
            fault = f"more cells than headings; put quotes round one with {listing.separator!r}"
        yield Cells(
            f"line {number}", dict.fromkeys(_COLUMNS, "") | row, "route" in row, fault=fault
        )


def _is_remark(cells: list[str], row: dict[str, str]) -> bool:
    """A comment, a footnote, or a row of units or totals. None names a hazard."""
    if cells[0].startswith("#") and not any(cells[len(row) - 1 :]):
        return True
    is_total = any(re.fullmatch(r"(?i)(?:grand |sub)?totals?:?|sum", cell) for cell in cells)
    is_sentence = " " in cells[0] and not any(cells[1:])
    is_units = not row["id"] and all(_UNIT.fullmatch(squashed(cell)) for cell in row.values())
    return bool(is_total or is_sentence or is_units) and not row["hazard"]


def _of_features(features: list[Feature], notes: list[str]) -> Iterator[Cells]:
    if not features:
        return
    headings = list(dict.fromkeys(name for each in features for name in each.properties))
    elsewhere = ("latitude", "longitude", *(["id"] if any(each.id for each in features) else []))
    columns = _columns(headings, "", elsewhere, notes)
    for each in features:
        row = dict.fromkeys(_COLUMNS, "")
        row |= {column: each.properties.get(headings[n], "") for column, n in columns.items()}
        row["id"] = row["id"] or each.id
        # A point is the site's position. A line's middle only stands in for one.
        if each.middle and not (each.line and row["latitude"] and row["longitude"]):
            row["longitude"], row["latitude"] = map(str, each.middle)
        yield Cells(each.place, row, "route" in columns, each.line, each.fault)


def _columns(
    headings: list[str], place: str, elsewhere: tuple[str, ...], notes: list[str]
) -> dict[str, int]:
    """Where each column is. Its own name wins over one of its other headings."""
    numbers: dict[str, list[int]] = {}
    for number, heading in enumerate(headings):
        numbers.setdefault(squashed(heading), []).append(number)
    columns = {}
    for column, others in _COLUMNS.items():
        found = numbers.get(squashed(column))
        found = found or [n for name in others for n in numbers.get(squashed(name), ())]
        if len(found) > 1:
            twice = " and ".join(repr(headings[n][:40]) for n in found[:2])
            raise InputError(f"{place}column {column} is there twice, as {twice}; remove one")
        if found:
            columns[column] = found[0]
    extra = [repr(h[:40]) for n, h in enumerate(headings) if h and n not in columns.values()]
    shown = ", ".join(extra[:12]) + ", ..." * (len(extra) > 12)
    if missing := [each for each in _COLUMNS if each not in (*columns, *_OPTIONAL, *elsewhere)]:
        unknown = f"; these headings are not known: {shown}" if extra else ""
        raise InputError(f"{place}there is no column {', '.join(missing)}{unknown}")
    if extra:
        notes.append(f"columns passed over: {shown}")
    if "route" not in columns:
        notes.append("there is no column route, so no new site is put on a route")
    return columns
