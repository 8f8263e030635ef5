"""Requests to outside services: bounded in time and size, with errors that hold no secret."""

import json
import logging
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import NamedTuple, Self

import httpx

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.pacing import header_wait_s
from slopewatch.settings.sources.polled import WebSource

MAX_REPLY_BYTES = 20_000_000
_MOST_REDIRECTS = 5


class UnavailableError(RemoteError):
    """The whole service is down, busy or refusing us, so other requests would fail too."""


@dataclass(frozen=True)
class Terms:
    """What a service allows. Requests with equal terms draw on one allowance."""

    name: str
    account: str
    calls_per_day: float
    calls_per_s: float


class Reply(NamedTuple):
    status: int
    headers: httpx.Headers
    body: bytes

    def seconds_until(self, header: str) -> float | None:
        return header_wait_s(self.headers.get(header), self.headers.get("Date"), time.time())


class Web:
    """Connections that are kept for one round of requests."""

    def __init__(self) -> None:
        self._client = httpx.Client()
        self._agent = f"Slopewatch/{version('slopewatch')}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def request(
        self,
        source: WebSource,
        url: str,
        params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        form: Mapping[str, str] | None = None,
        secrets: Sequence[str] = (),
    ) -> Reply:
        """GET, or POST a form. Anything but success or 304 raises RemoteError."""
        if not all(re.fullmatch("[!-~]+", each) for each in secrets):
            raise UnavailableError("the key holds a space, a line break or a non-ASCII character")
        agent = f"{self._agent} ({source.contact})" if source.contact else self._agent
        try:
            request = self._client.build_request(
                "POST" if form else "GET",
                url,
                params=params,
                data=form,
                headers={"User-Agent": agent, "Accept": "application/json", **(headers or {})},
                timeout=source.timeout_s,
            )
            reply = self._follow(request, source.timeout_s, bool(secrets))
        except httpx.TimeoutException:
            raise UnavailableError(f"no full reply within {source.timeout_s:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            cause = _without(secrets, str(error)) or type(error).__name__
            raise UnavailableError(f"the request failed: {cause}") from None
        if 200 <= reply.status < 300 or reply.status == 304:
            return reply
        message = f"HTTP {reply.status} {explanation(reply.body, secrets)}".strip()
        if reply.status in (401, 403):
            message += "; check the key and the contact"
        if reply.status in (401, 403, 408, 429) or reply.status >= 500:
            wait_s = reply.seconds_until("Retry-After")
            raise UnavailableError(message, 0.0 if not wait_s and reply.status == 429 else wait_s)
        raise RemoteError(message)

    def _follow(self, request: httpx.Request, timeout_s: float, has_secret: bool) -> Reply:
        # httpx times each read alone, so a reply that trickles would never end.
        deadline_s = time.monotonic() + timeout_s
        for _ in range(_MOST_REDIRECTS + 1):
            response = self._client.send(request, stream=True)
            try:
                if response.next_request is None:
                    body = _bounded(response, deadline_s)
                    return Reply(response.status_code, response.headers, body)
            finally:
                response.close()
            here, there = request.url, response.next_request.url
            if has_secret and (here.scheme, here.netloc) != (there.scheme, there.netloc):
                raise RemoteError(
                    f"redirected to {there.host}, which is not given the key; set url"
                )
            request = response.next_request
        raise RemoteError(f"redirected more than {_MOST_REDIRECTS} times")


def explanation(body: bytes, secrets: Sequence[str] = ()) -> str:
    """The gist of an error reply, whether JSON, XML, HTML or text."""
    text = body[:10_000].decode(errors="replace")
    try:
        fields = json.loads(text)
        text = str(fields.get("reason") or fields.get("message") or text)
    except (ValueError, AttributeError, RecursionError):
        text = re.sub("<[^<>]*>", " ", text)
    return _without(secrets, text)


def _without(secrets: Sequence[str], text: str) -> str:
    for each in secrets:
        text = text.replace(each, "***")
    text = re.sub(r"(?i)(apikey=)[^&\s]+", r"\1***", text)
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:200]


def _bounded(response: httpx.Response, deadline_s: float) -> bytes:
    body = bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise RemoteError(f"the reply is over the limit of {MAX_REPLY_BYTES:,} bytes")
        if time.monotonic() > deadline_s:
            raise httpx.ReadTimeout("the reply is too slow")
    return bytes(body)


def _hide_key(record: logging.LogRecord) -> bool:
    """httpx logs every address, and Open-Meteo takes its key only in the query."""
    if isinstance(record.args, tuple):
        record.args = tuple(
            each.copy_remove_param("apikey") if isinstance(each, httpx.URL) else each
            for each in record.args
        )
    return True


logging.getLogger("httpx").addFilter(_hide_key)
