"""Simulated signs that speak real MQTT. They are also the reference for a sign's firmware."""

import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Self

from pydantic import AwareDatetime, BaseModel, ValidationError

from slopewatch.domain.status import Switch
from slopewatch.domain.times import Clock, iso
from slopewatch.domain.topics import sign_topic
from slopewatch.mqtt.link import Message
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.settings.signs import LeaseExpiry
from slopewatch.simulators.lamp import Lamp

_POLL_S = 0.05


class _Command(BaseModel):
    id: str
    state: Switch
    valid_until: AwareDatetime
    on_expiry: LeaseExpiry = "hold"
    sequence: int | None = None


@dataclass
class _Controller:
    command: _Command | None = None
    sequence: int = 0


class MqttSigns:
    """A site's signs on one connection, while it is entered. `lamps` shows and breaks them."""

    def __init__(
        self, mqtt: MqttSettings, site_id: str, sign_ids: Iterable[str], clock: Clock
    ) -> None:
        self._site_id, self._clock = site_id, clock
        self.lamps = {sign_id: Lamp(clock, partial(self._report, sign_id)) for sign_id in sign_ids}
        self._controllers = {sign_id: _Controller() for sign_id in self.lamps}
        topics = [sign_topic(site_id, sign_id, "command") for sign_id in self.lamps]
        self._session = BrokerSession(mqtt, "simulated-signs", topics, self._obey)
        self._lock = threading.RLock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch_leases, name="mqtt-signs", daemon=True)

    def __enter__(self) -> Self:
        self._session.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._session.__exit__()

    def _obey(self, message: Message) -> None:
        try:
            command = _Command.model_validate_json(message.payload)
        except ValidationError:
            return
        sign_id = message.topic.split("/")[3]
        with self._lock:
            controller = self._controllers[sign_id]
            out_of_order = command.sequence is not None and command.sequence < controller.sequence
            stale_off = message.retained and command.state == "off" and self._expired(command)
            if not out_of_order and not (stale_off and self.lamps[sign_id].driven == "on"):
                controller.command = command
                controller.sequence = command.sequence or controller.sequence
                self.lamps[sign_id].drive(self._state_now(command))
            # Report after an ignored command too, so that the service learns the sequence to
            # exceed.
            self._report(sign_id)

    def _watch_leases(self) -> None:
        while not self._stop.wait(_POLL_S):
            with self._lock:
                for sign_id, lamp in self.lamps.items():
                    command = self._controllers[sign_id].command
                    if command and (state := self._state_now(command)) != lamp.driven:
                        lamp.drive(state)
                        self._report(sign_id)

    def _expired(self, command: _Command) -> bool:
        return self._clock() > command.valid_until.timestamp()

    def _state_now(self, command: _Command) -> Switch:
        if command.on_expiry != "hold" and self._expired(command):
            return command.on_expiry
        return command.state

    def _report(self, sign_id: str) -> None:
        with self._lock:
            controller, lamp = self._controllers[sign_id], self.lamps[sign_id]
            if controller.command is None:
                return
            report = {
                "id": controller.command.id,
                "state": lamp.showing,
                "time": iso(self._clock()),
                "sequence": controller.sequence,
                "local": lamp.local is not None,
                "simulated": True,
            }
            topic = sign_topic(self._site_id, sign_id, "state")
            self._session.publish(topic, json.dumps(report).encode())
