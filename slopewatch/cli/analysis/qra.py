"""`slopewatch qra`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from slopewatch.cli.analysis.report_files import Report, write_and_note
from slopewatch.cli.common import AsJson, note, print_json, refuse_overwriting

if TYPE_CHECKING:
    from slopewatch.domain.readings import Series
    from slopewatch.domain.status import View
    from slopewatch.settings.site import Site

commands = typer.Typer()

ViewT = TypeVar("ViewT", bound="View")


@commands.command()
def qra(
    site: Annotated[
        str,
        typer.Argument(metavar="SITE", help="A site or route file, or a bundled example's name."),
    ],
    as_json: AsJson = False,
    report: Report = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            metavar="CONFIG",
            help="Class slow slides by this deployment's stored displacement. "
            "SITE may then be the id of one of its sites or routes.",
        ),
    ] = None,
) -> None:
    """Assess a site's long-term risk, or a route's."""
    from slopewatch.settings.files import load_settings, load_with_members
    from slopewatch.settings.route import Route

    refuse_overwriting((site, config), {"--report": report})
    settings = load_settings(config) if config else None
    members: Sequence[Site]
    if settings and not Path(site).is_file():
        found, members = settings.site(site), settings.topology.members(site)
    else:
        found, members = load_with_members(site)
    if isinstance(found, Route):
        from slopewatch.reports.network.route import route_html, route_text
        from slopewatch.riskengine.route_assessment import assess_route

        route = assess_route(found, members)
        _give(route, as_json, report, route_html, lambda each: print(route_text(each)))
    else:
        from slopewatch.reports.qra.page import assessment_html
        from slopewatch.reports.qra.text import print_assessment
        from slopewatch.riskengine.assessment import assess

        records = _stored_displacement(found, settings.deployment.store.path) if settings else {}
        _give(assess(found, records), as_json, report, assessment_html, print_assessment)


def _give(
    result: ViewT,
    as_json: bool,
    report: Path | None,
    as_html: Callable[[ViewT], str],
    show: Callable[[ViewT], None],
) -> None:
    if report:
        write_and_note(report, as_html(result))
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        show(result)


def _stored_displacement(site: "Site", path: Path) -> "dict[str, Series]":
    from slopewatch.gauge_history import out_of_service
    from slopewatch.store import readings
    from slopewatch.store.database import Database
    from slopewatch.thresholds.movement.displacement import usable_displacement

    if not path.exists():
        note(f"{path} does not exist yet, so there is no stored displacement")
        return {}
    records = {}
    with Database(path) as database, database.read() as db:
        for sensor in site.displacement_sensors:
            key = site.sensor_key(sensor.id)
            spans = out_of_service(db, key)
            records[sensor.id] = usable_displacement(sensor, readings.series(db, *key), spans)
    return records
