"""Lines of text as rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, repeat

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.tables.text import MAX_COLUMNS, MAX_LINE_CHARACTERS
from slopewatch.ingest.records.times.stamps import parse_number_stamp, parse_stamp

# The layout is judged from this many rows at the top.
HEAD_ROWS = 200
ONE_COLUMN = "\n"

_SEPARATORS = ("\t", ";", "|", ",", ONE_COLUMN, " ")
_SPACES = re.compile(r"\s+(?![\s(\[]|\d\d?:\d\d|[AP]M\b)")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d\d?:\d\d|(?:^|[,;\t])\d{5}")
_MOST_LINES_IN_A_CELL = 50


@dataclass(frozen=True)
class Grid:
    """A text file's lines, or a sheet's rows. Row n is line n + 1."""

    lines: Sequence[str]
    separator: str

    @classmethod
    def of_text(cls, lines: list[str]) -> "Grid":
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            raise InputError(f"a line may hold {MAX_LINE_CHARACTERS:,} characters at most")
        lines = _with_quotes_closed(lines)
        head = list(islice(filter(str.strip, lines), HEAD_ROWS))
        if any(line.count(mark) >= MAX_COLUMNS for line in head for mark in "\t;|,"):
            raise InputError(f"a table may have {MAX_COLUMNS:,} columns at most")
        return cls(lines, _separator(head))

    @classmethod
    def of_rows(cls, rows: list[list[str]]) -> "Grid":
        lines = ["\t".join(re.sub(r'[\t\r\n]|^"', " ", cell) for cell in row) for row in rows]
        return cls([*lines, ""], "\t")

    def row(self, number: int) -> list[str]:
        return [cell.strip() for cell in _split(self.lines[number], self.separator)]

    def head(self) -> dict[int, list[str]]:
        """The first rows that hold anything."""
        rows = ((n, self.row(n)) for n, line in enumerate(self.lines) if line)
        return dict(islice(((n, row) for n, row in rows if any(row)), HEAD_ROWS))

    def columns(
        self, first: int, wanted: Sequence[int], width: int
    ) -> tuple[list[list[str]], dict[int, list[str]]]:
        """Some columns from row `first` on, and by position the cells past the table's width."""
        lines = self.lines[first : None if self.lines[-1] else -1]
        if width <= 4 and self.separator != " " and max(wanted) < width:
            text = self.separator.join(lines)
            counts = set(map(str.count, lines, repeat(self.separator)))
            if counts == {width - 1} and '"' not in text:
                cells = text.split(self.separator)
                return [cells[column::width] for column in wanted], {}
        columns: list[list[str]] = [[] for _ in wanted]
        beyond = {}
        for position, line in enumerate(lines):
            row = _split(line, self.separator)
            for found, column in zip(columns, wanted, strict=True):
                found.append(row[column] if column < len(row) else "")
            if any(row[width:]):
                beyond[position] = row[width:]
        return columns, beyond


def _split(line: str, separator: str) -> list[str]:
    """Each line is split alone, so that a stray quote spoils no other."""
    if '"' in line:
        delimiter = "\0" if separator == ONE_COLUMN else separator
        return next(csv.reader((line,), delimiter=delimiter, skipinitialspace=True))
    return _SPACES.split(line.strip()) if separator == " " else line.split(separator)


def _with_quotes_closed(lines: list[str]) -> list[str]:
    """Join a quoted cell that runs over several lines, leaving blank ones to keep the count."""
    unclosed = [n for n, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    joined = list(lines) if unclosed else lines
    done = -1
    for first, last in pairwise(unclosed):
        if first <= done or last - first > _MOST_LINES_IN_A_CELL:
            continue
        whole = " ".join(lines[first : last + 1])
        if len(whole) <= MAX_LINE_CHARACTERS and not any(
            _DATE.search(line[:40]) for line in lines[first + 1 : last + 1]
        ):
            joined[first : last + 1] = [whole, *[""] * (last - first)]
            done = last
    return joined


def _separator(head: list[str]) -> str:
    """The separator that gives the most lines a cell holding just a date."""
    text = "\n".join(head)
    present = [mark for mark in _SEPARATORS if mark in text or mark == ONE_COLUMN]
    scores = {}
    for mark in present:
        rows = [_split(line, mark)[:50] for line in head[:60] + head[60::7]]
        dated = [row for row in rows if any(map(parse_stamp, row))]
        numbered = [row for row in rows if any(map(_may_be_time, row))]
        # Spaces also part a number from its unit and the words of a date, so they come last.
        weight = 0.9 if mark == " " else 1.0
        score = max(len(dated), 0.45 * len(numbered)) * weight
        scores[mark] = (score, 2 * sum(len(row) > 1 for row in rows) > len(rows))
    return max(present, key=scores.__getitem__)


def _may_be_time(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:18|19|20)\d\d", cell.strip()) or parse_number_stamp(cell))
