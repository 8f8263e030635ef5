"""Arguments and output that several commands share."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from slopewatch.domain.errors import InputError

Config = Annotated[Path, typer.Argument(help="The deployment's slopewatch.toml.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
From = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="Start at this date or time.")
]
Until = Annotated[
    str | None, typer.Option("--until", metavar="DATE", help="Stop before this date or time.")
]


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def note(message: str) -> None:
    """Progress and warnings go to standard error, so that standard output stays data."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def output_file(path: Path) -> Iterator[TextIO]:
    """A UTF-8 file to write, with a clear error if it cannot be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def refuse_overwriting(
    inputs: Iterable[Path | str | None], outputs: dict[str, Path | None]
) -> None:
    taken = {Path(path).resolve(): "one of the input files" for path in inputs if path}
    for option, path in outputs.items():
        if path and path.resolve() in taken:
            raise InputError(f"{option} {path} is {taken[path.resolve()]}; give it its own name")
        if path:
            taken[path.resolve()] = f"also the file for {option}"
