"""The whole service against a real broker: in this process on a test's clock, or as `run`."""

import json
import sys
import time
from socket import IPPROTO_TCP, TCP_NODELAY

import httpx
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from slopewatch.domain.times import iso
from tests.support.processes import Server, eventually, free_port


class Field:
    """A plain MQTT client that stands for the sensors, and hears every sign command."""

    def __init__(self, port, prepare=None):
        self.commands = []  # (topic, state), in order of arrival
        self._subscribed = False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(1, 1)
        # Nagle's algorithm would hold a reading 40 ms behind the acknowledgement of a command.
        client.on_socket_open = lambda _, __, sock: sock.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
        client.on_connect = lambda *_: client.subscribe("slopewatch/+/signs/+/command", 1)
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _, __, message: self.commands.append(
            (message.topic, json.loads(message.payload)["state"])
        )
        if prepare:
            prepare(client)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self._client.loop_start()
        eventually(lambda: self._subscribed)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        self._client._reset_sockets()

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has accepted the message."""
        eventually(self._client.is_connected)
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        sent = self._client.publish(f"slopewatch/{topic}", payload, qos=1, retain=retain)
        sent.wait_for_publish(30)
        assert sent.is_published()

    def reading(self, time_s, value, sensor="rain-1", site="a83"):
        self.publish(f"{site}/sensors/{sensor}", {"time": iso(time_s), "value": value})

    def told(self, sign="sign-1", site="a83"):
        """Every state that a sign has been commanded to show."""
        topic = f"slopewatch/{site}/signs/{sign}/command"
        return [state for to, state in self.commands if to == topic]


def play(service, field, readings):
    """Send (time, sensor, value) rows through the broker, moving the service's clock in step."""
    clock = service.clock
    eventually(lambda: service.health().healthy)
    for time_s, sensor, value in readings:
        while clock.now_s + 1800 < time_s:
            clock.now_s += 1800
            service.loop.settle()
        clock.now_s = time_s
        before = service.snapshot.vitals.readings["stored"]
        field.reading(time_s, value, sensor)
        deadline_s = time.monotonic() + 60
        while (totals := service.snapshot.vitals.readings)["stored"] == before:
            assert not totals["quarantined"]
            assert time.monotonic() < deadline_s
            time.sleep(0.0005)
        service.loop.settle()


class Running(Server):
    """`slopewatch run` as a process of its own."""

    def __init__(self, config, env=None, patience_s=60):
        port = free_port()
        command = [sys.executable, "-m", "slopewatch", "run", config]
        env = {"SLOPEWATCH_LISTEN": f"127.0.0.1:{port}", **(env or {})}
        super().__init__(command, port, config.parent / "service.log", env, patience_s)
        self.url = f"http://127.0.0.1:{port}"

    def get(self, path):
        # Plain HTTP: loading the trusted certificates would cost more than the request.
        return httpx.get(self.url + path, timeout=30, trust_env=False, verify=False)

    def status(self, site="a83"):
        return self.get(f"/api/v1/sites/{site}").json()

    def wait_until_healthy(self):
        eventually(lambda: self.get("/healthz").status_code == 200)
