"""Tables, paragraphs and intervals as plain text."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from slopewatch.reports.numbers import number, words
from slopewatch.thresholds.calibration.skill import Estimate

_WIDTH = 100


class Tag(NamedTuple):
    """A cell that holds a zone or a risk class, which an HTML page may colour."""

    name: str | None

    def __str__(self) -> str:
        return words(self.name)


Cell = str | Tag


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    title: str = ""
    numeric: tuple[int, ...] = ()  # the columns that an assessment's report aligns right

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Cell]], title: str, numeric: tuple[int, ...]) -> Self:
        """From rows that each map the same headings to their cells."""
        return cls([*rows[0]] if rows else [], [[*row.values()] for row in rows], title, numeric)


def aligned(table: Table) -> str:
    """The first column to the left and the others to the right."""
    lines = [[*map(str, row)] for row in (table.headings, *table.rows)]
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
    """An estimate with its interval: `0.82 (0.74 to 0.90)`."""
    if estimate is None:
        return number(None)
    value, low, high = (f"{each:z.{decimals}f}" for each in estimate)
    return value if estimate.low == estimate.high else f"{value} ({low} to {high})"
