"""Opening a file's table, from among several where it is a workbook or a list of series."""

import json
import re
from pathlib import Path
from typing import Any

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.labels import kind_in, words
from slopewatch.ingest.records.options import ReadOptions, UnsettledError
from slopewatch.ingest.records.tables.finder import DataTable, find_table
from slopewatch.ingest.records.tables.grids import Grid
from slopewatch.ingest.records.tables.headings import column_named
from slopewatch.ingest.records.tables.text import decode_lines, read_bytes
from slopewatch.ingest.records.tables.workbooks import is_workbook, read_sheets

# What is read in place of the file at a path: its bytes, or a table made in memory.
Content = bytes | DataTable | None


def open_table(path: Path, content: Content, options: ReadOptions, notes: list[str]) -> DataTable:
    if isinstance(content, DataTable):
        return content
    data = read_bytes(path) if content is None else content
    if is_workbook(data):
        sheets = {name: Grid.of_rows(rows) for name, rows in read_sheets(data).items()}
    else:
        lines = decode_lines(data, options.encoding, notes)
        if not re.match(r'\s*\[?\s*\{\s*"', "".join(lines[:5])):
            return find_table(Grid.of_text(lines), options)
        sheets = _json_sheets("\n".join(lines))
    return _choose_sheet(sheets, options, notes)


def _choose_sheet(sheets: dict[str, Grid], options: ReadOptions, notes: list[str]) -> DataTable:
    if options.sheet is not None:
        chosen = column_named(options.sheet, list(sheets))
        if chosen is None:
            cause = f"there is no sheet or series {options.sheet!r}"
            raise UnsettledError(cause, "sheet", f"with one of: {', '.join(list(sheets)[:12])}")
        return find_table(list(sheets.values())[chosen], options)
    tables, problems = {}, []
    for name, grid in sheets.items():
        try:
            tables[name] = find_table(grid, options)
        except InputError as error:
            problems.append(error)
    if not tables:
        raise problems[0] if problems else InputError("the file is empty")
    fitting = [name for name, table in tables.items() if _suits(name, table, options)]
    fitting = fitting or [name for name, table in tables.items() if any(table.names)]
    fitting = fitting or list(tables)
    if len(fitting) > 1:
        cause = "more than one sheet or series holds dated rows"
        raise UnsettledError(cause, "sheet", f"with one of: {', '.join(fitting[:12])}")
    if len(sheets) > 1:
        notes.append(f"read the sheet {fitting[0]!r}; give --sheet for another")
    return tables[fitting[0]]


def _suits(name: str, table: DataTable, options: ReadOptions) -> bool:
    if options.column:
        return column_named(options.column, table.names) is not None
    kinds = {kind_in(words(label)) for label in (name, *table.labels)} - {None}
    return options.kind in kinds if options.kind else bool(kinds)


def _json_sheets(text: str) -> dict[str, Grid]:
    try:
        found = json.loads(text)
        items = found["items"] if isinstance(found, dict) else found
        if "columns" in items[0]:
            return _kiwis_series(items)
        # A list of readings, as the Environment Agency gives and as sensors publish.
        time = "dateTime" if "dateTime" in items[0] else "time"
        rows = [[each[time], each.get("value"), each.get("measure")] for each in items]
        return {"": _grid([["time", "value", "measure"], *rows])}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            "this is JSON, but not a KiWIS reply, an Environment Agency reply or a list of "
            '{"time": ..., "value": ...}; export the table as CSV'
        ) from None


def _kiwis_series(reply: list[Any]) -> dict[str, Grid]:
    """As the CSV that the same request gives: one sheet for each series."""
    sheets = {}
    for number, series in enumerate(reply, 1):
        about = [[f"#{k}", v] for k, v in series.items() if k not in ("columns", "data")]
        name = str(series.get("station_no", number))
        rows = [*about, f"#{series['columns']}".split(","), *series["data"]]
        sheets[str(number) if name in sheets else name] = _grid(rows)
    return sheets


def _grid(rows: list[Any]) -> Grid:
    return Grid.of_rows([["" if cell is None else str(cell) for cell in row] for row in rows])
