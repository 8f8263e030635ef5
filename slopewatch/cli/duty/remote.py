"""The HTTP client and the table output of the commands that talk to a running service."""

import json
import os
from collections.abc import Sequence
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

import typer

from slopewatch.cli.common import note
from slopewatch.domain.errors import InputError, RemoteError

TOKEN_VARIABLE = "SLOPEWATCH_TOKEN"
_TIMEOUT_S = 60.0
_LOCAL = ("localhost", "127.0.0.1", "::1")
_AS_OPTIONS = {"accept_risk": "--accept-risk", "give until or hours": "give --until or --hours"}

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        envvar="SLOPEWATCH_URL",
        help="The service. Default: at SLOPEWATCH_LISTEN, else http://127.0.0.1:8000.",
    ),
]
SiteId = Annotated[str, typer.Argument(metavar="SITE_ID", help="A site or a route.")]
OneSite = Annotated[str | None, typer.Option("--site", metavar="SITE_ID", help="Only this site.")]
Most = Annotated[int, typer.Option("--limit", min=1, help="Show this many at most.")]


class Remote:
    """A running service's API. The token is read from the environment, to keep it out of `ps`."""

    def __init__(self, url: str | None) -> None:
        self.url = (url or _default_url()).rstrip("/").removesuffix("/api/v1")
        try:
            parts = urlsplit(self.url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or parts.username is not None:
            raise InputError("--url: write an address such as http://127.0.0.1:8000")
        self._local = parts.hostname in _LOCAL
        self._token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (self._token.isascii() and self._token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} is not a token; `slopewatch token add` makes one")
        if self._token and parts.scheme == "http" and not self._local:
            note(f"warning: the token goes to {parts.hostname} unencrypted; use https")

    def ask(self, method: str, *path: object, query: Any = None, **body: object) -> Any:
        """The reply from under /api/v1: JSON, or CSV as text. Keys set to None are left out."""
        steps = (quote(str(step), safe="", errors="replace").replace(".", "%2E") for step in path)
        reply = self._send(method, f"/api/v1/{'/'.join(steps)}", query or {}, body)
        kind = reply.headers.get("content-type", "").partition(";")[0]
        try:
            document = reply.json() if kind == "application/json" else None
        except ValueError:
            document = None
        if reply.is_success and kind == "text/csv":
            return reply.content.decode("utf-8-sig")
        if reply.is_success and (document is not None or reply.status_code == 204):
            return document
        if not (isinstance(document, dict) and "detail" in document):
            raise RemoteError(
                f"{self.url} did not answer as Slopewatch does (HTTP {reply.status_code})"
            )
        detail = printable(document["detail"])
        for keys, options in _AS_OPTIONS.items():
            detail = detail.replace(keys, options)
        if reply.status_code == 401 and not self._token:
            detail = f"this needs a token: set {TOKEN_VARIABLE} to one from `slopewatch token add`"
        temporary = reply.status_code == 429 or reply.is_server_error
        raise (RemoteError if temporary else InputError)(detail)

    def pages(self, name: str, most: int, **query: object) -> list[Any]:
        found: list[Any] = []
        while len(found) < most:
            page = self.ask("GET", name, query=query | {"limit": min(most - len(found), 500)})
            found += page["items"]
            if page["next"] is None:
                return found
            query["cursor"] = page["next"]
        note(f"These are the newest {most}; --limit shows more.")
        return found

    def problems(self) -> list[str]:
        reply = self._send("GET", "/healthz", {}, {})
        if reply.status_code != 503:
            return []
        return list(reply.json()["problems"]) or ["sign in to see why"]

    def _send(self, method: str, path: str, query: Any, body: dict[str, object]) -> Any:
        import httpx

        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        try:
            return httpx.request(
                method,
                self.url + path,
                params=_without_none(query),
                content=json.dumps(_without_none(body)) if body else None,
                headers=headers,
                timeout=_TIMEOUT_S,
                trust_env=not self._local,
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InputError(f"this cannot be asked of {self.url}: {error}") from None
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise RemoteError(
                f"cannot reach {self.url}: {error}. Is `slopewatch run` going? See --url"
            ) from None
        except httpx.HTTPError as error:
            doubt = "" if method == "GET" else "; check whether the action was done"
            raise RemoteError(f"{self.url} did not answer: {error}{doubt}") from None


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """One line for each row, however narrow the terminal, so that grep works."""
    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def printable(value: object) -> str:
    """Replace control characters, so that others' text cannot move the cursor or forge a line."""
    return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def to_the_second(instant: str | None) -> str | None:
    return instant and f"{instant[:19]}Z"


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _default_url() -> str:
    from slopewatch.settings.http import HttpSettings

    listen = os.environ.get("SLOPEWATCH_LISTEN")
    try:
        return (HttpSettings(listen=listen) if listen else HttpSettings()).local_url
    except ValueError:
        raise InputError("SLOPEWATCH_LISTEN: write host:port, such as 127.0.0.1:8000") from None
