"""Paho's client with fewer system calls.

Paho makes six for each message, and after each it has to win the GIL back from the decision thread.
"""

import struct
from collections.abc import Iterable
from io import BytesIO
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MessageType, MQTTErrorCode

_READ_AHEAD_BYTES = 65536
_REPLY = {1: MessageType.PUBACK, 2: MessageType.PUBCOMP}


class BatchingClient(Client):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._ahead, self._ahead_size, self._may_read = BytesIO(), 0, True

    def acknowledge_all(self, messages: Iterable[tuple[int, int]]) -> None:
        """`ack` for each id and QoS, in one write (MQTT 3.1.1, sections 3.4 and 3.7)."""
        if packets := b"".join(struct.pack("!BBH", _REPLY[q], 2, mid) for mid, q in messages if q):
            self._packet_queue(MessageType.PUBACK, packets, 0, 1)

    def close(self) -> None:
        self.disconnect()
        self.loop_stop()
        # Paho closes its wake-up sockets only when collected, which these references would delay.
        self.on_connect = self.on_connect_fail = self.on_disconnect = None
        self.on_subscribe = self.on_publish = self.on_message = None
        self._reset_sockets()

    def reconnect(self) -> MQTTErrorCode:
        self._ahead, self._ahead_size = BytesIO(), 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Read the socket once, so that writing gets its turn, and handle all that came."""
        self._may_read = True
        while not (code := super().loop_read()) and self._ahead.tell() < self._ahead_size:
            pass
        return code

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._ahead.read(bufsize):
            return data
        if not self._may_read:
            raise BlockingIOError
        self._may_read = False
        data = super()._sock_recv(_READ_AHEAD_BYTES)
        self._ahead, self._ahead_size = BytesIO(data), len(data)
        return self._ahead.read(bufsize)
