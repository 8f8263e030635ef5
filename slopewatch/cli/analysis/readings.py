"""`read`, `import` and `export`: readings from files, and back."""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slopewatch.cli.analysis.read_options import Kind, Reading, reads_files
from slopewatch.cli.common import Config, From, Until, note
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import CLOCK_SKEW_S, iso, parse_instant

if TYPE_CHECKING:
    from slopewatch.domain.readings import Series
    from slopewatch.store.database import Database

commands = typer.Typer()

File = Annotated[Path, typer.Argument(help="CSV, TSV, a workbook, or a logger's file.")]
SiteId = Annotated[str, typer.Argument(metavar="SITE_ID", help="The site's id.")]
SensorId = Annotated[str, typer.Argument(metavar="SENSOR", help="The sensor's id.")]

# A running service cannot write during a batch, so batches are short, with a pause between them.
_BATCH_ROWS = 2000
_PAUSE_S = 0.03


@commands.command()
@reads_files
def read(file: File, kind: Kind = None, *, reading: Reading) -> None:
    """Show how a file is understood: CSV of time and value, in UTC and mm."""
    from slopewatch.ingest.records import ReadOptions, read_record

    record = read_record(file, ReadOptions(kind=kind, **reading))
    for line in record.notes:
        note(line)
    _print_csv(record.series)


@commands.command("import")
@reads_files
def import_(
    config: Config,
    site_id: SiteId,
    sensor_id: SensorId,
    file: File,
    kind: Kind = None,
    *,
    reading: Reading,
) -> None:
    """Store a file's readings for a sensor. Importing it again changes nothing."""
    from slopewatch.ingest.records import ReadOptions, read_record
    from slopewatch.ingest.records.options import naming_the_file
    from slopewatch.ingest.records.sensor_terms import in_sensor_terms
    from slopewatch.settings.files import load_settings
    from slopewatch.store import readings
    from slopewatch.store.database import Database

    settings = load_settings(config)
    site_id, sensor_id = settings.site(site_id).sensor_key(sensor_id)
    site = settings.site(site_id)
    sensor = site.sensor(sensor_id)
    if kind not in (None, sensor.kind):
        raise InputError(f"--kind is {kind}, but {sensor_id} measures {sensor.kind}")
    if sensor.kind == "rain" and reading["max_daily_mm"] is None:
        reading["max_daily_mm"] = sensor.max_daily_mm
    zone = sensor.timezone or site.timezone
    record = read_record(
        file, ReadOptions(kind=sensor.kind, default_timezone=zone, **reading), sensor
    )
    for line in record.notes:
        note(line)

    with Database(settings.deployment.store.path) as database:
        first_s, last_s = record.series.times_s[[0, -1]]
        margin_s = 2 * max(sensor.interval_s, record.interval_s)
        with database.read() as db:
            stored = readings.series(db, site_id, sensor_id, first_s - margin_s, last_s + margin_s)
        notes: list[str] = []
        with naming_the_file(file):
            known = in_sensor_terms(record, sensor, stored, notes)
        past = known.between(until_s=time.time() + CLOCK_SKEW_S)
        if future := len(known) - len(past):
            refusal = (
                f"{future:,} of {len(known):,} rows refused as dated in the future, from "
                f"{iso(known.times_s[len(past)])}; check the logger's clock and --timezone"
            )
            if not len(past):
                raise InputError(f"{file}: {refusal}")
            notes.append(refusal)
        for line in notes:
            note(f"{file.name}: {line}")
        changed = _store(database, site_id, sensor_id, past, file)
    print(f"{site_id}/{sensor_id}: {changed:,} readings stored, {len(past) - changed:,} unchanged")


@commands.command()
def export(
    config: Config,
    site_id: SiteId,
    sensor_id: SensorId,
    from_: From = None,
    until: Until = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Zone of --from and --until.")
    ] = None,
) -> None:
    """Print a sensor's stored readings, as it sent them: CSV of time and value."""
    from slopewatch.domain.readings import Series
    from slopewatch.domain.zones import time_zone
    from slopewatch.settings.files import load_settings
    from slopewatch.store import readings
    from slopewatch.store.database import Database

    settings = load_settings(config)
    site = settings.site(site_id)
    site_id, sensor_id = site.sensor_key(sensor_id)
    zone = time_zone(timezone or site.timezone)
    given = {"from_s": from_, "until_s": until}
    span = {key: parse_instant(text, zone) for key, text in given.items() if text is not None}
    if len(span) == 2 and span["from_s"] >= span["until_s"]:
        raise InputError("--from must be before --until")
    path = settings.deployment.store.path
    series = Series.empty()
    if path.exists():
        with Database(path) as database, database.read() as db:
            series = readings.series(db, site_id, sensor_id, **span)
    else:
        note(f"nothing has been stored yet: there is no {path}")
    _print_csv(series)


def _store(database: "Database", site_id: str, sensor_id: str, series: "Series", file: Path) -> int:
    """Store in short transactions, and log whatever was stored even if interrupted."""
    from slopewatch.domain.events import Event, EventKind
    from slopewatch.domain.readings import Reading as SensorReading
    from slopewatch.store import log, readings

    times_s, values = series.times_s.tolist(), series.values.tolist()
    changed_s: list[float] = []
    try:
        for first in range(0, len(series), _BATCH_ROWS):
            rows = slice(first, first + _BATCH_ROWS)
            batch = [
                SensorReading(site_id, sensor_id, time_s, value)
                for time_s, value in zip(times_s[rows], values[rows], strict=True)
            ]
            with database.write() as db:
                changed = readings.add(db, batch)
            changed_s += [each.time_s for each in changed]
            time.sleep(_PAUSE_S)
    finally:
        if changed_s:
            name = file.name.encode(errors="replace").decode()
            span = {"from": iso(changed_s[0]), "to": iso(changed_s[-1])}
            event = Event(
                time.time(),
                EventKind.DATA_CHANGED,
                f"{len(changed_s):,} readings of {sensor_id} imported from {name}",
                site_id,
                sensor_id,
                actor="command line",
                detail={"file": name, "readings": len(changed_s), **span},
            )
            with database.write() as db:
                log.append(db, [event])
    return len(changed_s)


def _print_csv(series: "Series") -> None:
    from slopewatch.ingest.records.record import iso_texts

    sys.stdout.write("time,value\n")
    sys.stdout.writelines(
        f"{moment},{'' if math.isnan(value) else value}\n"
        for moment, value in zip(iso_texts(series.times_s), series.values.tolist(), strict=True)
    )
