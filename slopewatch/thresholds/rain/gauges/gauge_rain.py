"""What one gauge sent, as depths over intervals. Live running, replay and `read` all use this."""

from dataclasses import dataclass

import numpy as np

from slopewatch.domain.rainfall import Rainfall, Spike
from slopewatch.domain.readings import Bools, Floats, Series
from slopewatch.domain.times import HOUR_S, duration_text
from slopewatch.settings.sensors import MM_PER_UNIT, RainGauge
from slopewatch.thresholds.rain.gauges.checks import Flag, FlagKind, most_rain_mm, spikes, stuck
from slopewatch.thresholds.rain.gauges.counters import counter_steps

# A reading this much later than due still follows on from the last: radios do not keep time.
_JITTER = 1.25
_LARGEST_VALUE = 1e15


@dataclass(frozen=True, slots=True)
class GaugeRain:
    depths: Series  # mm for each reading; NaN is unknown
    rain: Rainfall
    flags: list[Flag]  # in time order


def gauge_rain(gauge: RainGauge, series: Series) -> GaugeRain:
    """Depths from raw values. Apart from its spike mark, none depends on a later reading."""
    times_s = series.times_s
    values, flags = _measurements(gauge, series)
    mm_per_value = _mm_per_value(gauge, times_s)
    if gauge.mode == "counter":
        start_s, amount = times_s - gauge.interval_s, np.full(len(series), np.nan)
        sent = ~np.isnan(values)
        totals = Series(times_s[sent], values[sent])
        start_s[sent], amount[sent], breaks = counter_steps(gauge, totals, mm_per_value[sent])
        flags += breaks
        depth_mm = (amount * mm_per_value).round(9)
    else:
        start_s, amount = _starts_s(gauge, times_s), values
        depth_mm = values * mm_per_value
        # A rate is judged as if it had lasted a whole interval, however soon it was sent.
        judged_mm = depth_mm * (gauge.interval_s / HOUR_S) if gauge.mode == "rate" else depth_mm
        impossible = judged_mm > most_rain_mm(gauge, 0)
        flags += [_too_much(gauge, times_s[row], judged_mm[row]) for row in impossible.nonzero()[0]]
        if gauge.mode == "rate":
            depth_mm *= (times_s - start_s) / HOUR_S
        depth_mm[impossible] = np.nan

    known = ~np.isnan(depth_mm)
    rain = _checked(gauge, start_s[known], times_s[known], depth_mm[known], amount[known], flags)
    if gauge.heartbeat_minutes is not None:
        rain = _with_quiet_spells_dry(gauge, rain, times_s, known)
    return GaugeRain(Series(times_s, depth_mm), rain, sorted(flags))


def _measurements(gauge: RainGauge, series: Series) -> tuple[Floats, list[Flag]]:
    """The values, with NaN for each that cannot be a measurement."""
    values = series.values
    bad = (values < 0) | (values > min(gauge.counter_modulus or np.inf, _LARGEST_VALUE))
    for sentinel in gauge.sentinels:
        if sentinel >= 0:
            bad |= values == sentinel
    flags = [
        Flag(float(time_s), FlagKind.OUT_OF_RANGE, f"{value:.10g} is not a measurement of rain")
        for time_s, value in zip(series.times_s[bad], values[bad], strict=True)
    ]
    return np.where(bad, np.nan, values), flags


def _mm_per_value(gauge: RainGauge, times_s: Floats) -> Floats:
    unit_mm, factor = gauge.tip_mm or MM_PER_UNIT[gauge.unit], gauge.factor
    mm_per_value = np.full(len(times_s), unit_mm * factor)
    for change in gauge.calibrations:
        unit_mm, factor = change.tip_mm or unit_mm, change.factor or factor
        # A reading stamped at the change holds the rain from before it.
        mm_per_value[times_s.searchsorted(change.since.timestamp(), "right") :] = unit_mm * factor
    return mm_per_value


def _starts_s(gauge: RainGauge, times_s: Floats) -> Floats:
    start_s = times_s - gauge.interval_s
    follows_on = times_s[1:] - times_s[:-1] <= _JITTER * gauge.interval_s
    np.copyto(start_s[1:], times_s[:-1], where=follows_on)
    return start_s


def _too_much(gauge: RainGauge, time_s: float, depth_mm: float) -> Flag:
    words = (
        f"{depth_mm:.10g} mm in {duration_text(gauge.interval_s)} is over the limit of"
        f" {most_rain_mm(gauge, 0):.0f} mm that max_daily_mm sets, so it counts as unknown"
    )
    return Flag(float(time_s), FlagKind.OUT_OF_RANGE, words)


def _checked(
    gauge: RainGauge,
    start_s: Floats,
    end_s: Floats,
    depth_mm: Floats,
    amount: Floats,
    flags: list[Flag],
) -> Rainfall:
    """The known intervals with their trust and spike marks, adding a flag for each doubt."""
    fresh_until_s = end_s + gauge.stale_after_s
    repeating = stuck(gauge, start_s, end_s, amount)
    if repeating.any():
        fresh_until_s[repeating] = end_s[repeating]
        hours = f"{gauge.stuck_after_hours:g} h"
        for row in (repeating[1:] & ~repeating[:-1]).nonzero()[0] + 1:
            words = f"every reading for {hours} or more has been {depth_mm[row]:g} mm"
            flags.append(Flag(float(end_s[row]), FlagKind.STUCK, words))
    marks = spikes(gauge, start_s, end_s, depth_mm)
    for row in (marks == Spike.UNCONFIRMED.value).nonzero()[0]:
        words = f"{depth_mm[row]:g} mm is a lone burst; it counts, but cannot close a road"
        flags.append(Flag(float(end_s[row]), FlagKind.SPIKE, words))
    return Rainfall(start_s, end_s, depth_mm, fresh_until_s, marks)


def _with_quiet_spells_dry(
    gauge: RainGauge, rain: Rainfall, times_s: Floats, known: Bools
) -> Rainfall:
    """Silence no longer than the heartbeat was dry, and the rain fell in the last interval."""
    before_s = np.concatenate(((-np.inf,), times_s))[:-1][known]
    quiet_s = rain.end_s - before_s
    quiet = (quiet_s > _JITTER * gauge.interval_s) & (quiet_s <= _JITTER * gauge.reports_every_s)
    if gauge.mode == "counter":
        quiet &= rain.start_s == before_s  # not across a break in the count
    wet = quiet & (rain.depth_mm > 0)
    start_s = np.where(wet, rain.end_s - gauge.interval_s, np.where(quiet, before_s, rain.start_s))
    rows = wet.nonzero()[0]
    return Rainfall(
        np.insert(start_s, rows, before_s[rows]),
        np.insert(rain.end_s, rows, start_s[rows]),
        np.insert(rain.depth_mm, rows, 0.0),
        # The dry spell is no sign of life: only the reading before it was.
        np.insert(rain.fresh_until_s, rows, before_s[rows] + gauge.stale_after_s),
        np.insert(rain.spike, rows, Spike.NO.value),
    )
