"""A simulated HTTP relay with a sign on it."""

import base64
import json
import math
import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from slopewatch.domain.errors import InputError
from slopewatch.domain.status import Switch
from slopewatch.domain.times import Clock
from slopewatch.settings.base import secret
from slopewatch.settings.signs import LEASE_PLACEHOLDER, HttpRelay
from slopewatch.simulators.lamp import Lamp

_POLL_S = 0.05


class HttpRelaySimulator:
    """Serves the paths and fields in `relay` on its port while entered, without TLS.

    It answers in XML where the path names an .xml file, and otherwise in JSON. While `answering`
    is clear, requests hang, and are carried out late once it is set.
    """

    def __init__(self, relay: HttpRelay, clock: Clock, bind: str = "127.0.0.1") -> None:
        self._clock = clock
        self._wiring: list[tuple[HttpRelay, Lamp]] = []
        self._address = bind, urlsplit(relay.url).port or 80
        self.lamp = self.wire(relay)
        self.requests: list[str] = []
        self.answering = threading.Event()
        self.answering.set()
        self._lock = threading.RLock()
        self._timers: dict[Lamp, tuple[float, Switch]] = {}
        self._authorization = None
        if relay.username:
            password = secret(relay.password_env) if relay.password_env else ""
            token = base64.b64encode(f"{relay.username}:{password}".encode()).decode()
            self._authorization = f"Basic {token}"

    def __enter__(self) -> Self:
        try:
            self._server = _Server(self._address, self)
        except OSError as error:
            host, port = self._address
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        threading.Thread(target=self._server.serve_forever, args=(_POLL_S,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()

    def wire(self, relay: HttpRelay) -> Lamp:
        """Put another sign on the same port, before entering."""
        lamp = Lamp(self._clock)
        self._wiring.append((relay, lamp))
        return lamp

    def reply(self, path: str, authorization: str | None) -> tuple[int, bytes]:
        self.requests.append(path)
        self.answering.wait()
        if self._authorization not in (None, authorization):
            return 401, b""
        with self._lock:
            for relay, lamp in self._wiring:
                reads = path in (relay.status_path, relay.on_path.partition("?")[0])
                if self._obey(relay, lamp, path) or reads:
                    return 200, self._document(path)
        return 404, b""

    def _obey(self, relay: HttpRelay, lamp: Lamp, path: str) -> bool:
        commands: tuple[tuple[str, Switch, Switch], ...] = (
            (relay.on_path, "on", "off"),
            (relay.off_path, "off", "on"),
        )
        for template, state, then in commands:
            pieces = map(re.escape, unquote(template).split(LEASE_PLACEHOLDER))
            if match := re.fullmatch(r"(\d{1,9})".join(pieces), path):
                lasts_s = int(match[1]) if match.groups() else math.inf
                self._timers[lamp] = self._clock() + lasts_s, then
                lamp.drive(state)
                return True
        return False

    def _document(self, path: str) -> bytes:
        fields = {"simulated": 1}
        for relay, lamp in self._wiring:
            wired = (
                (relay.relay_field, lamp.driven == "on"),
                (relay.lamp_field, lamp.showing == "on"),
                (relay.local_field, lamp.local is not None),
            )
            fields |= {name: int(value) for name, value in wired if name}
        if ".xml" in path:
            elements = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
            return f"<datavalues>{elements}</datavalues>".encode()
        document: dict[str, Any] = {}
        for name, value in fields.items():
            *parents, leaf = name.split(".")
            table = document
            for parent in parents:
                table = table.setdefault(parent, {})
            table[leaf] = value
        return json.dumps(document).encode()

    def expire_timers(self) -> None:
        with self._lock:
            for lamp, (until_s, then) in self._timers.items():
                if self._clock() > until_s:
                    lamp.drive(then)


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], relay: HttpRelaySimulator) -> None:
        self.relay = relay
        super().__init__(address, _Handler)

    def service_actions(self) -> None:
        self.relay.expire_timers()


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        status, body = self.server.relay.reply(unquote(self.path), self.headers["Authorization"])
        with suppress(ConnectionError):  # the caller may have given up waiting
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass
