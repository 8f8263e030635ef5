"""A record as the values that a sensor would have sent, which is what the store keeps."""

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Bools, Floats, Series
from slopewatch.domain.times import HOUR_S, duration_text
from slopewatch.ingest.records.record import Record
from slopewatch.settings.sensors import MM_PER_UNIT, RainGauge, Sensor

_NEAR = 1.25  # a file's interval counts as the gauge's within this factor


def in_sensor_terms(record: Record, sensor: Sensor, stored: Series, notes: list[str]) -> Series:
    """The known values to store. `stored` is what the sensor has already, around the same time."""
    if sensor.factor != 1:
        notes.append(f"the values are taken as uncorrected: factor {sensor.factor:g} will apply")
    series = record.series
    if isinstance(sensor, RainGauge):
        series = _as_gauge(record, sensor, stored, notes)
    values = in_sensor_unit(series, sensor, calibrated=record.has_own_unit)
    known = np.isfinite(values)
    if isinstance(sensor, RainGauge) and sensor.mode in ("interval", "tips"):
        twice = _already_counted(Series(series.times_s, values), record, sensor, stored) & known
        if twice.any():
            notes.append(f"{twice.sum():,} rows left out: stored readings already count their rain")
        known &= ~twice
    return Series(series.times_s[known], values[known])


def in_sensor_unit(series_mm: Series, sensor: Sensor, *, calibrated: bool = True) -> Floats:
    """Millimetres in the sensor's unit, or as tips of the size that was then in use."""
    mm_per_value = np.full(len(series_mm), MM_PER_UNIT[sensor.unit])
    if isinstance(sensor, RainGauge) and sensor.tip_mm:
        mm_per_value[:] = sensor.tip_mm
        for change in sensor.calibrations if calibrated else ():
            if change.tip_mm:
                mm_per_value[series_mm.times_s > change.since.timestamp()] = change.tip_mm
    values: Floats = (series_mm.values / mm_per_value).round(9)
    return values


def _as_gauge(record: Record, gauge: RainGauge, stored: Series, notes: list[str]) -> Series:
    """In mm, or in mm/h for a gauge that sends rates."""
    if gauge.mode == "counter" and record.mode != "counter":
        raise InputError(
            f"{gauge.id} sends a running total, and this file's depths cannot be joined to it; "
            "give --mode counter if the file holds the total, or import it to another gauge"
        )
    coarse = record.interval_s > _NEAR * gauge.reports_every_s
    same_rates = record.mode == gauge.mode == "rate" and not coarse
    if record.written is not None and (gauge.mode == "counter" or same_rates):
        return record.written
    depths, span_s = record.series, min(record.interval_s, gauge.interval_s)
    if record.is_tip_log:
        depths, span_s = _summed(depths, gauge.interval_s, stored), gauge.interval_s
        notes.append(f"tips summed to the gauge's interval of {duration_text(span_s)}")
    elif coarse:
        depths = _shared_out(record, gauge, notes)
    elif record.mode == "counter":
        depths = _without_gap_totals(record, gauge, notes)
    if gauge.mode == "rate":
        return Series(depths.times_s, depths.values * HOUR_S / span_s)
    return depths


def _summed(tips: Series, interval_s: float, stored: Series) -> Series:
    phase_s = stored.times_s[-1] % interval_s if len(stored) else 0.0
    slots = np.ceil((tips.times_s - phase_s) / interval_s).astype(np.int64)
    depths_mm = np.bincount(slots - slots[0], np.nan_to_num(tips.values)).astype(float)
    return Series((slots[0] + np.arange(len(depths_mm))) * interval_s + phase_s, depths_mm)


def _shared_out(record: Record, gauge: RainGauge, notes: list[str]) -> Series:
    """Split each row evenly among the gauge's intervals. Over an hour, that would hide bursts."""
    parts = record.interval_s / gauge.interval_s
    theirs, ours = duration_text(record.interval_s), duration_text(gauge.interval_s)
    if record.interval_s > HOUR_S or not parts.is_integer():
        raise InputError(
            f"the rows are {theirs} apart, but {gauge.id} reports every {ours}, so each would be "
            f"misread as {ours} of rain; import it to a gauge with interval_minutes = "
            f"{record.interval_s / 60:g}, or give --interval {gauge.interval_minutes:g} if each "
            f"row does cover {ours}"
        )
    notes.append(f"each {theirs} row is shared evenly among {parts:g} readings of {ours}")
    rain = record.rainfall()
    rain = rain[rain.end_s - rain.start_s <= _NEAR * record.interval_s]
    counts = np.maximum(((rain.end_s - rain.start_s) / gauge.interval_s).round(), 1).astype(int)
    left = np.repeat(counts.cumsum(), counts) - np.arange(counts.sum()) - 1
    ends_s = np.repeat(rain.end_s, counts) - left * gauge.interval_s
    return Series(ends_s, np.repeat(rain.depth_mm / counts, counts))


def _without_gap_totals(record: Record, gauge: RainGauge, notes: list[str]) -> Series:
    """Drop a counter's first row after each gap: it holds more than one interval's rain."""
    rain = record.rainfall()
    fits = rain.end_s - rain.start_s <= _NEAR * gauge.reports_every_s
    if lost_mm := rain.depth_mm[~fits].sum():
        notes.append(f"{lost_mm:g} mm fell during gaps in the file, and is left as unknown")
    return Series(rain.end_s[fits], rain.depth_mm[fits])


def _already_counted(new: Series, record: Record, gauge: RainGauge, stored: Series) -> Bools:
    """Rows that overlap a stored reading other than the one that they revise."""
    if not len(stored) or not len(new):
        return np.zeros(len(new), bool)
    span_s = gauge.interval_s if record.is_tip_log else min(record.interval_s, gauge.interval_s)
    spans_s = np.minimum(np.diff(stored.times_s, prepend=-np.inf), gauge.interval_s)
    twin = np.minimum(new.times_s.searchsorted(stored.times_s), len(new) - 1)
    revised = (new.times_s[twin] == stored.times_s) & (
        (spans_s <= _NEAR * span_s) | (new.values[twin] == stored.values)
    )
    ends_s, starts_s = stored.times_s[~revised], (stored.times_s - spans_s)[~revised]
    # A row belongs to the stored interval that holds its middle.
    middles_s = new.times_s - span_s / 2
    holder = ends_s.searchsorted(middles_s)
    inside: Bools = np.append(starts_s, np.inf)[holder] <= middles_s
    return inside & ~np.isin(new.times_s, stored.times_s[revised])
