"""A second MQTT subscription, which receives readings while the store cannot be written.

The main session acknowledges nothing then, so the broker stops sending to it after a few messages
(20 by Mosquitto's default) and queues the rest. Meanwhile, warnings run on the copies heard here.
"""

import threading
from functools import partial

from slopewatch.domain.errors import SlopewatchError
from slopewatch.mqtt.link import Message
from slopewatch.mqtt.session import BrokerSession
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.loop import Loop

_GLANCE_S = 0.1
_RETRY_S = 2.0


class FallbackSubscriber:
    """Watches from construction until `close`."""

    def __init__(self, engine: Engine, loop: Loop, broker_port: int) -> None:
        self._engine, self._loop = engine, loop
        # An embedded broker may have chosen its own port.
        self._mqtt = engine.settings.deployment.mqtt.model_copy(
            update={"embedded_port": broker_port}
        )
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="fallback", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_RETRY_S)  # a connection that hangs is left behind

    def _watch(self) -> None:
        while not self._closing.wait(_GLANCE_S):
            if self._engine.store_problem:
                try:
                    self._listen()
                except SlopewatchError:  # the service's own link reports the broker
                    self._closing.wait(_RETRY_S)

    def _listen(self) -> None:
        engine, settings = self._engine, self._engine.settings
        with BrokerSession(self._mqtt, "standby", engine.topics, self._hear):
            self._loop.post(partial(setattr, engine, "on_standby", True))
            while engine.store_problem and engine.settings is settings:
                if self._closing.wait(_GLANCE_S):
                    break
            self._loop.post(partial(setattr, engine, "on_standby", False))

    def _hear(self, message: Message) -> None:
        self._loop.post(partial(self._engine.overhear, message, self._engine.clock()))
