"""The column of values: which it is, and its numbers as the file has them."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats
from slopewatch.ingest.records.labels import (
    BOOKKEEPING,
    DERIVED,
    OTHER_QUANTITY,
    TIPS,
    UNIT_MM,
    kind_in,
    rate_period_s,
    unit_in,
    words,
)
from slopewatch.ingest.records.numbers import is_blank, is_number, parse_numbers
from slopewatch.ingest.records.options import ReadOptions, UnsettledError
from slopewatch.ingest.records.rows import BadRow, Rows, read_rows
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.tables.headings import column_named

_ABOUT_VALUES = re.compile(
    r"\bunit(?:s|name|symbol)?\b|parameter|\b(?:values|data|totals|amounts) (?:are )?in\b"
)
_ABOUT_THE_PLACE = re.compile(r"\b(?:elev|alt\b|altitude|height|asl\b|aod\b|coordinate|diameter)")
_UNIT_ENDS_TITLE = re.compile(r"(?i)(?:\bin |[(\[])([a-z]+)[)\].]*$")
_SERIES_COLUMN = (
    r"(?:stations?|stn|site|sensor|gauge|device|entity|parameter)(?: (?:id|no|name|number|code))?"
    "|variable|measure|field"
)


@dataclass(frozen=True)
class Column:
    name: str
    label: str  # in words, with whatever the title block says of a column called only "value"
    unit: str | None  # as the file states it
    rows: Rows
    values: Floats  # one for each of `rows`; NaN where there is none
    garbled: list[BadRow]


def read_column(table: DataTable, options: ReadOptions, notes: list[str]) -> Column:
    number = _choose(table, options, notes)
    if number is None:
        notes.append("there is no column of values, so each row counts as one tip")
        rows = read_rows(table, None, options, notes)
        return Column("", "tips", None, rows, np.ones(len(rows.times_s)), [])
    rows = read_rows(table, number, options, notes)
    _refuse_several_series(table, number, rows)
    cells = _with_split_numbers_joined(table, number, rows, options)
    numbers = parse_numbers(cells, options.decimal, table.grid.separator, notes)
    garbled = [
        BadRow(line, table.grid.lines[line - 1], f"{cells[row].strip()[:40]!r} is not a number")
        for row in np.flatnonzero(numbers.garbled).tolist()
        if (line := int(rows.lines[row]))
    ]
    label = _label(table, number)
    unit = unit_in(label) or _unit_in_titles(table.preamble)
    if (
        OTHER_QUANTITY.search(label)
        and not kind_in(label)
        and not rate_period_s(words(table.labels[number]))
    ):
        notes.append(f"column {table.listing([number])} does not seem to be rain or displacement")
        label, unit = "value", unit_in(words(table.labels[number]))
    values = numbers.values
    beside = [numbers.units.get(cell, "") for cell in cells] if numbers.units else []
    if not (beside or unit) and (units := table.columns_named("units?|uom")):
        beside = _cells_of(table, min(units, key=lambda n: (n < number, abs(n - number))), rows)
    if typed := {text: found for text in dict.fromkeys(beside) if (found := unit_in(words(text)))}:
        unit = unit or next(iter(typed.values()))
        values = values * [UNIT_MM[typed.get(text, unit)] / UNIT_MM[unit] for text in beside]
        label += "".join(f" | {words(text)}" for text in list(typed)[:1] if "/" in text)
    return Column(table.listing([number]), label, unit, rows, values, garbled)


def _unit_in_titles(preamble: list[str]) -> str | None:
    for line in preamble:
        text, ending = words(line), _UNIT_ENDS_TITLE.search(line)
        if _ABOUT_THE_PLACE.search(text):
            continue
        if _ABOUT_VALUES.search(text) and (unit := unit_in(text)):
            return unit
        if ending and kind_in(text) and (unit := unit_in(ending[1].lower())):
            return unit
    return None


def _cells_of(table: DataTable, number: int, rows: Rows) -> list[str]:
    cells = table.cells(number)
    return [cells[line - table.first_row - 1] for line in rows.lines.tolist()]


def _refuse_several_series(table: DataTable, values: int, rows: Rows) -> None:
    """Refuse rows of two stations for the same period. One sensor replacing another is allowed."""
    for number in set(table.columns_named(_SERIES_COLUMN)) - {values}:
        spans: dict[str, list[float]] = {}
        for name, time_s in zip(_cells_of(table, number, rows), rows.times_s.tolist(), strict=True):
            spans.setdefault(name, []).append(time_s)
        spans.pop("", None)
        is_place = re.search("station|stn|site|id$", words(table.names[number]))
        if 2 * len(spans) > len(rows.lines) or (not is_place and all(map(is_number, spans))):
            continue  # these may be readings, not names
        named = sorted((min(each), max(each), name) for name, each in spans.items())
        for (_, until_s, one), (from_s, _, other) in pairwise(named):
            if from_s < until_s and words(one).replace(" ", "") != words(other).replace(" ", ""):
                raise InputError(
                    f"column {table.listing([number])} shows rows of both {one[:80]!r} and "
                    f"{other[:80]!r} for the same period; keep one sensor's rows in a file"
                )


def _label(table: DataTable, number: int) -> str:
    label = words(re.sub(r"LGR S/N: \w+|SEN S/N: \w+", "", table.labels[number]))
    if table.maker == "hobo" and TIPS.search(label):
        return f"{label} | rain"
    if label == "value":
        about = (line for line in table.preamble if re.match(r"#?(?:\w*param|ts_unit)", line))
        return " | ".join([label, *(words(line.partition(" ")[2]) for line in about)])
    return label


def _choose(table: DataTable, options: ReadOptions, notes: list[str]) -> int | None:
    times = {*table.date_columns, *table.clock_columns}
    others = [n for n in range(len(table.names)) if n not in times]
    if options.column is not None:
        number = column_named(options.column, table.names)
        if number is None or number in times:
            cause = f"there is no column of values named {options.column!r}"
            raise UnsettledError(cause, "column", f"with one of: {table.listing(others)}")
        return number

    labels = {n: _label(table, n) for n in others}
    cells = {n: [row[n] for row in table.sample if not is_blank(row[n])] for n in others}
    numeric = [n for n in others if 2 * sum(map(is_number, cells[n])) > len(cells[n])]
    not_bookkeeping = [n for n in others if not (table.names[n] and BOOKKEEPING.search(labels[n]))]
    named = [n for n in others if (kind := kind_in(labels[n])) and options.kind in (None, kind)]
    for better in (
        [n for n in others if n in numeric or not cells[n]],
        not_bookkeeping,
        [n for n in others if not DERIVED.search(labels[n])],
        [n for n in others if not OTHER_QUANTITY.search(labels[n])],
    ):
        named = [n for n in named if n in better] or named
    candidates = named or _unnamed(table, labels, numeric, not_bookkeeping)
    if not candidates and options.tip_mm and not numeric:
        return None
    if not candidates and not any(table.names[n] or cells[n] for n in others):
        raise InputError("the file has times but no column of values")
    if len({kind_in(labels[n]) for n in named}) == len(named) == 2:
        cause = f"the file has both rain and displacement ({table.listing(named)})"
        raise UnsettledError(cause, "kind", "rain or displacement, or --column")
    if len(candidates) != 1:
        what = options.kind or "rain or displacement"
        cause = (
            f"{'more than one column may' if candidates else 'no column is seen to'} hold {what}"
        )
        raise UnsettledError(cause, "column", f"with one of: {table.listing(candidates or others)}")
    if len(numeric) > 1:
        notes.append(
            f"values taken from column {table.listing(candidates)}; give --column for another"
        )
    return candidates[0]


def _unnamed(
    table: DataTable, labels: dict[int, str], numeric: list[int], not_bookkeeping: list[int]
) -> list[int]:
    """Columns that could be the one although their names do not say so."""
    possible = [
        n
        for n in not_bookkeeping
        if not kind_in(labels[n]) and not OTHER_QUANTITY.search(labels[n])
    ]
    values = [n for n in possible if labels[n].partition(" |")[0] == "value"]
    filled = [n for n in possible if n in numeric and (table.names[n] or not any(table.names))]
    return values or filled or [n for n in possible if n in numeric]


def _with_split_numbers_joined(
    table: DataTable, number: int, rows: Rows, options: ReadOptions
) -> list[str]:
    """Rejoin numbers such as 1,5 that an unquoted comma has split into two cells."""
    spilled = {
        line: extra
        for line, extra in rows.beyond.items()
        if table.grid.separator == "," and re.fullmatch(r"[0-9][0-9.]*", extra[0].strip())
    }
    if not spilled:
        return rows.cells
    cells = list(rows.cells)
    places = [row for row, line in enumerate(rows.lines.tolist()) if line in spilled]
    is_last = number == len(table.names) - 1
    if any("." in cells[row] for row in places) or (
        options.decimal == "point" and len(places) == len(cells)
    ):
        return cells  # a further column without a heading
    is_told = options.decimal or any("." in cell for cell in cells)
    if places and len(places) > len(cells) / 100 and not (is_last and is_told):
        cause = f"line {rows.lines[places[0]]} has more cells than there are headings"
        if not is_last:
            raise InputError(f"{cause}; name every column, and quote numbers that hold a comma")
        raise UnsettledError(cause, "decimal", "comma if numbers hold one, else point")
    for row in places:
        whole = ",".join([cells[row], *filter(None, spilled[int(rows.lines[row])])])
        cells[row] = whole if is_last else f"{cells[row]} (in a row with too many cells)"
    return cells
