"""A sign that takes commands from the broker, and answers on its `/state` topic."""

import json

from slopewatch.alerts.signs.device import Report
from slopewatch.alerts.signs.driver import Command, Driver, Publish
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import iso, parse_instant
from slopewatch.domain.topics import sign_topic
from slopewatch.settings.signs import Sign

MAX_REPORT_BYTES = 4096
# JSON numbers are exact up to 2**53. This leaves room to count on from a reported number.
_MAX_SEQUENCE = 2**52


class MqttDriver(Driver):
    def __init__(self, site_id: str, sign: Sign, publish: Publish) -> None:
        self._sign, self._publish = sign, publish
        self._command_topic = sign_topic(site_id, sign.id, "command")
        self.topics = self._command_topic, sign_topic(site_id, sign.id, "state")

    def exchange(self, command: Command) -> None:
        body: dict[str, object] = {
            "id": command.id,
            "state": command.state,
            "valid_until": iso(round(command.time_s + self._sign.lease_s)),
            "on_expiry": self._sign.on_lease_expiry,
        }
        if command.sequence is not None:
            body["sequence"] = command.sequence
        self._publish(self._command_topic, json.dumps(body).encode())


def parse_report(payload: bytes) -> Report:
    if len(payload) > MAX_REPORT_BYTES:
        raise InputError(f"a sign's state may hold {MAX_REPORT_BYTES:,} bytes at most")
    try:
        body = json.loads(payload)
    except (ValueError, RecursionError):
        raise InputError("a sign's state is not valid JSON") from None
    if not isinstance(body, dict) or body.get("state") not in ("on", "off"):
        raise InputError('a sign\'s state needs "state": "on" or "off"')
    sequence = body.get("sequence")
    return Report(
        command_id=str(body.get("id") or ""),
        state=body["state"],
        time_s=_time_of(body.get("time")),
        sequence=sequence if type(sequence) is int and 0 < sequence < _MAX_SEQUENCE else 0,
        local=body.get("local") is True,
    )


def _time_of(stamp: object) -> float | None:
    """None if unreadable. The report still counts, since the command's id in it is the proof."""
    try:
        return parse_instant(stamp) if isinstance(stamp, str) else None
    except InputError:
        return None
