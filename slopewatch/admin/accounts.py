"""Users, tokens and sessions. Nothing is cached, so a change from a command holds at once."""

import hashlib
import re
import secrets
import time
import unicodedata

from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher

from slopewatch.domain.accounts import Account, AccountKind, Role
from slopewatch.domain.errors import InputError, NotFoundError, RefusedError
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.times import Clock
from slopewatch.store import accounts, log
from slopewatch.store.database import Connection, Database

MIN_PASSWORD_LENGTH = 12
MAX_PASSWORD_LENGTH = 256

_NAME = re.compile(r"[^\W_][\w.@'-]{0,63}")
# OWASP's Argon2id setting, on one thread: signing in must leave a core for decisions.
_ARGON2 = PasswordHash([Argon2Hasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)])


class Accounts:
    """Expiry uses `clock`, which is the real time even when the service's clock is simulated."""

    def __init__(self, database: Database, clock: Clock = time.time) -> None:
        self._database, self.clock = database, clock

    def every(self, kind: AccountKind) -> list[Account]:
        with self._database.read() as db:
            return accounts.every(db, kind)

    def add_user(self, name: str, role: Role, password: str, actor: str) -> None:
        _check_role_of_user(role)
        self._add(name, "user", role, _hashed(password), None, actor)

    def add_token(self, name: str, role: Role, actor: str, life_s: float | None = None) -> str:
        """Returns the token. Only its hash is stored, so it cannot be shown again."""
        token = f"slw_{secrets.token_urlsafe(32)}"
        self._add(name, "token", role, _digest(token), life_s, actor)
        return token

    def remove(self, kind: AccountKind, name: str, actor: str) -> None:
        with self._database.write() as db:
            account = _existing(db, kind, name)
            accounts.remove(db, account.name)
            self._audit(db, account, "removed" if kind == "user" else "revoked", actor)

    def set_role(self, name: str, role: Role, actor: str) -> None:
        _check_role_of_user(role)
        with self._database.write() as db:
            account = _existing(db, "user", name)
            accounts.set_role(db, account.name, role)
            self._audit(db, account, f"changed from {account.role} to {role}", actor)

    def set_password(self, name: str, password: str, actor: str) -> None:
        hashed = _hashed(password)
        with self._database.write() as db:
            account = _existing(db, "user", name)
            accounts.set_password(db, account.name, hashed)
            self._audit(db, account, "given a new password, and signed out", actor)

    def add_link(self, name: str, life_s: float, actor: str) -> str:
        """A code that signs the user in once."""
        with self._database.write() as db:
            account = _existing(db, "user", name)
            self._audit(db, account, "given a one-time sign-in link", actor)
            return self._add_pass(db, "link", account.name, life_s)

    def sign_in(self, name: str, password: str, life_s: float) -> str | None:
        """A session's secret, if the password is right."""
        name = _composed(name.strip())
        with self._database.read() as db:
            hashed = accounts.password_hash(db, name)
        if hashed is None:
            _ARGON2.hash(_composed(password))  # take as long, so timing reveals no user's name
            return None
        if not _ARGON2.verify(_composed(password), hashed):
            return None
        with self._database.write() as db:
            unchanged = accounts.password_hash(db, name) == hashed
            return self._add_pass(db, "session", name, life_s) if unchanged else None

    def redeem_link(self, code: str, life_s: float) -> str | None:
        with self._database.read() as db:  # a guess never takes the write lock
            account = accounts.with_pass(db, "link", _digest(code), self.clock())
        if account is None:
            return None
        with self._database.write() as db:
            unused = accounts.remove_pass(db, _digest(code))
            return self._add_pass(db, "session", account.name, life_s) if unused else None

    def sign_out(self, session: str) -> None:
        with self._database.write() as db:
            accounts.remove_pass(db, _digest(session))

    def with_session(self, session: str) -> Account | None:
        with self._database.read() as db:
            return accounts.with_pass(db, "session", _digest(session), self.clock())

    def with_token(self, token: str) -> Account | None:
        with self._database.read() as db:
            return accounts.with_token(db, _digest(token), self.clock())

    def _add(
        self, name: str, kind: AccountKind, role: Role, secret: str, life_s: float | None, by: str
    ) -> None:
        name = _composed(name)
        if not _NAME.fullmatch(name) or name.casefold() == SYSTEM:
            raise InputError(
                f"{name[:80]!r} cannot be a name: start with a letter or digit, use up to 64 of "
                f"those and . _ - @ ', and leave {SYSTEM!r} to the system"
            )
        now_s = self.clock()
        account = Account(name, kind, role, now_s, None if life_s is None else now_s + life_s)
        with self._database.write() as db:
            if taken := accounts.named(db, name):
                raise RefusedError(f"there is already a {taken.kind} named {taken.name}")
            accounts.add(db, account, secret)
            self._audit(db, account, f"added as {role}", by)

    def _add_pass(self, db: Connection, kind: accounts.PassKind, name: str, life_s: float) -> str:
        secret = secrets.token_urlsafe(32)
        accounts.add_pass(db, kind, _digest(secret), name, self.clock(), life_s)
        return secret

    def _audit(self, db: Connection, account: Account, what: str, actor: str) -> None:
        summary = f"{account.kind} {account.name} {what}"
        event = Event(self.clock(), EventKind.ACCOUNT_CHANGED, summary, None, account.name, actor)
        log.append(db, [event])


def _existing(db: Connection, kind: AccountKind, name: str) -> Account:
    account = accounts.named(db, _composed(name))
    if account is None or account.kind != kind:
        raise NotFoundError(
            f"there is no {kind} {name[:80]!r}; `slopewatch {kind} list` shows them"
        )
    return account


def _check_role_of_user(role: Role) -> None:
    if role is Role.FORECASTER:
        raise InputError("only a token can be a forecaster; a user is viewer, operator or admin")


def _hashed(password: str) -> str:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise InputError(
            f"a password is {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters long"
        )
    return _ARGON2.hash(_composed(password))


def _composed(text: str) -> str:
    """Normalise Unicode, since keyboards encode the same accented letter in different ways."""
    return unicodedata.normalize("NFKC", text).encode(errors="backslashreplace").decode()


def _digest(secret: str) -> str:
    """A random secret of 256 bits needs no slow hash."""
    return hashlib.sha256(secret.encode(errors="backslashreplace")).hexdigest()
