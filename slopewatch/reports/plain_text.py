"""Tables, paragraphs and intervals as plain text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from slopewatch.reports.numbers import number
from slopewatch.thresholds.calibration.skill import Estimate

_WIDTH = 100


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def aligned(table: Table) -> str:
    lines = [table.headings, *table.rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in lines
    )


def wrapped(lines: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
    )


def paragraphs(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))


def ranged(estimate: Estimate | None, decimals: int = 2) -> str:
    if estimate is None:
        return number(None)
    value, low, high = (f"{each:z.{decimals}f}" for each in estimate)
    return value if estimate.low == estimate.high else f"{value} ({low} to {high})"
