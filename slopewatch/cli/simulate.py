"""`simulate`: sensors, signs and relays that speak the real protocols."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.common import Config, note
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import DAY_S, HOUR_S, parse_instant

if TYPE_CHECKING:
    from slopewatch.settings.deployment import Settings
    from slopewatch.settings.site import Site

commands = typer.Typer()
simulate = typer.Typer(no_args_is_help=True)
commands.add_typer(simulate, name="simulate", help="Simulated sensors and signs, for drills.")


def _finite(value: float) -> float:
    if math.isnan(value):
        raise typer.BadParameter("give a number")
    return value


def _number(text: str, most: float, least: float = 0) -> Any:
    return typer.Option(min=least, max=most, help=text, callback=_finite)


def _names(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="ID", help=f"{text} May be repeated.")


SiteId = Annotated[str, typer.Argument(help="The site's id.")]
Sensors = Annotated[list[str] | None, _names("--sensor", "Only this sensor.")]
Signs = Annotated[list[str] | None, _names("--sign", "Only this sign.")]
StuckOn = Annotated[list[str] | None, _names("--stuck-on", "This sign stays lit.")]
StuckOff = Annotated[list[str] | None, _names("--stuck-off", "This sign's lamps have failed.")]
Local = Annotated[list[str] | None, _names("--local", "This sign is switched off at its cabinet.")]
Drop = Annotated[float, _number("Share of readings that are lost.", 1)]
Duplicate = Annotated[float, _number("Share of readings that are sent twice.", 1)]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same values.")]
Once = Annotated[bool, typer.Option("--once", help="Send what is already due, and stop.")]
Live = Annotated[bool, typer.Option("--live", help="Although the deployment is no exercise.")]


@simulate.command()
def gauges(
    config: Config,
    site_id: SiteId,
    total_mm: Annotated[float, _number("The storm's depth.", 5000)] = 90,
    hours: Annotated[float, _number("The storm's length.", 2400, 0.1)] = 18,
    started_hours_ago: Annotated[float, _number("Negative: yet to come.", 2400, -2400)] = 14,
    weather: Annotated[
        bool, typer.Option("--weather", help="The site's climate, in place of one storm.")
    ] = False,
    history_days: Annotated[float, _number("Days of readings before that start.", 400)] = 3,
    days: Annotated[float, _number("How long to go on reporting.", 400)] = 30,
    sensor: Sensors = None,
    drop: Drop = 0,
    duplicate: Duplicate = 0,
    seed: Seed = 0,
    once: Once = False,
    live: Live = False,
) -> None:
    """A storm on the site's gauges. Its past is sent at once, and the rest in real time."""
    from slopewatch.simulators import drill, storm
    from slopewatch.simulators.player import Faults

    settings, site = _load_for_drill(config, site_id, live)
    series, now_s = {}, time.time()
    for name in _chosen("gauge", [gauge.id for gauge in site.gauges], sensor):
        interval_s = site.sensor(name).interval_s
        start_s = min(now_s - started_hours_ago * HOUR_S, now_s + days * DAY_S)
        first_s = drill.interval_start_s(min(start_s, now_s) - history_days * DAY_S, interval_s)
        span_s = now_s + days * DAY_S - first_s
        if weather:
            climate_mm = _mean_annual_mm(settings, site, name)
            rain = storm.weather(
                first_s, span_s / DAY_S, mean_annual_mm=climate_mm, interval_s=interval_s, seed=seed
            )
        else:
            before_s = drill.interval_start_s(start_s, interval_s) - first_s
            rain = storm.storm(
                first_s,
                total_mm=total_mm,
                duration_s=hours * HOUR_S,
                dry_before_s=before_s,
                dry_after_s=max(span_s - before_s - hours * HOUR_S, 0),
                interval_s=interval_s,
                seed=seed,
            )
        series[name] = rain.between(until_s=first_s + span_s)
    drill.play(settings, site, series, Faults(drop, duplicate, seed=seed), once, note)


@simulate.command()
def slope(
    config: Config,
    site_id: SiteId,
    fails_in_hours: Annotated[
        float, _number("Accelerate to failure then. With 0 it only creeps.", 9600)
    ] = 0,
    creep_mm_per_day: Annotated[float, _number("Its steady velocity.", 10_000)] = 0.1,
    noise_mm: Annotated[float, _number("Standard deviation of each reading.", 1000)] = 0.2,
    history_days: Annotated[float, _number("Days of readings before now.", 400)] = 30,
    days: Annotated[float, _number("How long to go on reporting.", 400)] = 30,
    sensor: Sensors = None,
    drop: Drop = 0,
    duplicate: Duplicate = 0,
    seed: Seed = 0,
    once: Once = False,
    live: Live = False,
) -> None:
    """A creeping or failing slope on the site's displacement sensors."""
    from slopewatch.simulators import drill
    from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
    from slopewatch.simulators.player import Faults
    from slopewatch.simulators.storm import count_intervals

    settings, site = _load_for_drill(config, site_id, live)
    series, now_s = {}, time.time()
    known = [each.id for each in site.displacement_sensors]
    for name in _chosen("displacement sensor", known, sensor):
        interval_s = site.sensor(name).interval_s
        count_intervals((history_days + days) * DAY_S, interval_s)
        series[name] = simulate_creep(
            drill.interval_start_s(now_s - history_days * DAY_S, interval_s),
            now_s + days * DAY_S,
            failure=Failure(now_s + fails_in_hours * HOUR_S) if fails_in_hours else None,
            creep_mm_per_day=creep_mm_per_day,
            instrument=Instrument(interval_s, noise_mm),
            seed=seed + known.index(name),
        ).series
    drill.play(settings, site, series, Faults(drop, duplicate, seed=seed), once, note)


