"""Polls one web service, within its allowance of calls, and backs off when it fails."""

import hashlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import BaseModel

from slopewatch.domain.errors import InputError, SlopewatchError
from slopewatch.domain.pacing import TokenBucket, backoff_s
from slopewatch.domain.times import DAY_S, MINUTE_S, Clock, duration_text
from slopewatch.ingest.web import Terms, UnavailableError, Web
from slopewatch.runtime.reading_sink import ReadingSink
from slopewatch.settings.sources.polled import WebSource
from slopewatch.store import state
from slopewatch.store.database import Connection, Database

logger = logging.getLogger(__name__)

_TURN_S = 3.0  # the longest round of requests, so that reloads and shutdowns wait little
_BURST_CALLS = 10.0
_PLANNED_SHARE = 0.9  # of the day's allowance; the rest is for retries and back-fills
_LONGEST_BACK_OFF_S = 30 * MINUTE_S

Subject = tuple[str, str | None]  # what a fault is reported under, and the site


class Progress(BaseModel):
    """What a task remembers across restarts, so that starting again asks for nothing extra."""

    polled_s: float = 0.0
    due_s: float = 0.0
    calls: float | None = None
    last_modified: str | None = None
    refused: set[str] = set()
    unfinished_from_s: float | None = None


class PollResult(NamedTuple):
    calls: float
    keep_s: float = 0.0


@dataclass(kw_only=True)
class Task(ABC):
    """One request that is repeated, for all the sites that need its answer."""

    identity: str
    terms: Terms
    source: WebSource
    period_s: float
    stale_after_s: float
    calls: float
    subjects: Sequence[Subject]
    progress: Progress = field(default_factory=Progress)
    failures: int = 0
    failed_at_success: int = 0

    @property
    def key(self) -> str:
        return hashlib.sha256(self.identity.encode()).hexdigest()[:20]

    def save(self, db: Connection) -> None:
        state.put(db, "poll", self.key, self.progress.model_dump_json())

    @abstractmethod
    def run(self, web: Web, now_s: float) -> PollResult: ...


class _Account(BaseModel):
    day: int = 0
    calls: float = 0.0
    held_until_s: float = 0.0  # by the service's own Retry-After


