"""Many jobs on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar
from uuid import uuid4

from slopewatch.domain.errors import InputError, RemoteError, SlopewatchError
from slopewatch.replay.network.local_pool import WORKERS_DIED

JobT = TypeVar("JobT")

_WORKER_WAIT_S = 30
_JOBS_PER_THREAD = 3
_VERSION = version("slopewatch")


def run_on_cluster(
    work: Callable[[JobT], Any],
    jobs: Iterable[tuple[str, JobT]],
    scheduler: str,
    progress: Callable[[str], None],
) -> Iterator[tuple[str, Any]]:
    """Each job's name with its result or its error, as they finish.

    A job travels inside its task, so the scheduler can give it out again if its worker dies. Only a
    few are out at once, so that a whole network's records are never in memory together.
    """
    with _client(scheduler, progress) as client:
        from distributed import as_completed

        waiting: Any = as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        names = {}
        for name, job in jobs:
            try:
                room = _JOBS_PER_THREAD * max(sum(client.nthreads().values()), 1)
                # Passed in a partial, since Dask searches plain arguments for tasks of its own.
                task = partial(_if_same_version, _VERSION, work, job)
                future = client.submit(task, key=f"site-{uuid4().hex}")
            except Exception as error:  # Dask raises a bare Exception for a closed client
                raise RemoteError(f"the Dask scheduler was lost: {error}") from None
            names[future.key] = name
            waiting.add(future)
            while len(names) >= room:
                yield _collected(next(waiting), names)
        for future in waiting:
            yield _collected(future, names)


def _if_same_version(wanted: str, work: Callable[[JobT], Any], job: JobT) -> Any:
    if wanted != _VERSION:
        return RemoteError(f"a worker has Slopewatch {_VERSION}, and this is {wanted}")
    return work(job)


def _collected(future: Any, names: dict[str, str]) -> tuple[str, Any]:
    from distributed import KilledWorker

    name = names.pop(future.key)
    try:
        return name, future.result()
    except SlopewatchError as error:
        return name, error
    except KilledWorker:
        return name, RemoteError(WORKERS_DIED)
    except CancelledError:
        raise RemoteError("the Dask scheduler was lost, or cancelled the run") from None
    except Exception as error:
        return name, RemoteError(f"the cluster raised {type(error).__name__}: {error}")
    finally:
        future.release()


@contextmanager
def _client(scheduler: str, progress: Callable[[str], None]) -> Iterator[Any]:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is the extra `cluster`: "
            "`pip install 'dask[distributed]'` adds it"
        ) from None

    with ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        try:
            progress("connecting to the scheduler")
            client: Any = Client(scheduler, set_as_default=False)  # type: ignore[no-untyped-call]
        except ValueError as error:
            raise InputError(f"--scheduler {scheduler}: {error}; write tcp://HOST:8786") from None
        except (OSError, TypeError) as error:  # TypeError: a tls:// address, but no certificates
            raise RemoteError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        stack.callback(client.close)
        try:
            progress("waiting for a worker")
            client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
        except TimeoutError:
            raise RemoteError(f"the Dask scheduler at {scheduler} has no workers") from None
        yield client
