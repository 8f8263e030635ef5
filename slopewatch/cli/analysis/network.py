"""`network`: rank, replay or calibrate every site of a deployment."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slopewatch.cli.analysis.calibrate import MaxClosedHours, MaxLitPercent
from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.analysis.read_options import Reading, reads_files
from slopewatch.cli.analysis.replay import Influx
from slopewatch.cli.analysis.report_files import Report, write_and_note
from slopewatch.cli.common import (
    AsJson,
    Config,
    From,
    Until,
    note,
    output_file,
    print_json,
    refuse_overwriting,
)
from slopewatch.domain.errors import InputError, SlopewatchError, first_few

if TYPE_CHECKING:
    from slopewatch.replay.fitting import Fitted
    from slopewatch.replay.network.jobs import Plan

commands = typer.Typer()
network = typer.Typer(help="Rank, replay or calibrate every site.", no_args_is_help=True)
commands.add_typer(network, name="network")

Records = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Use DIR/ID/rain.csv, events.csv and SENSOR.csv, not the stored history. "
        "ID is a site's, or that of its route or its sensor's owner.",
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
def rank(
    config: Config,
    as_json: AsJson = False,
    report: Report = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write the list for a spreadsheet.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """List the sites and routes by their risk to life, the highest first."""
    from slopewatch.replay.network.batches import run_in_batches
    from slopewatch.replay.network.jobs import load_network
    from slopewatch.reports.network.ranking import ranking_csv, ranking_html, ranking_text
    from slopewatch.riskengine import ranking
    from slopewatch.riskengine.site_risk import site_risk

    with progress() as step:
        settings, failed = load_network(config)
        inputs = (settings.path, *settings.site_files.values())
        refuse_overwriting(inputs, {"--report": report, "--csv": csv})
        risks = {}
        run = partial(_run, scheduler=scheduler, workers=workers, step=step)
        for name, outcome in run_in_batches(run, site_risk, list(settings.slopes.items())):
            if isinstance(outcome, SlopewatchError):
                failed[name] = outcome
            else:
                risks[name] = outcome
            step(f"{len(risks):,} of {len(settings.slopes):,} sites")
        ranked = ranking.rank(settings, risks, {name: str(why) for name, why in failed.items()})
    if report:
        write_and_note(report, ranking_html(ranked))
    if csv:
        write_and_note(csv, ranking_csv(ranked))
    if as_json:
        print_json(ranked.model_dump(mode="json"))
    elif ranked.sites:
        print(ranking_text(ranked))
    causes = {name: failed.get(name, InputError(why)) for name, why in ranked.failed.items()}
    _refuse(causes, len(ranked.sites) + len(ranked.routes), "sites and routes")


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
    from slopewatch.replay.network.jobs import Plan, load_network
    from slopewatch.reports.network_text import replays_text

    options = ReadOptions(**reading)
    settings, failed = load_network(config)
    plan = Plan(settings, records, influx, start, until, options, models=models)
    done = _study(plan, failed, scheduler, workers, lambda *_: None)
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
    from slopewatch.replay.network.jobs import Plan, load_network
    from slopewatch.reports.network_text import calibrations_text

    def save(name: str, fitted: "Fitted") -> None:
        with output_file(out / f"{name}.json") as file:
            file.write(fitted.model_file_text())
        for warning in fitted.calibration.findings.warnings:
            note(f"{name}: warning: {warning}")

    options, budget = ReadOptions(**reading), Budget(max_lit_percent, max_closed_hours)
    settings, failed = load_network(config)
    plan = Plan(settings, records, influx, start, until, options, budget)
    done = _study(plan, failed, scheduler, workers, save)
    documents = {name: fitted.document() for name, fitted in done.items()}
    _finish(documents, failed, None if as_json else calibrations_text(done))


def _run(
    work: Callable[[Any], Any],
    jobs: Iterable[tuple[str, Any]],
    scheduler: str | None,
    workers: int | None,
    step: Callable[[str], None],
) -> Iterator[tuple[str, Any]]:
    from slopewatch.replay.network.cluster import run_on_cluster
    from slopewatch.replay.network.local_pool import run_locally

    if scheduler is None:
        return run_locally(work, jobs, workers or os.cpu_count() or 1)
    if workers:
        raise InputError("--workers starts processes here; leave it out with --scheduler")
    return run_on_cluster(work, jobs, scheduler, step)


def _study(
    plan: "Plan",
    failed: dict[str, SlopewatchError],
    scheduler: str | None,
    workers: int | None,
    keep: Callable[[str, Any], None],
) -> dict[str, Any]:
    from slopewatch.replay.network.jobs import work

    count = len(plan.settings.slopes) + len(failed)
    done: dict[str, Any] = {}
    with progress() as step:
        for name, outcome in _run(work, plan.jobs(failed), scheduler, workers, step):
            result, notes = (outcome, []) if isinstance(outcome, SlopewatchError) else outcome
            for line in notes:
                note(f"{name}: {line}")
            if isinstance(result, SlopewatchError):
                failed[name] = result
            else:
                keep(name, result)
                done[name] = result
            step(f"{len(done) + len(failed):,} of {count:,} sites")
    return dict(sorted(done.items()))


def _finish(
    documents: dict[str, Any], failed: dict[str, SlopewatchError], text: str | None
) -> None:
    failed = dict(sorted(failed.items()))
    if text is None:
        print_json({"sites": documents, "failed": {name: str(why) for name, why in failed.items()}})
    elif documents:
        print(text)
    _refuse(failed, len(documents), "sites")


def _refuse(failed: dict[str, SlopewatchError], finished: int, what: str) -> None:
    if not failed:
        return
    names_by_cause: dict[str, list[str]] = {}  # a template's fault may be that of thousands
    for name, error in failed.items():
        names_by_cause.setdefault(str(error), []).append(name)
    lines = [f"{len(failed):,} of {len(failed) + finished:,} {what} failed"]
    lines += [f"{first_few(names)}: {cause}" for cause, names in names_by_cause.items()]
    is_input = all(isinstance(error, InputError) for error in failed.values())
    raise (InputError if is_input else SlopewatchError)("\n".join(lines))