@simulate.command("file")
@reads_files
def recorded_file(
    config: Config,
    site_id: SiteId,
    sensor: Annotated[str, typer.Argument(help="The sensor that the file stands in for.")],
    file: Annotated[Path, typer.Argument(help="Any file that `read` understands.")],
    reading: Reading,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The record's moment that becomes now. Default: its end."
        ),
    ] = None,
    history_days: Annotated[float, _number("Days of the record before that moment.", 400)] = 90,
    drop: Drop = 0,
    duplicate: Duplicate = 0,
    seed: Seed = 0,
    once: Once = False,
    live: Live = False,
) -> None:
    """A recorded file, moved to the present."""
    from slopewatch.domain.readings import Series
    from slopewatch.domain.zones import time_zone
    from slopewatch.ingest.records import ReadOptions, read_record
    from slopewatch.simulators import drill
    from slopewatch.simulators.player import Faults

    settings, site = _load_for_drill(config, site_id, live)
    instrument = site.sensor(sensor)
    options = ReadOptions(kind=instrument.kind, default_timezone=site.timezone, **reading)
    record = read_record(file, options)
    for line in record.notes:
        note(line)
    if instrument.kind == "rain" and record.interval_s > 1.5 * instrument.interval_s:
        raise InputError(
            f"{file} has a row every {record.interval_s / 60:g} minutes, too seldom for {sensor}; "
            "set the gauge's interval_minutes to match"
        )
    zone = time_zone(reading["timezone"] or site.timezone)
    rows = record.series.between(until_s=parse_instant(at, zone) + 1e-3 if at else math.inf)
    if not len(rows):
        raise InputError(f"{file} has no row at or before {at or 'its end'}")
    played = record.series.between(rows.times_s[-1] - history_days * DAY_S)
    shift_s = drill.interval_start_s(time.time(), instrument.interval_s) - rows.times_s[-1]
    series = {sensor: Series(played.times_s + shift_s, played.values)}
    drill.play(settings, site, series, Faults(drop, duplicate, seed=seed), once, note)


@simulate.command()
def signs(
    config: Config,
    site_id: SiteId,
    sign: Signs = None,
    stuck_on: StuckOn = None,
    stuck_off: StuckOff = None,
    local: Local = None,
    live: Live = False,
) -> None:
    """The site's MQTT signs and barriers."""
    from slopewatch.simulators import drill
    from slopewatch.simulators.mqtt_signs import MqttSigns

    settings, site = _load_for_drill(config, site_id, live)
    names = _chosen("MQTT sign", [each.id for each in site.signs if not each.relay], sign)
    simulated = MqttSigns(settings.deployment.mqtt, site.id, names, time.time)
    drill.break_lamps(simulated.lamps, stuck_on or [], stuck_off or [], local or [])
    with simulated:
        drill.watch(simulated.lamps, note)


@simulate.command()
def relays(
    config: Config,
    site_id: SiteId,
    sign: Signs = None,
    stuck_on: StuckOn = None,
    stuck_off: StuckOff = None,
    local: Local = None,
    bind: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
) -> None:
    """The site's Modbus and HTTP relays, on the ports that its settings give."""
    from slopewatch.settings.files import load_settings
    from slopewatch.simulators import drill

    site = load_settings(config).site(site_id)
    names = _chosen("relay", [each.id for each in site.signs if each.modbus or each.http], sign)
    with drill.relays([each for each in site.signs if each.id in names], bind) as lamps:
        drill.break_lamps(lamps, stuck_on or [], stuck_off or [], local or [])
        drill.watch(lamps, note)


def _load_for_drill(config: Path, site_id: str, live: bool) -> tuple["Settings", "Site"]:
    from slopewatch.settings.files import load_settings

    settings = load_settings(config)
    site = settings.site(site_id)
    if not settings.deployment.exercise and not live:
        raise InputError(
            f"{settings.path} is not marked as an exercise, so simulated messages would be stored "
            "and acted on as real; set exercise = true, or add --live"
        )
    return settings, site


def _mean_annual_mm(settings: "Settings", site: "Site", gauge_id: str) -> float:
    """A route may have no climate, and then takes that of a site which uses its gauge."""
    readers = settings.topology.readers(*site.sensor_key(gauge_id))
    for each in (site, *(settings.site(reader.site_id) for reader in readers)):
        if each.rain:
            return each.rain.mean_annual_mm
    raise InputError(f"--weather needs a climate; give {site.id} a [rain] table")


def _chosen(what: str, known: list[str], asked: list[str] | None) -> list[str]:
    if not known:
        raise InputError(f"the site has no {what} to simulate")
    for name in asked or ():
        if name not in known:
            raise InputError(f"the site has no {what} {name!r}; it has: {', '.join(known)}")
    return asked or known
