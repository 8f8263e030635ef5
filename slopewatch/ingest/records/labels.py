"""What a column's heading says: what it measures, in which unit, and in which zone."""

import re
import unicodedata

from slopewatch.domain.errors import InputError
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records.options import Kind
from slopewatch.ingest.records.times.stamps import ZONE_HOURS

UNIT_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8, "um": 0.001}
UNIT_MM |= {"0.1mm": 0.1, "0.01in": 0.254}

# In order of precedence. "in" and "m" are also a word and an initial, so count only at the end.
_END = (
    r"(?= (?:tot|total|avg|per|cum\w*|acc\w*)\b| (?:\d+ )?(?:h|hr|hour)$| \d+ min$| [^a-z]*$|$| \|)"
)
_UNITS = {
    "0.1mm": r"\b0 1 mm\b|\b1 per 10 mm\b|\btenths? (?:of )?(?:a )?(?:mm|millim)",
    "0.01in": r"\b0 01 in|\bhundredths? (?:of )?(?:an )?in",
    "mm": r"mm\b|\bmill?imet|毫米|\bмм\b|\b(?:kg|l) (?:per )?m 2",
    "cm": r"\bcm\b|\bcentimet|厘米|\b\u0441\u043c\b",
    "um": r"\b[uμ]m\b|\bmicro(?:met|ns?\b)",
    "in": rf"\binch|rainin\b|\bins?{_END}",
    "ft": r"\bft\b|\bfeet\b",
    "m": rf"\bmet(?:re|er)s?\b|\bm{_END}",
}
_PERIODS_S = {"h|hr|hour": HOUR_S, "d|day": DAY_S, "min|minute": MINUTE_S, "s|sec|second": 1.0}
_QUARTERS = {"5": ":30", "75": ":45"}
_KINDS: dict[Kind, str] = {
    "rain": r"\b(?:daily|hourly|total)?rain|precip|\b(?:prcp|ppt|pcp|rr|tips?|tbrg)\b|niederschl"
    r"|regen|plui?[ev]|lluvia|pioggia|chuva|nedb|nederb|neerslag|opad|雨|降水|강수|осадк",
    "displacement": r"displ|\b(?:disp|ext)\b|extenso|movement|crack|deform|creep|verschieb"
    r"|deplac|desplaz|spostam|desloc|位移|変位|смещ",
}
TIME = re.compile(
    r"time|date|stamp|\b(?:day|when|ts|dt|utc|epoch|tag|jour|data|ora|hora|heure|tid|dato)\b"
    r"|yyyymmdd|aaaammjj|datum|zeit|fecha|日|時|时|дата|время"
)
BOOKKEEPING = re.compile(
    r"^(?:|no|nr|n|row|index|unnamed 0|record|rec|year|month|day|hour|minute)$"
    r"|\b(?:id|quality|qual|qc|flags?|code|status|interpolation|comments?|notes?|remarks?"
    r"|latitude|longitude|lat|lon|number|period|duration)\b"
)
DERIVED = re.compile(r"\b(?:rate|int|intensity|max|min|peak|std|error|velocity|speed|temp|dur)\b")
RUNNING_TOTAL = re.compile(r"\b(?:cum|ac+um|acc\b|kum|counter|running|ytd\b|to date)|累")
TIPS = re.compile(r"\b(?:tips?|pulses?|counts?|events?|clicks)\b")
OTHER_QUANTITY = re.compile(
    r"\b(?:temp|temperature|deg ?c|humidity|pressure|[hk] ?pa|volts?|voltage|batt|battery|wind"
    r"|discharge|flow|cumec|piezometer|velocity|speed)\b"
)


def words(text: str) -> str:
    """Lower case, unaccented and split into words, so that `RainMM_Tot` is `rain mm tot`."""
    text = unicodedata.normalize("NFKD", text[:300].replace("/", " per "))
    text = "".join(c for c in text if not unicodedata.combining(c))
    text = re.sub(r"(?<=[ .·])(h|hr|d|day|min|s)\^?[-−]1\b", r" per \1", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Za-z])", " ", text)
    text = re.sub(r'[(\[]"[)\]]|"$', " inch ", text)
    text = re.sub(r"[(\[](in|m)\.?[)\]]", r" \1 | ", text, flags=re.IGNORECASE)
    return " ".join(re.findall(r"[^\W_]+|\|", text.lower())).removesuffix(" |")


def kind_in(label: str) -> Kind | None:
    return next((kind for kind, names in _KINDS.items() if re.search(names, label)), None)


def unit_in(label: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if re.search(names, label)), None)


def rate_period_s(label: str) -> float | None:
    """The period of a rate's unit (3600 for mm/h), or None if the heading names no rate."""
    for names, period_s in _PERIODS_S.items():
        if re.search(rf"\bper (?:{names})\b", label):
            return period_s
    is_rate = re.search(r"\b(?:rate|int|intensity|mmh|mm hr?)\b|rainrate", label)
    return HOUR_S if is_rate else None


def total_span_s(label: str) -> float | None:
    """The time that a heading such as `rain_24h` or `Rain today` says each value is summed over."""
    if match := re.search(r"\b(\d{1,3}|last|past) (min|h|hr|hour|d|day)(?:ute)?s?\b", label):
        period_s = next(s for names, s in _PERIODS_S.items() if re.fullmatch(names, match[2]))
        return period_s * (int(match[1]) if match[1].isdigit() else 1)
    if re.search(r"\b(?:today|daily|since midnight)", label):
        return DAY_S
    return HOUR_S if "hourly" in label else None


def zone_in(text: str) -> str | None:
    """A zone as `time_zone` takes it, from a heading such as `Date Time, GMT-06:00`."""
    text = re.sub(r"(?i)(UTC|GMT) ?([+-]) (?=\d)", r"\1\2", text.replace("−", "-"))
    text = re.sub(r"([+-]\d\d?)[.,](5|75)0?\b", lambda m: m[1] + _QUARTERS[m[2]], text)
    # "Est. date" is not Eastern Standard Time, and a field named "utc_offset" is not UTC.
    text = re.sub(r"(?i)\best\b\.?(?= *(?:date|time))|utc[ _]offset", "", text)
    for name in re.findall(r"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|[A-Z][a-z]+/[A-Z][\w/]+", text):
        try:
            time_zone(name)
        except InputError:
            continue
        return str(name)
    # A summer zone's name holds for only part of the year.
    named = [word for word in words(text).split() if word in ZONE_HOURS and len(word) > 1]
    if len(named) == 1 and not re.fullmatch("bst|cest|mesz|.+dt", named[0]):
        return f"UTC{ZONE_HOURS[named[0]]:+d}" if ZONE_HOURS[named[0]] else "UTC"
    return None
