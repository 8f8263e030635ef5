"""Sends the outbox's messages at least once. Each channel has its own thread."""

import logging
import threading
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import ValidationError

from slopewatch.alerts.notifications.message import Notification, plain_message, worded
from slopewatch.alerts.notifications.notices import CHANNEL_PREFIX
from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.alerts.notifications.send_queue import (
    FIRST_WAIT_S,
    LONGEST_WAIT_S,
    SendQueue,
    Waiting,
)
from slopewatch.alerts.notifications.senders import NoAnswerError, RejectedError, try_sending
from slopewatch.alerts.notifications.unstored import Unstored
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

ATTEMPTS_BEFORE_FAULT = 3
_POLL_S = 1.0
_STORE_WAIT_S = 1.0  # the longest that a locked store may delay the next message
_UNSTORED_WAIT_S = 10.0
_MOST_UNSTORED = 10_000  # for each channel; older ones are sent once the store works

_logger = logging.getLogger(__name__)


@dataclass
class _ChannelQueue:
    """What one channel's thread keeps in memory. Others touch only `nudge` and `unstored`."""

    channel: Channel
    nudge: threading.Event = field(default_factory=threading.Event)
    unstored: deque[Notification] = field(default_factory=lambda: deque(maxlen=_MOST_UNSTORED))
    taken_from: deque[Notification] | None = None  # `unstored`, until `wake` replaces that
    messages: SendQueue = field(default_factory=SendQueue)
    last_id: int = 0  # the newest delivery read from the outbox
    # Delivered, or given up with this error, but not yet marked so in the store.
    unrecorded: list[tuple[Delivery, str]] = field(default_factory=list)


