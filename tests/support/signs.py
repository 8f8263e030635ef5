"""A sign board on a stepped clock, with what it published and a broker to publish it to."""

import json
import subprocess
from contextlib import contextmanager

from slopewatch.alerts.signs.board import SignBoard
from slopewatch.domain.times import iso, parse_instant
from slopewatch.mqtt.link import BrokerLink
from slopewatch.settings.files import load_site
from slopewatch.settings.signs import Sign
from tests.support.processes import eventually, require

START_S = parse_instant("2030-01-05T12:00:00Z")


class SteppedClock:
    def __init__(self, now_s=START_S):
        self.now_s = now_s

    def __call__(self):
        return self.now_s


def site_with(*signs):
    """The A83 with these signs, each given as its table in a site file."""
    return load_site("a83").model_copy(update={"signs": tuple(Sign(**sign) for sign in signs)})


def mbpoll(port, kind, reference):
    """One bit as Debian's client reads it. Its references count from 1."""
    command = [require("mbpoll"), "-1", "-o", "10", "-p", str(port), "-t", kind]
    output = subprocess.check_output([*command, "-r", str(reference), "127.0.0.1"], text=True)
    return int(output.split(f"[{reference}]:")[1].split()[0])


class Desk:
    """Stands where the service does. Without a sign's name, a method means `sign-1`."""

    def __init__(self, *signs, clock=None, forward=lambda topic, payload: None):
        self.clock, self.commands, self.changes = clock or SteppedClock(), [], []
        self._forward = forward
        site = site_with(*(signs or [{"id": "sign-1"}]))
        self.board = SignBoard([site], self._publish, self.changes.append, self.clock)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.board.close()

    def _publish(self, topic, payload):
        self.commands.append({"topic": topic, **json.loads(payload)})
        self._forward(topic, payload)

    def want(self, state, sign="sign-1"):
        self.board.want("a83", {sign: state})

    def wait(self, seconds, step_s=1):
        for _ in range(seconds // step_s):
            self.clock.now_s += step_s
            self.board.tick()

    def echo(self, command=None, retained=False, **changes):
        """Answer as a sign does that knows only `id`, `state` and `time`."""
        command = command or self.commands[-1]
        report = {"id": command["id"], "state": command["state"], "time": iso(self.clock())}
        topic = command["topic"].replace("/command", "/state")
        return self.board.hear(topic, json.dumps(report | changes).encode(), retained)

    def status(self, sign="sign-1"):
        return {each.id: each for each in self.board.statuses("a83")}[sign]

    def shows(self, sign="sign-1"):
        status = self.status(sign)
        return status.state, status.fault

    def wait_for(self, state, fault=False, sign="sign-1"):
        """Let a second pass at a time until a real device has brought the sign to that state."""
        eventually(lambda: self.shows(sign) == (state, fault) or self.wait(1))


@contextmanager
def desk_on_broker(mqtt, *signs, clock=None):
    """A desk that reaches a real broker through the service's own link."""

    def hear(message):
        desk.board.hear(message.topic, message.payload, message.retained)
        link.acknowledge(message)

    farewell = "desk/online", b"no"
    link = BrokerLink(mqtt, "desk", farewell, hear, lambda problem: None)
    with Desk(*signs, clock=clock, forward=link.publish) as desk:
        desk.link = link
        link.start(mqtt.address, ["slopewatch/a83/signs/+/state"])
        try:
            eventually(lambda: link.problem is None)
            yield desk
        finally:
            link.close(farewell)
