"""The names that users' programs rely on. To take in new ones before a release:

python -m tests.releases.names > tests/releases/names-2.txt

Each release has a list of its own, and all of them are checked.
"""

import inspect
import re
import tempfile
import typing
from pathlib import Path

from typer.main import get_command

import slopewatch
from slopewatch.cli.app import app
from tests.support.served import Served


def public_names(served):
    """Each function, class, command, route and JSON object, with its arguments, flags or keys."""
    commands = _commands(get_command(app), "slopewatch")
    return dict((*_python(), *commands, *_http(served.app.openapi()), _metrics(served)))


def _python():
    for name in slopewatch.__all__:
        value = getattr(slopewatch, name)
        arguments = inspect.signature(value).parameters if inspect.isfunction(value) else ()
        yield f"slopewatch.{name}", [*arguments]
        if inspect.isclass(value):
            yield from _members(value, set())


def _members(cls, seen):
    """What a class offers, and what the classes of its fields do."""
    if cls not in seen:
        seen.add(cls)
        fields = getattr(cls, "model_fields", {})
        own = (vars(each) for each in cls.__mro__ if each.__module__.startswith("slopewatch"))
        names = {*fields, *(name for each in own for name in each)} - {"model_config"}
        yield f"class {cls.__name__}", sorted(name for name in names if not name.startswith("_"))
        for field in fields.values():
            for each in _classes(field.annotation):
                yield from _members(each, seen)


def _classes(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("slopewatch"):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _classes(argument)


def _metrics(served):
    served.reading("00:00", 0)
    text = served.client("viewer").get("/metrics").text
    return "metrics", re.findall(r"^# TYPE (slopewatch\S+)", text, re.MULTILINE)


def _commands(command, path):
    flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
    yield path, [flag for flag in flags if flag.startswith("-")]
    for name, each in getattr(command, "commands", {}).items():
        yield from _commands(each, f"{path} {name}")


def _http(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            queries = (each for each in operation.get("parameters", ()) if each["in"] == "query")
            yield f"{method.upper()} {path}", [each["name"] for each in queries]
            yield f"operation id of {method.upper()} {path}", [operation["operationId"]]
    for name, schema in openapi["components"]["schemas"].items():
        yield name, [*schema.get("properties", ()), *schema.get("enum", ())]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Served(Path(folder)) as served:
        for owner, names in public_names(served).items():
            print(f"{owner}:", *names)
