"""`inventory import`: site and route files from a list of slopes."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from slopewatch.cli.common import AsJson, Config, note, print_json

commands = typer.Typer()
inventory = typer.Typer(help="Make sites and routes from a list of slopes.", no_args_is_help=True)
commands.add_typer(inventory, name="inventory")

_MOST_CONFLICTS = 50


@inventory.command("import")
def import_(
    config: Config,
    file: Annotated[Path, typer.Argument(help="CSV, xlsx or GeoJSON, with a row for each slope.")],
    template: Annotated[
        Path | None, typer.Option(metavar="SITE.toml", help="The file that the sites extend.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="Which sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")
    ] = None,
    trust_positions: Annotated[
        bool, typer.Option("--trust-positions", help="Take positions that seem mistyped.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check, and say what would change.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write or update site and route files, keeping the edits that were made to them."""
    from slopewatch.ingest.records import ReadOptions
    from slopewatch.inventory.importer import import_inventory
    from slopewatch.inventory.outcome import listed

    options = ReadOptions(sheet=sheet, encoding=encoding, decimal=decimal)
    outcome = import_inventory(
        config, file, template, options, dry_run=dry_run, trust_positions=trust_positions
    )
    if as_json:
        print_json(outcome.model_dump(mode="json"))
        return
    for what, each in (("sites", outcome.sites), ("routes", outcome.routes)):
        print(
            f"{what}: {len(each.created):,} created, {len(each.updated):,} updated, "
            f"{len(each.unchanged):,} unchanged"
        )
        if each.updated:
            print(f"  updated: {listed(each.updated)}")
        if each.not_in_sheet:
            print(f"  not in this sheet, and left as they are: {listed(each.not_in_sheet)}")
    count = len(outcome.sites.created + outcome.sites.updated + outcome.sites.unchanged)
    print(f"{count:,} site{'s' * (count != 1)} around {outcome.around}")
    print(f"on no route: {len(outcome.on_no_route):,}", end="")
    print(f" ({listed(outcome.on_no_route)})" if outcome.on_no_route else "")
    for conflict in outcome.conflicts[:_MOST_CONFLICTS]:
        kept, offered = (json.dumps(each)[:120] for each in (conflict.in_file, conflict.in_sheet))
        print(f"conflict: {conflict.file}: {conflict.key}: kept {kept}; the sheet gives {offered}")
    if len(outcome.conflicts) > _MOST_CONFLICTS:
        print(f"{len(outcome.conflicts):,} conflicts in all; --json lists them")
    print(f"template: {outcome.template}", flush=True)
    for line in outcome.notes:
        note(f"note: {line}")
    note("A dry run: nothing was written." if dry_run else f"Next: slopewatch check {config}")
