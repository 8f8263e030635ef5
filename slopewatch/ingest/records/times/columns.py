"""A column of dates and times as wall-clock seconds, with day and month settled over all of it."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Bools, Floats
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.ingest.records.options import DateOrder, UnsettledError
from slopewatch.ingest.records.times.stamps import (
    FIRST_YEAR,
    LAST_YEAR,
    Stamp,
    days_by_order,
    parse_clock,
    parse_count,
    parse_number_stamp,
    parse_stamp,
)

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d", re.ASCII)
_MOST_OFFSETS = 6
_FEWEST_TO_MEND = 8  # fewer rows may fall into order by chance
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


@dataclass(frozen=True)
class WallTimes:
    """Each row's time as its clock showed it."""

    wall_s: Floats  # NaN where the cell is no time
    offset_s: Floats  # NaN where the cell gives none
    date_only: Bools
    date_order: DateOrder | None = None


def parse_times(
    cells: list[str], order: DateOrder | None, usual_order: str | None, notes: list[str]
) -> WallTimes:
    """`usual_order` is the format's own, for when the dates themselves leave it open."""
    wall_s, offset_s = _iso_times(cells)
    date_only = np.zeros(len(cells), bool)
    rest = np.flatnonzero(np.isnan(wall_s)).tolist()
    stamps = {row: stamp for row in rest if (stamp := parse_stamp(cells[row]))}
    # In a column of written dates, a bare number counts as a time only if it is in their range.
    numbers = _number_stamps({row: cells[row] for row in rest if row not in stamps})
    mostly_written = len(cells) - len(rest) + len(stamps) > len(numbers)
    if order is None:
        order = _settle_order(list(stamps.values()), usual_order, notes)
    else:
        _check_order(list(stamps.values()), order)
    for row, (text, clock) in (stamps | numbers).items():
        days = days_by_order(text)
        day = days.get("any", days.get(order or "dmy", np.nan))
        wall_s[row] = day * DAY_S + (clock.since_midnight_s if clock else 0)
        date_only[row] = clock is None
        if clock and clock.offset_s is not None:
            offset_s[row] = clock.offset_s
    if order in ("dmy", "mdy"):
        as_text = [row for row, (text, _) in stamps.items() if "any" not in days_by_order(text)]
        _undo_swaps(wall_s, as_text, notes)
    if numbers and mostly_written:
        rows = np.array(list(numbers))
        written_s = np.delete(wall_s, rows)
        first_s, last_s = np.fmin.reduce(written_s) - DAY_S, np.fmax.reduce(written_s) + DAY_S
        wall_s[rows[~((first_s <= wall_s[rows]) & (wall_s[rows] <= last_s))]] = np.nan
    _refuse_spans(cells, wall_s, offset_s)
    return WallTimes(wall_s, offset_s, date_only, order)


