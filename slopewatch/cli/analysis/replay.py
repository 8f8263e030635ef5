"""`replay`: run a past record through the evaluator."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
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

Rain = Annotated[Path | None, typer.Option(help="A rain record.")]
Events = Annotated[Path | None, typer.Option(help="Dates or times of landslides.")]
Gauge = Annotated[
    str | None,
    typer.Option(help="The gauge that --rain stands in for, or with --config the one to use."),
]
Influx = Annotated[bool, typer.Option("--influx", help="Read the stored history from InfluxDB.")]


@commands.command()
@reads_files
def replay(
    site_name: Annotated[
        str, typer.Argument(metavar="SITE", help="A site or route file, or an example's name.")
    ],
    rain: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ID=]FILE",
            help="A rain record for every site, or for one site or gauge; or a folder of ID.csv.",
        ),
    ] = None,
    displacement: Annotated[
        list[Path] | None, typer.Option(help="A displacement record; repeat for each sensor.")
    ] = None,
    sensor: Annotated[
        list[str] | None,
        typer.Option(metavar="ID=FILE", help="A record that stands in for that sensor."),
    ] = None,
    records: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder for each site, with rain.csv and the like."),
    ] = None,
    events: Events = None,
    model: Annotated[Path | None, typer.Option(help="A rain model from `calibrate`.")] = None,
    start: From = None,
    until: Until = None,
    config: Annotated[
        Path | None, typer.Option(help="Use a deployment's own history; SITE is then an id.")
    ] = None,
    gauge: Gauge = None,
    influx: Influx = False,
    hindsight_hours: Annotated[
        float | None, typer.Option(help="Also score a perfect forecast this far ahead.")
    ] = None,
    timeline: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write each row to this file.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write a report with plots.")
    ] = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Run a past record through a site or a route, as the live service would judge it."""
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.replay.inputs import Source, local_zone
    from slopewatch.replay.job import add_events, reading_notes, run_job
    from slopewatch.replay.period import StudyPeriod
    from slopewatch.replay.run import with_model
    from slopewatch.replay.stand_ins import Files, StandIn
    from slopewatch.replay.timeline import write_timeline
    from slopewatch.reports.replay.text import summary_text
    from slopewatch.settings.files import load_settings, load_with_members
    from slopewatch.settings.rain.model import load_model

    if bool(config) == bool(rain or displacement or sensor or records):
        raise InputError(
            "give records with --rain, --displacement, --sensor or --records, "
            "or else a deployment's own history with --config"
        )
    if influx and not config:
        raise InputError("--influx reads a deployment's history; give --config too")
    if (model and not (rain or config or sensor or records)) or (gauge and not (rain or config)):
        raise InputError(f"--{'model' if model else 'gauge'} applies to rain; give --rain too")
    if settings := load_settings(config) if config else None:
        site, members = settings.site(site_name), settings.topology.members(site_name)
    else:
        site, members = load_with_members(site_name)
    options = ReadOptions(**reading)
    files = Files(displacement=[Source(path, options) for path in displacement or ()])
    for text in rain or ():
        if named := StandIn.parse(text, options, "rain"):
            files.named.append(named)
        elif Path(text).is_dir():
            files.add_folder(Path(text), options, site, members, rain=True)
        else:
            files.rain.append(Source(Path(text), options))
    for text in sensor or ():
        if not (named := StandIn.parse(text, options)):
            raise InputError(f"--sensor takes ID=FILE, such as rain-1=rain.csv, not {text!r}")
        files.named.append(named)
    if records:
        files.add_folder(records, options, site, members, rain=False)
    if events:
        files.events[site.id] = Source(events, options)
    sources = (site_name, config, model, *(each.path for each in files.sources()))
    refuse_overwriting(sources, {"--timeline": timeline, "--report": report})
    if model:
        fitted = load_model(model)
        members = [with_model(each, fitted) for each in members]
        site = site if members else with_model(site, fitted)
    period = StudyPeriod.parse(local_zone(site, options), start, until)

    with progress() as step:
        if settings:
            from slopewatch.replay.stored_route import stored_by_site

            inputs = stored_by_site(settings, site, members, influx, gauge, step)
        else:
            inputs = files.read(site, members, gauge, step)
        add_events(site, members, inputs, files.events)
        notes = [*files.notes, *reading_notes(site, members, inputs)]
        for line in notes:
            note(line)
        result, summary = run_job(site, members, inputs, period, hindsight_hours, step)
        if timeline:
            step("writing the timeline")
            with output_file(timeline) as file:
                write_timeline(result, file)
        if report:
            from slopewatch.reports.replay.page import replay_report

            step("drawing the report")
            page = replay_report(result, summary, notes)
            with output_file(report) as file:
                file.write(page)
    if as_json:
        print_json(summary.model_dump(mode="json"))
    else:
        print(summary_text(summary, site.name))
