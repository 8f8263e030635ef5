"""`user` and `token`. They work on the store itself, whether or not the service is running."""

import getpass
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slopewatch.cli.common import AsJson, Config, note, print_json
from slopewatch.cli.duty.remote import TOKEN_VARIABLE, print_table
from slopewatch.domain.accounts import AccountKind, Role
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import DAY_S, MINUTE_S, iso

if TYPE_CHECKING:
    from slopewatch.admin.accounts import Accounts

commands = typer.Typer()
user = typer.Typer(help="People who sign in to the console.", no_args_is_help=True)
token = typer.Typer(help="Named tokens, for commands and programs.", no_args_is_help=True)
commands.add_typer(user, name="user")
commands.add_typer(token, name="token")

Name = Annotated[str, typer.Argument(help="As the audit trail will show it.")]
TheRole = Annotated[Role, typer.Option(help="What it may do. A forecaster is only ever a token.")]
_LINK_LIFE_S = 15 * MINUTE_S


@user.command("add")
def add_user(config: Config, name: Name, role: TheRole) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _accounts(config) as accounts:
        accounts.add_user(name, role, _password(), _actor())
    print(f"Added {name} as {role}.")


@user.command("list")
def list_users(config: Config, as_json: AsJson = False) -> None:
    """Show the users."""
    _list(config, "user", as_json)


@user.command("password")
def set_password(config: Config, name: Name) -> None:
    """Give a user a new password, which signs them out everywhere."""
    with _accounts(config) as accounts:
        accounts.set_password(name, _password(), _actor())
    print(f"{name} has a new password.")


@user.command("role")
def set_role(config: Config, name: Name, role: Role) -> None:
    """Change what a user may do, at once."""
    with _accounts(config) as accounts:
        accounts.set_role(name, role, _actor())
    print(f"{name} is now {role}.")


@user.command("link")
def add_link(config: Config, name: Name) -> None:
    """Print an address that signs a user in once, within 15 minutes."""
    from slopewatch.settings.files import load_deployment

    http = load_deployment(config).http
    with _accounts(config) as accounts:
        code = accounts.add_link(name, _LINK_LIFE_S, _actor())
    print(f"{(http.public_url or http.local_url).rstrip('/')}/sign-in/{code}")


@user.command("remove")
def remove_user(config: Config, name: Name) -> None:
    """Remove a user, and end their sessions. The audit trail keeps what they did."""
    with _accounts(config) as accounts:
        accounts.remove("user", name, _actor())
    print(f"Removed {name}.")


@token.command("add")
def add_token(
    config: Config,
    name: Name,
    role: TheRole,
    days: Annotated[float | None, typer.Option(help="Let it expire. Default: never.")] = None,
) -> None:
    """Make a token and print it. Only its hash is kept."""
    if days is not None and not 0 < days <= 36_500:
        raise InputError("--days must be above 0, and 36500 at most")
    with _accounts(config) as accounts:
        print(accounts.add_token(name, role, _actor(), days and days * DAY_S))
    note(f"It is not shown again. Commands read it from {TOKEN_VARIABLE}.")


@token.command("list")
def list_tokens(config: Config, as_json: AsJson = False) -> None:
    """Show the tokens' names."""
    _list(config, "token", as_json)


@token.command("revoke")
def revoke_token(config: Config, name: Name) -> None:
    """End a token, at once."""
    with _accounts(config) as accounts:
        accounts.remove("token", name, _actor())
    print(f"Revoked {name}.")


@contextmanager
def _accounts(config: Path) -> Iterator["Accounts"]:
    from slopewatch.admin.accounts import Accounts
    from slopewatch.settings.files import load_deployment
    from slopewatch.store.database import Database

    with Database(load_deployment(config).store.path) as database:
        yield Accounts(database)


def _list(config: Path, kind: AccountKind, as_json: bool) -> None:
    with _accounts(config) as accounts:
        rows = [
            (name, role, iso(created_s // 1), expires_s and iso(expires_s // 1))
            for name, _, role, created_s, expires_s in accounts.every(kind)
        ]
    keys = ("name", "role", "created", "expires")
    if as_json:
        print_json([dict(zip(keys, row, strict=True)) for row in rows])
    elif rows:
        print_table([key.upper() for key in keys], rows)
    else:
        print(f"There is no {kind} yet; `slopewatch {kind} add` makes one.")


def _password() -> str:
    """Prompt for it, or read standard input: an argument would show in `ps` and shell history."""
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    try:
        return sys.stdin.readline(4096).rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError("the password on standard input is not text") from None


def _actor() -> str:
    try:
        return f"{getpass.getuser()} (shell)"
    except (KeyError, OSError):  # a container's user may have no name
        return "(shell)"
