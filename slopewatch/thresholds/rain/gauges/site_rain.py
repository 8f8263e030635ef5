"""One record of rain from a site's gauges, each the backup of those before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Bools, Series
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SensorStatus
from slopewatch.settings.sensors import RainGauge
from slopewatch.thresholds import health
from slopewatch.thresholds.health import Finding, Spans
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain
from slopewatch.thresholds.rain.gauges.neighbours import dry_while_neighbours_wet

_BLOCKED = Finding(
    SensorState.DRY_WHILE_NEIGHBOURS_WET,
    "it caught little or none of the rain at the site's other gauges; its funnel may be blocked",
)


@dataclass(frozen=True, slots=True)
class SiteRain:
    rain: Rainfall
    sensors: list[SensorStatus]
    degraded: bool  # a backup is standing in, or the gauge in use is suspect
    next_change_s: float  # when a state next changes by time alone; inf if none does


def site_rain(
    gauges: Sequence[RainGauge],
    series: Mapping[str, Series],
    now_s: float,
    out_of_service: Mapping[str, Spans],
    clock_faults: Mapping[str, float],
) -> SiteRain:
    """The site's rain and its gauges' health, from their raw values up to now."""
    derived = [gauge_rain(gauge, series.get(gauge.id) or Series.empty()) for gauge in gauges]
    rains = [
        _in_service(each.rain, out_of_service.get(gauge.id, ()))
        for gauge, each in zip(gauges, derived, strict=True)
    ]
    blocked = _blocked(gauges, rains)

    findings, lasts_s, reporting, sound = [], [], [], []
    next_change_s = math.inf
    for n, (gauge, each) in enumerate(zip(gauges, derived, strict=True)):
        last_s = health.last_reading_s(each.depths)
        spans, fault_s = out_of_service.get(gauge.id, ()), clock_faults.get(gauge.id)
        doubt = health.rain_out_of_range(each) or health.rain_stuck(each)
        doubt = doubt or (_BLOCKED if blocked[n][-1:].any() else None)
        findings.append(health.diagnose(gauge, last_s, now_s, spans, fault_s, doubt))
        lasts_s.append(last_s)
        change_s = health.next_change_s(gauge, last_s, now_s, spans, fault_s)
        next_change_s = min(next_change_s, change_s)
        if not (health.out_of_service(spans, now_s) or health.silent(gauge, last_s, now_s)):
            reporting.append(n)
            if doubt is None:
                sound.append(n)

    in_use = next(iter(sound or reporting), None)
    sensors = [
        health.status(gauge, findings[n], lasts_s[n], n == in_use) for n, gauge in enumerate(gauges)
    ]
    degraded = in_use is not None and (in_use > 0 or not sound)
    return SiteRain(_merged(gauges, rains, blocked), sensors, degraded, next_change_s)


def _in_service(rain: Rainfall, spans: Spans) -> Rainfall:
    """Whole intervals go, so that water poured in to test a counter is not booked afterwards."""
    for from_s, until_s in spans:
        rain = rain[(rain.end_s <= from_s) | (rain.start_s >= until_s)]
    return rain


def _blocked(gauges: Sequence[RainGauge], rains: Sequence[Rainfall]) -> list[Bools]:
    witnesses = [
        (gauge, _only(rain, (rain.fresh_until_s > rain.end_s) & _is_fine(gauge, rain)))
        for gauge, rain in zip(gauges, rains, strict=True)
    ]
    return [
        dry_while_neighbours_wet(gauge, rains[n], witnesses[:n] + witnesses[n + 1 :])
        for n, gauge in enumerate(gauges)
    ]


def _merged(
    gauges: Sequence[RainGauge], rains: Sequence[Rainfall], blocked: Sequence[Bools]
) -> Rainfall:
    """Trusted readings first, then a counter's total over an outage, then suspect readings."""
    if len(gauges) < 2:
        return rains[0] if rains else Rainfall.empty()
    trusted, coarse, suspect = [], [], []
    for gauge, rain, missed in zip(gauges, rains, blocked, strict=True):
        sound = (rain.fresh_until_s > rain.end_s) & ~missed
        fine = sound & _is_fine(gauge, rain)
        trusted.append(_only(rain, fine))
        if trusted[-1] is not rain:
            coarse.append(rain[sound & ~fine])
            doubted = rain[~sound]
            suspect.append(replace(doubted, fresh_until_s=doubted.end_s))
    return reduce(_gaps_filled, (*trusted, *coarse, *suspect))


def _is_fine(gauge: RainGauge, rain: Rainfall) -> Bools:
    """False for a counter's total over an outage, which cannot say when its rain fell."""
    return rain.end_s - rain.start_s <= 2.5 * gauge.reports_every_s


def _only(rain: Rainfall, rows: Bools) -> Rainfall:
    return rain if rows.all() else rain[rows]


def _gaps_filled(rain: Rainfall, other: Rainfall) -> Rainfall:
    """`rain`, and in its gaps the share of `other` that fell there."""
    if not len(rain) or not len(other):
        return rain if len(rain) else other
    from_s = np.concatenate(((-np.inf,), rain.end_s))
    until_s = np.concatenate((rain.start_s, (np.inf,)))
    is_gap = until_s > from_s
    from_s, until_s = from_s[is_gap], until_s[is_gap]
    first = other.end_s.searchsorted(from_s, "right")
    counts = other.start_s.searchsorted(until_s) - first
    if not counts.any():
        return rain

    gap = np.arange(len(counts)).repeat(counts)
    whole = other[np.arange(len(gap)) + (first - counts.cumsum() + counts)[gap]]
    start_s = np.maximum(whole.start_s, from_s[gap])
    end_s = np.minimum(whole.end_s, until_s[gap])
    depth_mm = whole.depth_mm * ((end_s - start_s) / (whole.end_s - whole.start_s))
    fresh_until_s = end_s + (whole.fresh_until_s - whole.end_s)
    both = Rainfall(
        np.concatenate((rain.start_s, start_s)),
        np.concatenate((rain.end_s, end_s)),
        np.concatenate((rain.depth_mm, depth_mm)),
        np.concatenate((rain.fresh_until_s, fresh_until_s)),
        np.concatenate((rain.spike, whole.spike)),
    )
    return both[both.end_s.argsort(kind="stable")]
