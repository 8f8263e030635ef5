"""Sends the outbox's messages at least once, and in order. Each channel has its own thread."""

import logging
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from slopewatch.alerts.notifications.message import Notification, plain_message, worded
from slopewatch.alerts.notifications.notices import CHANNEL_PREFIX
from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.alerts.notifications.senders import NoAnswerError, RejectedError, try_sending
from slopewatch.alerts.notifications.unstored import unstored_messages
from slopewatch.domain.alerts import AlertKind, Delivery
from slopewatch.domain.errors import (
    InputError,
    NotFoundError,
    RemoteError,
    SlopewatchError,
    StoreError,
)
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.pacing import backoff_s
from slopewatch.domain.times import HOUR_S, Clock, iso
from slopewatch.settings.deployment import Deployment, Settings
from slopewatch.settings.notifications import Channel
from slopewatch.store import alerts, log, outbox
from slopewatch.store.database import Connection, Database

FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 120.0
ATTEMPTS_BEFORE_FAULT = 3
_POLL_S = 1.0
_STORE_WAIT_S = 1.0  # the longest that a locked store may delay the next message
_UNSTORED_WAIT_S = 10.0
_MOST_UNSTORED = 10_000  # for each channel; older ones are sent once the store works

_logger = logging.getLogger(__name__)


@dataclass
class _ChannelQueue:
    """What one channel's thread keeps in memory, mostly for use while the store is failing."""

    channel: Channel
    nudge: threading.Event = field(default_factory=threading.Event)
    unstored: deque[Notification] = field(default_factory=lambda: deque(maxlen=_MOST_UNSTORED))
    unrecorded: list[Delivery] = field(default_factory=list)  # sent, but not yet marked as sent
    rest_until_s: float = -math.inf  # monotonic; the back-off while the store cannot hold one


