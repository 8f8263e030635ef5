"""Telling the row of names from titles and units, and finding the columns that hold the time."""

import re
from collections import Counter

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.labels import TIME, kind_in, unit_in, words
from slopewatch.ingest.records.numbers import is_number
from slopewatch.ingest.records.options import UnsettledError
from slopewatch.ingest.records.times.stamps import (
    clock_text,
    parse_clock,
    parse_number_stamp,
    parse_stamp,
)

_Rows = dict[int, list[str]]

_DATE_PARTS = ("year|yr|yyyy|jahr", "month|mon|mo|mm|monat", "day|dy|dd|tag")
_CLOCK_PARTS = ("hour|hr|hh|stunde", "minute|min|mi|mn", "second|sec|ss")
_NOT_OF_THE_ROW = re.compile(r"\b(?:report|record|enter|creat|updat|receiv|modif|submit|export)")
_INTERVAL_END = re.compile(r"\b(?:end|ending|to|until|stop|bis|fin)\b")


class NoRowsError(InputError):
    """The file has headings and nothing under them."""


def column_named(wanted: str, names: list[str]) -> int | None:
    """By its name however that is cased or spaced, by its number, or by a part that only it has."""
    key = words(wanted).replace(" ", "")
    keys = [words(name).replace(" ", "") for name in names]
    if wanted.strip() in names:
        return names.index(wanted.strip())
    if key and key in keys:
        return keys.index(key)
    if re.fullmatch("[0-9]{1,4}", key):
        return int(key) - 1 if 1 <= int(key) <= len(names) else None
    partly = [
        n for n, name in enumerate(names) if key and f" {words(wanted)} " in f" {words(name)} "
    ]
    return partly[0] if len(partly) == 1 else None


