"""Real worker processes that die, fail and outlive nobody."""

import os
import subprocess
import sys
from functools import partial

import psutil

from slopewatch.replay.network.batches import run_in_batches
from slopewatch.replay.network.local_pool import WORKERS_DIED, run_locally
from tests.support.processes import eventually
from tests.support.workers import divide


def test_a_death_or_an_error_names_its_job_and_costs_no_other(tmp_path):
    jobs = {"a": 1, "always": "die", "b": 2, "once": tmp_path / "died", "zero": 0, "c": 4}
    found = dict(run_locally(divide, jobs.items(), 2))
    assert str(found.pop("always")) == WORKERS_DIED
    assert "ZeroDivisionError" in str(found.pop("zero"))
    assert found == {"a": 1, "b": 0.5, "once": "again", "c": 0.25}


def test_a_batch_that_fails_loses_only_the_job_at_fault():
    jobs = [(str(n), n) for n in range(250)]
    found = list(run_in_batches(partial(run_locally, most_workers=2), divide, jobs))
    assert len(found) == 250
    assert "ZeroDivisionError" in str((by_name := dict(found)).pop("0"))
    assert by_name == {str(n): 1 / n for n in range(1, 250)}


def test_workers_end_when_their_command_is_killed():
    script = (
        "import time\n"
        "from slopewatch.replay.network.local_pool import run_locally\n"
        "for _ in run_locally(time.sleep, [('quick', 0), ('slow', 600)], 2):\n"
        "    print(flush=True)\n"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, env=env
    ) as command:
        command.stdout.readline()
        workers = psutil.Process(command.pid).children()
        command.kill()
    assert len(workers) >= 2
    eventually(lambda: all(map(has_ended, workers)))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
