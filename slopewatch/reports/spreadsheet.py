"""CSV in which no text is a formula to a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Iterable


def csv_line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL).writerow(map(_inert, cells))
    return line.getvalue()


def _inert(text: str) -> str:
    if not text.isprintable():
        text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    # Where lists are separated by semicolons, a spreadsheet starts a new cell at each one.
    return ";".join(map(_no_formula, text.split(";")))


def _no_formula(text: str) -> str:
    first = unicodedata.normalize("NFKC", text.lstrip(' "\u00a0')[:1])
    return f"'{text}" if first in ("=", "+", "-", "@") else text
