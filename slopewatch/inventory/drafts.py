"""A settings file that is being changed: as plain tables first, and then as text."""

import json
import tomllib
from collections.abc import Iterator
from copy import deepcopy
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array, InlineTable

from slopewatch.domain.errors import InputError
from slopewatch.settings.toml_file import Table, TomlFile

_HEADER = "# From `slopewatch inventory import`. Importing again keeps your edits."
_WIDTH = 100


class Draft:
    """A key is dotted, and names a member of a list by its id: `risk.hazards.cut.kind`."""

    def __init__(self, path: Path, found: TomlFile | None = None) -> None:
        self.path, self.found = path, found
        self.table: Table = deepcopy(found.own) if found else {}
        self._remarks: dict[str, str] = {}

    @property
    def id(self) -> str:
        return str(self.table["id"])

    @property
    def is_changed(self) -> bool:
        return not self.found or self.table != self.found.own

    def get(self, key: str) -> Any:
        return value_at(self.table, key)

    def set(self, key: str, value: object, remark: str | None = None) -> None:
        """None removes the key. A remark is written beside a key that is new."""
        *parents, last = key.split(".")
        table: Any = self.table
        for part in parents:
            table = table.setdefault(part, {}) if isinstance(table, dict) else value_at(table, part)
        if not isinstance(table, dict):
            raise InputError(f"{self.path}: {'.'.join(parents)} should be a table")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
        if remark:
            self._remarks[key] = remark

    def text(self) -> str:
        """An existing file keeps its comments and layout."""
        if not self.found:
            return "\n".join([_HEADER, *self._lines(self.table, "")]) + "\n"
        try:
            document = tomlkit.parse(self.found.text.removesuffix("\n") + "\n")
            self._edit(document, self.found.own, self.table, "")
            text = document.as_string()
            if tomllib.loads(text) == self.table:
                return text
        except (TOMLKitError, ValueError):
            pass
        raise InputError(
            f"{self.path}: this file's layout cannot be edited safely; write each of its tables "
            "under one [heading], and import again"
        )

    def _lines(self, table: Table, prefix: str) -> Iterator[str]:
        for key, value in table.items():
            if not (isinstance(value, dict) or _is_tables(value)):
                remark = self._remarks.get(prefix + key)
                yield f"{key} = {_literal(value)}" + (f"  # {remark}" if remark else "")
        for key, value in table.items():
            name = prefix + key
            if isinstance(value, dict):
                lines = list(self._lines(value, f"{name}."))
                yield from ("", f"[{name}]", *lines) if lines and lines[0] else lines
            elif _is_tables(value):
                for each in value:
                    yield from ("", f"[[{name}]]", *self._lines(each, f"{name}."))

    def _edit(self, node: Any, old: Table, new: Table, prefix: str) -> None:
        for key in old.keys() - new.keys():
            del node[key]
        for key, value in new.items():
            before = old.get(key)
            if value == before:
                continue
            if isinstance(value, dict) and isinstance(before, dict):
                self._edit(node[key], before, value, f"{prefix}{key}.")
            elif value and isinstance(before, list) and key != "line":
                self._edit_list(node[key], before, value, f"{prefix}{key}.")
            else:
                node[key] = self._item(value, prefix + key, _is_inline(node))

    def _edit_list(self, node: Any, old: list[Any], new: list[Any], prefix: str) -> None:
        names = [[str(e.get("id") if isinstance(e, dict) else e) for e in x] for x in (old, new)]
        steps = SequenceMatcher(None, names[0], names[1], autojunk=False).get_opcodes()
        for step, start, end, new_start, new_end in reversed(steps):
            if _is_tables(old) and end - start == new_end - new_start:
                for n, value in enumerate(new[new_start:new_end], start):
                    self._edit(node[n], old[n], value, prefix)
            elif step != "equal":
                for n in reversed(range(start, end)):
                    del node[n]
                for n, value in enumerate(new[new_start:new_end], start):
                    node.insert(n, self._item(value, prefix[:-1], _is_inline(node)))

    def _item(self, value: Any, key: str, inline: bool) -> Any:
        if inline or not (isinstance(value, dict) or _is_tables(value)):
            item = tomlkit.value(_literal(value))
            return item.comment(self._remarks[key]) if key in self._remarks and not inline else item
        if isinstance(value, dict):
            table = tomlkit.table()
            table.update({k: self._item(each, f"{key}.{k}", False) for k, each in value.items()})
            return table
        tables = tomlkit.aot()
        for each in value:
            tables.append(self._item(each, key, False))
        return tables


def value_at(value: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(value, list):
            value = next((each for each in tables_in(value) if each.get("id") == part), None)
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value


def tables_in(value: object) -> list[Table]:
    """The tables in a list. Anything else is left for validation to report."""
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def _is_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _is_inline(node: object) -> bool:
    return isinstance(node, Array | InlineTable)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_literal(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        items = list(map(_literal, value))
        if sum(len(item) + 2 for item in items) > _WIDTH - 10 and isinstance(value[0], str):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    # JSON's strings and numbers are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
