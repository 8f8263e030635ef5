"""Tables, paragraphs and intervals as plain text."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from slopewatch.reports.numbers import number, words
from slopewatch.thresholds.calibration.skill import Estimate

_WIDTH = 100
_POWER_OF_TEN = re.compile(r" × 10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_PLAIN_DIGITS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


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
    numeric: tuple[int, ...] = ()  # the columns to align right

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Cell]], title: str, numeric: tuple[int, ...]) -> Self:
        """From rows that each map the same headings to their cells."""
        return cls([*rows[0]] if rows else [], [[*row.values()] for row in rows], title, numeric)


def aligned(table: Table) -> str:
    """Unless the table names its numeric columns, all but the first go to the right."""
    lines = [[*map(str, row)] for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    right = table.numeric or range(1, len(widths))
    pads = [str.rjust if column in right else str.ljust for column in range(len(widths))]
    return "\n".join(
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, cells, widths, strict=True))
        for cells in lines
    )


def for_terminal(content: object) -> str:
    """With powers of ten as `2.05e-9`, and no character that a terminal would act on."""
    plain = _POWER_OF_TEN.sub(lambda m: f"e{m[1].translate(_PLAIN_DIGITS)}", str(content))
    return _CONTROL.sub(" ", plain)


def sheet(
    title: str, findings: Iterable[str], tables: Iterable[Table], notes: Iterable[str]
) -> str:
    """A whole result for the terminal. A table with no rows is left out."""
    blocks = [for_terminal(title), wrapped(map(for_terminal, findings))]
    for table in tables:
        if table.rows:
            headings, *rows = ([*map(for_terminal, row)] for row in (table.headings, *table.rows))
            lines = aligned(table._replace(headings=headings, rows=rows)).split("\n")
            blocks.append("\n".join([for_terminal(table.title), *map(str.rstrip, lines)]))
    return paragraphs(*blocks, wrapped(map(for_terminal, notes)))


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
