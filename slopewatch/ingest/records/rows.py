"""A table's rows with their times in UTC, and the lines that had to be skipped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Bools, Floats, Ints
from slopewatch.domain.times import DAY_S
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records.labels import zone_in
from slopewatch.ingest.records.options import ReadOptions
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.times.columns import parse_times
from slopewatch.ingest.records.times.local_time import offset_name, to_instants, unchanged_clock
from slopewatch.ingest.records.times.stamps import (
    clock_text,
    parse_clock,
    parse_number_stamp,
    parse_stamp,
)

_ZONE_LINE = re.compile(r"time ?_?zone|times? (?:are|in|is)\b|\btz\b", re.IGNORECASE)
_ZONE_COLUMN = "tz|tz cd|time ?zone|utc offset"


class BadRow(NamedTuple):
    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Rows:
    """The rows that have a time, oldest first where the file runs either way."""

    lines: Ints
    times_s: Floats
    day_ends_s: Floats | None  # the following local midnight, where some row is only a date
    date_only: Bools
    cells: list[str]  # of the column asked for
    beyond: dict[int, list[str]]  # by line, cells past the last heading
    skipped: list[BadRow]
    settled: ReadOptions  # the options, with what these rows showed about order and zone


def read_rows(
    table: DataTable,
    column: int | None,
    options: ReadOptions,
    notes: list[str],
    *,
    day_suffices: bool = False,
) -> Rows:
    """With `day_suffices`, a row whose time of day is "overnight" or the like keeps its date."""
    wanted = [*table.date_columns, *table.clock_columns, column or 0]
    (*parts, cells), beyond = table.grid.columns(table.first_row, wanted, len(table.names))
    dates, clocks = parts[: len(table.date_columns)], parts[len(table.date_columns) :]
    texts = _time_texts(dates, clocks, notes)
    if day_suffices and clocks and len(dates) == 1:
        texts = [
            text if parse_stamp(text) else day for text, day in zip(texts, dates[0], strict=True)
        ]
    usual_order = "mdy" if table.maker == "hobo" else _order_in(table.labels[wanted[0]])
    times = parse_times(texts, options.date_order, usual_order, notes)

    timed = np.isfinite(times.wall_s)
    skipped = []
    for row in np.flatnonzero(~timed).tolist():
        line = table.grid.lines[table.first_row + row]
        if re.search(r"\w", line):
            reason = f"{texts[row].strip()[:40]!r} is not a date or time"
            skipped.append(BadRow(table.first_row + row + 1, line, reason))
    kept = np.flatnonzero(timed)
    steps_s = np.diff(times.wall_s[kept])
    if (steps_s < 0).sum() > (steps_s > 0).sum():
        kept = kept[::-1]
    wall_s, offset_s, date_only = times.wall_s[kept], times.offset_s[kept], times.date_only[kept]

    for number in table.columns_named(_ZONE_COLUMN):
        zones = table.cells(number)
        given_s = np.array([_offset_s(zones[row]) for row in kept.tolist()], float)
        offset_s = np.where(np.isnan(offset_s) & ~date_only, given_s, offset_s)
    times_s = wall_s - offset_s
    local = np.isnan(offset_s)
    zone, day_ends_s = options.timezone, None
    if local.any():
        zone = _zone_name(table, options, notes)
        times_s[local] = to_instants(wall_s[local], time_zone(zone))
        if standard := unchanged_clock(wall_s[local], times_s[local], time_zone(zone)):
            notes.append(
                f"the rows run through an hour that clocks in {zone} skipped, so this clock does "
                f"not change: all times read as {standard}; give --timezone for another offset"
            )
            zone = standard
            times_s[local] = to_instants(wall_s[local], time_zone(zone))
        if date_only.any():
            day_ends_s = to_instants(wall_s + DAY_S, time_zone(zone))
    if len(kept) != len(cells) or (len(kept) and kept[0]):
        cells = [cells[row] for row in kept.tolist()]
    return Rows(
        kept + table.first_row + 1,
        times_s.round(3),
        day_ends_s,
        date_only,
        cells,
        {table.first_row + row + 1: extra for row, extra in beyond.items()},
        skipped,
        replace(options, date_order=times.date_order, timezone=zone),
    )


def describe(bad_rows: Sequence[BadRow], outcome: str) -> list[str]:
    """Notes that name the first few rows and count the rest."""
    notes = [f"line {bad.line} {outcome}: {bad.reason}" for bad in bad_rows[:10]]
    if rest := [str(bad.line) for bad in bad_rows[10:]]:
        lines = ", ".join(rest[:20]) + (", ..." if len(rest) > 20 else "")
        notes.append(f"{len(rest):,} more {outcome} likewise: lines {lines}")
    return notes


def _time_texts(dates: list[list[str]], clocks: list[list[str]], notes: list[str]) -> list[str]:
    days = dates[0]
    if len(dates) > 1:
        days = ["-".join(map(_whole, parts)) for parts in zip(*dates, strict=True)]
    if not clocks:
        return days
    days = _filled_down(days, clocks[0], notes)
    # Hours alone run to 24; beyond that the column is hours and minutes, as 930 for 09:30.
    is_hhmm = any(cell.strip().isdigit() and len(cell.strip()) > 2 for cell in clocks[0])
    # Among times such as 9.15, 0.25 is 00:25 and no fraction of a day.
    if len(clocks) == 1 and not any(re.match(r"\s*0?[1-9]\d?[.,]\d\d", c) for c in clocks[0]):
        clocks = [[clock_text(_whole(cell)) for cell in clocks[0]]]
    texts = []
    for day, *parts in zip(days, *clocks, strict=True):
        clock = ":".join(_whole(part).zfill(2) for part in parts)
        if clock.isdigit():
            clock = clock.zfill(4) if is_hhmm else f"{clock}:00"
        stamp = parse_stamp(day) or parse_number_stamp(day)
        texts.append(f"{stamp.date} {clock}" if stamp and parts[0].strip() else day)
    return texts


def _filled_down(days: list[str], clocks: list[str], notes: list[str]) -> list[str]:
    """Copy dates down where most rows lack one, as merged cells date only a day's first row."""
    timed = [row for row, clock in enumerate(clocks) if clock.strip()]
    if 2 * sum(not days[row].strip() for row in timed) <= len(timed):
        return days
    notes.append("each row with a time but no date is given the date above it")
    filled = list(days)
    for above, row in pairwise(timed):
        filled[row] = days[row].strip() or filled[above]
    return filled


