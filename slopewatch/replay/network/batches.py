"""Jobs so short that sending each alone would take longer than doing it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from slopewatch.domain.errors import SlopewatchError

Job = tuple[str, Any]  # with its name
Runner = Callable[[Callable[[Any], Any], Iterable[Job]], Iterator[tuple[str, Any]]]

_JOBS_PER_BATCH = 100


def run_in_batches(
    run: Runner, work: Callable[[Any], Any], jobs: Sequence[Job]
) -> Iterator[tuple[str, Any]]:
    """The jobs of a batch that fails are sent again singly, to find the one at fault."""
    starts = range(0, len(jobs), _JOBS_PER_BATCH)
    batches = {str(start): jobs[start : start + _JOBS_PER_BATCH] for start in starts}
    again: list[Job] = []
    for name, outcome in run(partial(_each, work), batches.items()):
        if isinstance(outcome, SlopewatchError):
            again += batches[name]
        else:
            yield from outcome
    if again:
        yield from run(work, again)


def _each(work: Callable[[Any], Any], batch: Sequence[Job]) -> list[tuple[str, Any]]:
    return [(name, work(job)) for name, job in batch]
