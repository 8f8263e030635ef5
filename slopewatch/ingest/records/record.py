"""A file of rain or displacement, in UTC and millimetres."""

from dataclasses import dataclass

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats, Series
from slopewatch.domain.times import HOUR_S, MINUTE_S
from slopewatch.ingest.records import tidying
from slopewatch.ingest.records.columns import Column
from slopewatch.ingest.records.labels import UNIT_MM, unit_in, words
from slopewatch.ingest.records.options import Kind, Mode, ReadOptions
from slopewatch.settings.sensors import Sensor


@dataclass(frozen=True)
class Record:
    kind: Kind
    # Rain is the depth in the interval that ends at each time, even one too large to believe.
    series: Series
    interval_s: float
    notes: tuple[str, ...] = ()
    mode: Mode = "interval"
    written: Series | None = None  # a counter's totals in mm, or rates in mm/h
    is_tip_log: bool = False  # rows come only with rain, and the time between them was dry
    has_own_unit: bool = True  # False where the sensor's settings had to supply it
    rain: Rainfall | None = None

    def rainfall(self) -> Rainfall:
        """The rain without impossible depths, and with isolated bursts marked."""
        if self.rain is None:
            return Rainfall.from_depths(self.series, self.interval_s)
        return self.rain


def iso_texts(times_s: Floats) -> list[str]:
    """`domain.times.iso` for a whole record at once."""
    moments = np.datetime_as_string((times_s * 1000).round().astype("datetime64[ms]"))
    return [f"{text.removesuffix('.000')}Z" for text in moments.tolist()]


def mm_per_value(
    column: Column, options: ReadOptions, sensor: Sensor | None, notes: list[str]
) -> float:
    if options.unit is not None:
        unit = unit_in(words(options.unit))
        if unit is None or options.tip_mm:
            cause = "--tip sets the unit" if unit else f"there is no unit {options.unit!r}"
            raise InputError(
                f"{cause}; give --tip alone, or --unit with one of: {', '.join(UNIT_MM)}"
            )
        if column.unit not in (None, unit):
            notes.append(
                f"values read in {unit} as --unit says, though the file says {column.unit}"
            )
        return UNIT_MM[unit]
    unit = column.unit or (sensor.unit if sensor else "mm")
    if column.unit is None:
        notes.append(
            f"column {column.name} names no unit, so read as {unit}; give --unit if it is not"
        )
    elif unit != "mm":
        notes.append(f"values converted from {unit} to mm")
    return UNIT_MM[unit]


def row_interval_s(series: Series, options: ReadOptions, sensor: Sensor | None) -> float:
    if options.interval_minutes:
        return options.interval_minutes * MINUTE_S
    return tidying.usual_step_s(series.times_s) or (sensor.interval_s if sensor else HOUR_S)
