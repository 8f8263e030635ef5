"""A table that has no times, found by the headings that it should have."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.options import UnsettledError
from slopewatch.ingest.records.tables.grids import HEAD_ROWS
from slopewatch.ingest.records.tables.headings import column_named
from slopewatch.ingest.records.tables.text import MAX_COLUMNS, MAX_LINE_CHARACTERS

# How many of the wanted headings a row holds.
Score = Callable[[list[str]], int]
_HEADINGS_WITHIN = 100  # columns


class Line(NamedTuple):
    number: int
    cells: list[str]


class Listing(NamedTuple):
    headings: Line
    rows: Iterator[Line]  # those under the headings that hold anything
    separator: str


def listing_in_text(lines: list[str], score: Score) -> Listing:
    """The separator is the one that gives the best row of headings."""
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise InputError(f"a line may hold {MAX_LINE_CHARACTERS:,} characters at most")
    separator = max(",;\t|", key=lambda mark: _best(_split(lines[:HEAD_ROWS], mark), score)[0])
    _, headings = _best(_split(lines[:HEAD_ROWS], separator), score)
    return _listing(headings, _split(lines, separator, len(headings.cells)), separator)


def listing_in_sheets(
    sheets: dict[str, list[list[str]]], wanted: str | None, score: Score, notes: list[str]
) -> Listing:
    names = list(sheets)
    choices = f"with one of: {', '.join(names[:12])}"
    if wanted is not None:
        if (chosen := column_named(wanted, names)) is None:
            raise UnsettledError(f"there is no sheet {wanted!r}", "sheet", choices)
        names = [names[chosen]]
    found = {name: _best(_filled(sheets[name]), score) for name in names}
    if not found:
        raise InputError("the file is empty")
    name = max(found, key=lambda each: found[each][0])
    best, headings = found[name]
    if best and sum(each[0] == best for each in found.values()) > 1:
        raise UnsettledError("more than one sheet holds such a table", "sheet", choices)
    if len(names) > 1:
        notes.append(f"read the sheet {name!r}; give --sheet for another")
    return _listing(headings, _filled(sheets[name]), "\t")


def _listing(headings: Line, rows: Iterator[Line], separator: str) -> Listing:
    if not headings.cells:
        raise InputError("the file is empty")
    if len(headings.cells) > MAX_COLUMNS:
        raise InputError(f"a table may have {MAX_COLUMNS:,} columns at most")
    # A printed table repeats its headings on each page.
    under = (row for row in rows if row.number > headings.number and row.cells != headings.cells)
    return Listing(headings, under, separator)


def _best(rows: Iterator[Line], score: Score) -> tuple[int, Line]:
    scored = ((score(row.cells[:_HEADINGS_WITHIN]), row) for row in islice(rows, HEAD_ROWS))
    return max(scored, key=lambda each: each[0], default=(0, Line(1, [])))


def _filled(rows: list[list[str]]) -> Iterator[Line]:
    return (Line(number, row) for number, row in enumerate(rows, 1) if any(row))


def _split(lines: list[str], separator: str, width: int | None = None) -> Iterator[Line]:
    """A quoted cell may run over several lines. Given a `width`, it may not take in a whole row."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if width and reader.line_num > number:
                later = (line for cell in row for line in cell.split("\n")[1:])
                if any(line.count(separator) >= width - 1 > 0 for line in later):
                    raise csv.Error
            if any(cells := [cell.strip() for cell in row]):
                yield Line(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if width:
            raise InputError(f'line {number}: a cell opens with " and is never closed') from None
