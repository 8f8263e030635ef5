"""Times and figures as the templates show them: in the site's zone, to two digits at most."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, tzinfo

from jinja2 import pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from slopewatch.domain.times import HOUR_S, local_text, to_datetime
from slopewatch.reports.numbers import number, scientific, words
from slopewatch.riskengine.limits import Measure, figure

# Risks (`1.2e-05 a year`) and UTC end times in the log's sentences, which `prose` reformats.
_RISK = re.compile(r"\b\d\.\de-\d+(?= a year)")
_UNTIL = re.compile(
    r"(?<=until )2\d{3}-[01]\d-[0-3]\dT[0-2]\d:[0-5]\d:[0-5]\d(\.\d{3})?Z(?=: )",
)


@pass_context
def when(context: Context, moment: datetime | float, zone: tzinfo, dated: bool = False) -> Markup:
    """The day is left out only while it is today, and the year only while it is this year."""
    if not isinstance(moment, datetime):
        moment = to_datetime(moment)
    local, now = moment.astimezone(zone), to_datetime(context["now_s"]).astimezone(zone)
    day = "" if local.date() == now.date() and not dated else f"{local:%a} {local.day} {local:%b} "
    year = "" if local.year == now.year else f"{local.year} "
    return Markup('<time datetime="{}">{}</time>').format(
        local.isoformat(timespec="seconds"), f"{day}{year}{local:%H:%M %Z}"
    )


@pass_context
def brief(context: Context, text: str, zone: tzinfo) -> str:
    """Like `prose`, but capitalised, and with today's date and this year left out of its times."""
    now = to_datetime(context["now_s"]).astimezone(zone)
    text = re.sub(rf"{now:%a %d %b %Y} (?=\d\d:)", "", prose(text, zone))
    return sentence(re.sub(rf"(?<=\d [A-Z][a-z]{{2}} ){now.year} (?=\d\d:)", "", text))


def lead_time(moment: datetime, now: datetime) -> str:
    """A forecast's window is hours or days wide, so minutes would be false precision."""
    hours = (moment - now).total_seconds() / HOUR_S
    if hours < 1:
        return "Imminent"
    return f"In about {hours:.0f} h" if hours < 48 else f"In about {rough(round(hours / 24))} days"


def field_time(time_s: float, zone: tzinfo) -> str:
    """As a form's `datetime-local` field holds it."""
    return f"{to_datetime(time_s).astimezone(zone):%Y-%m-%dT%H:%M}"


def risk(value: float | None) -> str:
    return scientific(value, 2).replace(" ", "\N{NO-BREAK SPACE}")


def rough(value: float | None) -> str:
    return number(None if value is None else float(f"{value:.2g}"), 2)


def chance(probability: float | None) -> str:
    if probability is None:
        return "unknown"
    if not 0.001 <= probability <= 0.99:
        return "under 0.1%" if probability < 0.5 else "over 99%"
    return figure(
        "event_probability_24h", round(probability, 3) if probability < 0.01 else probability
    )


def share(part: float) -> str:
    return "under 1%" if part < 0.005 else f"{part:.0%}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in "A, B and C", or "A, B and 7 more"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def as_measure(value: float, measure: Measure) -> str:
    if measure == "times_average":
        return f"{rough(value)}\N{NO-BREAK SPACE}×"
    return chance(value) if measure == "event_probability_24h" else risk(value)


def depth(depth_mm: float | None) -> str:
    if depth_mm is None:
        return "unknown"
    return f"{round(depth_mm, 1 if depth_mm < 10 else 0):g}\N{NO-BREAK SPACE}mm"


def prose(text: str, zone: tzinfo) -> str:
    """A sentence from the log, with its risks and times as the rest of the page shows them."""

    def local(match: re.Match[str]) -> str:
        try:
            return local_text(datetime.fromisoformat(match[0]).timestamp(), zone)
        except ValueError:  # an operator's note may hold anything
            return match[0]

    return _UNTIL.sub(local, _RISK.sub(lambda match: risk(float(match[0])), text))


def sentence(text: object) -> str:
    """Capitalise the first word, unless it looks like an id such as `gauge-1`."""
    text = str(text)
    return text[:1].upper() + text[1:] if re.match(r"[a-z]+( |$)", text) else text


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (
        when, brief, lead_time, field_time, risk, rough, chance, as_measure, depth, prose, sentence,
        words, share, listed,
    )
}  # fmt: skip
