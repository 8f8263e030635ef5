"""Progress on standard error, for runs long enough to need it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from slopewatch.cli.common import note


@contextmanager
def progress(first_s: float = 2.0, every_s: float = 5.0) -> Iterator[Callable[[str], None]]:
    """Yields a function that names the present step. A thread prints it every few seconds."""
    step, started_s, done = "reading", time.monotonic(), threading.Event()

    def set_step(name: str) -> None:
        nonlocal step
        step = name

    def tell() -> None:
        wait_s = first_s
        while not done.wait(wait_s):
            note(f"progress: {step} ({time.monotonic() - started_s:.0f} s)")
            wait_s = every_s

    thread = threading.Thread(target=tell, name="progress", daemon=True)
    thread.start()
    try:
        yield set_step
    finally:
        done.set()
        thread.join()
