"""A column of displacement, and the times at which its sensor was set back to zero."""

import re

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Ints, Series
from slopewatch.domain.times import iso
from slopewatch.ingest.records import tidying
from slopewatch.ingest.records.columns import Column
from slopewatch.ingest.records.labels import rate_period_s, words
from slopewatch.ingest.records.options import ReadOptions, UnsettledError
from slopewatch.ingest.records.record import Record, mm_per_value, row_interval_s
from slopewatch.settings.sensors import RainGauge, Sensor
from slopewatch.thresholds.rain.gauges.counters import scheduled_resets_s


def displacement_record(
    column: Column, options: ReadOptions, sensor: Sensor | None, notes: list[str]
) -> Record:
    if rate_period_s(column.label if options.unit is None else words(options.unit)):
        cause = f"column {column.name} is a velocity, and displacement is needed"
        raise UnsettledError(cause, "column", "with another, or --unit if it is not one")
    # These are noted and not refused, since the command may also be reading a rain file.
    for_rain: dict[str, object] = {
        "--tip": options.tip_mm,
        "--stamp": options.stamp,
        "--rollover": options.rollover,
    }
    for_rain[f"--mode {options.mode}"] = None if options.mode == "counter" else options.mode
    notes += [f"{name} is for rain, so was not used" for name, given in for_rain.items() if given]
    if re.search(r"\b(?:increment|delta|daily)", column.label):
        notes.append(f"column {column.name} read as a position; if it holds steps, sum them first")
    values_mm = (column.values * mm_per_value(column, options, sensor, notes)).round(9)
    rows = column.rows
    series = Series(rows.times_s, values_mm)
    series = tidying.in_order(series, rows.lines, add_repeats=False, notes=notes)
    zeroed = tidying.zeroings(series)
    if options.resets and re.fullmatch(r"\d\d-\d\d", options.resets):
        zeroed = _yearly(series, options)
    if len(zeroed):
        when = f"at {iso(series.times_s[zeroed[0]])} ({len(zeroed)} in all)"
        if options.resets or options.mode == "counter":
            series = tidying.with_zeroings_undone(series, zeroed)
            notes.append(f"the values restart from zero {when}; the earlier movement is added back")
        else:
            notes.append(
                f"the values drop to about zero {when}, and are left so; if the sensor was "
                "re-zeroed give --mode counter, or --resets 10-01 for a yearly date"
            )
    return Record("displacement", series, row_interval_s(series, options, sensor))


def _yearly(series: Series, options: ReadOptions) -> Ints:
    zone = options.timezone or options.default_timezone
    try:
        total = RainGauge(id="file", mode="counter", resets_on=options.resets, timezone=zone)
    except ValueError:
        raise InputError("--resets takes a month and day, such as 10-01") from None
    known = np.flatnonzero(np.isfinite(series.values))
    resets_s = scheduled_resets_s(total, series.times_s[0], series.times_s[-1])
    after = np.unique(series.times_s[known].searchsorted(resets_s))
    return known[after[(after > 0) & (after < len(known))]]
