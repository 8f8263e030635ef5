"""How and when commands are handed to a sign's driver, without ever blocking the board."""

import logging
import math
import threading
from collections.abc import Callable, Collection

from slopewatch.alerts.signs.device import Device
from slopewatch.alerts.signs.driver import Command, Driver, Publish, Sensed, open_driver
from slopewatch.domain.errors import SlopewatchError

# Takes a command with the device's answer, or with the reason why there was none.
OnResult = Callable[[Command, Sensed | str], None]

_POLL_RETRY_S = 1.0
_TRIES_BEFORE_FAULT = 3

_log = logging.getLogger(__name__)


class InlineDispatcher:
    """Calls the driver on the caller's thread. For signs on the broker, which may be thousands."""

    def __init__(self, device: Device, publish: Publish) -> None:
        self._driver = open_driver(device.site_id, device.sign, publish)
        self.topics = self._driver.topics

    def send(self, command: Command) -> None:
        self._driver.exchange(command)

    def next_send_s(self, device: Device, now_s: float) -> float:
        """Renew once a period, each sign at its own phase so that a fleet's load is spread out."""
        sign = device.sign
        turn = math.floor(now_s / sign.renew_s - device.phase + 1e-9) + 1 + device.phase
        if device.settled or device.absent:
            return turn * sign.renew_s
        retry_s = sign.confirm_within_s / (1 if device.fault else _TRIES_BEFORE_FAULT)
        return min(turn * sign.renew_s, now_s + retry_s)

    def stop(self) -> None:
        self._driver.close()

    def join(self, timeout_s: float | None = None) -> None:
        """There is no thread to wait for."""


class ThreadDispatcher:
    """Calls a driver that may block on a thread of its own, always with the newest command."""

    topics: Collection[str] = ()

    def __init__(
        self, device: Device, publish: Publish, on_result: OnResult, previous: "Dispatcher | None"
    ) -> None:
        self._site_id, self._sign, self._publish = device.site_id, device.sign, publish
        self._on_result, self._previous = on_result, previous
        self._driver: Driver | None = None
        self._wake = threading.Condition()
        self._next: Command | None = None
        self._stopping = False
        self._thread = threading.Thread(
            target=self._run, name=f"relay-{device.sign.id}", daemon=True
        )
        self._thread.start()

    def send(self, command: Command) -> None:
        with self._wake:
            self._next = command
            self._wake.notify()

    def next_send_s(self, device: Device, now_s: float) -> float:
        """Poll every `poll_s`, and every second while a new command or a failure is in doubt."""
        hurry = not (device.settled or device.fault) or now_s < device.doubt_until_s
        return now_s + (_POLL_RETRY_S if hurry else device.sign.renew_s)

    def stop(self) -> None:
        """End the thread, once it has delivered any command that is waiting."""
        with self._wake:
            self._stopping = True
            self._wake.notify()

    def join(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)

    def _run(self) -> None:
        if self._previous:  # from before a reload: its last write must not follow our first
            self._previous.join()
            self._previous = None
        while command := self._take():
            result = self._exchange(command)
            if result is not None and not self._stopping:
                self._on_result(command, result)
        if self._driver:
            self._driver.close()

    def _take(self) -> Command | None:
        with self._wake:
            self._wake.wait_for(lambda: self._next or self._stopping)
            command, self._next = self._next, None
            return command

    def _exchange(self, command: Command) -> Sensed | str | None:
        try:
            self._driver = self._driver or open_driver(self._site_id, self._sign, self._publish)
            return self._driver.exchange(command)
        except SlopewatchError as error:
            return str(error)
        except Exception as error:  # no reply, however odd, may end the sign's only thread
            _log.exception("the driver of %s failed", self._sign.id)
            return f"its driver failed with {type(error).__name__}"


Dispatcher = InlineDispatcher | ThreadDispatcher


def dispatcher_for(
    device: Device, publish: Publish, on_result: OnResult, previous: Dispatcher | None
) -> Dispatcher:
    """A sign with a driver's table is reached directly, by calls that may block."""
    if device.sign.relay:
        return ThreadDispatcher(device, publish, on_result, previous)
    return InlineDispatcher(device, publish)
