"""Work for a pool of processes, which must be able to import it."""

import os
import signal
from pathlib import Path


def divide(job):
    """Its process is killed for "die", and for a path until that file exists."""
    if isinstance(job, Path):
        if job.exists():
            return "again"
        job.touch()
    if not isinstance(job, int):
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / job
