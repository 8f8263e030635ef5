"""Dropping old rows. They are found by a reader, so that each write is short."""

import math
from collections.abc import Callable, Iterator, Mapping
from sqlite3 import Connection
from typing import Any

from slopewatch.domain.times import CLOCK_SKEW_S
from slopewatch.store import alerts, outbox, readings, state
from slopewatch.store.database import Database

ROWS_AT_ONCE = 250

# Each function here yields after every transaction, with the number of rows that it dropped.
Steps = Iterator[int]


def old_readings(
    database: Database, now_s: float, keep_s: Callable[[str, str], float], to_influx: bool
) -> Steps:
    """Counted back from a sensor's last reading, as its history is, so a dead one keeps its own."""
    until_s = now_s + CLOCK_SKEW_S
    with database.read() as db:
        bounds = [
            (key, (last_s - keep_s(site_id, name)) * 1000)
            for key, site_id, name in db.execute("SELECT id, site, name FROM sensors").fetchall()
            if (last_s := readings.latest_time_s(db, site_id, name, until_s)) is not None
        ]
    yield from _drop(
        database,
        "SELECT sensor, time_ms FROM readings WHERE sensor = ? AND time_ms < ? AND +seq <= ?",
        "DELETE FROM readings WHERE sensor = ? AND time_ms = ? AND +seq <= ?",
        bounds,
        "influx_readings" if to_influx else None,
    )


def old_evaluations(database: Database, before_s: float, to_influx: bool) -> Steps:
    with database.read() as db:
        sites = db.execute("SELECT DISTINCT site FROM evaluations").fetchall()
    yield from _drop(
        database,
        "SELECT seq FROM evaluations WHERE site = ? AND time_ms < ? AND +seq <= ?",
        "DELETE FROM evaluations WHERE seq = ? AND +seq <= ?",
        [(site_id, before_s * 1000) for (site_id,) in sites],
        "influx_evaluations" if to_influx else None,
    )


def old_frames(database: Database, before_s: float) -> Steps:
    with database.read() as db:
        sensors = db.execute("SELECT DISTINCT sensor FROM frames").fetchall()
    for (sensor,) in sensors:
        with database.read() as db:
            query = "SELECT sensor, frame, time_ms FROM frames WHERE sensor = ? AND time_ms < ?"
            frames = db.execute(query, (sensor, before_s * 1000)).fetchall()
        for first in range(0, len(frames), ROWS_AT_ONCE):
            with database.write() as db:
                dropped = db.executemany(
                    "DELETE FROM frames WHERE sensor = ? AND frame = ? AND time_ms = ?",
                    frames[first : first + ROWS_AT_ONCE],
                ).rowcount
            yield dropped


def ended_alerts_and_deliveries(database: Database, before_s: float) -> Steps:
    prunes: Mapping[str, Callable[[Connection, float], int]] = {
        "SELECT closed_ms FROM alerts WHERE closed_ms < ?": alerts.prune,
        "SELECT finished_ms FROM outbox WHERE finished_ms < ?": outbox.prune,
    }
    for ended, prune in prunes.items():
        while True:
            with database.read() as db:
                query = f"{ended} ORDER BY 1 LIMIT {ROWS_AT_ONCE}"
                oldest = db.execute(query, (before_s * 1000,)).fetchall()
            if not oldest:
                break
            with database.write() as db:
                dropped = prune(db, (oldest[-1][0] + 0.5) / 1000)
            yield dropped


def _drop(
    database: Database, find: str, delete: str, bounds: list[tuple[Any, float]], cursor: str | None
) -> Steps:
    """Drop what `find` gives for each bound, but nothing past the cursor, if one is named."""

    def sent(db: Connection) -> float:
        return state.cursor(db, cursor) if cursor else math.inf

    while bounds:
        keys: list[tuple[Any, ...]] = []
        with database.read() as db:
            while bounds and (room := ROWS_AT_ONCE - len(keys)):
                found = db.execute(f"{find} LIMIT ?", (*bounds[-1], sent(db), room)).fetchall()
                keys += found
                if len(found) < room:
                    bounds.pop()
        if keys:
            with database.write() as db:
                last_sent = sent(db)  # again: a row may have been revised, or the cursor reset
                dropped = db.executemany(delete, [(*key, last_sent) for key in keys]).rowcount
            yield dropped
