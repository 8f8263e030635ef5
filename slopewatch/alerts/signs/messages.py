"""What is said to a sign over MQTT, and what it says back."""

import json
from typing import NamedTuple

from slopewatch.domain.errors import InputError
from slopewatch.domain.status import Switch
from slopewatch.domain.times import iso, parse_instant
from slopewatch.settings.signs import Sign

MAX_REPORT_BYTES = 4096
TEST_ID_PREFIX = "test-"
# Leaves room to count on within what a JSON number holds exactly.
_MAX_SEQUENCE = 2**52


class Report(NamedTuple):
    """A sign's `/state` message."""

    command_id: str
    state: Switch
    time_s: float | None
    sequence: int
    local: bool


def sign_topic(site_id: str, sign_id: str, leaf: str) -> str:
    return f"slopewatch/{site_id}/signs/{sign_id}/{leaf}"


def command_payload(
    sign: Sign, command_id: str, state: Switch, now_s: float, sequence: int | None
) -> bytes:
    command: dict[str, object] = {
        "id": command_id,
        "state": state,
        "valid_until": iso(round(now_s + sign.lease_s)),
        "on_expiry": sign.on_lease_expiry,
    }
    if sequence is not None:
        command["sequence"] = sequence
    return json.dumps(command).encode()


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
    """The echoed id is the proof, so a sign with no usable clock is still believed."""
    try:
        return parse_instant(stamp) if isinstance(stamp, str) else None
    except InputError:
        return None
