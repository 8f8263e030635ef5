"""Reading a record: the table, then its column, then what the column means."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records import tidying
from slopewatch.ingest.records.columns import Column, read_column
from slopewatch.ingest.records.displacement_records import displacement_record
from slopewatch.ingest.records.labels import kind_in, rate_period_s, words
from slopewatch.ingest.records.options import Kind, ReadOptions, UnsettledError, naming_the_file
from slopewatch.ingest.records.rain_records import rain_record
from slopewatch.ingest.records.record import Record
from slopewatch.ingest.records.rows import describe
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.tables.sheets import Content, open_table
from slopewatch.settings.sensors import Sensor


def read_record(
    path: Path, options: ReadOptions, sensor: Sensor | None = None, content: Content = None
) -> Record:
    """Where the file is known to be a sensor's, its settings fill in what the file leaves open."""
    notes: list[str] = []
    with naming_the_file(path):
        table = open_table(path, content, options, notes)
        column = read_column(table, options, notes)
        notes += describe(column.rows.skipped, "skipped") + describe(column.garbled, "is unknown")
        _check_last_line(table, column, notes)
        values = tidying.without_no_data(column.values, notes)
        if np.isnan(values).all():
            if column.garbled or not len(values):
                first = [*column.garbled, *column.rows.skipped][:1]
                raise InputError("; ".join(["no row can be read", *describe(first, "is unusable")]))
            notes.append(f"column {column.name} has no values: all of it is unknown")
        column = replace(column, values=values)
        if rate_period_s(unit := words(options.unit or "")):
            column = replace(column, label=f"{column.label} | {unit}")
        kind = options.kind or kind_in(column.label) or _kind_by_shape(column, options, notes)
        if kind == "rain":
            record = rain_record(table, column, column.rows.settled, sensor, notes)
        else:
            record = displacement_record(column, column.rows.settled, sensor, notes)
    return replace(
        record,
        notes=tuple(f"{path.name}: {note}" for note in notes),
        has_own_unit=bool(options.unit or options.tip_mm or column.unit),
    )


def _check_last_line(table: DataTable, column: Column, notes: list[str]) -> None:
    """Mark the last value unknown if the file was cut off in the middle of its line."""
    grid, last = table.grid, len(table.grid.lines)
    if not grid.lines[-1] or last - 2 < table.first_row or last not in column.rows.lines[-1:]:
        return
    before, final = grid.lines[-2:]
    has_fewer_cells = final.count(grid.separator) < before.count(grid.separator)
    has_open_quote = final.count('"') % 2 > before.count('"') % 2
    if (has_fewer_cells and len(grid.row(last - 1)) < len(table.names)) or has_open_quote:
        column.values[-1] = np.nan
        notes.append(f"line {last} is unknown: the file stops in the middle of it")


def _kind_by_shape(column: Column, options: ReadOptions, notes: list[str]) -> Kind:
    known = column.values[np.isfinite(column.values)]
    if options.mode or options.tip_mm or ((known >= 0).all() and (known[1:] == 0).any()):
        notes.append(f"column {column.name} read as rain; give --kind if it is not")
        return "rain"
    cause = f"column {column.name} may be rain or displacement"
    raise UnsettledError(cause, "kind", "rain or displacement")
