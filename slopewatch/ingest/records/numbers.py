"""A column of numbers, with the decimal mark settled over all of it."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from slopewatch.domain.readings import Bools, Floats
from slopewatch.ingest.records.options import Decimal, UnsettledError

_NO_VALUE = re.compile(
    r"|[-–—.?/*]+|[+-]?(?:nan|inf|infinity)|#?n/?a|nd|null|none|m|missing|no ?data"
)
_TRACE = ("t", "tr", "trace")
_NUMBER = re.compile(
    r"([-+(]?) ?([0-9.,]*[0-9][0-9.,]*|[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?)"
    r"(e[-+]?[0-9]{1,3})?([-)]?) ?(mm|cm|m|in|inch|inches|\"|ft)?"
)
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_UNGROUPED = {mark: re.compile(rf"[0-9]*(?:[{mark}][0-9]*)?") for mark in ".,"}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where there is none
    garbled: Bools  # neither a number nor a usual way to write "no value"
    units: dict[str, str]  # of each cell that has one typed beside it


def is_number(cell: str) -> bool:
    return bool(_readings(_plain(cell))[0])


def is_blank(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(_plain(cell)))


def parse_numbers(
    cells: list[str], decimal: Decimal | None, separator: str, notes: list[str]
) -> Numbers:
    """Each distinct cell is read once: a rain record has few."""
    plain = {cell: _plain(cell) for cell in dict.fromkeys(cells)}
    readings = {cell: _readings(text) for cell, text in plain.items()}
    mark = {"point": ".", "comma": ",", None: ""}[decimal]
    mark = mark or _settle_mark({c: found for c, (found, _) in readings.items()}, separator, notes)
    values = {
        cell: found.get(mark, next(iter(found.values()), math.nan))
        for cell, (found, _) in readings.items()
    }
    if traces := [cell for cell, text in plain.items() if text in _TRACE]:
        values |= dict.fromkeys(traces, 0.0)
        notes.append(f"{traces[0]!r} read as a trace of rain, 0 mm")
    bad = {c for c, v in values.items() if math.isnan(v) and not _NO_VALUE.fullmatch(plain[c])}
    return Numbers(
        np.fromiter(map(values.__getitem__, cells), float, len(cells)),
        np.array([cell in bad for cell in cells]) if bad else np.zeros(len(cells), bool),
        {cell: unit for cell, (_, unit) in readings.items() if unit},
    )


def _plain(cell: str) -> str:
    if not cell.isascii():
        # Full-width digits become plain ones, but a footnote's raised digit must not.
        cell = re.sub("[²³¹⁰-⁹]", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip().lstrip("'").lower()


def _readings(text: str) -> tuple[dict[str, float], str | None]:
    """The number under each decimal mark that makes sense of it, and any unit beside it."""
    match = _NUMBER.fullmatch(text) if len(text) <= 60 else None
    if not match:
        return {}, None
    before, digits, exponent, after, unit = match.groups()
    if before + after not in ("", "+", "-", "()"):
        return {}, None
    digits = re.sub("[ '’]", "", digits)
    sign = 1 if before + after in ("", "+") else -1
    found = {}
    for mark, other in (".,", ",."):
        if _UNGROUPED[mark].fullmatch(digits) or (
            not exponent and _GROUPED[mark].fullmatch(digits)
        ):
            number = float(digits.replace(other, "").replace(mark, ".") + (exponent or ""))
            if number < 1e15:
                found[mark] = sign * number + 0.0
    return found, unit


def _settle_mark(readings: dict[str, dict[str, float]], separator: str, notes: list[str]) -> str:
    proven = {mark for found in readings.values() if len(found) == 1 for mark in found}
    doubtful = [cell for cell, found in readings.items() if len(set(found.values())) > 1]
    if proven == {","}:
        notes.append("numbers read with a decimal comma")
        return ","
    if not doubtful or proven == {"."}:
        return "."
    if not proven and not any("," in cell for cell in doubtful):
        # 1.234 may mean 1234 only if the column also has whole numbers in the hundreds, like 987.
        hundreds = any(100 <= abs(f["."]) == abs(f[","]) for f in readings.values() if f)
        if separator == "," or not hundreds:
            return "."
    found = readings[doubtful[0]]
    cause = f"{doubtful[0].strip()!r} may be {found['.']:g} or {found[',']:g}"
    raise UnsettledError(cause, "decimal", "point or comma")
