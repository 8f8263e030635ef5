"""Checks the host and origin of every request, and adds security headers to every reply."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware.body_limit import MAX_BODY_SIZE_SCOPE_KEY
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slopewatch.api.problems import problem
from slopewatch.api.security.access import SAFE_METHODS
from slopewatch.settings.http import HOST, HttpSettings

# A route that needs another value sets the header itself.
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class SecurityMiddleware:
    def __init__(self, app: ASGIApp, settings: HttpSettings) -> None:
        self._app = app
        self._public = urlsplit((settings.public_url or "").lower())
        self._on_loopback = is_loopback(settings.address[0])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        host = headers.get("host", "localhost").lower()
        if self._public.scheme == "https" and self._is_public(host, headers.get("origin")):
            scope["scheme"] = "https"  # a proxy has ended the TLS
        replaced = False

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    sent.setdefault(name, value)
                if scope["scheme"] == "https":
                    sent["Strict-Transport-Security"] = "max-age=31536000"
            await send(message)

        async def send_explained(message: Message) -> None:
            """Starlette's refusal of a large body does not say what the limit is."""
            nonlocal replaced
            if message.get("status") == 413 and (limit := scope.get(MAX_BODY_SIZE_SCOPE_KEY)):
                replaced = True
                detail = f"the request is too large: the limit is {limit:,} bytes"
                await problem(413, detail)(scope, receive, send_guarded)
            elif not replaced:
                await send_guarded(message)

        reply = self._refusal(scope["method"], host, headers) or self._app
        return await reply(scope, receive, send_explained)

    def _is_public(self, host: str, origin: str | None) -> bool:
        return host == self._public.netloc or origin == self._public_origin

    @property
    def _public_origin(self) -> str:
        return f"{self._public.scheme}://{self._public.netloc}"

    def _refusal(self, method: str, host: str, headers: Headers) -> Response | None:
        if not (parts := HOST.fullmatch(host)):
            return problem(400, "the Host header is not a name or an address")
        # Against DNS rebinding: a web page can point its own name at 127.0.0.1 and then read us.
        name = parts["name"].strip("[]")
        if self._on_loopback and name not in ("localhost", self._public.hostname) and not _ip(name):
            return problem(400, f"this service is not known as {name}; set http.public_url")
        if method not in SAFE_METHODS and self._is_cross_site(host, headers):
            return problem(403, "a page from another site cannot change anything here")
        return None

    def _is_cross_site(self, host: str, headers: Headers) -> bool:
        """Browsers say where a request comes from. Other clients hold no cookie to misuse."""
        if site := headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        ours = (None, f"http://{host}", f"https://{host}", self._public_origin)
        return headers.get("origin") not in ours


def is_loopback(host: str) -> bool:
    return host.lower() == "localhost" or bool((ip := _ip(host)) and ip.is_loopback)


def _ip(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
