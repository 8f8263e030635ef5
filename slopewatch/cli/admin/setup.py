"""`init` and `check`: write a deployment's settings, and validate them."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.common import AsJson, Config, note, output_file, print_json
from slopewatch.domain.errors import InputError

commands = typer.Typer()


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the settings.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The site to start from.")] = "a83",
    empty: Annotated[
        bool, typer.Option("--empty", help="Write no site, as before `inventory import`.")
    ] = False,
) -> None:
    """Write a commented deployment that is ready to run."""
    from slopewatch.settings.files import EXAMPLES, example_names

    if example not in example_names():
        raise InputError(f"no example is named {example!r}; use: {', '.join(example_names())}")
    config = folder / "slopewatch.toml"
    sources = {config: EXAMPLES / "deployment" / "slopewatch.toml"}
    if not empty:
        sources[folder / "sites" / f"{example}.toml"] = EXAMPLES / f"{example}.toml"
    for target in sources:
        if target.exists():
            raise InputError(
                f"{target} already exists, and is left as it is; choose another folder"
            )
    for target, source in sources.items():
        with output_file(target) as file:
            file.write(source.read_text("utf-8"))
        print(f"wrote {target}")
    first = f"inventory import {config} FILE" if empty else f"check {config}"
    note(f"Next: slopewatch {first}, then slopewatch run {config}")


@commands.command()
def check(
    config: Config,
    site: Annotated[str | None, typer.Option(metavar="ID", help="Only this site or route.")] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit 2 if a site has signs that nothing can light.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate the settings, and say what would light each site's signs."""
    from slopewatch.alerts.feeds import cifs
    from slopewatch.reports.numbers import counted
    from slopewatch.reports.route_checks import check_route
    from slopewatch.reports.site_checks import check_site, limits_text, remarks
    from slopewatch.runtime.checks import check_settings
    from slopewatch.settings.files import load_settings

    settings = load_settings(config)
    check_settings(settings)
    chosen = {settings.site(site).id} if site else settings.sites
    of_sites = [
        check_site(each, settings.topology.routes_of(key))
        for key, each in settings.slopes.items()
        if key in chosen
    ]
    of_routes = [
        check_route(each, settings) for key, each in settings.routes.items() if key in chosen
    ]
    checks = [*of_sites, *of_routes]
    notes = []
    if settings.deployment.mqtt.url is None:
        notes = ["No broker is set, so an embedded one is used: it keeps nothing across a restart."]
    notes += cifs.notes(settings)
    if as_json:
        sites = [each.model_dump(mode="json") for each in of_sites]
        routes = [each.model_dump(mode="json") for each in of_routes]
        print_json({"sites": sites, "routes": routes, "notes": notes})
    else:
        lines = [limits_text(of_sites), *map(str, of_routes), f"{settings.path} is valid"]
        print("\n".join(filter(None, lines)), flush=True)
    for line in (*notes, *remarks(checks)):
        note(line)
    if dark := sum(bool(each.faults) for each in checks):
        summary = f"nothing can light the signs at {counted(dark, 'site')}"
        if strict:
            raise InputError(summary)
        note(f"warning: {summary}; --strict fails on that")
