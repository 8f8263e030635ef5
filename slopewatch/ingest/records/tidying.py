"""From a column's rows to a series: no-data codes, order, repeats, the interval and resets."""

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats, Ints, Series
from slopewatch.domain.times import duration_text, iso

_NO_DATA = (
    -99999, -32768, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -99.99, -99.9,
    -99, 999.9, 7999, 9999, 9999.9, 32767, 65535, 99999,
)  # fmt: skip


def without_no_data(values: Floats, notes: list[str]) -> Floats:
    """NaN for each no-data code, unless the rows around show the values passing through it."""
    coded = np.isin(values, _NO_DATA)
    if not coded.any():
        return values
    sound = np.flatnonzero(~coded & np.isfinite(values))
    if len(sound):
        around = np.interp(np.arange(len(values)), sound, values[sound])
        coded &= abs(values - around) > 0.2 * abs(values)
    if coded.any():
        codes = ", ".join(f"{code:g}" for code in np.unique(values[coded]))
        notes.append(f"{_rows(coded.sum())} with a no-data code ({codes}) read as unknown")
    return np.where(coded, np.nan, values)


def in_order(series: Series, lines: Ints, *, add_repeats: bool, notes: list[str]) -> Series:
    """One row for each time. Of two values for one time the later in the file is a correction."""
    if (np.diff(series.times_s) > 0).all():
        return series
    order = np.lexsort((lines, np.isfinite(series.values), series.times_s))
    times_s, values = series.times_s[order], series.values[order]
    last = np.append(np.diff(times_s) > 0, True)
    if (np.diff(series.times_s) < 0).any():
        notes.append("the rows were out of order, and have been sorted by time")
    if last.all():
        return Series(times_s, values)
    if add_repeats:
        notes.append(f"{_rows((~last).sum())} sharing a time with another added to it, as tips")
        sums = np.add.reduceat(np.nan_to_num(values), np.flatnonzero(np.append(True, last[:-1])))
        return Series(times_s[last], sums)
    differing = np.flatnonzero(~last[:-1] & (abs(np.diff(values)) > 0))
    if len(differing):
        row = differing[0]
        example = f"lines {lines[order][row]} and {lines[order][row + 1]}, {iso(times_s[row])}"
        # A dry record has few values that differ, even where nearly every time comes twice.
        share = 0.3 if len(differing) > 3 else 0.9
        if (~last).sum() > max(share * last.sum(), 3):
            raise InputError(
                f"{_rows(len(differing))} with another value for the same time ({example}); "
                "keep one sensor's rows in a file, and keep the time of day, with any AM or PM"
            )
        notes.append(f"{_rows(len(differing))} replaced by a later value for its time ({example})")
    if repeats := (~last).sum() - len(differing):
        notes.append(f"{_rows(repeats)} skipped for repeating the time of another")
    return Series(times_s[last], values[last])


def usual_step_s(times_s: Floats) -> float | None:
    """The median step between rows. The lower median, so that it is a step that really occurs."""
    steps_s = np.diff(times_s)
    steps_s = np.sort(steps_s[steps_s > 0])
    return round(float(steps_s[(len(steps_s) - 1) // 2]), 3) if len(steps_s) else None


def note_gaps(times_s: Floats, interval_s: float, notes: list[str]) -> None:
    steps_s = np.diff(times_s)
    gaps = np.flatnonzero(steps_s > 1.5 * interval_s)
    if len(gaps):
        longest = gaps[steps_s[gaps].argmax()]
        notes.append(
            f"rows are {duration_text(interval_s)} apart, and the rain in {len(gaps):,} longer "
            f"gap{'s' * (len(gaps) > 1)} is unknown, not dry (the longest is "
            f"{duration_text(steps_s[longest])}, after {iso(times_s[longest])})"
        )


def zeroings(series: Series) -> Ints:
    """Rows at which a displacement drops from well above its noise to about zero, and stays."""
    known = np.flatnonzero(np.isfinite(series.values))
    values = series.values[known]
    moves = abs(np.diff(values))
    if np.count_nonzero(moves) < 2:
        return known[:0]
    noise = np.percentile(moves[moves > 0], 25, method="lower")
    size = abs(values)
    before = np.minimum(size[:-1], np.append(size[0], size[:-2]))
    after = np.maximum(size[1:], np.append(size[2:], size[-1]))
    return known[1:][(before > 10 * noise) & (size[1:] < 0.1 * before) & (after < 0.5 * before)]


def with_zeroings_undone(series: Series, rows: Ints) -> Series:
    """From each of `rows` on, add back the last known value before that row."""
    known = np.flatnonzero(np.isfinite(series.values))
    carried = np.zeros(len(series))
    carried[rows] = series.values[known[known.searchsorted(rows) - 1]]
    return Series(series.times_s, (series.values + carried.cumsum()).round(9))


def _rows(count: int | np.integer) -> str:
    return f"{count:,} row{'' if count == 1 else 's'}"
