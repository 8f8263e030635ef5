"""Users, tokens, sessions and sign-in links. Their secrets are stored only as hashes."""

from sqlite3 import Connection
from typing import Literal

from slopewatch.domain.accounts import Account, AccountKind, Role

PassKind = Literal["session", "link"]  # a pass is a session, or a one-time sign-in link

MAX_PASSES_EACH = 100


def add(db: Connection, account: Account, secret_hash: str) -> None:
    db.execute(
        "INSERT INTO accounts VALUES (?, ?, ?, round(? * 1000), round(? * 1000), ?)",
        (*account, secret_hash),
    )


def named(db: Connection, name: str) -> Account | None:
    return next(iter(_select(db, "name = ?", name)), None)


def every(db: Connection, kind: AccountKind) -> list[Account]:
    return _select(db, "kind = ? ORDER BY name", kind)


def remove(db: Connection, name: str) -> None:
    db.execute("DELETE FROM accounts WHERE name = ?", (name,))


def set_role(db: Connection, name: str, role: Role) -> None:
    db.execute("UPDATE accounts SET role = ? WHERE name = ?", (role, name))


def set_password(db: Connection, name: str, password_hash: str) -> None:
    """Whoever had signed in with the old one is signed out."""
    db.execute("UPDATE accounts SET secret = ? WHERE name = ?", (password_hash, name))
    db.execute("DELETE FROM passes WHERE account = ?", (name,))


def password_hash(db: Connection, name: str) -> str | None:
    query = "SELECT secret FROM accounts WHERE name = ? AND kind = 'user'"
    row = db.execute(query, (name,)).fetchone()
    return row[0] if row else None


def with_token(db: Connection, digest: str, now_s: float) -> Account | None:
    clause = "kind = 'token' AND secret = ? AND (expires_ms IS NULL OR expires_ms > ? * 1000)"
    return next(iter(_select(db, clause, digest, now_s)), None)


def add_pass(
    db: Connection, kind: PassKind, digest: str, name: str, now_s: float, life_s: float
) -> None:
    db.execute(
        "DELETE FROM passes WHERE expires_ms <= ? * 1000 OR rowid IN"
        " (SELECT rowid FROM passes WHERE account = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
        (now_s, name, MAX_PASSES_EACH - 1),
    )
    expires_ms = round((now_s + life_s) * 1000)
    db.execute("INSERT INTO passes VALUES (?, ?, ?, ?)", (digest, kind, name, expires_ms))


def with_pass(db: Connection, kind: PassKind, digest: str, now_s: float) -> Account | None:
    clause = (
        "name = (SELECT account FROM passes"
        " WHERE digest = ? AND passes.kind = ? AND passes.expires_ms > ? * 1000)"
    )
    return next(iter(_select(db, clause, digest, kind, now_s)), None)


def remove_pass(db: Connection, digest: str) -> bool:
    return db.execute("DELETE FROM passes WHERE digest = ?", (digest,)).rowcount > 0


def rows(db: Connection) -> list[tuple[object, ...]]:
    """Every account as it is stored, for `start_again`."""
    return db.execute("SELECT * FROM accounts").fetchall()


def start_again(db: Connection, accounts: list[tuple[object, ...]]) -> None:
    """Keep these accounts alone, and sign everybody out."""
    db.execute("DELETE FROM passes")
    db.execute("DELETE FROM accounts")
    db.executemany("INSERT INTO accounts VALUES (?, ?, ?, ?, ?, ?)", accounts)


def _select(db: Connection, clause: str, *values: object) -> list[Account]:
    columns = "name, kind, role, created_ms / 1000.0, expires_ms / 1000.0"
    rows = db.execute(f"SELECT {columns} FROM accounts WHERE {clause}", values)
    return [Account(name, kind, Role(role), *times_s) for name, kind, role, *times_s in rows]