def _whole(cell: str) -> str:
    return cell.strip().removesuffix(".0")


def _offset_s(zone: str) -> float | None:
    """The UTC offset of a cell that holds only a zone: EDT, -08:00 or -8."""
    clock = parse_clock(f"00:00 {zone.lower()}")
    return clock.offset_s if clock else None


def _order_in(heading: str) -> str | None:
    """The order in a heading such as `Date (dd/mm/yyyy)`."""
    match = re.search(r"\b(d|m|y)\1+\W(d|m)\2\W(d|y)\3+", heading.lower())
    return "".join(match.groups()) if match else None


def _open_meteo_zone(preamble: list[str]) -> list[str]:
    """The offset in an Open-Meteo title block. It holds for all rows, across clock changes too."""
    for names, cells in pairwise(map(str.split, preamble)):
        offset = dict(zip(names, cells, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch("-?[0-9]{1,5}", offset):
            return [offset_name(int(offset))]
    return []


def _zone_name(table: DataTable, options: ReadOptions, notes: list[str]) -> str:
    headings = [table.labels[n] for n in (*table.date_columns, *table.clock_columns)]
    in_rows = [table.sample[0][n] for n in table.columns_named(_ZONE_COLUMN)]
    in_title = filter(_ZONE_LINE.search, table.preamble)
    said = [*headings, *in_rows, *_open_meteo_zone(table.preamble), *in_title]
    if stated := next(filter(None, map(zone_in, said)), None):
        # The file's own zone wins over --timezone, which may be meant for another file.
        notes.append(f"times read as {stated}, as the file says")
        return stated
    if options.timezone:
        return options.timezone
    zone = options.default_timezone or "UTC"
    notes.append(f"the times name no zone, so read as {zone}; give --timezone if they are not")
    return zone
