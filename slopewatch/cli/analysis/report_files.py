"""The files that `qra` and `network rank` write."""

from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.common import note, output_file

Report = Annotated[
    Path | None, typer.Option(metavar="F.html", help="Write a self-contained report.")
]


def write_and_note(path: Path, text: str) -> None:
    with output_file(path) as file:
        file.write(text)
    note(f"Wrote {path}")
