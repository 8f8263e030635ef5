"""Decisions on their way to disk. They wait here, in order, while the store refuses them."""

import logging
from dataclasses import dataclass, field
from sqlite3 import Connection

from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.decision.state import MEMORY, Memory
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.status import SiteStatus
from slopewatch.store import evaluations, log, state

logger = logging.getLogger(__name__)

# Plots can do without their oldest points; memory cannot grow for as long as a disk stays full.
_MOST_ROWS_WAITING = 20_000
_FAULTS = (EventKind.SERVICE_FAULT, EventKind.SIGN_FAULT, EventKind.SENSOR_FAULT)


@dataclass
class Ledger:
    events: list[Event] = field(default_factory=list)
    memories: dict[str, Memory] = field(default_factory=dict)
    documents: dict[tuple[str, str], str | None] = field(default_factory=dict)
    rows: list[evaluations.Row] = field(default_factory=list)

    @property
    def urgent(self) -> bool:
        """Rows alone can wait for the next transaction, which saves a sync for each reading."""
        return bool(self.events or self.memories or self.documents)

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        logger.log(
            logging.WARNING if event.kind in _FAULTS else logging.INFO,
            event.summary,
            extra={"event": event.kind, "site": event.site_id, "actor": event.actor},
        )

    def add_row(self, status: SiteStatus) -> None:
        self.rows.append(evaluations.row_of(status))
        del self.rows[:-_MOST_ROWS_WAITING]

    def write(self, db: Connection, notifier: Notifier) -> None:
        """A decision, the state that follows from it and its messages: one transaction."""
        for site_id, memory in self.memories.items():
            state.put(db, "site", site_id, MEMORY.dump_json(memory).decode())
        for (kind, key), value in self.documents.items():
            if value is None:
                state.remove(db, kind, key)
            else:
                state.put(db, kind, key, value)
        if self.rows:
            evaluations.add(db, self.rows)
        if self.events:
            notifier.record(db, log.append(db, self.events))

    def clear(self) -> None:
        for waiting in (self.events, self.memories, self.documents, self.rows):
            waiting.clear()
