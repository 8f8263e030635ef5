"""What a column of rain means: depths, a running total, rates or single tips."""

import re
from datetime import time
from typing import Any

import numpy as np
from pydantic import ValidationError

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats, Series
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, duration_text
from slopewatch.ingest.records.columns import Column
from slopewatch.ingest.records.labels import RUNNING_TOTAL, rate_period_s, total_span_s, words
from slopewatch.ingest.records.options import Mode, ReadOptions, StampedAt, UnsettledError
from slopewatch.ingest.records.tables.finder import DataTable
from slopewatch.ingest.records.tables.headings import column_named
from slopewatch.settings.sensors import RainGauge
from slopewatch.thresholds.rain.gauges.gauge_rain import GaugeRain, gauge_rain

# A tip's rain is taken to have fallen in the minute before it.
TIP_S = MINUTE_S


def rain_mode(
    table: DataTable,
    column: Column,
    series: Series,
    interval_s: float,
    usual: Mode,
    notes: list[str],
) -> Mode:
    """Whether the column holds depths, a running total, rates or tips.

    Reading depths as a total would hide a storm, so without a heading it takes clear evidence.
    """
    known = series.values[np.isfinite(series.values)]
    steps = np.diff(known)[known[:-1] > 0]
    rises, falls, level = (int(n.sum()) for n in (steps > 0, steps < 0, steps == 0))
    holds = falls <= 0.15 * len(steps) and rises >= 2 * falls
    climbs = (holds or falls <= 1) and rises >= max(2 * falls + 1, 2)
    varied = len(set(steps[steps > 0].round(6).tolist())) >= 3
    plainly_total = holds and rises >= 10 and varied and level >= len(steps) / 3
    processing = column.label.rpartition("| ")[2] if table.maker == "toa5" else None

    period_s, span_s = rate_period_s(column.label), total_span_s(column.label) or 0
    overlaps = span_s > 1.5 * interval_s and len(known) > 1 and not is_tip_log(series)

    mode, why = usual, ""
    if (processing == "tot" and not period_s) or period_s == interval_s == DAY_S:
        return "interval"
    if period_s:
        mode, why = "rate", "a rate, as its unit or heading says"
    elif overlaps and re.search("today|daily|midnight", column.label) and falls <= rises + level:
        mode, why = "counter", "a total that restarts each day, as its heading says"
    elif overlaps:
        cause = (
            f"column {column.name} seems to be a total over {duration_text(span_s)}, but its rows "
            f"are {duration_text(interval_s)} apart, so the same rain would count many times"
        )
        raise UnsettledError(cause, "column", "with another, or --mode if it is no such total")
    elif table.maker == "hobo" and holds:
        mode, why = "counter", "a running total, as HOBO loggers keep"
    elif RUNNING_TOTAL.search(column.label) and (falls < rises or not falls):
        mode, why = "counter", "a running total, as its heading says"
    elif plainly_total and column.label == "rain mm" and usual != "counter":
        cause = f"column {column.name} rises and holds like a running total"
        raise UnsettledError(cause, "mode", "counter if it is one, else interval")
    elif plainly_total or (processing == "smp" and holds and level):
        mode, why = "counter", "a running total, since it rises and holds"
    elif is_tip_log(series):
        mode, why = "events", "a log of single tips, dry in between"
    elif usual == "counter" and falls > max(rises, 0 if column.unit else 2):
        mode, why = "interval", "the depth in each interval, since it often falls"
    elif usual == "interval" and (climbs or (level >= 4 and not falls and known.all())):
        why = "the depth in each interval, although it seldom falls, like a running total"
    elif usual != "interval":
        why = f"a {usual}, as the settings or options imply"
    if why:
        notes.append(f"column {column.name} read as {why}; give --mode if it is not")
    return mode


def is_tip_log(depths: Series) -> bool:
    """Whether each row is one tip of a bucket: the same depth, at irregular times."""
    known = depths.values[np.isfinite(depths.values)]
    steps_s = np.diff(depths.times_s)
    steps_s = steps_s[steps_s > 0]
    if (known > 0).sum() < max(4, 0.8 * len(known)) or len(steps_s) < 3:
        return False
    if np.isclose(known, np.median(known)).mean() < 0.8:
        return False
    typical_s = np.median(steps_s)
    on_timetable = (steps_s % (5 * MINUTE_S) == 0).all()
    return not on_timetable and bool((abs(steps_s - typical_s) < 0.1 * typical_s).mean() < 0.5)


def stamped_at(table: DataTable, column: Column, interval_s: float, notes: list[str]) -> StampedAt:
    """Which end of its interval a depth's time marks, where the user has not said."""
    why = None
    if table.maker == "toa5":
        return "end"
    if column.rows.date_only.all():
        why = "each date read as the day on which the rain fell"
    elif any(
        re.search(r"\b(?:start|from|begin)", words(table.names[n]))
        for n in (*table.date_columns, *table.clock_columns)
    ):
        why = "each time read as the start of its interval, as the heading says"
    elif table.maker == "kiwis":
        # Interpolation types x03 hold until the next stamp, and x04 since the last.
        types = column_named("Interpolation Type", table.names)
        code = table.sample[0][types] if types is not None else ""
        if code.endswith("03") or (not code.endswith("04") and interval_s >= DAY_S):
            why = "each time read as the start of its interval, as KiWIS gives daily totals"
    if why:
        notes.append(f"{why}, and restamped at its end; give --stamp end if it is the end already")
    return "start" if why else "end"


def file_rain(
    series_mm: Series, mode: Mode, interval_s: float, mm_per_value: float, options: ReadOptions
) -> GaugeRain:
    """The file's rain, converted and checked by the same code as a live gauge's."""
    keys: dict[str, Any] = {"interval_minutes": interval_s / MINUTE_S, "no_data_values": ()}
    if options.max_daily_mm:
        keys["max_daily_mm"] = options.max_daily_mm
    if mode == "events":
        keys["heartbeat_minutes"] = max(HOUR_S, interval_s) / MINUTE_S
        return gauge_rain(RainGauge.model_construct(id="file", **keys), _with_dry_rows(series_mm))
    if not (options.rollover or options.resets):
        # Nothing here needs checking, and building the validator takes longer than the file.
        return gauge_rain(RainGauge.model_construct(id="file", mode=mode, **keys), series_mm)
    if options.rollover:
        keys["counter_modulus"] = options.rollover * mm_per_value
    try:
        if options.resets and ":" in options.resets:
            keys["resets_at"] = time.fromisoformat(options.resets.zfill(5))
        elif options.resets:
            keys["resets_on"] = options.resets
        zone = options.timezone or options.default_timezone
        gauge = RainGauge(id="file", mode=mode, timezone=zone, **keys)
    except (ValidationError, ValueError):
        raise InputError(
            "--resets takes a time of day (09:00) or a month and day (10-01), "
            "and like --rollover goes with --mode counter"
        ) from None
    return gauge_rain(gauge, series_mm)


def _with_dry_rows(tips: Series) -> Series:
    """Add 0 mm on each hour and a minute before a lone tip, so that pauses count as dry."""
    times_s = tips.times_s
    after_pause_s: Floats = times_s[1:][np.diff(times_s) > 2 * TIP_S]
    hours_s = np.arange(times_s[0] // HOUR_S + 1, times_s[-1] / HOUR_S) * HOUR_S
    dry_s = np.union1d(hours_s, after_pause_s - TIP_S)
    return Series(dry_s, np.zeros(len(dry_s))).revised_by(tips)
