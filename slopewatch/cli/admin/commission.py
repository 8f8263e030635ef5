"""Commissioning a sign."""

from typing import Annotated

import typer

from slopewatch.cli.common import Config
from slopewatch.domain.errors import RefusedError

commands = typer.Typer()


@commands.command("test-sign")
def commission_sign(
    config: Config,
    site_id: Annotated[str, typer.Argument(help="The site's id.")],
    sign: Annotated[str, typer.Argument(help="The sign's or barrier's id.")],
    lit_s: Annotated[
        float, typer.Option("--lit-seconds", min=0, max=600, help="How long to keep it lit.")
    ] = 10,
    timeout_s: Annotated[
        float,
        typer.Option("--timeout-seconds", min=0, max=3600, help="How long each step may take."),
    ] = 30,
    no_service: Annotated[
        bool, typer.Option("--no-service", help="No service drives this sign yet.")
    ] = False,
    lower_barrier: Annotated[
        bool, typer.Option("--lower-barrier", help="The road is clear, so a barrier may come down.")
    ] = False,
) -> None:
    """Light a sign, check that it confirms, and put it back. Exits 1 if a step fails."""
    from slopewatch.admin.commissioning import SignTest
    from slopewatch.settings.files import load_settings

    settings = load_settings(config)
    device = settings.site(site_id).sign(sign)
    if device.kind == "barrier" and not lower_barrier:
        raise RefusedError(f"{sign} is a barrier; once the road is clear, add --lower-barrier")
    test = SignTest(settings.deployment.mqtt, site_id, device, print, timeout_s, no_service)
    passed = test.run(lit_s)
    print(f"{site_id} {sign}: {'passed' if passed else 'FAILED'}")
    raise typer.Exit(0 if passed else 1)
