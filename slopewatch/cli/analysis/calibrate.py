"""`calibrate`: fit the rain model to a site's own record."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.analysis.replay import Events, Gauge, Influx, Rain
from slopewatch.cli.common import (
    AsJson,
    From,
    Until,
    note,
    output_file,
    print_json,
    refuse_overwriting,
)
from slopewatch.domain.errors import InputError

commands = typer.Typer()

MaxLitPercent = Annotated[
    float | None, typer.Option(help="Budget: the share of time with the signs on.")
]
MaxClosedHours = Annotated[float | None, typer.Option(help="Budget: the hours a year at closure.")]


@commands.command()
@reads_files
def calibrate(
    out: Annotated[Path, typer.Option(metavar="MODEL.json", help="Write the model here.")],
    rain: Rain = None,
    events: Events = None,
    start: From = None,
    until: Until = None,
    site_name: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Take the zone, ladder and rules from a site."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Use a deployment's own history; --site is then an id.")
    ] = None,
    gauge: Gauge = None,
    influx: Influx = False,
    max_lit_percent: MaxLitPercent = None,
    max_closed_hours: MaxClosedHours = None,
    keep_fit: Annotated[
        bool, typer.Option("--keep-fit", help="Write the fit even if the default does as well.")
    ] = False,
    resamples: Annotated[int, typer.Option(help="Bootstrap samples for the intervals.")] = 200,
    dry_hours: Annotated[float, typer.Option(help="The dry spell that ends a storm.")] = 24,
    exceedance_percent: Annotated[
        float, typer.Option(help="Triggering storms left under the intensity-duration threshold.")
    ] = 5,
    logistic_hours: Annotated[
        float | None, typer.Option(help="The logistic model's window; 3, or the gauge's interval.")
    ] = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Fit the rain model; without events, scale the default one to this climate."""
    from slopewatch.gauge_history import Neighbours
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.replay.budget import Budget
    from slopewatch.replay.fitting import fit_site
    from slopewatch.replay.inputs import Inputs, Source, local_zone
    from slopewatch.replay.period import StudyPeriod
    from slopewatch.replay.stored import stored_inputs
    from slopewatch.reports.calibration_text import calibration_text
    from slopewatch.settings.files import load_settings, load_site
    from slopewatch.thresholds.calibration.calibrate import CalibrationOptions

    if (rain is None) == (config is None):
        raise InputError("give a rain file with --rain, or a deployment's history with --config")
    if influx and not config:
        raise InputError("--influx reads a deployment's history; give --config too")
    if gauge and not (config or site_name):
        raise InputError("--gauge names one of a site's gauges; give --site or --config too")
    refuse_overwriting((rain, events, config, site_name), {"--out": out})
    settings = load_settings(config) if config else None
    site = load_site(site_name) if site_name and not settings else None
    if settings:
        if site_name is None and len(settings.slopes) > 1:
            raise InputError(
                f"{config} has {len(settings.slopes)} sites; give one's id with --site"
            )
        if site_name in settings.routes:
            raise InputError(f"{site_name} is a route; give one of its sites with --site")
        site = settings.site(site_name or next(iter(settings.slopes)))
    how = ReadOptions(**reading)
    period = StudyPeriod.parse(local_zone(site, how), start, until)
    options = CalibrationOptions(
        *period, resamples, keep_fit, dry_hours, exceedance_percent, logistic_hours
    )
    budget = Budget(max_lit_percent, max_closed_hours)

    with progress() as step:
        inputs = Inputs()
        if settings and site:
            near = Neighbours(settings.sites.values())
            inputs = stored_inputs(
                settings.deployment,
                site,
                influx=influx,
                gauge_id=gauge,
                rain_only=True,
                neighbours=near,
            )
        inputs.read(site, Source.of(rain, how), (), Source.of(events, how), gauge)
        for line in inputs.notes:
            note(line)
        fitted = fit_site(site, inputs, options, budget, step)
    with output_file(out) as file:
        file.write(fitted.model_file_text())
    for warning in fitted.calibration.findings.warnings:
        note(f"warning: {warning}")
    if as_json:
        print_json(fitted.document())
        return
    print(calibration_text(fitted, period.timezone))
    # As a comment, so that all from the first table on can be pasted.
    print(
        f"\n# Wrote {out}. Give it to replay --model, or name it as model_file in a site's rain\n"
        "# table, in place of any model_name and normaliser."
        + " The limits fit only that model."
        * bool(fitted.limits)
    )
