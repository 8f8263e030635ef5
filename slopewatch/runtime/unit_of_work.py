"""The decision thread's dealings with the store: when to write, and how to go on if it fails."""

import math
import time

from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.domain.errors import StoreError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import Clock
from slopewatch.runtime.inflow import Inflow
from slopewatch.runtime.ledger import Ledger
from slopewatch.store import readings, state
from slopewatch.store.database import Database

# Decisions wait this long for a locked store, once; then they go on from memory.
WAIT_S = 1.0
_WAIT_AGAIN_S = 0.02
_RETRY_S = 1.0
_PROBE_S = 3.0  # an idle service writes too, so that its health check knows that it can
_FAULT_AFTER_S = 3.0  # a lock that passes is not worth waking anybody


class Journal:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self.inflow, self.ledger = Inflow(), Ledger()
        self.problem: str | None = None
        self._tried_s = self._failed_s = -math.inf
        self._told = 0
        with database.read() as db:
            self.faults = state.every(db, "fault")
            self._seen_seq = state.cursor(db, "evaluated")

    @property
    def due(self) -> bool:
        waited_s = time.monotonic() - self._tried_s
        if self.problem:
            return waited_s > _RETRY_S
        return bool(self.inflow or self.ledger.urgent or waited_s > _PROBE_S)

    def write(self, notifier: Notifier, all_evaluated: bool) -> list[Reading]:
        """One transaction for all that waits. Returns the readings that were new."""
        try:
            with self._database.write(_WAIT_AGAIN_S if self.problem else WAIT_S) as db:
                seq_before = readings.last_seq(db)
                if all_evaluated:
                    # After a crash, readings past this cursor are looked at again.
                    state.move_cursor(db, "evaluated", self._seen_seq)
                if not self.inflow:
                    state.put(db, "service", "last_write", str(self._clock()))
                new = self.inflow.write(db)
                self.ledger.write(db, notifier)
        finally:
            self._tried_s = time.monotonic()
        self.ledger.clear()
        if seq_before == self._seen_seq:
            self._seen_seq += len(new)
        self.problem, self._told = None, 0
        self.report("store", None)
        return new

    def failed(self, error: StoreError) -> None:
        if not self.problem:
            self._failed_s = time.monotonic()
        self.problem = str(error)
        if time.monotonic() >= self._failed_s + _FAULT_AFTER_S:
            self.report("store", self.problem)

    def newly_refused(self) -> list[Event]:
        """Each event that a failing store keeps from the outbox, once."""
        events = self.ledger.events[self._told :] if self.problem else []
        self._told += len(events)
        return events

    def written_by_others(self) -> list[readings.Change]:
        """Readings from `import` or `backfill`, or stored just before a crash."""
        with self._database.read() as db:
            if (seq := readings.last_seq(db)) == self._seen_seq:
                return []
            changes = readings.changes_after(db, self._seen_seq)
        self._seen_seq = seq
        return changes

    def report(self, subject: str, problem: str | None, site_id: str | None = None) -> None:
        """Say how a part of the service is. Only a change is logged."""
        key = f"{site_id}: {subject}" if site_id else subject
        if (problem is None) == (key not in self.faults):
            return
        others = {name: text for name, text in self.faults.items() if name != key}
        self.faults = others | {key: problem} if problem else others
        self.ledger.documents["fault", key] = problem
        kind = EventKind.SERVICE_FAULT if problem else EventKind.SERVICE_RECOVERED
        summary = f"{subject}: {problem or 'working again'}"
        self.ledger.add_event(Event(self._clock(), kind, summary, site_id, subject))
