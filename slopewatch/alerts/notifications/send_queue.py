"""Which of a channel's messages to try next, so that none can hold up a more urgent one.

A failure may be the message's fault or the channel's, and few services say which. So each message
is tried once whatever became of those before it, while retries are paced for the whole channel.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from itertools import count

from slopewatch.alerts.notifications.message import Notification
from slopewatch.alerts.notifications.wording import delayed
from slopewatch.domain.events import EventKind
from slopewatch.domain.pacing import backoff_s
from slopewatch.domain.states import Level
from slopewatch.domain.status import SiteStatus
from slopewatch.settings.deployment import Settings

FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 120.0
_MOST_AHEAD = 3  # a warning overtakes its own site's road news only if there is more than this

_GRAVE = {EventKind.LANDSLIDE_REPORTED, EventKind.ROAD_CHANGED, EventKind.CLOSURE_ADVISED}
_OF_THE_ROAD = {
    EventKind.LEVEL_RAISED,
    EventKind.LEVEL_LOWERED,
    EventKind.CLOSURE_DECLINED,
    EventKind.FIELD_CHECK_REQUESTED,
}


class Urgency(IntEnum):
    WARNING = 1  # a rise to warning or above, or a change to the road
    ROAD = 2  # other news of a level, and anything else from a site at warning or above
    ROUTINE = 3


@dataclass(eq=False)
class Waiting:
    place: int  # in the order of queueing
    site: str | None
    urgency: Urgency
    source: int | Notification  # its id in the outbox, or itself if it could not be stored
    attempts: int = 0
    due_s: float = -math.inf


class SendQueue:
    """In memory, so that it works while the store is failing. Only one thread may use it."""

    def __init__(self) -> None:
        self.waiting: list[Waiting] = []
        self._counter = count(1)
        self._turns: dict[str | None, int] = {}  # when each site last had one
        self.failed_retries = 0  # since a message last got through
        self._rest_until_s = self._asked_until_s = -math.inf
        self._may_probe = self._probing = False  # one more retry is allowed in each rest
        # For each site, the newest message that may have arrived, and the newest with a status.
        self._told: dict[str | None, int] = {}
        self._statuses: dict[str | None, tuple[int, SiteStatus]] = {}

    def add(self, message: Notification | None, source: int | Notification) -> Waiting:
        """`message` is None for one that cannot be read."""
        site, urgency = (message.site, _urgency(message)) if message else (None, Urgency.ROUTINE)
        self.waiting.append(Waiting(next(self._counter), site, urgency, source))
        return self.waiting[-1]

    def choose(self, now_s: float) -> Waiting | None:
        """The most urgent goes first, and sites take turns. A site's road news keeps its order."""
        self._probing = False
        ready = [each for each in self.waiting if not _before(now_s, each.due_s)]
        if _before(now_s, self._asked_until_s):
            ready = [e for e in ready if e.urgency is Urgency.WARNING and not e.attempts]
        if _before(now_s, self._rest_until_s):
            if untried := [each for each in ready if not each.attempts]:
                ready = untried
            elif ready and self._may_probe:
                # The least tried shows whether the channel is down, or only refuses one message.
                self._may_probe, self._probing = False, True
                return min(ready, key=lambda e: (e.attempts * e.urgency, e.urgency, -e.place))
            else:
                return None
        if not ready:
            return None
        best = min(ready, key=lambda e: (e.urgency, e.attempts > 0, self._turns.get(e.site, 0)))
        in_order = [
            each
            for each in ready
            if (each.site, each.attempts > 0) == (best.site, best.attempts > 0)
            and each.urgency <= max(best.urgency, Urgency.ROAD)
        ]
        return in_order[0] if in_order.index(best) <= _MOST_AHEAD else best

    def trying(self, entry: Waiting, message: Notification) -> None:
        """Even an attempt that seems to fail may reach somebody, so it counts as told."""
        self._turns[entry.site] = next(self._counter)
        for site in _sites(message):
            self._told[site] = max(entry.place, self._told.get(site, 0))
        if message.status and entry.place > self._statuses.get(entry.site, (0,))[0]:
            self._statuses[entry.site] = entry.place, message.status

    def to_send(self, entry: Waiting, message: Notification, settings: Settings) -> Notification:
        """The message, marked as delayed if newer news of one of its sites has gone ahead of it."""
        if all(self._told.get(site, 0) <= entry.place for site in _sites(message)):
            return message
        place, status = self._statuses.get(entry.site, (0, None))
        return delayed(message, status if place > entry.place else None, settings)

    def sent(self, entry: Waiting) -> None:
        self.waiting.remove(entry)
        if self.failed_retries and entry.attempts and not self._probing:
            for each in self.waiting:  # an outage is over, so all can go, in their order
                each.due_s = -math.inf
        self.failed_retries = 0
        self._rest_until_s = -math.inf

    def failed(self, entry: Waiting, now_s: float, wait_s: float, asked_s: float) -> None:
        """Retry it after `wait_s`. `asked_s` is how long the server asked to be left alone."""
        if entry.attempts and not self._probing:
            self.failed_retries += 1
            rest_s = backoff_s(self.failed_retries + 1, FIRST_WAIT_S, LONGEST_WAIT_S)
            self._rest_until_s, self._may_probe = now_s + min(rest_s, wait_s), True
        entry.attempts += 1
        entry.due_s = now_s + wait_s
        if asked_s:
            self._asked_until_s = now_s + min(asked_s, wait_s)


def _before(now_s: float, time_s: float) -> bool:
    return 0 < time_s - now_s <= LONGEST_WAIT_S + 1  # any longer, and the clock has been set back


def _sites(message: Notification) -> set[str | None]:
    """None stands for the service itself."""
    return {event.site for event in message.events} | ({message.site} - {None})


def _urgency(message: Notification) -> Urgency:
    kinds = {event.kind for event in message.events}
    at_warning = message.status is not None and message.status.level.rank >= Level.WARNING.rank
    if kinds & _GRAVE or (at_warning and EventKind.LEVEL_RAISED in kinds):
        return Urgency.WARNING
    return Urgency.ROAD if at_warning or kinds & _OF_THE_ROAD else Urgency.ROUTINE
