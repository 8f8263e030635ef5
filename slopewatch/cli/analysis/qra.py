"""`slopewatch qra`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slopewatch.cli.common import (
    AsJson,
    SiteName,
    note,
    output_file,
    print_json,
    refuse_overwriting,
)

if TYPE_CHECKING:
    from slopewatch.domain.readings import Series
    from slopewatch.settings.site import Site

commands = typer.Typer()


@commands.command()
def qra(
    site: SiteName,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write a self-contained report.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            metavar="CONFIG",
            help="Class slow slides by this deployment's stored displacement. "
            "SITE may then be the id of one of its sites.",
        ),
    ] = None,
) -> None:
    """Assess a site's long-term risk."""
    from slopewatch.riskengine.assessment import assess
    from slopewatch.settings.files import load_site

    refuse_overwriting((site, config), {"--report": report})
    assessment = assess(*_monitored(site, config)) if config else assess(load_site(site))
    if report:
        from slopewatch.reports.qra.page import assessment_html

        page = assessment_html(assessment)
        with output_file(report) as file:
            file.write(page)
        note(f"Wrote {report}")
    if as_json:
        print_json(assessment.model_dump(mode="json"))
    else:
        from slopewatch.reports.qra.text import print_assessment

        print_assessment(assessment)


def _monitored(name: str, config: Path) -> "tuple[Site, dict[str, Series]]":
    from slopewatch.decision.state import SiteState
    from slopewatch.settings.files import load_settings, load_site
    from slopewatch.store import readings, state
    from slopewatch.store.database import Database
    from slopewatch.thresholds.movement.displacement import usable_displacement

    settings = load_settings(config)
    site = load_site(name) if Path(name).is_file() else settings.site(name)
    path = settings.deployment.store.path
    if not path.exists():
        note(f"{path} does not exist yet, so there is no stored displacement")
        return site, {}
    with Database(path) as database, database.read() as db:
        spans = SiteState.from_json(state.get(db, "site", site.id)).out_of_service
        return site, {
            sensor.id: usable_displacement(
                sensor, readings.series(db, site.id, sensor.id), spans.get(sensor.id, ())
            )
            for sensor in site.displacement_sensors
        }
