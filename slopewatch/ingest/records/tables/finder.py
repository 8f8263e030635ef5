"""Finding the table in a file: its headings, its time columns and its first row of data."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.labels import TIME, kind_in, words, zone_in
from slopewatch.ingest.records.numbers import is_number
from slopewatch.ingest.records.options import ReadOptions
from slopewatch.ingest.records.tables.grids import Grid
from slopewatch.ingest.records.tables.headings import find_clock_columns, is_units, locate

Maker = Literal["toa5", "hobo", "kiwis"]


@dataclass(frozen=True)
class DataTable:
    grid: Grid
    first_row: int
    names: list[str]  # empty texts where the file has no headings
    labels: list[str]  # each name with the units and other rows that belong to it
    preamble: list[str]
    sample: list[list[str]]
    date_columns: tuple[int, ...]  # one, or the year, month and day
    clock_columns: tuple[int, ...]  # none, one, or the hour, minute and second
    maker: Maker | None

    def listing(self, columns: list[int]) -> str:
        shown = [repr(self.names[n][:60]) if self.names[n] else str(n + 1) for n in columns]
        return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")

    def columns_named(self, pattern: str) -> list[int]:
        return [n for n, name in enumerate(self.names) if re.fullmatch(pattern, words(name))]

    def cells(self, column: int) -> list[str]:
        """One for each line from the first row of data."""
        (cells,), _ = self.grid.columns(self.first_row, [column], len(self.names))
        return [cell.strip() for cell in cells]


def find_table(grid: Grid, options: ReadOptions) -> DataTable:
    head = grid.head()
    if not head:
        raise InputError("the file is empty")
    header, first, date_columns = locate(head, options.time_column)
    above = {n: row for n, row in head.items() if n < first}
    names = above.get(header, [])
    sample = [row for n, row in head.items() if n >= first]
    if grid.separator == " " and [words(name) for name in names[:2]] == ["date", "time"]:
        names = [" ".join(names[:2]), *names[2:]]
    width = len(names) or Counter(map(len, sample)).most_common(1)[0][0]
    width = max(width, max(date_columns) + 1)
    names = [name.lstrip("#").strip() for name in _padded(names, width)]

    # Units and the like lie under the names. Any other row there is data with a bad time.
    under = [n for n in above if n > header >= 0]
    first = next((n for n in under if not _is_subheading(above[n], date_columns[0])), first)
    stacked = [names, *(_padded(above[n], width) for n in under if n < first)]
    over = _padded(above.get(header - 1, []), width)
    if not any(kind_in(words(name)) for name in names) and _is_grouping(over):
        stacked.append(["" if n in date_columns else cell for n, cell in enumerate(over)])
    labels = [" | ".join(filter(None, cells)) for cells in zip(*stacked, strict=True)]

    preamble = [" ".join(row).strip() for n, row in above.items() if n < header or header < 0]
    sample = [_padded(row, width) for row in sample]
    clock_columns = find_clock_columns(names, sample, date_columns)
    maker = _maker(preamble, above.get(header, []))
    return DataTable(
        grid, first, names, labels, preamble, sample, date_columns, clock_columns, maker
    )


def _is_grouping(row: list[str]) -> bool:
    return any(row[1:]) and not any(is_number(cell) or cell.startswith("#") for cell in row)


def _is_subheading(row: list[str], time_column: int) -> bool:
    cell = "".join(row[time_column : time_column + 1])
    about_times = (
        zone_in(cell) or TIME.search(words(cell)) or re.search("(?i)yy|hh|iso|local", cell)
    )
    return not any(map(is_number, row)) and bool(about_times or not words(cell) or is_units(row))


def _maker(preamble: list[str], header: list[str]) -> Maker | None:
    if any(line.startswith("TOA5") for line in preamble):
        return "toa5"
    if any(line.startswith("Plot Title") for line in preamble) or "LGR S/N" in "".join(header):
        return "hobo"
    return "kiwis" if "#timestamp" in map(str.lower, header) else None


def _padded(row: list[str], width: int) -> list[str]:
    return [*row, *[""] * (width - len(row))][:width]
