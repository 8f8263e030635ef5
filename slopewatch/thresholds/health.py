"""Whether a sensor is well: one small function for each check, and the state they add up to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SensorStatus
from slopewatch.domain.times import iso, to_datetime
from slopewatch.settings.sensors import DisplacementSensor, Sensor
from slopewatch.thresholds.movement.displacement import displacement_mm
from slopewatch.thresholds.rain.gauges.checks import FlagKind
from slopewatch.thresholds.rain.gauges.gauge_rain import GaugeRain

Spans = Sequence[tuple[float, float]]


class Finding(NamedTuple):
    """A detail gives times rather than ages, so that it stays true until the state changes."""

    state: SensorState
    detail: str = ""


def out_of_service(spans: Spans, now_s: float) -> Finding | None:
    ends_s = [until_s for from_s, until_s in spans if from_s <= now_s < until_s]
    if not ends_s:
        return None
    until = iso(max(ends_s)) if math.isfinite(max(ends_s)) else "further notice"
    return Finding(SensorState.OUT_OF_SERVICE, f"out of service until {until}")


def clock_wrong(sensor: Sensor, fault_s: float | None, now_s: float) -> Finding | None:
    """Held for the stale limit, so that a clock that is wrong now and then does not flap."""
    if fault_s is None or now_s >= fault_s + sensor.stale_after_s:
        return None
    return Finding(SensorState.CLOCK_WRONG, f"its message at {iso(fault_s)} had an impossible time")


def silent(sensor: Sensor, last_s: float | None, now_s: float) -> Finding | None:
    if last_s is None:
        return Finding(SensorState.NEVER_REPORTED, "no reading has been received")
    if now_s < last_s + sensor.stale_after_s:
        return None
    return Finding(SensorState.SILENT, f"no reading since {iso(last_s)}")


def late(sensor: Sensor, last_s: float | None, now_s: float) -> Finding | None:
    if last_s is None or now_s < last_s + _late_after_s(sensor):
        return None
    return Finding(SensorState.LATE, f"a reading was due at {iso(last_s + sensor.reports_every_s)}")


def rain_out_of_range(gauge: GaugeRain) -> Finding | None:
    """The last reading is impossible, or is the second running that breaks a count."""
    if not gauge.flags or gauge.flags[-1].time_s != gauge.depths.times_s[-1]:
        return None
    last = gauge.flags[-1]
    erratic = last.kind is FlagKind.COUNTER_UNCONFIRMED and np.isnan(gauge.depths.values[-2])
    if last.kind is FlagKind.OUT_OF_RANGE or erratic:
        return Finding(SensorState.OUT_OF_RANGE, last.words)
    return None


def rain_stuck(gauge: GaugeRain) -> Finding | None:
    if not len(gauge.rain) or gauge.rain.fresh_until_s[-1] > gauge.rain.end_s[-1]:
        return None
    words = [flag.words for flag in gauge.flags if flag.kind is FlagKind.STUCK]
    return Finding(SensorState.STUCK, words[-1]) if words else None


def displacement_out_of_range(sensor: DisplacementSensor, series: Series) -> Finding | None:
    last = Series(series.times_s[-1:], series.values[-1:])
    if not len(last) or not math.isnan(displacement_mm(sensor, last).values[0]):
        return None
    return Finding(SensorState.OUT_OF_RANGE, f"{last.values[0]:.10g} is outside its valid range")


def displacement_stuck(sensor: DisplacementSensor, series: Series) -> Finding | None:
    rows = sensor.stuck_after_readings
    if rows is None or len(series) < rows or (series.values[-rows:] != series.values[-1]).any():
        return None
    return Finding(SensorState.STUCK, f"its last {rows} readings were all {series.values[-1]:.10g}")


def diagnose(
    sensor: Sensor,
    last_s: float | None,
    now_s: float,
    spans: Spans,
    clock_fault_s: float | None,
    in_its_values: Finding | None,
) -> Finding:
    """The finding that most explains the others."""
    return (
        out_of_service(spans, now_s)
        or clock_wrong(sensor, clock_fault_s, now_s)
        or silent(sensor, last_s, now_s)
        or in_its_values
        or late(sensor, last_s, now_s)
        or Finding(SensorState.OK)
    )


def next_change_s(
    sensor: Sensor, last_s: float | None, now_s: float, spans: Spans, clock_fault_s: float | None
) -> float:
    """The next time at which the state can change with no new message; inf if there is none."""
    times_s = [time_s for span in spans for time_s in span]
    if last_s is not None:
        times_s += (last_s + _late_after_s(sensor), last_s + sensor.stale_after_s)
    if clock_fault_s is not None:
        times_s.append(clock_fault_s + sensor.stale_after_s)
    return min((time_s for time_s in times_s if time_s > now_s), default=math.inf)


def last_reading_s(series: Series) -> float | None:
    return float(series.times_s[-1]) if len(series) else None


def status(sensor: Sensor, finding: Finding, last_s: float | None, in_use: bool) -> SensorStatus:
    return SensorStatus(
        id=sensor.id,
        kind=sensor.kind,
        state=finding.state,
        detail=finding.detail,
        last_reading=None if last_s is None else to_datetime(last_s),
        in_use=in_use,
    )


def displacement_health(
    sensor: DisplacementSensor,
    series_tail: Series,
    now_s: float,
    out_of_service_spans: Spans,
    clock_fault_s: float | None,
) -> SensorStatus:
    """The state of a displacement sensor, from its latest raw values."""
    last_s = last_reading_s(series_tail)
    doubt = displacement_out_of_range(sensor, series_tail) or displacement_stuck(
        sensor, series_tail
    )
    finding = diagnose(sensor, last_s, now_s, out_of_service_spans, clock_fault_s, doubt)
    withdrawn = finding.state is SensorState.OUT_OF_SERVICE
    return status(
        sensor, finding, last_s, not (withdrawn or doubt or silent(sensor, last_s, now_s))
    )


def _late_after_s(sensor: Sensor) -> float:
    """Half-way from when a reading is due to when the sensor counts as silent."""
    return min((sensor.reports_every_s + sensor.stale_after_s) / 2, sensor.stale_after_s)