def _undo_swaps(wall_s: Floats, as_text: list[int], notes: list[str]) -> None:
    """Undo a spreadsheet's swap of day and month: it converts 09/07, but leaves 13/07 as text."""
    timed = np.flatnonzero(np.isfinite(wall_s))
    days = (wall_s[timed] // DAY_S).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    day, month = (days - months).astype(int), (months - years).astype(int)
    converted = ~np.isin(timed, as_text)
    if converted.all() or (converted != (day < 12)).any() or (day == month)[converted].all():
        return
    swapped = (years + day.astype("timedelta64[M]")) + month.astype("timedelta64[D]")
    mended = np.where(converted, swapped, days)
    if len(timed) >= _FEWEST_TO_MEND and _runs_one_way(mended) and not _runs_one_way(days):
        wall_s[timed] += (mended - days).astype(int) * DAY_S
        notes.append("a spreadsheet had swapped day and month up to each 12th; they are put back")
    elif not _runs_one_way(days):
        notes.append("a spreadsheet may have swapped day and month up to each 12th; check them")


def _runs_one_way(days: NDArray[np.datetime64]) -> bool:
    return bool((days[1:] >= days[:-1]).all() or (days[1:] <= days[:-1]).all())


def _refuse_spans(cells: list[str], wall_s: Floats, offset_s: Floats) -> None:
    """Refuse spans such as 10:00-11:00, which would be misread as 10:00 at UTC-11."""
    known = np.isfinite(offset_s + wall_s)
    offsets = len(set(offset_s[known].tolist()))
    spans_s = -(wall_s % DAY_S + offset_s)[known]
    if offsets > _MOST_OFFSETS or (
        offsets > 1 and not np.ptp(spans_s) and 0 < spans_s[0] <= HOUR_S
    ):
        raise InputError(
            f"times such as {cells[int(known.argmax())].strip()!r} have {offsets} different "
            "offsets; if they are spans of time, keep only the end of each"
        )


def _iso_times(cells: list[str]) -> tuple[Floats, Floats]:
    """The fast path: cells like 2030-01-05T10:15:00Z, all at once. Any other is left NaN."""
    wall_s, offset_s = np.full((2, len(cells)), np.nan)
    if not any(_ISO.match(cell) for cell in cells[:20]):
        return wall_s, offset_s
    try:
        text = np.array(cells, "S32")
    except UnicodeEncodeError:
        text = np.array([cell if cell.isascii() else "" for cell in cells], "S32")
    chars = np.ascontiguousarray(text.view(np.uint8).reshape(-1, 32).T)
    fits = (chars[31] == 0) & ((chars[10] == ord("T")) | (chars[10] == ord(" ")))
    digits = chars[:19] - np.uint8(ord("0"))
    for place, mark in enumerate("0000-00-00T00:00:00"):
        if mark != "T":
            fits &= digits[place] <= 9 if mark == "0" else chars[place] == ord(mark)
    century, year, month, day, hour, minute, second = (
        digits[place].astype(np.int64) * 10 + digits[place + 1]
        for place in (0, 2, 5, 8, 11, 14, 17)
    )
    year += 100 * century
    fits &= (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    month_starts = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    first_days = month_starts.astype("datetime64[D]").astype(np.int64)
    months = np.where(fits, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = first_days[months] + day - 1
    fits &= (day >= 1) & (days < first_days[months + 1])
    fits &= (hour < 24) & (minute < 60) & (second < 60)

    # What follows the seconds changes seldom, so it is read once for each run of rows.
    changes = np.append(True, (chars[19:, 1:] != chars[19:, :-1]).any(axis=0))
    # Only a fraction or a zone may follow: 12 PM is not noon plus twelve hours.
    endings = [
        None if re.search("[ap]", end) else parse_clock(f"00:00:00{end}")
        for end in (cell[19:].decode().lower() for cell in text[changes].tolist())
    ]
    run = changes.cumsum() - 1
    fraction_s = np.array([end.since_midnight_s if end else None for end in endings], float)[run]
    zone_s = np.array([end.offset_s if end else None for end in endings], float)[run]
    wall_s[fits] = (days * DAY_S + hour * 3600 + minute * 60 + second + fraction_s)[fits]
    offset_s[fits] = zone_s[fits]
    return wall_s, offset_s


def _number_stamps(cells: dict[int, str]) -> dict[int, Stamp]:
    stamps = {row: stamp for row, cell in cells.items() if (stamp := parse_number_stamp(cell))}
    # Some counts of seconds since 1970 happen to spell a year, month, day and hour.
    if 2 * sum(stamp.date.isdigit() for stamp in stamps.values()) < len(stamps):
        for row, stamp in stamps.items():
            if stamp.date.isdigit():
                stamps[row] = parse_count(float(cells[row])) or stamp
    return stamps


def _check_order(stamps: list[Stamp], order: str) -> None:
    misfits = [text for text, _ in stamps if not days_by_order(text).keys() & {"any", order}]
    if 2 * len(misfits) > len(stamps):
        cause = f"{misfits[0]!r} and most other dates are not {_ORDER_NAMES[order]}"
        raise UnsettledError(cause, "date-order", " or ".join(days_by_order(misfits[0])))


def _settle_order(stamps: list[Stamp], usual: str | None, notes: list[str]) -> DateOrder | None:
    dates = {text: days for text, _ in stamps if "any" not in (days := days_by_order(text))}
    if not dates:
        return None
    example = next(iter(dates))
    fits = Counter(order for days in dates.values() for order in days)
    if "-" not in example and fits["ymd"] <= max(fits["dmy"], fits["mdy"]):
        del fits["ymd"]  # with a two-digit year it is hardly written but with hyphens
    orders = [order for order, count in fits.items() if count == max(fits.values())]
    best = orders[0]
    for other in fits.keys() - {best}:
        ours = [text for text, days in dates.items() if best in days and other not in days]
        theirs = [text for text, days in dates.items() if other in days and best not in days]
        if 10 * len(theirs) > len(ours):
            cause = f"the dates are in more than one order, as {ours[0]!r} and {theirs[0]!r}"
            raise UnsettledError(cause, "date-order", f"{best} or {other}, or correct them")
    differing = [t for t, days in dates.items() if len({days.get(o) for o in orders}) > 1]
    if differing:
        unbroken = [order for order in orders if _is_unbroken(stamps, order)]
        usual = usual or ("dmy" if "." in example else None)
        if len(unbroken) == 1:
            best = unbroken[0]
        elif usual in orders:
            best = usual
        else:
            names = " or ".join(_ORDER_NAMES[order] for order in orders)
            cause = f"{differing[0]!r} may be {names}, and no other date tells which"
            raise UnsettledError(cause, "date-order", " or ".join(orders))
    elif len(orders) > 1:
        return None  # 01/01 so far, which settles nothing for rows still to come
    notes.append(f"dates read as {_ORDER_NAMES[best]}; give --date-order if they are not")
    return cast(DateOrder, best)


def _is_unbroken(stamps: list[Stamp], order: str) -> bool:
    """Whether no gap exceeds 12 h. In the wrong order, each midnight would skip a month."""
    times_s = [
        day * DAY_S + clock.since_midnight_s
        for text, clock in stamps
        if clock and (day := days_by_order(text).get(order)) is not None
    ]
    return len(times_s) > 3 and bool(np.diff(np.sort(times_s)).max() <= DAY_S / 2)
