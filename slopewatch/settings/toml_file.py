"""One settings file as text and tables, over the templates that it `extends`."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from slopewatch.domain.errors import InputError
from slopewatch.settings.base import Section, TemplateText, read_limited
from slopewatch.settings.problems import Key, explain, lines_of_keys, named

FORMAT_VERSION = 1
MAX_FILE_BYTES = 20_000_000
MOST_TEMPLATES = 10  # in one chain of `extends`

_NOT_INHERITED = ("id", "formerly", "extends", "line")
# A site's list of devices adds to its template's, so that giving one sign cannot lose another.
_DEVICES = ("sensors", "signs")
# A file that gives a key on one side of a pair inherits none of the other side.
_ALTERNATIVES = (
    ({"speed_mph"}, {"speed_km_per_h"}),
    ({"model_file"}, {"model_name", "normaliser"}),
)

Table = dict[str, Any]
SectionT = TypeVar("SectionT", bound=Section)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    own: Table
    template: "TomlFile | None" = None

    @cached_property
    def table(self) -> Table:
        """Its own keys over its template's."""
        own = {key: value for key, value in self.own.items() if key != "extends"}
        return _merged(self.template.defaults, own) if self.template else self.own

    @cached_property
    def defaults(self) -> Table:
        """What it gives to a file that extends it."""
        kept = {key: value for key, value in self.table.items() if key not in _NOT_INHERITED}
        defaults: Table = _with_folder(kept, self.path.absolute().parent)
        return defaults

    def validated(self, model: type[SectionT], table: Table | None = None) -> SectionT:
        """`table` stands in for the file's, and must have its lists in the same order."""
        try:
            context = {"folder": self.path.absolute().parent}
            return model.model_validate(table or self.table, context=context)
        except ValidationError as error:
            raise InputError(explain(error, model, self.table, self.place)) from None

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(f"{self.place(key)}: {problem}")

    def place(self, key: Key) -> str:
        """The file, line and name of a key of `table`. A key that none gives belongs here."""
        found = [(file, _key_in(file.own, self.table, key)) for file in self._chain()]
        file, known = next((each for each in found if len(each[1]) == len(key)), found[0])
        lines = file._lines
        line = next((lines[known[:n]] for n in range(len(known), 0, -1) if known[:n] in lines), 0)
        where = f"{file.path}, line {line}" if line else file.path
        return named(where, (*known, *key[len(known) :]))

    def files_needed(self) -> list[Path]:
        """Its templates, and the rain model that it names."""
        rain = self.table.get("rain")
        name = rain.get("model_file") if isinstance(rain, dict) else None
        paths = [each.path for each in self._chain()][1:]
        if isinstance(name, str):
            folder = name.folder if isinstance(name, TemplateText) else self.path.parent
            paths.append(folder / Path(name).expanduser())
        return [path for path in paths if path.is_file()]

    @cached_property
    def _lines(self) -> dict[Key, int]:
        return lines_of_keys(self.text)

    def _chain(self) -> Iterator["TomlFile"]:
        yield self
        if self.template:
            yield from self.template._chain()


class Templates:
    """Reads files with their templates, and each template only once."""

    def __init__(self, drafts: Mapping[Path, str] | None = None) -> None:
        """`drafts` stand in for what is on disk."""
        self._drafts = {path.resolve(): text for path, text in (drafts or {}).items()}
        self._read: dict[Path, TomlFile] = {}

    def read(self, path: Path) -> TomlFile:
        draft = self._drafts.get(path.resolve()) if self._drafts else None
        return read_toml(path) if draft is None else _parsed(path, draft.encode())

    def extended(self, file: TomlFile, chain: tuple[Path, ...] = ()) -> TomlFile:
        if (name := file.own.get("extends")) is None:
            return file
        if not (isinstance(name, str) and name.isprintable() and name):
            raise file.error(("extends",), 'give a path, such as "../templates/cut.toml"')
        path, chain = (file.path.parent / name).resolve(), (*chain, file.path.resolve())
        if path in chain:
            loop = " → ".join(each.name for each in (*chain[chain.index(path) :], path))
            raise file.error(("extends",), f"the files extend each other in a loop: {loop}")
        if len(chain) > MOST_TEMPLATES:
            raise file.error(("extends",), f"a chain may have {MOST_TEMPLATES} templates at most")
        if path not in self._read:
            if not (path in self._drafts or path.is_file()):
                raise file.error(("extends",), f"there is no file {path}")
            self._read[path] = self.extended(self.read(path), chain)
        return TomlFile(file.path, file.text, file.own, self._read[path])


def read_toml(path: Path) -> TomlFile:
    return _parsed(path, read_limited(path, MAX_FILE_BYTES, "a settings file"))


def _parsed(path: Path, data: bytes) -> TomlFile:
    try:
        # Windows editors add a byte-order mark, and some save UTF-16.
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        table = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {version} is from a newer Slopewatch, and this one reads "
            f"up to {FORMAT_VERSION}; upgrade Slopewatch"
        )
    return TomlFile(path, text, table)


def _merged(defaults: Table, own: Table) -> Table:
    if "use" in own or own.get("kind", defaults.get("kind")) != defaults.get("kind"):
        return own  # another kind of thing, to which the defaults do not apply
    merged = dict(defaults)
    for pair in _ALTERNATIVES:
        for given, others in (pair, pair[::-1]):
            if not given.isdisjoint(own):
                merged = {key: value for key, value in merged.items() if key not in others}
    for key, value in own.items():
        default = merged.get(key)
        if isinstance(value, dict) and isinstance(default, dict):
            value = _merged(default, value)
        elif value and _has_ids(value) and _has_ids(default):
            value = _merged_by_id(merged[key], value, adds=key in _DEVICES)
        merged[key] = value
    return merged


def _merged_by_id(defaults: list[Table], own: list[Table], adds: bool) -> list[Table]:
    by_id = {each["id"]: each for each in defaults}
    merged = [_merged(by_id[each["id"]], each) if each["id"] in by_id else each for each in own]
    if not adds:
        return merged
    # A gauge that the site adds is preferred to the template's, which keep their order.
    given = {each["id"] for each in own}
    order = {name: number for number, name in enumerate(by_id)}
    merged += [each for each in defaults if each["id"] not in given]
    return sorted(merged, key=lambda each: order.get(each["id"], -1))


def _has_ids(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(each, dict) and isinstance(each.get("id"), str) for each in value
    )


def _with_folder(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _with_folder(each, folder) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_folder(each, folder) for each in value]
    return TemplateText(value, folder) if type(value) is str else value


def _key_in(own: Any, merged: Any, key: Key) -> Key:
    """As much of a key of the merged table as one file has, by that file's own numbering."""
    known: Key = ()
    for part in key:
        mine = part
        if isinstance(part, int) and own is not merged and _has_ids(own) and _has_ids(merged):
            ids = [each["id"] for each in own]
            mine = ids.index(merged[part]["id"]) if merged[part]["id"] in ids else len(ids)
        try:
            own, merged = own[mine], merged.get(part) if isinstance(merged, dict) else merged[part]
        except (LookupError, TypeError):
            break
        known += (mine,)
    return known
