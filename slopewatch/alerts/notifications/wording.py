"""A message's words: what changed, why, the risk now and what to do, in the site's own time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from slopewatch.alerts.notifications.advice import fault_advice, road_advice
from slopewatch.alerts.notifications.message import (
    MAX_LISTED_EVENTS,
    Notification,
    one_line,
    worded,
)
from slopewatch.alerts.notifications.titles import (
    ROAD_WORDS,
    by_importance,
    listed_sites,
    overview,
    place_name,
    site_title,
    state_text,
    still_standing,
)
from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.events import SYSTEM, Event
from slopewatch.domain.states import LEVELS, DataState, Level
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import local_text
from slopewatch.settings.deployment import Settings

_MAX_LISTED_ALERTS = 10
_WHAT_TO_DO = "What to do"
_CUT_SHORT = "(Cut short: the console has the rest.)"


class Spread(NamedTuple):
    """How things stand along the routes that a message concerns."""

    alerts: Sequence[StoredAlert] = ()  # of their levels
    statuses: Sequence[SiteStatus] = ()  # of at least those sites that may be moving


def compose(
    message: Notification,
    events: Sequence[Event],
    alert_ids: list[int],
    status: SiteStatus | None,
    settings: Settings,
    spread: Spread,
) -> Notification:
    """Word a message. `status` is that of its site or route, if it has one."""
    standing = still_standing(events)
    ranked = by_importance(standing)
    listed = events
    if len(events) > MAX_LISTED_EVENTS:
        listed = sorted(ranked[:MAX_LISTED_EVENTS], key=lambda event: event.seq)
    lines = ["What changed", *(_change(event, settings, status) for event in listed)]
    if len(events) > len(listed):
        lines.append(
            f"- and {len(events) - len(listed):,} more: see the console or the audit trail"
        )
    site = settings.sites.get(message.site or "")
    sites = {key: level for alert in spread.alerts for key, level in alert.sites.items()}
    # With the movement at a route's sites, so that nobody is sent under one that is failing.
    moving = [sensor for each in (status, *spread.statuses) if each for sensor in each.movement]
    whole = status and status.model_copy(update={"movement": moving})
    advice = fault_advice(standing, whole)
    if status and whole and site:
        title = site_title(ranked, status, site, settings)
        advised = listed_sites([*dict.fromkeys(each for a in spread.alerts for each in a.advised)])
        advice = [
            *dict.fromkeys(road_advice(whole, site, message.time.timestamp(), advised) + advice)
        ]
        if along := [alert for alert in spread.alerts if alert.sites]:
            named = (f"{settings.sites[a.site or ''].name}: {a.summary}" for a in along)
            lines += ["", "Along the route", *_bullets([*named])]
        lines += ["", "Why", *_bullets(status.reasons or [status.summary])]
        at = local_text(status.time.timestamp(), site.zone)
        lines += ["", f"Risk at {at}", *_bullets(_risk(status))]
    else:
        title = f"{message.site or settings.deployment.name}: {overview(ranked)}"
    lines += ["", _WHAT_TO_DO, *_bullets(advice if advice or alert_ids else ["Nothing."])]
    if alert_ids:
        more = len(alert_ids) - _MAX_LISTED_ALERTS
        numbers = ", ".join(map(str, alert_ids[:_MAX_LISTED_ALERTS]))
        numbers += f" and {more:,} more" if more > 0 else ""
        lines.append(f"- Acknowledge alert{'s' * (len(alert_ids) > 1)} {numbers}.")
    if console := settings.deployment.http.public_url:
        lines += ["", f"Console: {console}"]
    found = {"alerts": tuple(alert_ids), "status": status, "sites": sites}
    message = message.model_copy(update=found)
    return worded(message, title, lines, advice[0] if advice else "")


def spread_text(alert: StoredAlert) -> str:
    """The summary of a route's alert, such as "warning at km-12, km-14; watch at km-16"."""
    if alert.kind is AlertKind.BLIND:
        where = listed_sites([*alert.sites])
        return f"no usable {alert.subject} data at {where}" if alert.sites else ""
    parts = [f"closing is advised at {listed_sites(alert.advised)}"] if alert.advised else []
    if alert.level not in alert.sites.values():
        parts.append(f"{alert.level} for the route as a whole")
    for level in reversed(LEVELS):
        if sites := [site_id for site_id, each in alert.sites.items() if each is level]:
            parts.append(f"{level}{' level' * (level is Level.CLOSURE)} at {listed_sites(sites)}")
    return "; ".join(parts)


