"""Exporting the audit trail, and testing a channel."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.common import AsJson, Config, From, Until, output_file
from slopewatch.domain.errors import InputError

commands = typer.Typer()


@commands.command()
def audit(
    config: Config,
    site: Annotated[str | None, typer.Option(metavar="SITE_ID", help="Only this site.")] = None,
    kind: Annotated[
        list[str] | None, typer.Option(help="Only this kind, such as road_changed. Repeatable.")
    ] = None,
    start: From = None,
    until: Until = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of --from and --until. Default: the site's, else UTC."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write to this file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Export who or what did what, and why, as CSV."""
    from slopewatch.admin import audit as export
    from slopewatch.domain.events import EventKind
    from slopewatch.domain.times import parse_instant
    from slopewatch.domain.zones import time_zone
    from slopewatch.settings.files import load_settings
    from slopewatch.store import log
    from slopewatch.store.database import Database

    settings = load_settings(config)
    if unknown := set(kind or ()).difference(EventKind):
        raise InputError(f"unknown kind {min(unknown)!r}; the kinds are: {', '.join(EventKind)}")
    known = settings.sites.get(site or "")
    zone = time_zone(timezone or (known.timezone if known else "UTC"))
    from_s, until_s = (parse_instant(text, zone) if text else None for text in (start, until))
    if from_s is not None and until_s is not None and from_s >= until_s:
        raise InputError("--from must be before --until")
    path = settings.deployment.store.path
    if not path.is_file():
        raise InputError(f"{path}: there is no store yet; `slopewatch run` makes it")
    if out and out.exists() and out.samefile(path):
        raise InputError(f"--out: {out} is the store itself")
    with Database(path) as database:
        with database.read() as db:
            if site and not log.find(db, site_id=site, limit=1):
                settings.site(site)  # refuses one that is in neither the log nor the settings
        kinds = [EventKind(name) for name in kind or ()]
        events = export.trail(database, site_id=site, kinds=kinds, from_s=from_s, until_s=until_s)
        pieces = export.as_json(events) if as_json else export.as_csv(events)
        if out is None:
            sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
            return
        with output_file(out) as file:
            file.write("" if as_json else "\ufeff")  # Excel needs a byte-order mark for UTF-8
            file.writelines(pieces)


@commands.command("test-channel")
def try_channel(
    config: Config, channel: Annotated[str, typer.Argument(help="The channel's id.")]
) -> None:
    """Send a test message to a notification channel."""
    from slopewatch.alerts.notifications.outbox_worker import send_test
    from slopewatch.settings.files import load_deployment

    send_test(load_deployment(config), channel, time.time())
    print(f"Channel {channel} accepted a test message. Check that it arrived.")
