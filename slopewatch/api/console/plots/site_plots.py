"""A site's plots, from the store. What each costs is bounded, however dense the readings."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np

from slopewatch.api.console.plots.storm import storm_plot
from slopewatch.api.console.plots.timeline import POINTS, timeline_plot
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Series
from slopewatch.domain.states import MovementState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S
from slopewatch.reports.movement_plots import Plot, displacement_plot, inverse_velocity_plot
from slopewatch.reports.page import PALETTE
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.runtime.snapshots import Snapshot
from slopewatch.settings.route import Route
from slopewatch.settings.sensors import DisplacementSensor
from slopewatch.settings.site import Site
from slopewatch.store import digests, readings
from slopewatch.store.database import Connection
from slopewatch.thresholds.forecasts import Outlook
from slopewatch.thresholds.health import Spans
from slopewatch.thresholds.movement.displacement import usable_displacement
from slopewatch.thresholds.movement.tracker import Tracker, lookback_s, no_readings, track, usable
from slopewatch.thresholds.rain.gauges.site_rain import site_rain
from slopewatch.thresholds.rain.model import MEMORY_S

_STORM_S = 12 * DAY_S  # longer than the storms that a curve is drawn for
_MOST_VELOCITIES = 120  # each takes about a millisecond
_MOST_MOVING_SENSORS = 4
_MOVING = (MovementState.FAILURE_FORECAST, MovementState.ACCELERATING, MovementState.SLOWING)


class Subject(NamedTuple):
    """The site or route that is plotted."""

    site: Site
    status: SiteStatus | None
    outlook: Outlook | None
    out_of_service: Mapping[str, Spans]  # a used sensor's spans are its owner's

    @classmethod
    def of(cls, snapshot: Snapshot, site_id: str) -> Self:
        own = snapshot.site(site_id)
        keys = {sensor.id: own.site.sensor_key(sensor.id) for sensor in own.site.sensors}
        spans = {
            name: owner.state.out_of_service.get(key.sensor_id, ())
            for name, key in keys.items()
            if (owner := snapshot.sites.get(key.site_id))
        }
        return cls(own.site, own.status, own.outlook, spans)


def past_plots(db: Connection, subject: Subject, from_s: float, until_s: float) -> list[Plot]:
    site, span_s = subject.site, (from_s, until_s)
    rain = _rain(db, subject, from_s - _lead_in_s(site), until_s)
    peaks = digests.peaks(db, site.id, from_s, until_s, POINTS)
    return [
        timeline_plot(site, RiskLimits(site), rain, peaks, (), span_s),
        *_displacement(db, subject, from_s, until_s),
    ]


def present_plots(db: Connection, subject: Subject, from_s: float, now_s: float) -> list[Plot]:
    site, outlook, until_s = subject.site, subject.outlook, now_s + CLOCK_SKEW_S
    rain = _rain(db, subject, min(from_s - _lead_in_s(site), now_s - _STORM_S), until_s)
    peaks = digests.peaks(db, site.id, from_s, until_s, POINTS)
    if peaks and (status := subject.status):  # a row is stored only when something has changed
        latest = status.level, status.hazard_rate_per_year or 0, status.pir_per_year
        if status.time.timestamp() > peaks[-1].time_s:
            peaks.append(
                digests.EvaluationPeak(
                    status.time.timestamp(), *latest, None, peaks[-1].blind, False
                )
            )
    rules = site.rain.rules if site.rain and site.gauges and not isinstance(site, Route) else None
    steps = outlook.steps() if outlook else []
    return [
        timeline_plot(site, RiskLimits(site), rain, peaks, steps, (from_s, now_s)),
        *([] if rules is None else [storm_plot(rules, rain, now_s)]),
        *_displacement(db, subject, from_s, until_s),
        *_inverse_velocities(db, subject, until_s),
    ]


def _lead_in_s(site: Site) -> float:
    """With no surveyed rate the plot runs the rain model, which needs its whole memory."""
    return DAY_S if site.risk.hazards or isinstance(site, Route) else MEMORY_S


def _rain(db: Connection, subject: Subject, from_s: float, until_s: float) -> Rainfall:
    site = subject.site
    series = {
        g.id: readings.series(db, *site.sensor_key(g.id), from_s, until_s) for g in site.gauges
    }
    return site_rain(site.gauges, series, subject.out_of_service).rain


def _series(
    db: Connection,
    subject: Subject,
    sensor: DisplacementSensor,
    from_s: float,
    until_s: float,
) -> Series:
    stored = readings.series(db, *subject.site.sensor_key(sensor.id), from_s, until_s)
    spans = subject.out_of_service.get(sensor.id, ())
    return usable(usable_displacement(sensor, stored, spans))


def _displacement(
    db: Connection, subject: Subject, from_s: float, until_s: float
) -> Iterator[Plot]:
    """Every sensor on one plot, each from its first reading in view."""
    plots = []
    for number, sensor in enumerate(subject.site.displacement_sensors):
        if len(series := _series(db, subject, sensor, from_s, until_s)):
            moved = Series(series.times_s, (series.values - series.values[0]).round(3))
            plots.append(displacement_plot(moved, no_readings(until_s), subject.site.zone))
            line = {"color": PALETTE[number % len(PALETTE)], "width": 2}
            mode = "lines" if len(series) > 1 else "markers"
            plots[-1].data[0] |= {"name": sensor.id, "line": line, "mode": mode}
    if plots:
        layout = plots[0].layout
        layout["showlegend"] = True
        layout["yaxis"]["autorangeoptions"] = {"include": [-2, 5]}  # so that noise looks like noise
        caption = "Since each sensor's first reading in view, with any spikes and re-zeroing."
        yield Plot("Displacement", [plot.data[0] for plot in plots], layout, caption)


def _moving(subject: Subject) -> list[str]:
    """The sensors that are accelerating or lately were, the most alarming first."""
    movement = subject.status.movement if subject.status else []
    return [each.sensor for state in _MOVING for each in movement if each.state is state]


def _inverse_velocities(db: Connection, subject: Subject, until_s: float) -> Iterator[Plot]:
    site = subject.site
    sensors = {sensor.id: sensor for sensor in site.displacement_sensors}
    for sensor in (sensors[name] for name in _moving(subject)[:_MOST_MOVING_SENSORS]):
        series = _series(db, subject, sensor, until_s - lookback_s(sensor.interval_s), until_s)
        if (latest := Tracker(site.movement, series).latest) is None:
            continue
        recent = series.between(latest.onset_s or until_s - 7 * DAY_S)
        # Denser towards the present, where the forecast is decided.
        back = np.unique(np.linspace(1, len(recent) ** 0.5, _MOST_VELOCITIES) ** 2 // 1)
        rows = -back[back > 1][::-1].astype(int)
        earlier = track(site.movement, Series(recent.times_s[rows], recent.values[rows]))
        plot = inverse_velocity_plot(site.movement, [*earlier, latest], site.zone)
        if plot.data[0]["x"]:
            yield plot._replace(title=f"{plot.title}: {sensor.id}")
