"""A deployment's own history, in the form that files are read into."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.events import EventKind
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Series
from slopewatch.domain.times import parse_instant
from slopewatch.gauge_history import Neighbours, gauge_days, out_of_service, witnesses
from slopewatch.ingest.records import Record
from slopewatch.replay.dead_gauge import Surroundings
from slopewatch.replay.inputs import Inputs, chosen_gauges
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.sensors import RainGauge, Sensor
from slopewatch.settings.site import Site
from slopewatch.store import log, readings
from slopewatch.store.database import Database
from slopewatch.thresholds.health import Spans
from slopewatch.thresholds.movement.displacement import displacement_mm
from slopewatch.thresholds.rain.gauges.site_rain import site_rain


def stored_inputs(
    deployment: Deployment,
    site: Site,
    *,
    influx: bool = False,
    gauge_id: str | None = None,
    rain_only: bool = False,
    neighbours: Neighbours | None = None,
) -> Inputs:
    """All that the sensors have sent, as the service would judge it today."""
    gauges = chosen_gauges(site, gauge_id)
    movers = () if rain_only else site.displacement_sensors
    sensors: list[Sensor] = [*gauges, *movers]
    if not sensors:
        raise InputError(f"site {site.id} has no {'rain gauge' if rain_only else 'sensor'}")
    sent = (_from_influx if influx else _from_log)(deployment, site, sensors)
    if not (sent := {name: series for name, series in sent.items() if len(series)}):
        server = deployment.influx
        where = f"InfluxDB at {server.url}" if influx and server else deployment.store.path
        hint = "; --influx reads the long-term store" if server and not influx else ""
        names = ", ".join(sensor.id for sensor in sensors)
        raise InputError(f"{where} holds no readings of {site.id} {names}{hint}")

    reported, spans = from_operators(deployment, site)
    inputs = Inputs(reported=reported)
    inputs.notes += [f"{each.id} has no readings" for each in sensors if each.id not in sent]
    if gauges := tuple(gauge for gauge in gauges if gauge.id in sent):
        rain = site_rain(gauges, sent, spans).rain
        depths = Series(rain.end_s, rain.depth_mm)
        inputs.rain = Record("rain", depths, gauges[0].interval_s, rain=rain)
        inputs.surroundings = _surroundings(
            deployment, site, gauges[0], neighbours or Neighbours(())
        )
    for sensor in movers:
        if sensor.id in sent:
            series = displacement_mm(sensor, sent[sensor.id])
            for from_s, until_s in spans.get(sensor.id, ()):
                series.values[(series.times_s >= from_s) & (series.times_s < until_s)] = np.nan
            inputs.displacement[sensor.id] = Record("displacement", series, sensor.interval_s)
    return inputs


def _surroundings(
    deployment: Deployment, site: Site, settings: RainGauge, neighbours: Neighbours
) -> Surroundings | None:
    if not deployment.store.path.exists():
        return None
    gauge = neighbours.gauge(site, settings)
    with Database(deployment.store.path) as database, database.read() as db:
        days_of = partial(gauge_days, db, changed_s=-np.inf)
        found = witnesses(db, gauge, neighbours, days_of)
        return Surroundings(days_of(gauge), found, out_of_service(db, gauge.key))


def _from_influx(
    deployment: Deployment, site: Site, sensors: Sequence[Sensor]
) -> dict[str, Series]:
    if deployment.influx is None:
        raise InputError("the deployment has no [influx] table, so --influx cannot be used")
    from slopewatch.store.influx import Influx  # slow to import

    with Influx(deployment.influx) as client:
        return {
            each.id: client.series(*site.sensor_key(each.id), -np.inf, np.inf) for each in sensors
        }


def _from_log(deployment: Deployment, site: Site, sensors: Sequence[Sensor]) -> dict[str, Series]:
    if not deployment.store.path.exists():
        return {}
    with Database(deployment.store.path) as database, database.read() as db:
        return {each.id: readings.series(db, *site.sensor_key(each.id)) for each in sensors}


def from_operators(
    deployment: Deployment, site: Site
) -> tuple[list[Landslide], Mapping[str, Spans]]:
    """The landslides that they reported, and when they had each sensor out of service."""
    if not deployment.store.path.exists():
        return [], {}
    with Database(deployment.store.path) as database, database.read() as db:
        kinds = [EventKind.LANDSLIDE_REPORTED]
        reports = log.find(db, site_id=site.id, kinds=kinds, limit=sys.maxsize)
        spans = {each.id: out_of_service(db, site.sensor_key(each.id)) for each in site.sensors}
    landslides = [
        Landslide(*(parse_instant(str(report.detail[edge])) for edge in ("start", "end")))
        for report in reports
    ]
    return landslides, spans