class OutboxWorker:
    def __init__(self, settings: Settings, database: Database, clock: Clock) -> None:
        self._settings = settings
        self._policy = settings.deployment.notifications
        self._notifier = Notifier(settings)
        self._database = database
        self._clock = clock
        self._closing = threading.Event()
        self._queues = {channel.id: _ChannelQueue(channel) for channel in self._policy.channels}
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        # A store that takes no writes must not keep the service from starting.
        with suppress(StoreError):
            self._fail_for_removed_channels()
        for name, queue in self._queues.items():
            thread = threading.Thread(
                target=self._serve, args=(queue,), name=f"outbox-{name}", daemon=True
            )
            thread.start()
            self._threads.append(thread)

    def wake(self) -> None:
        """Call after committing a transaction that may have queued messages."""
        for queue in self._queues.values():
            queue.unstored = deque(maxlen=_MOST_UNSTORED)  # the outbox now has these too
            queue.nudge.set()

    def tell_unstored(self, events: Sequence[Event]) -> None:
        """Send urgent events straight from memory, since the store has refused them."""
        for name, message in unstored_messages(self._settings, events):
            self._queues[name].unstored.append(message)
            self._queues[name].nudge.set()

    def close(self) -> None:
        """An attempt still running after a second is abandoned, and repeated at the next start."""
        self._closing.set()
        self.wake()
        while self._threads:
            self._threads.pop().join()

    def _fail_for_removed_channels(self) -> None:
        with self._database.read() as db:
            removed = set(outbox.pending_channels(db)).difference(self._queues)
        for name in removed:
            with self._database.write() as db:
                while pending := outbox.oldest_pending(db, name):
                    self._give_up(db, pending[0], "the channel is no longer in the settings")

    def _serve(self, queue: _ChannelQueue) -> None:
        while True:
            queue.nudge.clear()
            if self._closing.is_set():
                return
            try:
                if self._work(queue):
                    continue
            except Exception:
                _logger.exception("channel %s: cannot work through the outbox", queue.channel.id)
                self._closing.wait(LONGEST_WAIT_S / 4)  # each retry may repeat a message
            queue.nudge.wait(_POLL_S)

    def _work(self, queue: _ChannelQueue) -> bool:
        """Make one attempt if any is due. The outbox goes first, as it holds the older messages."""
        if time.monotonic() < queue.rest_until_s:
            return False
        tried = False
        with suppress(StoreError):  # the decision loop reports it
            tried = self._deliver_next(queue)
        tried = tried or self._deliver_unstored(queue)
        if queue.unrecorded:
            with suppress(StoreError):
                self._record(queue)
        return tried

    def _deliver_next(self, queue: _ChannelQueue) -> bool:
        channel = queue.channel
        after_id = queue.unrecorded[-1].id if queue.unrecorded else 0
        with self._database.read() as db:
            pending = outbox.oldest_pending(db, channel.id, after_id)
        if pending is None:
            return False
        delivery, text = pending
        wait_s = delivery.next_attempt.timestamp() - self._clock() if delivery.next_attempt else 0
        if 0 < wait_s <= LONGEST_WAIT_S + 1:  # any longer, and the clock has been set back
            return False
        if (failure := try_sending(channel, text, self._clock(), self._closing)) is None:
            queue.unrecorded.append(delivery)
        elif not (isinstance(failure, NoAnswerError) and self._closing.is_set()):
            try:
                with self._database.write(_STORE_WAIT_S) as db:
                    self._settle(db, delivery, failure)
            except StoreError:
                queue.rest_until_s = time.monotonic() + _UNSTORED_WAIT_S
                raise
        return True

    def _deliver_unstored(self, queue: _ChannelQueue) -> bool:
        if not (waiting := queue.unstored):
            return False
        message, channel = waiting.popleft(), queue.channel
        if failure := try_sending(channel, message.model_dump_json(), self._clock(), self._closing):
            _logger.warning("channel %s: an unstored message was not sent: %s", channel.id, failure)
            if not isinstance(failure, RejectedError):
                waiting.appendleft(message)
                queue.rest_until_s = time.monotonic() + _UNSTORED_WAIT_S
        return True

    def _record(self, queue: _ChannelQueue) -> None:
        with self._database.write(_STORE_WAIT_S) as db:
            for delivery in queue.unrecorded:
                self._settle(db, delivery, None)
        queue.unrecorded.clear()

    def _settle(self, db: Connection, delivery: Delivery, failure: SlopewatchError | None) -> None:
        now_s, name = self._clock(), delivery.channel
        fault = alerts.latest(db, None, AlertKind.SERVICE, CHANNEL_PREFIX + name)
        at_fault = fault is not None and not fault.closed
        if failure is None:
            outbox.finish(db, delivery.id, "", now_s)
            if at_fault:
                self._report(db, EventKind.SERVICE_RECOVERED, f"Channel {name} works again", name)
            return
        _logger.warning("channel %s: message %d was not sent: %s", name, delivery.id, failure)
        # After a long stop the network may be slow to return, so age alone is not enough.
        tried = delivery.attempts + 1 >= ATTEMPTS_BEFORE_FAULT
        old = now_s - delivery.queued.timestamp() >= self._policy.give_up_hours * HOUR_S
        if isinstance(failure, RejectedError) or (tried and old):
            self._give_up(db, delivery, str(failure))
            return
        asked_s = failure.retry_after_s if isinstance(failure, RemoteError) else None
        wait_s = max(backoff_s(delivery.attempts + 1, FIRST_WAIT_S, LONGEST_WAIT_S), asked_s or 0)
        outbox.retry(db, delivery.id, str(failure), now_s + min(wait_s, LONGEST_WAIT_S))
        if tried and not at_fault:
            summary = f"Messages to channel {name} are not getting through: {failure}"
            self._report(db, EventKind.SERVICE_FAULT, summary, name)

    def _give_up(self, db: Connection, delivery: Delivery, error: str) -> None:
        outbox.finish(db, delivery.id, error, self._clock())
        summary = f"A message never reached channel {delivery.channel} ({error}): {delivery.title}"
        self._report(db, EventKind.DELIVERY_FAILED, summary, delivery.channel, delivery=delivery.id)

    def _report(
        self, db: Connection, kind: EventKind, summary: str, channel: str, **detail: int
    ) -> None:
        event = Event(self._clock(), kind, summary, subject=CHANNEL_PREFIX + channel, detail=detail)
        self._notifier.record(db, log.append(db, [event]))


def send_test(deployment: Deployment, channel_id: str, now_s: float) -> None:
    """Send a message that says it is a test, straight to one channel."""
    channels = {channel.id: channel for channel in deployment.notifications.channels}
    if channel_id not in channels:
        known = ", ".join(channels) or "none"
        raise NotFoundError(f"there is no channel {channel_id!r}; the channels are: {known}")
    message = worded(
        plain_message(str(uuid.uuid4()), [], deployment, now_s),
        f"{deployment.name}: TEST of channel {channel_id}",
        [f"This is a test, sent at {iso(now_s)}. There is nothing to do."],
    )
    text = message.model_dump_json()
    if failure := try_sending(channels[channel_id], text, now_s, threading.Event()):
        kind = InputError if isinstance(failure, InputError) else RemoteError
        raise kind(f"channel {channel_id}: {failure}")
