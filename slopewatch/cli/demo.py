"""`demo`: the whole system on simulated sensors and signs."""

import contextlib
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slopewatch.domain.times import DAY_S

if TYPE_CHECKING:
    from slopewatch.runtime.service import Service

commands = typer.Typer()


@commands.command()
def demo(
    speed: Annotated[
        float, typer.Option(min=1, max=100_000, help="Simulated seconds in each real one.")
    ] = 2400,
    once: Annotated[bool, typer.Option("--once", help="Stop after the first storm.")] = False,
    browser: Annotated[
        bool, typer.Option(help="Open the console, when run from a terminal on a desktop.")
    ] = True,
) -> None:
    """Run the service, a broker and simulated sensors and signs, on a fast clock."""
    from slopewatch.api.server import serving
    from slopewatch.runtime.service import Service
    from slopewatch.simulators.demo import STORY_S, Demo

    logging.basicConfig(level=logging.ERROR)  # `_narrate` already prints the faults
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="slopewatch-demo-") as folder,
    ):
        story = Demo(Path(folder), os.environ.get("SLOPEWATCH_LISTEN") or _free_address())
        with Service(story.settings, story.clock) as service, serving(service) as url:
            print("All of this demo's data is SIMULATED. Press Ctrl-C to stop.")
            print(f"Console: {url}/")
            _sign_in(service, url, browser)
            last_seq = 0
            with contextlib.closing(story.play(service, speed)) as steps:
                for elapsed_s in steps:
                    last_seq = _narrate(service, elapsed_s, last_seq)
                    if elapsed_s == STORY_S:
                        if once:
                            return
                        print("That is the whole story. More simulated storms follow.", flush=True)


def _sign_in(service: "Service", url: str, browser: bool) -> None:
    from slopewatch.admin.accounts import Accounts
    from slopewatch.domain.accounts import Role
    from slopewatch.domain.events import SYSTEM

    accounts = Accounts(service.database)
    accounts.add_user("demo", Role.ADMIN, secrets.token_urlsafe(), SYSTEM)

    def link() -> str:
        return f"{url}/sign-in/{accounts.add_link('demo', DAY_S, SYSTEM)}"

    print(f"Sign in with this one-time link: {link()}", flush=True)
    # With no desktop, Python would start a text browser in this terminal.
    desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if browser and desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(link(),), daemon=True).start()


def _free_address() -> str:
    """Port 8000, or any free port if that is in use."""
    try:
        socket.create_server(("127.0.0.1", 8000)).close()
    except OSError:
        return "127.0.0.1:0"
    return "127.0.0.1:8000"


def _narrate(service: "Service", elapsed_s: float, last_seq: int) -> int:
    """Print the log since entry `last_seq`, and the A83's and the route's risk every 3 hours."""
    from slopewatch.store import log

    hour = f"hour {elapsed_s / 3600:6.2f}"
    with service.database.read() as db:
        events = log.find(db, after_seq=last_seq)
    for event in events:
        if event.site_id and not event.echo:
            print(f"{hour}  {event.site_id:<8} {event.summary}", flush=True)
    if elapsed_s % (3 * 3600) == 0:
        for status in map(service.status, ("a83", "glen")):
            lit = sum(sign.sensed == "on" for sign in status.signs)
            print(
                f"{hour}  {status.id:<8} {status.level}, PIR {status.pir_per_year:.1e} a year, "
                f"{lit} of {len(status.signs)} signs lit. {status.summary}",
                flush=True,
            )
    return events[-1].seq if events else last_seq
