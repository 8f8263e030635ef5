"""Many jobs on this machine's cores, with the standard library alone."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from slopewatch.domain.errors import SlopewatchError

JobT = TypeVar("JobT")

WORKERS_DIED = "each worker that tried it died; they may be short of memory"
_MOST_TRIES = 3


class _Worker:
    """A pool of one process. In a larger pool, one death would fail every job in hand."""

    future: Future[Any]

    def __init__(self) -> None:
        self.pool = _new_pool()

    def take(self, name: str, work: Callable[[JobT], Any], job: JobT) -> None:
        self.name, self._call, self._tries = name, (work, job), 0
        self._submit()

    def retry(self) -> bool:
        """Give the job to a new process, if its own died and it has a try left."""
        self._tries += 1
        if again := self._died() and self._tries < _MOST_TRIES:
            self._submit()
        return again

    def outcome(self) -> Any:
        if self._died():
            return SlopewatchError(WORKERS_DIED)
        if (error := self.future.exception()) is None:
            return self.future.result()
        if isinstance(error, SlopewatchError):
            return error
        return SlopewatchError(f"a worker raised {type(error).__name__}: {error}")

    def _died(self) -> bool:
        return isinstance(self.future.exception(), BrokenProcessPool)

    def _submit(self) -> None:
        try:
            self.future = self.pool.submit(*self._call)
        except BrokenProcessPool:
            self.pool.shutdown()
            self.pool = _new_pool()
            self.future = self.pool.submit(*self._call)


def run_locally(
    work: Callable[[JobT], Any], jobs: Iterable[tuple[str, JobT]], most_workers: int
) -> Iterator[tuple[str, Any]]:
    """Each job's name with its result or its error, as they finish. A worker holds one job."""
    idle: list[_Worker] = []
    busy: list[_Worker] = []

    def collect() -> Iterator[tuple[str, Any]]:
        done, _ = wait([worker.future for worker in busy], return_when=FIRST_COMPLETED)
        for worker in [each for each in busy if each.future in done and not each.retry()]:
            busy.remove(worker)
            idle.append(worker)
            yield worker.name, worker.outcome()

    try:
        for name, job in jobs:
            while len(busy) >= most_workers:
                yield from collect()
            busy.append(idle.pop() if idle else _Worker())
            busy[-1].take(name, work, job)
        while busy:
            yield from collect()
    finally:
        for worker in (*idle, *busy):
            worker.pool.shutdown()


def _new_pool() -> ProcessPoolExecutor:
    # Spawned, since a fork of a process that has threads can deadlock.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker)


def _prepare_worker() -> None:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # NumPy would start a thread for every core
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then ends it with no traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever after the command was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
