"""What must outlive the database, kept in a folder beside it: the last decisions and settings."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from slopewatch.domain.errors import StoreError
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.store.snapshots import durably_moved, looking_at

_MOST_SPARE_LINES = 10_000


def folder_of(database: Path) -> Path:
    return database.parent / "last-known" / database.stem


class LastDecisions:
    """JSON by key, in a file that grows by a line at each change. A damaged line is skipped."""

    def __init__(self, database: Path) -> None:
        self._file = folder_of(database) / "decisions"
        self.values: dict[str, str] = {}
        self.problem: str | None = None  # why the file is behind `values`
        self._lines: int | None = None  # None if the next write must make the file afresh
        with suppress(OSError):
            for line in self._file.read_text("utf-8", errors="replace").split("\n"):
                key, _, value = line.partition(" ")
                with suppress(ValueError):
                    self._take({key: None if json.loads(value) is None else value})

    def put(self, changes: Mapping[str, str | None], sync: bool = True) -> None:
        """None removes a key. A write that fails is tried again by the next call."""
        changes = {key: value for key, value in changes.items() if value != self.values.get(key)}
        self._take(changes)
        try:
            if changes or self.problem:
                self._write(changes, sync)
            self.problem = None
        except OSError as error:
            self.problem, self._lines = f"{self._file}: {error.strerror}", None

    def _take(self, changes: Mapping[str, str | None]) -> None:
        for key, value in changes.items():
            if value is None:
                self.values.pop(key, None)
            else:
                self.values[key] = value

    def _write(self, changes: Mapping[str, str | None], sync: bool) -> None:
        if self._lines is None or self._lines > len(self.values) + _MOST_SPARE_LINES:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            partial = self._file.with_name(".partial")
            partial.write_bytes(_lines(self.values))
            durably_moved(partial, self._file)
            self._lines = len(self.values)
            return
        with self._file.open("ab") as file:
            file.write(_lines(changes))
            if sync:
                file.flush()
                os.fsync(file.fileno())
        self._lines += len(changes)


class LastGoodSites:
    """The settings of each site as the service last ran it, a file for each."""

    def __init__(self, database: Path) -> None:
        self._folder = folder_of(database) / "sites"
        self.versions = dict(file.stem.split(".")[:2] for file in self._folder.glob("*.*.json"))
        # The first release kept them only in the database.
        self._stored = {} if self.versions else _last_run_in(database)
        self.versions |= dict.fromkeys(self._stored, "")

    def get(self, site_id: str) -> Site | None:
        with suppress(OSError, ValueError, TypeError):
            text = self._text(site_id)
            return (Route if "sites" in json.loads(text) else Site).model_validate_json(text)
        return None

    def has_same_devices(self, site: Site) -> bool:
        """Much quicker than `get`, which matters when an upgrade changes every version."""
        if self.versions[site.id] == site.settings_version:
            return True
        with suppress(OSError, ValueError, LookupError, TypeError):
            old = json.loads(self._text(site.id))
            ids = [(each["id"], each.get("use")) for each in (*old["sensors"], *old["signs"])]
            now = [(each.id, each.use) for each in site.sensors]
            now += [(each.id, None) for each in site.signs]
            return ids == now and old.get("sites", []) == list(getattr(site, "sites", ()))
        return False

    def _text(self, site_id: str) -> str:
        file = self._folder / f"{site_id}.{self.versions[site_id]}.json"
        return self._stored.get(site_id) or file.read_text("utf-8")

    def keep(self, sites: Iterable[Site]) -> None:
        """Raises OSError."""
        self._folder.mkdir(parents=True, exist_ok=True)
        sizes = {file.name: file.stat().st_size for file in self._folder.iterdir()}
        wanted = {f"{site.id}.{site.settings_version}.json": site for site in sites}
        for name, site in wanted.items():
            if not sizes.get(name):  # a power cut can leave it empty
                partial = self._folder / ".partial"
                partial.write_bytes(site.model_dump_json().encode())
                partial.replace(self._folder / name)
        for name in sizes.keys() - wanted.keys():
            (self._folder / name).unlink(missing_ok=True)


def _last_run_in(database: Path) -> dict[str, str]:
    """The newest settings of each site that was evaluated in the service's last hour."""
    with suppress(StoreError), looking_at(database) as db:
        rows = db.execute(
            "SELECT json_extract(value, '$.id') AS id, value FROM state WHERE kind = 'settings'"
            " AND json_valid(value) AND (SELECT max(time_ms) FROM evaluations WHERE site = id)"
            " > (SELECT value * 1000 - 3600000 FROM state WHERE kind = 'service'"
            " AND key = 'last_write')"
            # A change that was undone is newer than what ran last, which the log names.
            " ORDER BY key IS (SELECT json_extract(status, '$.settings_version') FROM log"
            " WHERE site = id AND json_valid(status) ORDER BY seq DESC LIMIT 1), rowid"
        )
        return dict(rows)
    return {}


def _lines(values: Mapping[str, str | None]) -> bytes:
    return "".join(f"{key} {value or 'null'}\n" for key, value in values.items()).encode()
