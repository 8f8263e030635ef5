"""A sign on a relay that is switched by HTTP GET and answers in XML or JSON."""

import json
import math
import ssl
import time
from xml.etree import ElementTree

import httpx

from slopewatch.alerts.signs.driver import Command, Driver, Publish, Sensed
from slopewatch.alerts.signs.drivers.relay import DISCARD_ON_CLOSE, sensed_from
from slopewatch.domain.errors import InputError, RemoteError
from slopewatch.settings.base import secret
from slopewatch.settings.signs import LEASE_PLACEHOLDER, HttpRelay, Sign

MAX_REPLY_BYTES = 65_536
_TRUTH = {"1": True, "true": True, "on": True, "0": False, "false": False, "off": False}


class HttpDriver(Driver):
    table = HttpRelay

    def __init__(self, site_id: str, sign: Sign, publish: Publish) -> None:
        assert sign.http is not None
        self._relay = relay = sign.http
        self._lease_s = sign.lease_s
        self._name = f"the HTTP relay at {relay.url}"
        password = secret(relay.password_env) if relay.password_env else ""
        try:
            secure = relay.url.lower().startswith("https")
            verify = ssl.create_default_context(cafile=relay.ca_file) if secure else False
        except OSError as error:
            raise InputError(f"cannot use ca_file {relay.ca_file}: {error}") from None
        self._client = httpx.Client(
            auth=(relay.username, password) if relay.username else None,
            # A proxy or a cache could answer in the relay's place.
            trust_env=False,
            headers={
                "Cache-Control": "no-cache",
                "Connection": "close",
                "Accept-Encoding": "identity",
            },
            timeout=relay.timeout_s,
            transport=httpx.HTTPTransport(verify=verify, socket_options=[DISCARD_ON_CLOSE]),
        )

    def exchange(self, command: Command) -> Sensed:
        relay = self._relay
        path = relay.on_path if command.state == "on" else relay.off_path
        reply = self._get(path.replace(LEASE_PLACEHOLDER, str(math.ceil(self._lease_s))))
        if relay.status_path:
            reply = self._get(relay.status_path)
        return sensed_from(
            self._flag(reply, relay.relay_field),
            self._flag(reply, relay.lamp_field) if relay.lamp_field else None,
            self._flag(reply, relay.local_field) if relay.local_field else None,
        )

    def close(self) -> None:
        self._client.close()

    def _get(self, path: str) -> bytes:
        # httpx's timeout applies to each read, so a reply that trickles in needs its own deadline.
        deadline_s = time.monotonic() + self._relay.timeout_s
        body = b""
        try:
            with self._client.stream("GET", self._relay.url + path) as response:
                if not response.is_success:
                    raise RemoteError(f"{self._name} answered HTTP {response.status_code}")
                for chunk in response.iter_raw():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES or time.monotonic() > deadline_s:
                        raise RemoteError(f"{self._name} sent a reply too long or too slow")
        except httpx.ConnectError as error:
            raise RemoteError(f"{self._name} cannot be reached: {error}") from None
        except httpx.HTTPError:
            raise RemoteError(f"{self._name} did not answer") from None
        return body

    def _flag(self, reply: bytes, field: str) -> bool:
        try:
            return _TRUTH[str(_field(reply, field)).strip().lower()]
        except (LookupError, ValueError, TypeError, RecursionError, ElementTree.ParseError):
            raise RemoteError(f"{self._name} gave no on or off value for {field}") from None


def _field(reply: bytes, field: str) -> object:
    """An XML element by its name, or a JSON value by its dotted path."""
    reply = reply.removeprefix(b"\xef\xbb\xbf").strip()
    if reply.startswith(b"<"):
        elements = ElementTree.fromstring(reply).iter()
        return {each.tag.rpartition("}")[2]: each.text for each in elements}[field]
    value = json.loads(reply)
    for key in field.split("."):
        value = value[int(key) if isinstance(value, list) else key]
    return value
