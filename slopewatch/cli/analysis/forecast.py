"""`slopewatch forecast`: the failure time from one displacement record."""

import csv
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.common import AsJson, note, output_file, print_json, refuse_overwriting
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import iso, local_text, parse_instant

if TYPE_CHECKING:
    from slopewatch.thresholds.movement.findings import Movement

commands = typer.Typer()


@commands.command()
@reads_files
def forecast(
    file: Annotated[Path, typer.Argument(help="A record of displacement against time.")],
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="TIME", help="Use only the readings up to this time."),
    ] = None,
    timeline: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write what was known at each reading.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write a report with plots.")
    ] = None,
    site: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Use its movement settings and zone."),
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(help="Fix Voight's exponent (1.2 to 4) instead of fitting it.")
    ] = None,
    direction: Annotated[
        Literal["increasing", "decreasing"],
        typer.Option(help="What the reading does as the slope moves out."),
    ] = "increasing",
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Forecast the time of failure from a displacement record."""
    from slopewatch.domain.readings import Series
    from slopewatch.domain.zones import time_zone
    from slopewatch.ingest.records import ReadOptions, read_record
    from slopewatch.settings.files import load_site
    from slopewatch.settings.movement import ALPHA_RANGE, MovementSettings
    from slopewatch.thresholds.movement.dropouts import without_dropouts
    from slopewatch.thresholds.movement.tracker import Tracker, no_readings, track, usable

    settings, site_zone = MovementSettings(), None
    if site:
        described = load_site(site)
        settings, site_zone = described.movement, described.timezone
    if alpha is not None:
        if not ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]:
            raise InputError("--alpha must be from {:g} to {:g}; 2 is usual".format(*ALPHA_RANGE))
        settings = settings.model_copy(update={"alpha": alpha})
    refuse_overwriting((file, site), {"--timeline": timeline, "--report": report})
    zone = time_zone(reading["timezone"] or site_zone or "UTC")
    at_s = parse_instant(at, zone) if at else None

    options = ReadOptions(kind="displacement", default_timezone=site_zone, **reading)
    record = read_record(file, options)
    for line in record.notes:
        note(line)
    rows = record.series if at_s is None else record.series.between(until_s=at_s + 1e-4)
    sent = usable(Series(rows.times_s, rows.values * (1 if direction == "increasing" else -1)))
    series = without_dropouts(sent, settings.step_limit_mm)
    if stuck := len(sent) - len(series):
        note(f"{file.name}: {stuck:,} of the readings left out, as stuck at one value after a fall")
    with progress() as step:
        step(f"following {len(series):,} readings")
        movements = track(settings, series) if timeline or report else []
    latest = movements[-1] if movements else Tracker(settings, series).latest
    if latest is None:
        latest = no_readings(float(record.series.times_s[-1]) if at_s is None else at_s)
    elif at_s is not None and at_s - latest.time_s > 3 * record.interval_s:
        note(f"{file.name}: the last reading by then is of {local_text(latest.time_s, zone)}")

    if timeline:
        with output_file(timeline) as text:
            writer = csv.DictWriter(text, list(_row(latest)), lineterminator="\n")
            writer.writeheader()
            writer.writerows(map(_row, movements))
    if report:
        from slopewatch.reports.movement import movement_report

        page = movement_report(file.name, settings, series, movements or [latest], zone)
        with output_file(report) as text:
            text.write(page)
    if as_json:
        print_json(_row(latest))
    else:
        _print_summary(latest, zone)


def _row(movement: "Movement") -> dict[str, object]:
    from slopewatch.thresholds.movement.voight import WINDOW_COVERAGE

    def instant(time_s: float | None) -> str | None:
        return None if time_s is None else iso(time_s)

    def figure(value: float | None) -> float | None:
        return None if value is None else float(f"{value:.5g}") + 0.0

    made, line = movement.forecast, movement.fukuzono
    return {
        "time": iso(movement.time_s),
        "state": movement.state.value,
        "velocity_mm_per_day": figure(movement.velocity_mm_per_day),
        "failure_time": instant(movement.failure_time_s),
        "window_start": instant(movement.window_start_s),
        "window_end": instant(movement.window_end_s),
        "hazard_rate_per_year": figure(movement.hazard_rate_per_year),
        "window_coverage": WINDOW_COVERAGE if made else None,
        "alpha": figure(made.alpha if made else None),
        "acceleration_mm_per_day2": figure(movement.acceleration_mm_per_day2),
        "onset_time": instant(movement.onset_s),
        "fukuzono_failure_time": instant(line.failure_time_s if line else None),
        "jump": movement.jump.value if movement.jump else None,
        "reason": movement.reason,
    }


def _print_summary(movement: "Movement", zone: tzinfo) -> None:
    from slopewatch.reports.movement import summary

    for label, text in summary(movement, zone).items():
        print(f"{label + ':':<20}{text}")
