"""Millimetres turned into what a sensor with given settings would send."""

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import HOUR_S
from slopewatch.settings.sensors import MM_PER_UNIT, RainGauge, Sensor


def as_sent(sensor: Sensor, series_mm: Series) -> Series:
    """Depths per interval, or positions, in the sensor's mode and unit."""
    known = np.isfinite(series_mm.values)
    times_s, values_mm = series_mm.times_s[known], series_mm.values[known]
    if not isinstance(sensor, RainGauge):
        return Series(times_s, (values_mm / MM_PER_UNIT[sensor.unit] / sensor.factor).round(7))
    if sensor.resets_at is not None or sensor.resets_on is not None:
        raise InputError(f"{sensor.id} is a counter that resets itself, which is not simulated")
    step_mm = np.full(len(times_s), sensor.tip_mm or MM_PER_UNIT[sensor.unit])
    factor = np.full(len(times_s), sensor.factor)
    for change in sensor.calibrations:
        after = times_s > change.since.timestamp()
        step_mm[after] = change.tip_mm or step_mm[after]
        factor[after] = change.factor or factor[after]
    total = (values_mm / step_mm / factor).cumsum()
    if sensor.tip_mm:
        total = np.floor(total + 1e-6)
    if sensor.mode == "counter":
        values = total.round(7) % sensor.counter_modulus if sensor.counter_modulus else total
    else:
        values = np.diff(total, prepend=0)
    if sensor.mode == "rate":
        values = values * HOUR_S / sensor.interval_s
    return Series(times_s, values.round(7))
