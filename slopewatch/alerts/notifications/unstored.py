"""Messages about events that could not be stored. They are sent from memory, not the outbox."""

import logging
import math
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slopewatch.alerts.notifications.message import Notification, plain_message
from slopewatch.alerts.notifications.notices import STORE, notice_of
from slopewatch.alerts.notifications.routing import audience
from slopewatch.alerts.notifications.wording import compose
from slopewatch.domain.events import Event, EventKind
from slopewatch.settings.deployment import Settings
from slopewatch.store.database import logging_bugs

_NOTE = (
    "The database is failing, so this message is not on record and cannot be acknowledged. "
    "It is sent again once the database works."
)

_logger = logging.getLogger(__name__)


def unstored_messages(
    settings: Settings, events: Sequence[Event]
) -> Iterator[tuple[str, Notification]]:
    """Channels and their messages, for the store's own failure and for news too urgent to group.

    Nobody can acknowledge while the store is failing, so escalation channels are told at once too.
    """
    policy = settings.deployment.notifications
    bundles: dict[tuple[str, str | None], list[Event]] = defaultdict(list)
    for event in events:
        store_failed = (event.kind, event.subject) == (EventKind.SERVICE_FAULT, STORE)
        if (notice := notice_of(event)) and (store_failed or not notice.grouped):
            route = (event.site_id, notice.topics, notice.level, notice.subject)
            for channel in audience(policy, *route, waited_s=math.inf):
                bundles[channel, event.site_id].append(event)
    for (channel, _), bundle in bundles.items():
        message = plain_message(str(uuid.uuid4()), bundle, settings.deployment, bundle[-1].time_s)
        # `compose` orders events by `seq`, which only stored events have, so number these.
        in_order = [replace(event, seq=place) for place, event in enumerate(bundle, start=1)]
        with logging_bugs(_logger, f"cannot word message {message.id}; sending its plain form"):
            message = compose(message, in_order, [], bundle[-1].status, settings)
        yield channel, message.model_copy(update={"body": f"{message.body}\n\n{_NOTE}"})