class OutboxWorker:
    def __init__(self, settings: Settings, database: Database, clock: Clock) -> None:
        self._settings = settings
        self._policy = settings.deployment.notifications
        self._notifier = Notifier(settings)
        self._unstored = Unstored(settings)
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
        self._unstored.forget()
        for queue in self._queues.values():
            queue.unstored = deque(maxlen=_MOST_UNSTORED)  # the outbox now has these too
            queue.nudge.set()

    def tell_unstored(self, events: Sequence[Event]) -> None:
        """Send urgent events straight from memory, since the store has refused them."""
        for name, message in self._unstored.messages(events):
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
        """Make one attempt if any is due. The decision loop reports a store that fails."""
        with suppress(StoreError):
            self._take_stored(queue)
        self._take_unstored(queue)
        if entry := queue.messages.choose(self._clock()):
            self._attempt(queue, entry)
        if queue.unrecorded:
            with suppress(StoreError):
                self._record(queue)
        return entry is not None

    def _take_stored(self, queue: _ChannelQueue) -> None:
        with self._database.read() as db:
            for delivery, text in outbox.since_oldest_pending(db, queue.channel.id, queue.last_id):
                queue.last_id, message = delivery.id, _read(text)
                entry = queue.messages.add(message, delivery.id)
                entry.attempts = delivery.attempts
                if delivery.next_attempt:
                    entry.due_s = delivery.next_attempt.timestamp()
                if message and delivery.attempts:  # before a restart
                    queue.messages.trying(entry, message)
                if delivery.state != "pending":
                    queue.messages.waiting.pop()

    def _take_unstored(self, queue: _ChannelQueue) -> None:
        unstored, messages = queue.unstored, queue.messages
        if unstored is not queue.taken_from:
            queue.taken_from = unstored
            messages.waiting = [each for each in messages.waiting if isinstance(each.source, int)]
        while unstored and len(messages.waiting) < _MOST_UNSTORED:
            message = unstored.popleft()
            messages.add(message, message)

    def _attempt(self, queue: _ChannelQueue, entry: Waiting) -> None:
        messages = queue.messages
        try:
            delivery, message = self._fetch(entry)
        except StoreError:
            messages.failed(entry, self._clock(), _UNSTORED_WAIT_S, 0)
            return
        failure: SlopewatchError | None = RejectedError("the stored message cannot be read")
        if message:
            messages.trying(entry, message)
            message = messages.to_send(entry, message, self._settings)
            failure = try_sending(queue.channel, message, self._clock(), self._closing)
        if failure is None:
            messages.sent(entry)
            queue.unrecorded += [(delivery, "")] if delivery else []
        elif not (isinstance(failure, NoAnswerError) and self._closing.is_set()):
            self._retry_or_give_up(queue, entry, delivery, failure)

    def _fetch(self, entry: Waiting) -> tuple[Delivery | None, Notification | None]:
        if isinstance(entry.source, Notification):
            return None, entry.source
        with self._database.read() as db:
            found = outbox.get(db, entry.source)
        return (found[0], _read(found[1])) if found else (None, None)

    def _retry_or_give_up(
        self,
        queue: _ChannelQueue,
        entry: Waiting,
        delivery: Delivery | None,
        failure: SlopewatchError,
    ) -> None:
        now_s, name, messages = self._clock(), queue.channel.id, queue.messages
        which = f"message {delivery.id}" if delivery else "an unstored message"
        _logger.warning("channel %s: %s was not sent: %s", name, which, failure)
        # After a long stop the network may be slow to return, so age alone is not enough.
        tried = max(entry.attempts + 1, messages.failed_retries) >= ATTEMPTS_BEFORE_FAULT
        age_s = now_s - delivery.queued.timestamp() if delivery else 0
        old = age_s >= self._policy.give_up_hours * HOUR_S
        if isinstance(failure, RejectedError) or (tried and old):
            messages.waiting.remove(entry)
            queue.unrecorded += [(delivery, str(failure))] if delivery else []
            return
        asked_s = (failure.retry_after_s if isinstance(failure, RemoteError) else None) or 0
        wait_s = backoff_s(entry.attempts + 1, FIRST_WAIT_S, LONGEST_WAIT_S)
        wait_s, recorded = min(max(wait_s, asked_s), LONGEST_WAIT_S), False
        if delivery:
            with suppress(StoreError):
                with self._database.write(_STORE_WAIT_S) as db:
                    outbox.retry(db, delivery.id, str(failure), now_s + wait_s)
                    if tried and not _at_fault(db, name):
                        summary = f"Messages to channel {name} are not getting through: {failure}"
                        self._report(db, EventKind.SERVICE_FAULT, summary, name)
                recorded = True
        messages.failed(entry, now_s, wait_s if recorded else _UNSTORED_WAIT_S, asked_s)

    def _record(self, queue: _ChannelQueue) -> None:
        name = queue.channel.id
        # While one message is still refused, each that gets through must not end the fault anew.
        works = any(not error for _, error in queue.unrecorded) and all(
            each.attempts < ATTEMPTS_BEFORE_FAULT for each in queue.messages.waiting
        )
        with self._database.write(_STORE_WAIT_S) as db:
            for delivery, error in queue.unrecorded:
                if error:
                    self._give_up(db, delivery, error)
                else:
                    outbox.finish(db, delivery.id, "", self._clock())
            if works and _at_fault(db, name):
                self._report(db, EventKind.SERVICE_RECOVERED, f"Channel {name} works again", name)
        queue.unrecorded.clear()

    def _give_up(self, db: Connection, delivery: Delivery, error: str) -> None:
        outbox.finish(db, delivery.id, error, self._clock())
        summary = f"A message never reached channel {delivery.channel} ({error}): {delivery.title}"
        self._report(db, EventKind.DELIVERY_FAILED, summary, delivery.channel, delivery=delivery.id)

    def _report(
        self, db: Connection, kind: EventKind, summary: str, channel: str, **detail: int
    ) -> None:
        event = Event(self._clock(), kind, summary, subject=CHANNEL_PREFIX + channel, detail=detail)
        self._notifier.record(db, log.append(db, [event]))


def _at_fault(db: Connection, channel: str) -> bool:
    return alerts.open_for(db, None, AlertKind.SERVICE, CHANNEL_PREFIX + channel) is not None


def _read(text: str) -> Notification | None:
    try:
        return Notification.model_validate_json(text)
    except ValidationError:
        return None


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
    if failure := try_sending(channels[channel_id], message, now_s, threading.Event()):
        kind = InputError if isinstance(failure, InputError) else RemoteError
        raise kind(f"channel {channel_id}: {failure}")
