"""Dropping old rows. They are found without the write lock, which is held only to delete a few."""

from collections.abc import Callable, Iterator
from sqlite3 import Connection

from slopewatch.domain.times import CLOCK_SKEW_S
from slopewatch.store import readings, state
from slopewatch.store.database import Database

ROWS_AT_ONCE = 250
_OF_SENSOR = "sensor = ? AND time_ms < ?"

# Each function here yields after every transaction, with the number of rows that it dropped.
Steps = Iterator[int]
_Values = tuple[object, ...]


def old_readings(
    database: Database, now_s: float, keep_s: Callable[[str, str], float], to_influx: bool
) -> Steps:
    """Age is counted from each sensor's last reading, so a dead sensor keeps its last history."""
    until_s = now_s + CLOCK_SKEW_S
    with database.read() as db:
        bounds: list[_Values] = [
            (key, (last_s - keep_s(site_id, name)) * 1000)
            for key, site_id, name in db.execute("SELECT id, site, name FROM sensors").fetchall()
            if (last_s := readings.latest_time_s(db, site_id, name, until_s)) is not None
        ]
    cursor = "influx_readings" if to_influx else None
    yield from _drop(database, "readings", ["sensor", "time_ms"], _OF_SENSOR, bounds, cursor)


def old_evaluations(database: Database, before_s: float, to_influx: bool) -> Steps:
    bounds = _bounds(database, "SELECT DISTINCT site FROM evaluations", before_s)
    cursor = "influx_evaluations" if to_influx else None
    yield from _drop(database, "evaluations", ["seq"], "site = ? AND time_ms < ?", bounds, cursor)


def old_frames(database: Database, before_s: float) -> Steps:
    bounds = _bounds(database, "SELECT DISTINCT sensor FROM frames", before_s)
    yield from _drop(database, "frames", ["sensor", "frame", "time_ms"], _OF_SENSOR, bounds)


def ended_alerts_and_deliveries(database: Database, before_s: float) -> Steps:
    """The log still tells of every alert, and of each delivery that failed."""
    for table, ended in (("alerts", "closed_ms"), ("outbox", "finished_ms")):
        yield from _drop(database, table, ["id", ended], f"{ended} < ?", [(before_s * 1000,)])


def _bounds(database: Database, owners: str, before_s: float) -> list[_Values]:
    with database.read() as db:
        return [(owner, before_s * 1000) for (owner,) in db.execute(owners)]


def _drop(
    database: Database,
    table: str,
    key: list[str],
    old: str,
    bounds: list[_Values],
    cursor: str | None = None,
) -> Steps:
    """Drop the rows that meet the condition `old` for any of `bounds`, by their `key` columns.

    Rows past `cursor` stay, since they have not been sent to InfluxDB yet.
    """

    def sent(db: Connection) -> str:  # the + keeps SQLite from choosing the index on seq
        return f"+seq <= {state.cursor(db, cursor)}" if cursor else "TRUE"

    find = f"SELECT {', '.join(key)} FROM {table} WHERE {old}"
    delete = f"DELETE FROM {table} WHERE {' AND '.join(f'{column} = ?' for column in key)}"
    while bounds:
        keys: list[_Values] = []
        with database.read() as db:
            query = f"{find} AND {sent(db)} LIMIT ?"
            while bounds and (room := ROWS_AT_ONCE - len(keys)):
                found = db.execute(query, (*bounds[-1], room)).fetchall()
                keys += found
                if len(found) < room:
                    bounds.pop()
        if keys:
            with database.write() as db:
                # Checked again, as a row may since have been revised, or the cursor reset.
                dropped = db.executemany(f"{delete} AND {sent(db)}", keys).rowcount
            yield dropped
