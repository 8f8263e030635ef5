"""One date or time, in the ways that people and loggers spell it."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S

FIRST_YEAR, LAST_YEAR = 1800, 2199
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SERIAL_OF_1970 = 25569  # spreadsheets count days from 30 December 1899

# How each month's name begins in English, German, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|mrz|maer", "a[pvb]r", "ma[yig]", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "d[ei][cz]",
)  # fmt: skip
# Only abbreviations with one common meaning: CST and IST each have three.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8,
    "hkt": 8, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip

_CLOCK = (
    r"(\d{1,2})(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?([ap])(?:\.? ?m\.?)?(?![a-z]))?"
    # Any other abbreviation leaves the zone to be given.
    rf" ?(?:({'|'.join(ZONE_HOURS)})|[a-z]{{2,3}}t)? ?(?:([+-]) ?(\d\d?)(?::?([0-5]\d))?)?"
    r"(?: ?(?:utc|\[[\w/+-]+\])|(?<=[+-]\d{4}) \([a-z ]+\))?"
)
_DATE = (
    r"(?:\d{1,4}(?:[-/]|\. ?)\d{1,2}(?:[-/]|\. ?)(?:\d{4}|\d{1,2})\.?|\d{8}"
    r"|\d{1,4}[-/. ]{0,2}[a-z]{3,10}[-/., ]{0,2}(?:\d{4}|\d{1,2})"
    r"|[a-z]{3,10}[-/. ]{1,2}\d{1,2}[-/, ]{1,2}(?:\d{4}|\d\d))"
)
_DATE_FIRST = re.compile(rf"({_DATE})(?:(?:[t_:]|,? (?:at |- )?)(\d.*))?")
_CLOCK_FIRST = re.compile(rf"(\d\d?:\d\d.*?),? ({_DATE})")
_YEAR_LAST = re.compile(r"^([a-z]{3} \d\d?) (\d\d:\d\d.*) (\d{4})$")  # as `date` prints it
_CLOCK_ONLY = re.compile(_CLOCK)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b| (?:of|de)(?= )|^'"
)
_CJK = str.maketrans({"年": "-", "月": "-", "日": " ", "時": ":", "时": ":", "分": "", "−": "-"})
_NUMBER = re.compile(r"[0-9]{5,19}(?:[.,][0-9]+)?(?:e\+?[0-9]{1,2})?|[0-9]\.[0-9]+e\+?[0-9]{1,2}")


class TimeOfDay(NamedTuple):
    since_midnight_s: float
    offset_s: float | None


class Stamp(NamedTuple):
    date: str  # as written, since which part is the month is judged over the whole column
    clock: TimeOfDay | None


def parse_stamp(cell: str) -> Stamp | None:
    """A date, with or without a time of day. A bare number is not one."""
    if not 6 <= len(cell) <= 80:
        return None
    text = " ".join(cell.lower().split())
    if not text.isascii():
        plain = unicodedata.normalize("NFKD", text.translate(_CJK))
        text = " ".join("".join(c for c in plain if not unicodedata.combining(c)).split())
    if not text.isascii() or text.isdigit():
        return None
    text = _FILLER.sub("", text)
    if text[:1].isalpha():
        text = _YEAR_LAST.sub(r"\1 \3 \2", text)
    if match := _DATE_FIRST.fullmatch(text):
        day, time = match.groups()
    elif match := _CLOCK_FIRST.fullmatch(text):
        time, day = match.groups()
    else:
        return None
    clock = parse_clock(time) if time else None
    return Stamp(day, clock) if days_by_order(day) and (clock or not time) else None


def parse_number_stamp(cell: str) -> Stamp | None:
    """20240131, 202401311015, a spreadsheet's serial day, or seconds or less since 1970."""
    text = cell.strip().lower().removesuffix(".0")
    if not _NUMBER.fullmatch(text):
        return None
    if text.isdigit() and len(text) in (8, 10, 12, 14) and text[:2] in ("19", "20"):
        clock = parse_clock(text[8:].ljust(4, "0")) if text[8:] else None
        # Ten digits may also be seconds since 1970, which the column as a whole decides.
        if days_by_order(text[:8]) and (clock or not text[8:]):
            return Stamp(text[:8], clock)
    return parse_count(float(text.replace(",", ".")))


def parse_count(number: float) -> Stamp | None:
    if 10_000 <= number < 80_000:
        day, since_s = divmod(round((number - _SERIAL_OF_1970) * DAY_S), DAY_S)
        clock = TimeOfDay(since_s, None) if number % 1 else None
    else:
        time_s = next((number / n for n in (1, 1e3, 1e6, 1e9) if 1e8 <= number / n < 5e9), None)
        if time_s is None:
            return None
        day, since_s = divmod(time_s, DAY_S)
        clock = TimeOfDay(since_s, 0.0)
    return Stamp(date.fromordinal(_EPOCH_DAY + int(day)).isoformat(), clock)


def clock_text(cell: str) -> str:
    """A spreadsheet's time that has lost its format is a fraction of a day: 0.375 is 09:00."""
    if not re.fullmatch(r"0[.,][0-9]+", cell):
        return cell
    minutes, seconds = divmod(round(float(cell.replace(",", ".")) * DAY_S), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> TimeOfDay | None:
    match = _CLOCK_ONLY.fullmatch(text)
    if not match:
        return None
    hours, minutes, seconds, half, zone, sign, ahead_h, ahead_min = match.groups()
    hour, minute, second = int(hours), int(minutes or 0), float((seconds or "0").replace(",", "."))
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    since_s = hour * HOUR_S + minute * MINUTE_S + second
    if minute > 59 or second >= 61 or since_s > DAY_S or int(ahead_h or 0) > 14:
        return None
    if sign:
        ahead_s = int(ahead_h) * HOUR_S + int(ahead_min or 0) * MINUTE_S
        return TimeOfDay(since_s, -ahead_s if sign == "-" else ahead_s)
    return TimeOfDay(since_s, ZONE_HOURS[zone] * HOUR_S if zone else None)


@lru_cache(maxsize=4096)
def days_by_order(text: str) -> dict[str, int]:
    """Days since 1970 under each order in which the date is a real one; "any" if it has but one."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-z]+", text)
    first, second, third = parts
    if first.isalpha():
        readings = {"any": (third, first, second)}
    elif len(first) == 4:
        readings = {"any": (first, second, third)}
    elif second.isalpha():
        readings = {"any": (third, second, first)}
    else:
        readings = {
            "dmy": (third, second, first),
            "mdy": (third, first, second),
            "ymd": (first, second, third),
        }
    return {order: day for order, ymd in readings.items() if (day := _day(*ymd)) is not None}


def _day(year: str, month: str, day: str) -> int | None:
    if month.isalpha():
        month = str(next((n for n, name in enumerate(_MONTHS, 1) if re.match(name, month)), 0))
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    if not FIRST_YEAR <= number <= LAST_YEAR:
        return None
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
