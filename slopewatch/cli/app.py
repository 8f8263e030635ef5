"""The `slopewatch` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from slopewatch.cli import demo, run, simulate
from slopewatch.cli.admin import (
    accounts,
    audit,
    backfill,
    backup,
    broker_accounts,
    commission,
    inventory,
    setup,
)
from slopewatch.cli.analysis import calibrate, forecast, network, qra, readings, replay
from slopewatch.cli.duty import actions, alerts, status
from slopewatch.domain.errors import InputError, SlopewatchError

_SECTIONS = {
    "Start": (demo, setup, inventory, run, status),
    "Study a site": (qra, replay, calibrate, forecast, network),
    "Records": (readings, backfill),
    "On duty": (alerts, actions),
    "Commission and maintain": (simulate, commission, audit, accounts, broker_accounts, backup),
}

app = typer.Typer(
    help="Landslide early warning for roads.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for section, modules in _SECTIONS.items():
    for module in modules:
        for entry in (*module.commands.registered_commands, *module.commands.registered_groups):
            entry.rich_help_panel = section
        app.add_typer(module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"slopewatch {version('slopewatch')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Bad input exits 2 and any other known failure 1, each with its cause and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper) and (
        sys.stdout.errors == "strict" or sys.stdout.encoding == "ascii"
    ):
        # A site's name may hold letters that the terminal's code page lacks.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="slopewatch")
    except SlopewatchError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
