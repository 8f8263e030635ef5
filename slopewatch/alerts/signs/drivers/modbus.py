"""A sign on an output of a Modbus TCP module."""

import logging

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from slopewatch.alerts.signs.driver import Command, Driver, Publish, Sensed
from slopewatch.alerts.signs.drivers.relay import DISCARD_ON_CLOSE, sensed_from
from slopewatch.domain.errors import RemoteError
from slopewatch.domain.status import Switch
from slopewatch.settings.signs import ModbusRelay, Sign, Watchdog

# A dead relay is reported once, as a fault; pymodbus would also log every retry.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer behind the gateway",
}


class ModbusDriver(Driver):
    table = ModbusRelay

    def __init__(self, site_id: str, sign: Sign, publish: Publish) -> None:
        assert sign.modbus is not None
        self._relay = relay = sign.modbus
        self._on_expiry = sign.on_lease_expiry
        self._name = f"the Modbus relay at {relay.host}:{relay.port}"
        # No retries here: the board retries, with whichever state is wanted by then.
        self._client = ModbusTcpClient(
            relay.host, port=relay.port, timeout=relay.timeout_s, retries=0
        )

    def exchange(self, command: Command) -> Sensed:
        relay = self._relay
        try:
            self._connect()
            self._command(command.state)
            reply = self._client.read_coils(relay.coil, device_id=relay.unit)
            relay_on = self._bit(reply, f"coil {relay.coil}") != relay.inverted
            lamp_on, local = self._input(relay.lamp_input), self._input(relay.local_input)
        except (ModbusException, OSError):
            self.close()
            raise RemoteError(f"{self._name} did not answer") from None
        return sensed_from(relay_on, lamp_on, local)

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> None:
        if not self._client.connect():  # type: ignore[no-untyped-call]
            raise RemoteError(f"{self._name} cannot be reached")
        if self._client.socket:
            self._client.socket.setsockopt(*DISCARD_ON_CLOSE)

    def _command(self, state: Switch) -> None:
        """Write everything before checking replies, so a refused watchdog keeps no sign dark."""
        relay = self._relay
        # The watchdog goes first: some modules refuse outputs until its alarm is cleared.
        replies = self._feed(relay.watchdog, state) if relay.watchdog else {}
        replies[f"coil {relay.coil}"] = self._switch(relay.coil, state)
        for what, reply in replies.items():
            self._check(reply, what)

    def _feed(self, dog: Watchdog, state: Switch) -> dict[str, ModbusPDU]:
        unit = self._relay.unit
        if dog.table == "coil":
            fed = self._client.write_coil(dog.address, bool(dog.value), device_id=unit)
        else:
            fed = self._client.write_register(dog.address, dog.value, device_id=unit)
        replies = {f"watchdog {dog.table} {dog.address}": fed}
        if (coil := dog.safe_value_coil) is not None:
            safe = state if self._on_expiry == "hold" else self._on_expiry
            # Written only to change it, since a module may keep it in memory that wears out.
            reply = self._client.read_coils(coil, device_id=unit)
            if reply.bits[:1] != [self._level(safe)]:
                reply = self._switch(coil, safe)
            replies[f"safe value coil {coil}"] = reply
        return replies

    def _level(self, state: Switch) -> bool:
        return (state == "on") != self._relay.inverted

    def _switch(self, coil: int, state: Switch) -> ModbusPDU:
        return self._client.write_coil(coil, self._level(state), device_id=self._relay.unit)

    def _input(self, address: int | None) -> bool | None:
        if address is None:
            return None
        reply = self._client.read_discrete_inputs(address, device_id=self._relay.unit)
        return self._bit(reply, f"input {address}")

    def _bit(self, reply: ModbusPDU, what: str) -> bool:
        self._check(reply, what)
        if not reply.bits:
            raise RemoteError(f"{self._name} gave no value for {what}")
        return reply.bits[0]

    def _check(self, reply: ModbusPDU, what: str) -> None:
        if reply.isError():
            reason = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise RemoteError(f"{self._name} refused {what}: {reason}")
