"""A displacement sensor's values in millimetres."""

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.settings.sensors import MM_PER_UNIT, DisplacementSensor


def displacement_mm(sensor: DisplacementSensor, series: Series) -> Series:
    """The same rows, with NaN for a no-data code or a value outside the sensor's range."""
    with np.errstate(over="ignore"):
        values_mm = series.values * (MM_PER_UNIT[sensor.unit] * sensor.factor)
    valid = (values_mm >= sensor.min_mm) & (values_mm <= sensor.max_mm)
    valid &= ~(series.values[:, None] == sensor.sentinels).any(axis=1)
    return Series(series.times_s, np.where(valid, values_mm, np.nan))
