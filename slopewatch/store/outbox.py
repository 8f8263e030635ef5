"""Messages waiting to be sent, and the events that are held to be grouped into one message."""

import json
from collections.abc import Collection, Iterator
from sqlite3 import Connection
from typing import Any

from slopewatch.domain.alerts import Delivery, DeliveryState
from slopewatch.domain.events import Event
from slopewatch.domain.times import to_datetime
from slopewatch.store import log

_LARGEST_ID = 2**63 - 1
_COLUMNS = (
    "id, channel, site, title, state, queued_ms, attempts, next_attempt_ms, finished_ms, error"
)


def add(
    db: Connection, channel: str, site_id: str | None, title: str, message: str, now_s: float
) -> None:
    db.execute(
        "INSERT INTO outbox (channel, site, title, message, queued_ms) VALUES (?, ?, ?, ?, ?)",
        (channel, site_id, title, message, round(now_s * 1000)),
    )


def oldest_pending(db: Connection, channel: str) -> tuple[Delivery, str] | None:
    """A delivery, with its message."""
    row = db.execute(
        f"SELECT {_COLUMNS}, message FROM outbox WHERE state = 'pending' AND channel = ?"
        " ORDER BY id LIMIT 1",
        (channel,),
    ).fetchone()
    return (_delivery(row[:-1]), row[-1]) if row else None


def since_oldest_pending(
    db: Connection, channel: str, after_id: int
) -> Iterator[tuple[Delivery, str]]:
    """The channel's deliveries from its oldest pending one on, finished or not, with messages."""
    rows = db.execute(
        f"SELECT {_COLUMNS}, message FROM outbox WHERE channel = :channel AND id >= max(:after + 1,"
        " (SELECT min(id) FROM outbox WHERE state = 'pending' AND channel = :channel)) ORDER BY id",
        {"channel": channel, "after": after_id},
    )
    return ((_delivery(row[:-1]), row[-1]) for row in rows)


def get(db: Connection, delivery_id: int) -> tuple[Delivery, str] | None:
    query = f"SELECT {_COLUMNS}, message FROM outbox WHERE id = ?"
    row = db.execute(query, (delivery_id,)).fetchone()
    return (_delivery(row[:-1]), row[-1]) if row else None


def pending_channels(db: Connection) -> list[str]:
    rows = db.execute("SELECT DISTINCT channel FROM outbox WHERE state = 'pending'")
    return [channel for (channel,) in rows]


def retry(db: Connection, delivery_id: int, error: str, at_s: float) -> None:
    db.execute(
        "UPDATE outbox SET attempts = attempts + 1, error = ?, next_attempt_ms = ? WHERE id = ?",
        (error, round(at_s * 1000), delivery_id),
    )


def finish(db: Connection, delivery_id: int, error: str, now_s: float) -> None:
    """Record the last attempt: delivered if there was no error."""
    db.execute(
        "UPDATE outbox SET attempts = attempts + 1, state = ?, error = ?, finished_ms = ?,"
        " next_attempt_ms = NULL WHERE id = ?",
        ("failed" if error else "delivered", error, round(now_s * 1000), delivery_id),
    )


def find(
    db: Connection,
    *,
    state: DeliveryState | None = None,
    before_id: int | None = None,
    limit: int = 100,
) -> list[Delivery]:
    """A page, newest first."""
    before = _LARGEST_ID if before_id is None else max(0, min(before_id, _LARGEST_ID))
    rows = db.execute(
        f"SELECT {_COLUMNS} FROM outbox WHERE {'state = :state' if state else 'TRUE'}"
        " AND id < :before ORDER BY id DESC LIMIT :limit",
        {"state": state, "before": before, "limit": limit},
    )
    return [_delivery(row) for row in rows]


def count(db: Connection, state: DeliveryState) -> int:
    return int(db.execute("SELECT count(*) FROM outbox WHERE state = ?", (state,)).fetchone()[0])


def hold(db: Connection, channel: str, event: Event, alert_id: int | None, now_s: float) -> None:
    db.execute(
        "INSERT OR IGNORE INTO held_events VALUES (?, ?, ?, ?, ?)",
        (channel, event.seq, event.site_id, alert_id, round(now_s * 1000)),
    )


def drop_held(db: Connection, before_s: float) -> None:
    db.execute("DELETE FROM held_events WHERE held_ms < ? * 1000", (before_s,))


def ripe_channels(db: Connection, now_s: float, quiet_s: float, longest_s: float) -> list[str]:
    """Channels with no new held event for `quiet_s`, or with one held for `longest_s`."""
    rows = db.execute(
        "SELECT channel FROM held_events GROUP BY channel"
        " HAVING max(held_ms) <= :now - :quiet OR min(held_ms) <= :now - :longest"
        " OR min(held_ms) > :now + :longest",  # the clock has been set back
        {"now": round(now_s * 1000), "quiet": quiet_s * 1000, "longest": longest_s * 1000},
    )
    return [channel for (channel,) in rows]


def take_held(
    db: Connection, channel: str, site_ids: Collection[str | None] | None = None
) -> list[tuple[Event, int | None]]:
    """Remove and return held events, each with its alert. Their statuses stay in the log.

    By default those of every site. Among `site_ids`, None stands for the events of no site.
    """
    clause = "channel = :channel"
    if site_ids is not None:
        clause += " AND coalesce(held_events.site, '') IN (SELECT value FROM json_each(:sites))"
    values = {"channel": channel, "sites": json.dumps([each or "" for each in site_ids or ()])}
    rows = db.execute(
        "SELECT seq, time_ms, kind, summary, log.site, subject, actor, NULL, detail, alert"
        f" FROM held_events JOIN log USING (seq) WHERE {clause} ORDER BY seq",
        values,
    ).fetchall()
    db.execute(f"DELETE FROM held_events WHERE {clause}", values)
    return [(log.event_of(row[:-1]), row[-1]) for row in rows]


def _delivery(row: tuple[Any, ...]) -> Delivery:
    number, channel, site, title, state, queued_ms, attempts, next_ms, finished_ms, error = row
    return Delivery(
        id=number,
        channel=channel,
        site=site,
        title=title,
        state=state,
        queued=to_datetime(queued_ms / 1000),
        attempts=attempts,
        next_attempt=None if next_ms is None else to_datetime(next_ms / 1000),
        finished=None if finished_ms is None else to_datetime(finished_ms / 1000),
        error=error,
    )