def delayed(message: Notification, newer: SiteStatus | None, settings: Settings) -> Notification:
    """A message that newer news has overtaken. It leads with the site's newer status, if any."""
    site = settings.sites.get(message.site or "")
    zone = (site or next(iter(settings.sites.values()))).zone
    name = place_name(site, settings) if site else message.site
    written = local_text(message.time.timestamp(), zone)
    title = f"DELAYED from {written}: {message.title.removeprefix('EXERCISE: ')}"
    lines = [f"DELAYED: this was written at {written}, and there is newer news."]
    if newer:
        # The old title is left out, or a glance could take it for the present.
        title = f"{name}: {state_text(newer)} (with DELAYED news from {written})"
        lines.append(f"At {local_text(newer.time.timestamp(), zone)}: {state_text(newer)}.")
    marked = worded(message, title, lines)
    # Whoever gets only the brief form must still learn what happened.
    then = f" Earlier: {message.title.removeprefix(f'{name}: ')}" if newer else ""
    return marked.model_copy(
        update={
            "body": f"{marked.body}\n\n{message.body}",
            "brief": one_line(marked.brief + then),
            "status": newer or message.status,
            "delayed": True,
        }
    )


def shortened(body: str, fits: Callable[[str], bool]) -> str:
    """The body if it fits. Otherwise what to do goes first, and lines are dropped from the end."""
    if fits(body):
        return body
    parts = body.split("\n\n")
    # What comes before the first heading marks an exercise or a delay, so it stays in front.
    first = next((n for n, part in enumerate(parts) if "\n- " in part), 0)
    parts[first:] = sorted(parts[first:], key=lambda part: not part.startswith(_WHAT_TO_DO))
    lines = "\n\n".join(parts).split("\n")
    while len(lines) > 1 and not fits("\n".join([*lines, _CUT_SHORT])):
        lines.pop()
    return "\n".join([*lines, _CUT_SHORT])


def _change(event: Event, settings: Settings, status: SiteStatus | None) -> str:
    site = settings.sites.get(event.site_id or "")
    # An event that belongs to no site is given in the first site's time zone.
    when = local_text(event.time_s, (site or next(iter(settings.sites.values()))).zone)
    where = f", {one_line(site.name, 60)}" if site and not (status and status.id == site.id) else ""
    who = f", by {event.actor}" if event.actor != SYSTEM else ""
    note = str(event.detail.get("note") or event.detail.get("reason") or "")
    summary = event.summary if note in event.summary else f"{event.summary} ({note})"
    if status:  # the reasons have their own heading
        summary = summary.removesuffix(f": {'; '.join(status.reasons)}")
    return f"- {when}{where}{who}: {summary}"


def _risk(status: SiteStatus) -> list[str]:
    chance = "unknown"
    if (probability := status.event_probability_24h) is not None:
        chance = f"{probability:.{0 if probability >= 0.1 else 2}%}"
        chance = "under 0.01%" if chance == "0.00%" else chance
    lines = [
        f"Level {status.level}, {status.trend}; {ROAD_WORDS[status.road_state]}.",
        f"Chance of an event in the next 24 h: {chance}.",
    ]
    if probability is None and status.times_average:
        lines.append(f"The hazard rate is {status.times_average:,.1f} times its average.")
    if status.pir_per_year is not None and status.pir_per_trip is not None:
        lines.append(
            f"Individual risk: {_small(status.pir_per_trip)} a trip; "
            f"{_small(status.pir_per_year)} a year if these conditions lasted."
        )
    if status.rain_24h_mm is not None:
        share = status.rain_24h_coverage
        measured = f" ({share:.0%} of the time measured)" if share < 0.995 else ""
        lines.append(f"Rain in the last 24 h: {status.rain_24h_mm:.1f} mm{measured}.")
    if status.data_state is not DataState.OK:
        notes = f": {'; '.join(status.data_notes)}" if status.data_notes else ""
        lines.append(f"Data are {status.data_state}{notes}.")
    elif status.sites and status.data_notes:
        lines.append(f"Note: {'; '.join(status.data_notes)}.")
    if status.signs:
        wanted = sum(sign.wanted == "on" for sign in status.signs)
        lit = sum(sign.sensed == "on" for sign in status.signs)
        faulty = sum(sign.fault for sign in status.signs)
        lines.append(
            f"Signs and barriers: {wanted} of {len(status.signs)} commanded on, "
            f"{lit} confirmed on, {faulty} at fault."
        )
    return lines


def _small(probability: float) -> str:
    return f"{probability:.1e}".replace("e-0", "e-")


def _bullets(lines: Sequence[str]) -> list[str]:
    return [f"- {line}" for line in lines]
