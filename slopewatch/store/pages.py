"""Reads of the long tables for the API, a page at a time so that none delays a decision."""

from collections.abc import Collection
from sqlite3 import Connection

from slopewatch.domain.events import EventKind
from slopewatch.domain.readings import Series
from slopewatch.store.evaluations import Row, as_rows
from slopewatch.store.readings import as_series

_SENSOR = "(SELECT id FROM sensors WHERE site = :site AND name = :sensor)"


def evaluations(
    db: Connection, site_id: str, span_s: tuple[float, float], after_seq: int | None, limit: int
) -> list[Row]:
    """In order of time. Several may share an instant, so a page ends at a `seq`."""
    from_ms, until_ms = span_s[0] * 1000, span_s[1] * 1000
    last = db.execute("SELECT time_ms FROM evaluations WHERE seq = ?", (after_seq,)).fetchone()
    start = max((from_ms, 0), (last[0], after_seq or 0)) if last else (from_ms, 0)
    rows = db.execute(
        "SELECT * FROM evaluations WHERE site = ? AND (time_ms, seq) > (?, ?) AND time_ms < ?"
        " ORDER BY time_ms, seq LIMIT ?",
        (site_id, *start, until_ms, limit),
    )
    return as_rows(rows)


def readings(
    db: Connection,
    site_id: str,
    sensor_id: str,
    span_s: tuple[float, float],
    after_ms: int | None,
    limit: int,
) -> list[tuple[float, float]]:
    """Times and values, in order of time."""
    from_ms = span_s[0] * 1000 if after_ms is None else max(span_s[0] * 1000, after_ms + 1)
    return db.execute(
        f"SELECT time_ms / 1000.0, value FROM readings WHERE sensor = {_SENSOR}"
        " AND time_ms >= :from AND time_ms < :until * 1000 ORDER BY time_ms LIMIT :limit",
        {"site": site_id, "sensor": sensor_id, "from": from_ms, "until": span_s[1], "limit": limit},
    ).fetchall()


def thinned(db: Connection, site_id: str, sensor_id: str, from_s: float, step_s: float) -> Series:
    """Readings at least `step_s` apart. Each is an index seek, so the rest are never read."""
    first_from = f"SELECT min(time_ms) FROM readings WHERE sensor = {_SENSOR} AND time_ms >="
    rows = db.execute(
        f"WITH RECURSIVE kept(at_ms) AS (SELECT ({first_from} :from * 1000) UNION ALL"
        f" SELECT ({first_from} at_ms + :step * 1000) FROM kept WHERE at_ms IS NOT NULL)"
        " SELECT time_ms, value FROM kept CROSS JOIN readings"
        f" ON sensor = {_SENSOR} AND time_ms = at_ms",
        {"site": site_id, "sensor": sensor_id, "from": from_s, "step": step_s},
    )
    return as_series(rows)


def last_logged(db: Connection, kinds: Collection[EventKind]) -> int:
    query = "SELECT coalesce(max(seq), 0) FROM log WHERE kind = ?"
    return max(int(db.execute(query, (kind,)).fetchone()[0]) for kind in kinds)
