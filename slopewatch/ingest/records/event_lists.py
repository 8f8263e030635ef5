"""Lists of the days or times on which landslides happened."""

from dataclasses import dataclass, replace
from pathlib import Path

from slopewatch.domain.landslides import Landslide
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records.options import ReadOptions, UnsettledError, naming_the_file
from slopewatch.ingest.records.rows import describe, read_rows
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.tables.headings import NoRowsError
from slopewatch.ingest.records.tables.sheets import Content, open_table


@dataclass(frozen=True)
class EventList:
    events: tuple[Landslide, ...]  # in order; two on one day are two entries
    notes: tuple[str, ...]


def read_events(
    path: Path, timezone: str, options: ReadOptions | None = None, content: Content = None
) -> EventList:
    """Dates are whole days in `timezone`. Only the options that bear on times are used."""
    time_zone(timezone)
    given = options or ReadOptions()
    options = ReadOptions(
        timezone=timezone,
        time_column=given.time_column,
        date_order=given.date_order,
        sheet=given.sheet,
        encoding=given.encoding,
    )
    notes: list[str] = []
    with naming_the_file(path):
        try:
            table = _open(path, content, options, notes)
        except NoRowsError:
            return EventList((), (f"{path.name}: the list holds no landslides",))
        rows = read_rows(table, None, options, notes, day_suffices=True)
    if len(table.names) > 1:
        columns = table.listing([*table.date_columns, *table.clock_columns])
        notes.append(f"times taken from column {columns}; give --time-column for another")
    whole_days = rows.date_only
    ends_s = rows.times_s.copy()
    if rows.day_ends_s is not None:
        ends_s[whole_days] = rows.day_ends_s[whole_days]
    events = sorted(map(Landslide, rows.times_s.tolist(), ends_s.tolist()))
    notes += describe(rows.skipped, "skipped")
    return EventList(tuple(events), tuple(f"{path.name}: {note}" for note in notes))


def _open(path: Path, content: Content, options: ReadOptions, notes: list[str]) -> DataTable:
    """Retry without --sheet and --time-column, which may be meant for the command's rain file."""
    try:
        return open_table(path, content, options, notes)
    except UnsettledError:
        if options.sheet is None and options.time_column is None:
            raise
    notes.append("--sheet and --time-column do not fit this file, so they were not used for it")
    return open_table(path, content, replace(options, sheet=None, time_column=None), notes)
