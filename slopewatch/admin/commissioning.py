"""Testing one sign from end to end, without ever leaving dark a sign that the service wants lit."""

import json
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from slopewatch.alerts.signs.device import TEST_ID_PREFIX
from slopewatch.alerts.signs.driver import Command, Sensed, open_driver
from slopewatch.alerts.signs.drivers.mqtt import parse_report
from slopewatch.domain.errors import InputError, RefusedError, RemoteError
from slopewatch.domain.status import Switch
from slopewatch.domain.times import parse_instant
from slopewatch.domain.topics import sign_topic, status_topic
from slopewatch.mqtt.link import Message
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.settings.signs import Sign

_GLANCE_S = 0.1
_RETAINED_WAIT_S = 5.0
_UNREADABLE = (InputError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


class SignTest:
    """Lights a sign, and darkens it again only while the service's latest order is "off".

    That order is read from the sign's retained command or, if the sign is not on the broker, from
    the site's retained status. Test commands are not retained, so they never replace it.
    `no_service` says that no service drives the sign, and is ignored once a service is heard.
    """

    def __init__(
        self,
        mqtt: MqttSettings,
        site_id: str,
        sign: Sign,
        say: Callable[[str], None],
        timeout_s: float,
        no_service: bool = False,
    ) -> None:
        self._sign, self._say = sign, say
        self._timeout_s, self._no_service = timeout_s, no_service
        self._command_topic = sign_topic(site_id, sign.id, "command")
        self._state_topic = sign_topic(site_id, sign.id, "state")
        self._driver = open_driver(site_id, sign, lambda *sent: self._session.publish(*sent))
        topics = self._driver.topics or [status_topic(site_id)]
        self._session: BrokerSession = BrokerSession(mqtt, "test-sign", topics, self._listen)
        self._order: tuple[Switch, int | None] | None = None  # with its sequence number
        self._service_heard = threading.Event()
        self._sent: Command | None = None  # the test command whose answer comes through the broker
        self._sensed: Sensed | None = None

    def run(self, lit_s: float) -> bool:
        """Whether the sign confirmed every step."""
        with closing(self._driver), ExitStack() as stack:
            self._await_the_service(stack)
            try:
                passed = self._step("on")
                until_s = time.monotonic() + (lit_s if passed else 0)
                while time.monotonic() < until_s:
                    self._exchange("on")
                    time.sleep(_GLANCE_S)
            finally:
                restored = self._restore()
            return passed and restored

    def _await_the_service(self, stack: ExitStack) -> None:
        try:
            stack.enter_context(self._session)
        except RemoteError as error:
            if self._driver.topics:  # without the broker, the sign cannot be reached at all
                raise
            if not self._no_service:
                hint = "If no service drives this relay, add --no-service"
                raise RemoteError(f"{error}. {hint}") from None
            return
        heard = self._service_heard.wait(1.0 if self._no_service else _RETAINED_WAIT_S)
        if not heard and not self._no_service:
            raise RefusedError(
                f"the broker does not say what the service now wants of {self._sign.id}, so it was "
                "not touched; start the service, or add --no-service if none drives this sign"
            )

    @property
    def _may_darken(self) -> bool:
        if self._order is None:
            return self._no_service
        return self._order[0] == "off" and self._session.connected

    def _restore(self) -> bool:
        if not self._may_darken:
            self._say("left on: the service wants it on, or can no longer be asked")
            return True
        try:
            return self._step("off")
        finally:
            # Once the broker has acknowledged our "off", any earlier "on" has reached us too.
            self._session.drain(timeout_s=self._timeout_s)
            if not self._may_darken:
                self._say("the service now wants it on")
                self._step("on")

    def _step(self, state: Switch) -> bool:
        started_s = time.monotonic()
        while state == "on" or self._may_darken:
            try:
                sensed = self._exchange(state)
                problem = f"it is {sensed.state}" if sensed else "no answer"
            except RemoteError as error:
                sensed, problem = None, str(error)
            elapsed_s = time.monotonic() - started_s
            remark = f" ({sensed.remark})" if sensed and sensed.remark else ""
            if sensed and sensed.local:
                self._say(f"{state}: FAILED: it is under local control")
                return False
            if sensed and sensed.state == state:
                self._say(f"{state}: confirmed within {elapsed_s:.1f} s{remark}")
                return True
            if elapsed_s > self._timeout_s:
                self._say(f"{state}: FAILED: {problem}{remark}")
                return False
            time.sleep(_GLANCE_S)
        return True

    def _exchange(self, state: Switch) -> Sensed | None:
        sent, order = self._sent, self._order
        if state == "off" and order and order[0] == "on":
            return None
        if sent and sent.state == state:
            return self._sensed
        # "Off" carries the service's own number, so a sign that has had a newer order refuses it.
        sequence = order[1] if order and state == "off" else None
        command = Command(TEST_ID_PREFIX + secrets.token_hex(4), state, time.time(), sequence)
        self._sent, self._sensed = command if self._driver.topics else None, None
        return self._driver.exchange(command)

    def _listen(self, message: Message) -> None:
        with suppress(*_UNREADABLE):
            if message.topic == self._state_topic:
                report = parse_report(message.payload)
                if (sent := self._sent) and report.command_id == sent.id:
                    self._sensed = Sensed(report.state, report.local)
            elif message.topic == self._command_topic:
                self._note_command(json.loads(message.payload))
            else:
                status = json.loads(message.payload)
                wanted = {each["id"]: each["wanted"] for each in status["signs"]}[self._sign.id]
                self._note(wanted, None, parse_instant(status["time"]) + self._sign.lease_s)

    def _note_command(self, command: dict[str, Any]) -> None:
        if not str(command["id"]).startswith(TEST_ID_PREFIX):
            until_s = parse_instant(command["valid_until"])
            self._note(command["state"], command.get("sequence"), until_s)
            self._sent = None  # a renewal has overruled the test, which must ask again

    def _note(self, wanted: object, sequence: int | None, until_s: float) -> None:
        if wanted == "off" and until_s < time.time():
            return  # the service has stopped, and the sign may be lit because its lease ran out
        self._order = "off" if wanted == "off" else "on", sequence
        self._service_heard.set()
