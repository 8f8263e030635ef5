"""`slopewatch backfill`: an agency gauge's history."""

from typing import Annotated

import typer

from slopewatch.cli.common import Config, Until, note
from slopewatch.domain.errors import InputError

commands = typer.Typer()


@commands.command()
def backfill(
    config: Config,
    site_id: Annotated[str, typer.Argument(help="The site's id.")],
    sensor: Annotated[str, typer.Argument(help="A sensor whose source is an agency.")],
    from_: Annotated[
        str, typer.Option("--from", metavar="DATE", help="Start at this date or time.")
    ],
    until: Until = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of --from and --until. Default: the site's.")
    ] = None,
) -> None:
    """Fetch and store the history of a SEPA, KiWIS or Environment Agency gauge."""
    import time

    from slopewatch.admin.backfill import fetch_history
    from slopewatch.domain.times import iso, parse_instant
    from slopewatch.domain.zones import time_zone
    from slopewatch.settings.files import load_settings

    settings = load_settings(config)
    site = settings.site(site_id)
    zone = time_zone(timezone) if timezone else site.zone
    site_id, sensor = site.sensor_key(sensor)
    site = settings.site(site_id)
    now_s = time.time()
    from_s = parse_instant(from_, zone)
    until_s = min(parse_instant(until, zone), now_s) if until else now_s
    if from_s >= until_s:
        raise InputError("--from must be in the past, and before --until")
    steps = []
    for step in fetch_history(settings, site, site.sensor(sensor), from_s, until_s, now_s):
        steps.append(step)
        note(f"up to {iso(int(step.until_s))}: {step.found:,} readings")
    print(
        f"{site_id} {sensor}: {sum(step.found for step in steps):,} readings, "
        f"{sum(step.new for step in steps):,} new or revised, "
        f"{sum(step.refused for step in steps):,} quarantined"
    )
    first_s = next((step.first_s for step in steps if step.first_s is not None), None)
    if first_s is None:
        note("the service has no readings in that period; check the gauge's name and the dates")
    elif first_s > from_s + 2 * site.sensor(sensor).interval_s:
        note(f"the service has nothing in that period before {iso(first_s)}")
