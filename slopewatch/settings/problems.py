"""Pydantic's errors, reworded with the file, the line, the key and a suggestion."""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from slopewatch.registry import SIGN_DRIVERS
from slopewatch.settings.signs import Sign, table_model

Key = tuple[str | int, ...]

_MOST_SHOWN = 20
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\- ]+?)\s*\]")
_ASSIGNMENT = re.compile(r"\s*([\w\-]+)\s*[=.]")


def explain(
    error: ValidationError,
    model: type[BaseModel],
    table: dict[str, Any],
    place: Callable[[Key], str],
) -> str:
    messages: dict[Key, str] = {}
    # A misspelt key also makes the right one missing; the misspelling is the cause, so goes first.
    for problem in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        key = _key_in_file(problem, table)
        if key not in messages and len(messages) < _MOST_SHOWN:
            messages[key] = f"{place(key)}: {_advice(problem, model, key)}"
    return "\n".join(messages.values())


def named(where: object, key: Key) -> str:
    """A place and the key at it, as in `a83.toml, line 9: sensors[2].kind`."""
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return f"{where}: {name.lstrip('.')}" if name else str(where)


def _key_in_file(problem: ErrorDetails, table: dict[str, Any]) -> Key:
    """The error's location without the names that pydantic gives to the branches of a union."""
    key: list[str | int] = []
    value: Any = table
    for part in problem["loc"]:
        in_list = isinstance(value, list) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, dict) and part in value):
            key.append(part)
            value = value[part]
    if problem["type"] == "missing":
        key.append(problem["loc"][-1])
    return tuple(key)


def _advice(problem: ErrorDetails, model: type[BaseModel], key: Key) -> str:
    context = problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            allowed = _keys_allowed(model, problem["loc"][:-1])
            word = str(key[-1]).lower()
            close = [name for name in allowed if name.startswith(f"{word}_")]
            close = close or difflib.get_close_matches(word, allowed, n=1)
            hint = f"did you mean {close[0]}?" if close else f"use one of: {', '.join(allowed)}"
            return f"unknown key; {hint}"
        case "missing":
            return "this key is required; add it"
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required; add it"
        case "union_tag_invalid":
            return f"unknown kind {context['tag']!r}; use one of: {context['expected_tags']}"
        case "value_error":
            return str(context["error"])
        case "string_pattern_mismatch" if str(key[-1]).endswith("_env"):
            # The value is not repeated: it may be the secret itself.
            return "give the NAME of an environment variable, such as SLOPEWATCH_PASSWORD"
        case "string_pattern_mismatch" if key[-1] == "id":
            return f"{problem['input']!r} cannot be an id; use up to 64 letters, digits, - and _"
    wanted = problem["msg"].removeprefix("Input ").removeprefix("String ")
    return f"{repr(problem['input'])[:60]} is not allowed; it {wanted[0].lower()}{wanted[1:]}"


def _keys_allowed(model: type[BaseModel], location: Key) -> list[str]:
    models = [model]
    for part in location:
        fields = [each.model_fields[str(part)] for each in models if part in each.model_fields]
        tagged = [
            each
            for each in models
            if each.__name__ == part
            or any(get_args(field.annotation) == (part,) for field in each.model_fields.values())
        ]
        inner = [each for field in fields for each in _models_in(field.annotation)]
        if models == [Sign] and not fields and (table := table_model(str(part))):
            inner = [table]
        models = tagged or inner or models
    names = [name for each in models for name in each.model_fields]
    if models == [Sign]:
        names += [name for name in SIGN_DRIVERS if name not in names and table_model(name)]
    return list(dict.fromkeys(names))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def lines_of_keys(text: str) -> dict[Key, int]:
    """Where each table and key starts. The TOML parser keeps no positions."""
    lines: dict[Key, int] = {}
    latest: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = ()
            names = [name.strip() for name in header[2].split(".")]
            for depth, name in enumerate(names, start=1):
                table += (name,)
                lines.setdefault(table, number)
                if header[1] == "[[" and depth == len(names):
                    latest[table] = latest.get(table, -1) + 1
                if table in latest:
                    table += (latest[table],)
            lines.setdefault(table, number)
        elif assignment := _ASSIGNMENT.match(line):
            lines.setdefault((*table, assignment[1]), number)
    return lines
