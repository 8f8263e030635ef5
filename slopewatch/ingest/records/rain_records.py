"""A column of rain as depths, each stamped at the end of its interval."""

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, iso
from slopewatch.ingest.records import rain, tidying
from slopewatch.ingest.records.columns import Column
from slopewatch.ingest.records.labels import TIPS, rate_period_s
from slopewatch.ingest.records.options import Mode, ReadOptions, UnsettledError
from slopewatch.ingest.records.record import Record, mm_per_value, row_interval_s
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.settings.sensors import RainGauge, Sensor
from slopewatch.thresholds.rain.gauges.checks import Flag, FlagKind

_MOST_FLAGS_NAMED = 20


def rain_record(
    table: DataTable, column: Column, options: ReadOptions, sensor: Sensor | None, notes: list[str]
) -> Record:
    gauge = sensor if isinstance(sensor, RainGauge) else None
    tip_mm = options.tip_mm
    if not (tip_mm or options.unit or column.unit):
        tip_mm = gauge.tip_mm if gauge else None
        if not tip_mm and TIPS.search(column.label):
            cause = f"column {column.name} counts tips, and the file does not give their size"
            raise UnsettledError(cause, "tip", "in mm (0.2, or 0.254 for 0.01 in), or --unit")
    if tip_mm and column.unit and not options.unit:
        notes.append(f"values read as tips, as --tip says, though the file says {column.unit}")
    scale = tip_mm if tip_mm and not options.unit else mm_per_value(column, options, gauge, notes)

    rows = column.rows
    # A HOBO row without a count records a service event or a temperature.
    used = np.isfinite(column.values) if table.maker == "hobo" else np.ones(len(rows.lines), bool)
    used |= not used.any()
    order = np.flatnonzero(used)[rows.times_s[used].argsort(kind="stable")]
    as_sorted = Series(rows.times_s[order], column.values[order])
    usual: Mode = "counter" if options.resets or options.rollover else "interval"
    if gauge and (gauge.mode == "counter" or (gauge.mode == "rate" and not column.unit)):
        usual = gauge.mode
    interval_s = row_interval_s(as_sorted, options, gauge)
    if rows.date_only.all() and not options.interval_minutes:
        interval_s = DAY_S if len(order) == 1 or interval_s < 20 * DAY_S else interval_s
    mode = options.mode or rain.rain_mode(table, column, as_sorted, interval_s, usual, notes)
    if mode == "rate":
        scale *= HOUR_S / (rate_period_s(column.label) or HOUR_S)

    times_s = rows.times_s
    if (
        mode != "events"
        and (options.stamp or rain.stamped_at(table, column, interval_s, notes)) == "start"
    ):
        if rows.day_ends_s is not None and rows.date_only.all() and interval_s == DAY_S:
            times_s = rows.day_ends_s
        else:
            times_s = times_s + interval_s
    written = tidying.in_order(
        Series(times_s[used], (column.values[used] * scale).round(9)),
        rows.lines[used],
        add_repeats=mode == "events"
        and (options.mode is not None or not (times_s % MINUTE_S).any()),
        notes=notes,
    )

    if mode == "events":
        interval_s = rain.TIP_S
    found = rain.file_rain(written, mode, interval_s, scale, options)
    depths, flags = found.depths, found.flags
    if mode in ("interval", "events"):
        depths = Series(written.times_s, np.where(written.values < 0, np.nan, written.values))
    is_tip_log = mode == "events"
    if mode == "interval":
        tidying.note_gaps(depths.times_s, interval_s, notes)
    elif mode == "counter" and (table.maker == "hobo" or rain.is_tip_log(depths)):
        interval_s, is_tip_log = rain.TIP_S, True
        found = rain.file_rain(depths, "events", interval_s, scale, options)
        flags = sorted({flag for flag in flags if flag.kind != FlagKind.STUCK} | {*found.flags})
    notes += _flag_notes(sorted([*flags, *_near_daily_limit(found.rain, options)]))
    return Record("rain", depths, interval_s, (), mode, written, is_tip_log, rain=found.rain)


def _near_daily_limit(believed: Rainfall, options: ReadOptions) -> list[Flag]:
    """Flag depths over two thirds of the daily limit: the spike check skips long intervals."""
    limit_mm = options.max_daily_mm or RainGauge.model_fields["max_daily_mm"].default
    large = believed[believed.depth_mm > 2 / 3 * limit_mm]
    return [
        Flag(
            time_s, FlagKind.SPIKE, f"{mm:g} mm is near the limit that max_daily_mm sets; it counts"
        )
        for time_s, mm in zip(large.end_s.tolist(), large.depth_mm.tolist(), strict=True)
    ]


def _flag_notes(flags: list[Flag]) -> list[str]:
    notes = [
        f"flagged at {iso(flag.time_s)}: {flag.words.replace('max_daily_mm', '--max-daily-mm')}"
        for flag in flags[:_MOST_FLAGS_NAMED]
    ]
    if len(flags) > _MOST_FLAGS_NAMED:
        notes.append(f"{len(flags) - _MOST_FLAGS_NAMED:,} more readings are flagged")
    return notes
