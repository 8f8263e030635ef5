"""Paths, Series and lists of dates as sources for the reader that the commands use."""

import os
from collections.abc import Iterable
from dataclasses import fields, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats
from slopewatch.ingest.records import ReadOptions, Record
from slopewatch.ingest.records.labels import TIPS, kind_in, unit_in, words
from slopewatch.ingest.records.options import Kind
from slopewatch.ingest.records.record import iso_texts
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.tables.grids import Grid
from slopewatch.ingest.records.times.stamps import parse_stamp
from slopewatch.replay.inputs import Source

PathLike = str | os.PathLike[str]
RecordLike = PathLike | pd.Series | pd.DataFrame
EventsLike = PathLike | Iterable[str | date]

_KEYWORDS = sorted({each.name for each in fields(ReadOptions)} - {"kind", "default_timezone"})
# The options that change what a value means, and not merely where it is found in a file.
_MEANING = ("unit", "mode", "tip_mm", "stamp", "interval_minutes", "resets", "rollover")


class _Origin(str):
    """The path in `attrs["file"]` of a Series from `read_record`, with the file as it was read.

    A file can say more than its depths do: a counter gives the rain over a gap, and a tip log
    shows that the time between rows was dry. So while the Series is unchanged, the file is read
    in its place. This is a str because pandas compares `attrs` and saves them as JSON.
    """

    source: Source
    record: Record

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies `attrs` at every operation


def read_options(reading: dict[str, Any], kind: Kind | None = None) -> ReadOptions:
    if unknown := reading.keys() - {*_KEYWORDS}:
        raise TypeError(f"unexpected keyword {min(unknown)!r}; for reading: {', '.join(_KEYWORDS)}")
    # A zone may be a tzinfo, and a column or a sheet may be a number.
    names = ("timezone", "column", "time_column", "sheet")
    texts = {name: str(reading[name]) for name in names if reading.get(name) is not None}
    try:
        return TypeAdapter(ReadOptions).validate_python({**reading, **texts, "kind": kind})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}={first['input']!r}: {first['msg']}") from None


def utc_index(times_s: Floats) -> pd.DatetimeIndex:
    moments = (times_s * 1000).round().astype("datetime64[ms]")
    return pd.DatetimeIndex(moments, tz="UTC", name="time").as_unit("us")


def series_of(record: Record, source: Source) -> pd.Series:
    index, name = utc_index(record.series.times_s), f"{record.kind}_mm"
    series = pd.Series(record.series.values, index, name=name, copy=True)
    has_depths = record.kind == "rain" and record.mode == "interval"
    # Fix what the reader assumed, so that a site's zone, unit or mode cannot change the rows.
    options = replace(
        source.options,
        timezone=source.options.timezone or "UTC",
        unit=source.options.unit if record.has_own_unit else "mm",
        mode="interval" if has_depths else source.options.mode,
    )
    series.attrs["file"] = origin = _Origin(source.path)
    origin.source, origin.record = source._replace(options=options), record
    return series


def record_source(record: RecordLike, kind: Kind, options: ReadOptions, name: str = "") -> Source:
    if isinstance(record, str | os.PathLike):
        return Source(Path(record), options)
    label = f"the {name or kind} Series"
    series = _checked(record, kind, options, label)
    if origin := _unchanged_origin(series, kind, options):
        most_mm = options.max_daily_mm or origin.options.max_daily_mm
        return origin._replace(options=replace(origin.options, max_daily_mm=most_mm))
    index = series.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
        options = replace(options, stamp="start") if kind == "rain" else options
    decimal = "point" if pd.api.types.is_numeric_dtype(series) else options.decimal
    # The name counts as a file's heading does: it may show a running total, a rate or tips.
    said = words(str(series.name or ""))
    heading = kind if options.unit or options.tip_mm or TIPS.search(said) else f"{kind}_mm"
    heading = heading if said in ("", words(heading)) else f"{series.name} | {heading}"
    values = series.astype(str).where(series.notna(), "").tolist()
    table = _table({"time": _time_texts(index), heading: values})
    return Source(Path(label), replace(options, column="2", decimal=decimal), table)


def events_source(events: EventsLike | None, options: ReadOptions) -> Source | None:
    if events is None or isinstance(events, str | os.PathLike):
        return None if events is None else Source(Path(events), options)
    if isinstance(events, pd.DataFrame) or not isinstance(events, Iterable):
        raise InputError(f"events takes a path or a list of dates, not a {type(events).__name__}")
    # A Timestamp cannot be a date alone, so midnight without a zone stands for the whole day.
    texts = [each if isinstance(each, str) else _time_texts(pd.Index([each]))[0] for each in events]
    if bad := [text for text in texts if not parse_stamp(text)]:
        raise InputError(f"the list of events: {bad[0]!r} is not a date or time")
    return Source(Path("the list of events"), options, _table({"time": texts}))


def _checked(record: object, kind: Kind, options: ReadOptions, label: str) -> pd.Series:
    if isinstance(record, pd.DataFrame):
        if len(record.columns) != 1:
            columns = ", ".join(map(repr, record.columns[:12]))
            raise InputError(
                f"{kind} is a DataFrame with the columns {columns}; give one, indexed by time"
            )
        record = record.iloc[:, 0]
    if not isinstance(record, pd.Series):
        raise InputError(f"{kind} takes a path or a pandas.Series, not {type(record)}")
    if record.empty:
        raise InputError(f"{label} is empty")
    if not any(map(parse_stamp, _time_texts(record.index.dropna()[:20]))):
        raise InputError(
            f"{label} needs an index of times (a DatetimeIndex), but it starts at "
            f"{record.index[0]}; use set_index and pandas.to_datetime"
        )
    said = words(str(record.name))
    if kind_in(said) not in (None, kind):
        raise InputError(f"{label} is named {record.name!r}; rename it if it does hold {kind}")
    # Arithmetic keeps a name, so the name cannot tell whether the values were converted since.
    if (unit := unit_in(said)) not in (None, "mm") and not (options.unit or options.tip_mm):
        raise InputError(
            f'{label} is named {record.name!r}; give unit="{unit}", or unit="mm" if it is converted'
        )
    return record


def _unchanged_origin(series: pd.Series, kind: Kind, options: ReadOptions) -> Source | None:
    """The Series' file, unless its rows were edited or the options give them a new meaning."""
    origin = series.attrs.get("file")
    if not isinstance(origin, _Origin) or any(
        getattr(options, name) not in (None, getattr(origin.source.options, name))
        for name in _MEANING
    ):
        return None
    read = origin.record.series
    series = series.tz_convert("UTC") if getattr(series.index, "tz", None) else series
    same = series.equals(pd.Series(read.values, utc_index(read.times_s)))
    return origin.source if same and origin.record.kind == kind else None


def _time_texts(index: "pd.Index[Any]") -> list[str]:
    """As a file would hold them: naive times without an offset, and naive midnights as dates."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        moments = index.tz_convert(None).round("ms").to_numpy("datetime64[ms]")
        return iso_texts((moments - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))
    return [str(each) for each in index.to_flat_index().astype(str).tolist()]


def _table(columns: dict[str, list[str]]) -> DataTable:
    """With no line of headings, so that line 1 in a message is the first row."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return DataTable(Grid.of_rows(rows), 0, [*columns], [*columns], [], rows[:1], (0,), (), None)
