"""Stops a second service from running on the same database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from slopewatch.domain.errors import RefusedError, StoreError


@contextmanager
def sole_use(database: Path) -> Iterator[None]:
    """Held through SQLite's own file lock, which is portable and ends with the process."""
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(f"{database.resolve()}.lock", timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"{database}: {error}") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise StoreError(f"{database}: {error}") from None
            raise RefusedError(
                f"another Slopewatch is already running on {database}; stop it, "
                "or give this one its own store.path"
            ) from None
        yield
