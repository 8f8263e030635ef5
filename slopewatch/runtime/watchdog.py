"""Gets the service restarted if its decision loop stalls.

Under systemd it reports that it is ready, and then that the loop still runs (sd_notify(3)). Docker
restarts only a process that exits, so with WATCHDOG_USEC and no socket a stalled one ends itself.
"""

import faulthandler
import logging
import os
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from slopewatch.runtime.service import Service

logger = logging.getLogger(__name__)

_FEEDS_PER_PERIOD = 4
_LONGEST_PAUSE_S = 10.0


@contextmanager
def supervised(service: Service, environment: Mapping[str, str] = os.environ) -> Iterator[None]:
    """Feed the watchdog while the loop runs, even if the broker or disk has failed."""
    address, period_s = environment.get("NOTIFY_SOCKET", ""), _watchdog_period_s(environment)
    if not (address or period_s):
        yield
        return
    pause_s = min(period_s / _FEEDS_PER_PERIOD or _LONGEST_PAUSE_S, _LONGEST_PAUSE_S)
    stopping = threading.Event()

    def feed() -> None:
        if address:
            status = " ".join("; ".join(service.health().problems).split()) or "healthy"
            food = "WATCHDOG=1\n" if period_s and service.loop.running else ""
            _notify(address, f"{food}STATUS={status[:500]}")
        elif service.loop.running:
            # Its timer needs no interpreter lock, and prints where each thread was stuck.
            faulthandler.dump_traceback_later(period_s, exit=True)

    # On a thread of its own, as reloading a large network keeps the main one busy for seconds.
    def keep_feeding() -> None:
        while not stopping.wait(pause_s):
            feed()

    if address:
        _notify(address, "READY=1")
    else:
        faulthandler.dump_traceback_later(period_s, exit=True)
    thread = threading.Thread(target=keep_feeding, name="watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
        if address:
            _notify(address, "STOPPING=1")
        else:
            faulthandler.cancel_dump_traceback_later()


def _watchdog_period_s(environment: Mapping[str, str]) -> float:
    """0 if there is no watchdog, or it is another process's."""
    microseconds, pid = environment.get("WATCHDOG_USEC", ""), str(os.getpid())
    ours = microseconds.isdecimal() and environment.get("WATCHDOG_PID", pid) == pid
    return int(microseconds) / 1e6 if ours else 0.0


def _notify(address: str, message: str) -> None:
    abstract = address.startswith("@")
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1)
            channel.sendto(message.encode(), "\0" + address[1:] if abstract else address)
    except OSError as error:
        logger.warning("systemd cannot be reached at %s: %s", address, error)
