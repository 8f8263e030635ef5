"""Relays are reached by blocking calls, so each gets a thread of its own."""

import logging
import socket
import struct
import threading
from collections.abc import Callable
from typing import Protocol

from slopewatch.alerts.signs.device import Sensed
from slopewatch.domain.errors import SlopewatchError
from slopewatch.domain.status import Switch
from slopewatch.settings.signs import Sign

# A closed socket would otherwise go on resending a write that was given up, after a newer one.
DISCARD_ON_CLOSE = (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

_log = logging.getLogger(__name__)


class Driver(Protocol):
    def exchange(self, state: Switch) -> Sensed:
        """Set the output, renew its lease and read the device back, or raise RemoteError."""

    def close(self) -> None:
        """Let go of the connection, leaving the output as it is."""


def open_driver(sign: Sign) -> Driver:
    """Each library is loaded only where a site has such a device."""
    if sign.modbus:
        from slopewatch.alerts.signs.drivers.modbus import ModbusDriver

        return ModbusDriver(sign.modbus, sign.on_lease_expiry)
    from slopewatch.alerts.signs.drivers.http import HttpDriver

    assert sign.http is not None
    return HttpDriver(sign.http, sign.lease_s)


def sensed_from(relay_on: bool, lamp_on: bool | None, local: bool | None) -> Sensed:
    """The lamp-proving input decides where there is one: a relay only proves the command."""
    if lamp_on is None:
        return Sensed("on" if relay_on else "off", bool(local), "no input proves the lamps")
    remark = "" if lamp_on == relay_on else f"its relay is set to {'on' if relay_on else 'off'}"
    return Sensed("on" if lamp_on else "off", bool(local), remark)


class RelayWorker:
    """Makes one exchange at a time, always for the newest command, and none unless asked.

    `on_result` gets the command's number with the answer, or with the reason for having none.
    """

    def __init__(
        self,
        sign: Sign,
        on_result: Callable[[int, Sensed | str], None],
        successor_of: "RelayWorker | None" = None,
    ) -> None:
        self._sign, self._on_result, self._predecessor = sign, on_result, successor_of
        self._driver: Driver | None = None
        self._wake = threading.Condition()
        self._next: tuple[int, Switch] | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"relay-{sign.id}", daemon=True)
        self._thread.start()

    def send(self, sequence: int, state: Switch) -> None:
        with self._wake:
            self._next = sequence, state
            self._wake.notify()

    def stop(self) -> None:
        """A command that is waiting is still delivered."""
        with self._wake:
            self._stopping = True
            self._wake.notify()

    def join(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)

    def _run(self) -> None:
        if self._predecessor:
            self._predecessor.join()  # so that its last write cannot follow our first
            self._predecessor = None
        while command := self._take():
            sequence, state = command
            result = self._exchange(state)
            if not self._stopping:
                self._on_result(sequence, result)
        if self._driver:
            self._driver.close()

    def _take(self) -> tuple[int, Switch] | None:
        with self._wake:
            self._wake.wait_for(lambda: self._next or self._stopping)
            command, self._next = self._next, None
            return command

    def _exchange(self, state: Switch) -> Sensed | str:
        try:
            self._driver = self._driver or open_driver(self._sign)
            return self._driver.exchange(state)
        except SlopewatchError as error:
            return str(error)
        except Exception as error:  # no reply, however odd, may end the sign's only thread
            _log.exception("the driver of %s failed", self._sign.id)
            return f"its driver failed with {type(error).__name__}"
