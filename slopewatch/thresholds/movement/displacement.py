"""A displacement sensor's values in millimetres."""

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.settings.sensors import MM_PER_UNIT, DisplacementSensor
from slopewatch.thresholds.health import Spans


def displacement_mm(sensor: DisplacementSensor, series: Series) -> Series:
    """The same rows, with NaN for a no-data code or a value outside the sensor's range."""
    with np.errstate(over="ignore"):
        values_mm = series.values * (MM_PER_UNIT[sensor.unit] * sensor.factor)
    valid = (values_mm >= sensor.min_mm) & (values_mm <= sensor.max_mm)
    valid &= ~(series.values[:, None] == sensor.sentinels).any(axis=1)
    return Series(series.times_s, np.where(valid, values_mm, np.nan))


def usable_displacement(
    sensor: DisplacementSensor, series: Series, out_of_service: Spans
) -> Series:
    """In millimetres, without the rows that are unknown or were taken while out of service."""
    series = displacement_mm(sensor, series)
    keep = np.isfinite(series.values)
    for from_s, until_s in out_of_service:
        keep &= (series.times_s < from_s) | (series.times_s >= until_s)
    return Series(series.times_s[keep], series.values[keep])
