"""`network`: replay or calibrate every site of a deployment, on Dask."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slopewatch.cli.analysis.calibrate import MaxClosedHours, MaxLitPercent
from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.analysis.replay import Influx
from slopewatch.cli.common import AsJson, Config, From, Until, note, output_file, print_json
from slopewatch.domain.errors import InputError, SlopewatchError

if TYPE_CHECKING:
    from slopewatch.replay.fitting import Fitted
    from slopewatch.replay.network import Plan

commands = typer.Typer()
network = typer.Typer(help="Replay or calibrate every site, on Dask.", no_args_is_help=True)
commands.add_typer(network, name="network")

Records = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Use DIR/SITE_ID/rain.csv, events.csv and SENSOR.csv, not the stored history.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler: tcp://HOST:8786.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=512, help="Processes on this machine; by default one a core."),
]


@network.command()
@reads_files
def replay(
    config: Config,
    records: Records = None,
    influx: Influx = False,
    models: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use the models from `network calibrate`.")
    ] = None,
    start: From = None,
    until: Until = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Replay every site, and list them side by side."""
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.replay.network import Plan
    from slopewatch.reports.network_text import replays_text
    from slopewatch.settings.files import load_deployment

    options = ReadOptions(**reading)
    plan = Plan(load_deployment(config), records, influx, start, until, options, models=models)
    done, failed = _run(plan, scheduler, workers, lambda *_: None)
    documents = {name: summary.model_dump(mode="json") for name, summary in done.items()}
    _finish(documents, failed, None if as_json else replays_text(done))


@network.command()
@reads_files
def calibrate(
    config: Config,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write each model as SITE_ID.json.")],
    records: Records = None,
    influx: Influx = False,
    start: From = None,
    until: Until = None,
    max_lit_percent: MaxLitPercent = None,
    max_closed_hours: MaxClosedHours = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Fit every site's rain model."""
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.replay.budget import Budget
    from slopewatch.replay.network import Plan
    from slopewatch.reports.network_text import calibrations_text
    from slopewatch.settings.files import load_deployment

    def save(name: str, fitted: "Fitted") -> None:
        with output_file(out / f"{name}.json") as file:
            file.write(fitted.model_file_text())
        for warning in fitted.calibration.findings.warnings:
            note(f"{name}: warning: {warning}")

    options, budget = ReadOptions(**reading), Budget(max_lit_percent, max_closed_hours)
    plan = Plan(load_deployment(config), records, influx, start, until, options, budget)
    done, failed = _run(plan, scheduler, workers, save)
    documents = {name: fitted.document() for name, fitted in done.items()}
    _finish(documents, failed, None if as_json else calibrations_text(done))


def _run(
    plan: "Plan", scheduler: str | None, workers: int | None, keep: Callable[[str, Any], None]
) -> tuple[dict[str, Any], dict[str, SlopewatchError]]:
    from slopewatch.replay.cluster import run_all
    from slopewatch.replay.network import work

    if scheduler is not None and workers:
        raise InputError("--workers starts processes here; leave it out with --scheduler")
    count = len(plan.site_files())
    workers = min(workers or os.cpu_count() or 1, count)
    done: dict[str, Any] = {}
    failed: dict[str, SlopewatchError] = {}
    with progress() as step:
        for name, outcome in run_all(work, plan.jobs(failed), scheduler, workers, step):
            result, notes = (outcome, []) if isinstance(outcome, SlopewatchError) else outcome
            for line in notes:
                note(f"{name}: {line}")
            if isinstance(result, SlopewatchError):
                failed[name] = result
            else:
                keep(name, result)
                done[name] = result
            step(f"{len(done) + len(failed):,} of {count:,} sites")
    return dict(sorted(done.items())), dict(sorted(failed.items()))


def _finish(
    documents: dict[str, Any], failed: dict[str, SlopewatchError], text: str | None
) -> None:
    if text is None:
        print_json({"sites": documents, "failed": {name: str(why) for name, why in failed.items()}})
    elif documents:
        print(text)
    if failed:
        is_input = all(isinstance(error, InputError) for error in failed.values())
        lines = [f"{len(failed):,} of {len(failed) + len(documents):,} sites failed"]
        lines += [f"{name}: {error}" for name, error in failed.items()]
        raise (InputError if is_input else SlopewatchError)("\n".join(lines))