def locate(head: _Rows, wanted: str | None) -> tuple[int, int, tuple[int, ...]]:
    """The row of names (-1 if none), the first row of data, and the columns of the date."""
    dated = {n: {c for c, cell in enumerate(row) if parse_stamp(cell)} for n, row in head.items()}
    best: tuple[tuple[int, ...], int, int, tuple[int, ...]] | None = None
    wordy = [
        n for n, row in head.items() if not dated[n] and 2 * sum(map(is_number, row)) < _filled(row)
    ]
    for n in wordy[:40]:
        names = [words(name) for name in head[n]]
        for columns in _time_headings(head[n], names, wanted):
            rows = [m for m in head if m > n and _has_time(head[m], columns, dated[m])]
            if not rows or any(n < m < rows[0] and _outranks(head[m], head[n]) for m in wordy):
                continue
            label = names[columns[0]]
            # Prefer a heading with times in most rows below it: a title block may hold dates too.
            rank = (
                2 * len(rows) > sum(m > n for m in head),
                not any(
                    m > rows[0] and m < rows[-1] and _outranks(head[m], head[n]) for m in wordy
                ),
                len(columns) > 1 or not _NOT_OF_THE_ROW.search(label),
                bool(_INTERVAL_END.search(label)) and any(map(kind_in, names)),
                "utc" in label,
                len(rows),
            )
            if best is None or rank > best[0]:
                best = rank, n, rows[0], columns
    counts = Counter(column for columns in dated.values() for column in sorted(columns))
    if best and (wanted or 2 * best[0][-1] >= max(counts.values(), default=0)):
        return best[1:]
    if wanted or not counts:
        raise _no_times(head, wordy, wanted)
    column = counts.most_common(1)[0][0]
    rows = [n for n in head if column in dated[n]]
    filled = Counter(_filled(head[n]) for n in rows).most_common(1)[0][0]
    # Without a familiar heading, the names are the fullest row of words before the bulk of dates.
    before = [n for n in wordy if n < rows[len(rows) // 2] and _filled(head[n]) >= filled - 1]
    named = [n for n in before if _filled(head[n]) > 1 or filled == 1]
    header = max(named, key=lambda n: (not is_units(head[n]), _filled(head[n]), n), default=-1)
    return header, next(n for n in rows if n > header), (column,)


def _time_headings(row: list[str], names: list[str], wanted: str | None) -> list[tuple[int, ...]]:
    if wanted:
        column = column_named(wanted, row)
        return [] if column is None else [(column,)]
    parts = _named_in_turn(names, _DATE_PARTS)
    single = [(n,) for n, name in enumerate(names) if TIME.search(name)][:10]
    return [*single, parts] if len(parts) == len(_DATE_PARTS) else list(single)


def _has_time(row: list[str], columns: tuple[int, ...], dated: set[int]) -> bool:
    if max(columns) >= len(row):
        return False
    if len(columns) > 1:
        return bool(parse_stamp("-".join(row[n].removesuffix(".0") for n in columns)))
    return columns[0] in dated or bool(parse_number_stamp(row[columns[0]]))


def _outranks(row: list[str], names: list[str]) -> bool:
    """Whether a later row is the real row of names, and `names` only a title or a group's name."""
    if row == names or is_units(row) or _filled(row) < _filled(names):
        return False
    return any(TIME.search(words(cell)) for cell in row)


def is_units(row: list[str]) -> bool:
    plain = [words(cell) for cell in row]
    bare = any(unit_in(text) and len(text.split()) == 1 for text in plain)
    return row[0] == "TS" or (bare and not any(map(kind_in, plain)) and "year" not in plain)


def find_clock_columns(
    names: list[str], sample: list[list[str]], date_columns: tuple[int, ...]
) -> tuple[int, ...]:
    stamps = [parse_stamp(row[date_columns[0]]) for row in sample[:20]]
    if any(stamp and stamp.clock and stamp.clock.since_midnight_s for stamp in stamps):
        return ()
    plain = [words(name) for name in names]
    others = [n for n in range(len(names)) if n not in date_columns]
    for n in sorted(others, key=lambda n: (n < date_columns[0], n)):
        cells = [row[n].lower() for row in sample if row[n]]
        hhmm = re.fullmatch("time|hhmm|hrmn|time (?:utc|gmt|hhmm)", plain[n])
        clocks = sum(
            bool(hhmm or ":" in cell) and bool(parse_clock(clock_text(cell).zfill(4)))
            for cell in cells
        )
        is_own = not plain[n] or TIME.search(plain[n]) or hhmm or n == date_columns[-1] + 1
        if 2 * clocks > len(cells) and is_own and not re.search("max|min|peak|dur", plain[n]):
            return (n,)
    return _named_in_turn(plain, _CLOCK_PARTS)


def _named_in_turn(names: list[str], patterns: tuple[str, ...]) -> tuple[int, ...]:
    """The column that matches each pattern, stopping at the first pattern without one."""
    found = []
    for pattern in patterns:
        named = (
            n
            for n, name in enumerate(names)
            if re.search(f"(?:^| per )(?:{pattern})(?: utc| end\\w*| begin\\w*| start\\w*)?$", name)
        )
        if (column := next(named, None)) is None:
            break
        found.append(column)
    return tuple(found)


def _no_times(head: _Rows, wordy: list[int], wanted: str | None) -> InputError:
    first, last = head[min(head)], head[max(head)]
    is_heading = any(TIME.search(words(cell)) for cell in last) or first[0] == "TOA5"
    if len(head) <= 20 and max(head) in wordy and (is_heading or is_units(last)):
        return NoRowsError("the file has headings but no rows of data")
    number = next((n for n in head if n not in wordy), max(head))
    seen = f"line {number + 1} is {', '.join(head[number])[:80]!r}"
    if wanted:
        cause = f"no column {wanted!r} holds dates ({seen})"
    else:
        cause = f"no column holds dates such as 2030-01-05 10:15 ({seen})"
    return UnsettledError(cause, "time-column", "NAME if one does")


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))
