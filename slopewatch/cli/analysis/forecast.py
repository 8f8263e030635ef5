"""`slopewatch forecast`: the failure time from one displacement record."""

import csv
from pathlib import Path
from typing import Annotated, Literal

import typer

from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.common import AsJson, note, output_file, print_json, refuse_overwriting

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
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.replay.forecast import forecast_inputs, forecast_row
    from slopewatch.replay.inputs import Source
    from slopewatch.reports.movement import movement_report, summary
    from slopewatch.settings.files import load_site
    from slopewatch.thresholds.movement.tracker import Tracker, no_readings, track

    refuse_overwriting((file, site), {"--timeline": timeline, "--report": report})
    settings, series, at_s, zone, notes = forecast_inputs(
        Source(file, ReadOptions(**reading)),
        load_site(site) if site else None,
        at,
        alpha,
        direction,
    )
    for line in notes:
        note(line)
    with progress() as step:
        step(f"following {len(series):,} readings")
        movements = track(settings, series) if timeline or report else []
    latest = movements[-1] if movements else Tracker(settings, series).latest or no_readings(at_s)

    if timeline:
        with output_file(timeline) as text:
            writer = csv.DictWriter(text, list(forecast_row(latest)), lineterminator="\n")
            writer.writeheader()
            writer.writerows(map(forecast_row, movements))
    if report:
        page = movement_report(file.name, settings, series, movements or [latest], zone)
        with output_file(report) as text:
            text.write(page)
    if as_json:
        print_json(forecast_row(latest))
    else:
        for label, value in summary(latest, zone).items():
            print(f"{label + ':':<20}{value}")