class Poller:
    def __init__(
        self, tasks: Sequence[Task], database: Database, sink: ReadingSink, clock: Clock
    ) -> None:
        self._tasks, self._database, self._sink, self._clock = tasks, database, sink, clock
        self._terms = terms = tasks[0].terms
        self.key = f"{terms.name} {terms.account}"
        given = [task.source.calls_per_day for task in tasks if task.source.calls_per_day]
        self._calls_per_day = min(given, default=terms.calls_per_day)
        self._account: _Account | None = None
        self._bucket = TokenBucket(_BURST_CALLS, terms.calls_per_s)
        self._failures = self._successes = 0
        self._retry_s = -math.inf

    @property
    def subjects(self) -> list[Subject]:
        own = [(self._terms.name, None), (f"{self._terms.name} allowance", None)]
        return [*own, *(subject for task in self._tasks for subject in task.subjects)]

    @property
    def state_keys(self) -> set[str]:
        return {self.key, *(task.key for task in self._tasks)}

    def turn(self) -> None:
        """Make the requests that are due, longest overdue first."""
        account = self._account = self._account or self._load()
        now_s = self._clock()
        # A task last polled in the future is due as well: the clock has been set back.
        due = [t for t in self._tasks if not t.progress.polled_s <= now_s < t.progress.due_s]
        if not due or not self._may_ask(account):
            return
        stretch = self._stretch()
        with Web() as web:
            end_s = time.monotonic() + _TURN_S
            for task in sorted(due, key=lambda task: task.progress.due_s):
                if time.monotonic() > end_s or not self._may_ask(account):
                    break
                self._run(task, web, account, stretch)
        self._report_allowance(account, self._stretch())

    def _load(self) -> _Account:
        with self._database.read() as db:
            for task in self._tasks:
                saved = state.get(db, "poll", task.key) or "{}"
                task.progress = Progress.model_validate_json(saved)
                if task.progress.calls is None:  # the last try failed; it may work after a restart
                    task.progress.due_s = 0.0
            return _Account.model_validate_json(state.get(db, "poll", self.key) or "{}")

    def _may_ask(self, account: _Account) -> bool:
        now_s = self._clock()
        if account.day != now_s // DAY_S:
            account.day, account.calls = int(now_s // DAY_S), 0.0
        held = 0 < account.held_until_s - now_s <= DAY_S
        backing_off = 0 < self._retry_s - now_s <= _LONGEST_BACK_OFF_S
        spent = account.calls >= self._calls_per_day
        return self._bucket.has_token(now_s) and not (held or backing_off or spent)

    def _stretch(self) -> float:
        """The factor by which every task's period must grow, for all to fit the daily allowance."""
        wanted = sum((t.progress.calls or t.calls) * DAY_S / t.period_s for t in self._tasks)
        return max(wanted / (_PLANNED_SHARE * self._calls_per_day), 1.0)

    def _run(self, task: Task, web: Web, account: _Account, stretch: float) -> None:
        now_s, period_s = self._clock(), task.period_s * stretch
        progress, calls = task.progress, task.calls
        try:
            calls, keep_s = task.run(web, now_s)
        except Exception as error:
            if not isinstance(error, SlopewatchError):
                logger.exception("polling %s failed", self._terms.name)
            self._failed(task, error, account)
            # Retries of a request that is itself at fault must not eat the others' allowance.
            back_off_s = backoff_s(task.failures, MINUTE_S, min(_LONGEST_BACK_OFF_S, period_s))
            wait_s = period_s if stretch > 1 else back_off_s
            if isinstance(error, UnavailableError) and self._failures:
                wait_s = 0.0  # the whole service waits; this task then goes to the back
            progress.due_s, progress.calls = now_s + wait_s, None
        else:
            progress.due_s = now_s + max(period_s, min(keep_s, DAY_S))
            progress.calls = progress.calls or task.calls
            self._failures = task.failures = 0
            self._successes += 1
            self._report([(self._terms.name, None), *task.subjects], None)
        progress.polled_s = now_s
        self._bucket.spend(calls)
        account.calls += calls
        with self._database.write() as db:
            task.save(db)
            state.put(db, "poll", self.key, account.model_dump_json())

    def _failed(self, task: Task, error: Exception, account: _Account) -> None:
        """Back off. An outage is reported once for the service, other failures for their sites."""
        now_s = self._clock()
        if not task.failures:
            task.failed_at_success = self._successes
        task.failures += 1
        others_work = self._successes > task.failed_at_success and not self._failures
        if isinstance(error, InputError):  # a missing API key, which every task needs
            self._retry_s = now_s + MINUTE_S
            self._report([(self._terms.name, None)], str(error))
        elif isinstance(error, UnavailableError) and (
            error.retry_after_s is not None or not others_work
        ):
            self._failures += 1
            self._retry_s = now_s + backoff_s(self._failures, MINUTE_S, _LONGEST_BACK_OFF_S)
            account.held_until_s = (
                now_s + min(error.retry_after_s, DAY_S) if error.retry_after_s else 0
            )
            # One slow reply is not worth waking anybody.
            if self._failures > 1 or account.held_until_s > now_s + _LONGEST_BACK_OFF_S:
                self._report([(self._terms.name, None)], str(error))
        else:
            self._report(task.subjects, f"{self._terms.name}: {error}")

    def _report_allowance(self, account: _Account, stretch: float) -> None:
        problem = None
        allowance = f"the allowance of {self._calls_per_day:,.0f} calls a day"
        if late := [t for t in self._tasks if t.period_s < t.stale_after_s <= t.period_s * stretch]:
            problem = (
                f"{allowance} lets each of {len(self._tasks):,} requests be made only every "
                f"{duration_text(late[0].period_s * stretch)}, by when its data are stale; "
                "get a larger allowance and set calls_per_day"
            )
        elif account.calls >= self._calls_per_day:
            problem = f"{allowance} is spent; polling goes on at midnight UTC"
        self._report([(f"{self._terms.name} allowance", None)], problem)

    def _report(self, subjects: Sequence[Subject], problem: str | None) -> None:
        for subject, site_id in subjects:
            self._sink.report(subject, problem, site_id)
