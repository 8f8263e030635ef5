"""`broker-accounts`: the MQTT broker's passwords and topic permissions."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.common import note

commands = typer.Typer()


@commands.command("broker-accounts")
def broker_accounts(
    configs: Annotated[
        list[Path],
        typer.Argument(metavar="CONFIG...", help="Every deployment that shares the broker."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the accounts are kept.")],
) -> None:
    """Write Mosquitto's password and access files, with an account for each sensor and sign."""
    from slopewatch.admin.broker_accounts import LISTING, write_accounts
    from slopewatch.settings.files import load_settings

    added, removed = write_accounts([load_settings(config) for config in configs], out)
    for change, names in (("added", added), ("removed", removed)):
        for name in names:
            print(change, name)
    note(f"The devices' passwords are in {out / LISTING}. Give the broker {out / 'mosquitto'}.")
