"""A message, as the outbox keeps it and a webhook gets it. Keys may be added, never removed."""

import re
from collections.abc import Sequence
from datetime import datetime

from pydantic import Field

from slopewatch.domain.alerts import LogEntry
from slopewatch.domain.events import Event
from slopewatch.domain.states import Level
from slopewatch.domain.status import SiteStatus, View
from slopewatch.domain.times import to_datetime
from slopewatch.settings.deployment import Deployment

MAX_TITLE_CHARACTERS = 160
MAX_LISTED_EVENTS = 20

# Controls, line and paragraph separators, overrides of writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")


class Notification(View):
    id: str  # the same on every attempt, so that a receiver can drop repeats
    deployment: str
    time: datetime
    exercise: bool
    site: str | None  # or route. None where it concerns several, or none
    title: str
    body: str
    brief: str
    alerts: tuple[int, ...] = ()  # those that wait for an acknowledgement
    events: list[LogEntry]
    status: SiteStatus | None = None
    # Those of its route that are above normal.
    sites: dict[str, Level] = Field(default_factory=dict)
    delayed: bool = False  # newer news of its site has gone ahead of it


def one_line(text: str, limit: int = 600) -> str:
    """Text without line breaks or controls, so that it cannot forge a header or another line."""
    text = " ".join(_UNPRINTABLE.sub(" ", text).split())
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def worded(
    message: Notification, title: str, lines: Sequence[str], brief: str = ""
) -> Notification:
    """The message with these words, marked if it is an exercise."""
    if message.exercise:
        title = f"EXERCISE: {title}"
        lines = ["This is an exercise. Nothing below is real.", "", *lines]
    title = one_line(title, MAX_TITLE_CHARACTERS)
    body = "\n".join(one_line(line) for line in lines)
    return message.model_copy(
        update={"title": title, "body": body, "brief": one_line(f"{title.rstrip('.')}. {brief}")}
    )


def plain_message(
    message_id: str,
    events: Sequence[Event],
    deployment: Deployment,
    now_s: float,
    site_id: str | None = None,
) -> Notification:
    """A message made of the events' summaries alone. It is sent as it is if wording it fails."""
    message = Notification(
        id=message_id,
        deployment=deployment.name,
        time=to_datetime(now_s),
        exercise=deployment.exercise,
        site=site_id,
        title="",
        body="",
        brief="",
        events=[LogEntry.of(event) for event in events],
    )
    lines = [
        f"{event.site_id or deployment.name}: {event.summary}"
        for event in events[-MAX_LISTED_EVENTS:]
    ]
    return worded(message, lines[-1] if lines else deployment.name, lines)
