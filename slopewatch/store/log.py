"""The append-only log of decisions and of what people did."""

import json
from collections.abc import Collection, Iterable
from dataclasses import replace
from sqlite3 import Connection
from typing import Any

from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.status import SiteStatus
from slopewatch.store import state

# Marks the entries of routes and their sites that were stored together, which make one public
# message. It is kept in `detail`, and is no part of an `Event`.
BATCH = "_batch"


def append(db: Connection, events: Iterable[Event]) -> list[Event]:
    """Store events, and return them with their places in the log."""
    stored = []
    batch = None
    for event in events:
        detail = dict(event.detail)
        if event.status and (event.status.sites or event.status.routes):
            batch = batch or db.execute("SELECT coalesce(max(seq), 0) + 1 FROM log").fetchone()[0]
            detail[BATCH] = batch
        row = db.execute(
            "INSERT INTO log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                round(event.time_s * 1000),
                event.kind,
                event.summary,
                event.site_id,
                event.subject,
                event.actor,
                event.status and event.status.model_dump_json(),
                json.dumps(detail),
            ),
        )
        stored.append(replace(event, seq=row.lastrowid or 0))
    return stored


def origin(db: Connection) -> object:
    """The first entry, which tells one deployment's database from another's. None if empty."""
    return db.execute("SELECT time_ms, summary FROM log ORDER BY seq LIMIT 1").fetchone()


def get(db: Connection, seq: int) -> Event | None:
    row = db.execute("SELECT * FROM log WHERE seq = ?", (seq,)).fetchone()
    return event_of(row) if row else None


def ids_of(db: Connection, site_id: str) -> list[str]:
    """A site's id, and any that it had before it was renamed."""
    return list(json.loads(state.get(db, "site_ids", site_id) or "null") or [site_id])


def find(
    db: Connection,
    *,
    site_id: str | None = None,
    kinds: Collection[EventKind] = (),
    from_s: float | None = None,
    until_s: float | None = None,
    after_seq: int | None = None,
    before_seq: int | None = None,
    newest_first: bool = False,
    limit: int = 1000,
) -> list[Event]:
    sites = [] if site_id is None else ids_of(db, site_id)
    filters = {
        "time_ms >= ? * 1000": from_s,
        "time_ms < ? * 1000": until_s,
        "seq > ?": after_seq,
        "seq < ?": before_seq,
    }
    given = {clause: value for clause, value in filters.items() if value is not None}
    among = {"site": sites, "kind": kinds}
    clauses = [
        *given,
        *(f"{key} IN ({', '.join('?' * len(each))})" for key, each in among.items() if each),
    ]
    order = "DESC" if newest_first else "ASC"
    rows = db.execute(
        f"SELECT * FROM log WHERE {' AND '.join(clauses) or 'TRUE'} ORDER BY seq {order} LIMIT ?",
        (*given.values(), *sites, *kinds, limit),
    )
    return [event_of(row) for row in rows]


def event_of(row: tuple[Any, ...]) -> Event:
    seq, time_ms, kind, summary, site_id, subject, actor, status, detail = row
    return Event(
        time_ms / 1000,
        EventKind(kind),
        summary,
        site_id,
        subject,
        actor,
        SiteStatus.model_validate_json(status) if status else None,
        {key: value for key, value in json.loads(detail).items() if key != BATCH},
        seq,
    )
