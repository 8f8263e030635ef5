"""Small JSON documents that must outlive a restart."""

from sqlite3 import Connection


def put(db: Connection, kind: str, key: str, value: str) -> None:
    db.execute(
        "INSERT INTO state VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
        (kind, key, value),
    )


def get(db: Connection, kind: str, key: str) -> str | None:
    row = db.execute("SELECT value FROM state WHERE kind = ? AND key = ?", (kind, key)).fetchone()
    return row[0] if row else None


def every(db: Connection, kind: str) -> dict[str, str]:
    return dict(db.execute("SELECT key, value FROM state WHERE kind = ?", (kind,)))


def remove(db: Connection, kind: str, key: str) -> None:
    db.execute("DELETE FROM state WHERE kind = ? AND key = ?", (kind, key))


def cursor(db: Connection, name: str) -> int:
    """The last `seq` of a table that the named reader, such as the InfluxDB sync, has handled."""
    return int(get(db, "cursor", name) or 0)


def move_cursor(db: Connection, name: str, seq: int) -> None:
    put(db, "cursor", name, str(seq))
