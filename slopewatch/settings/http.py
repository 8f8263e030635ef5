"""Where the console and the API listen, who may read them, and the maps' tiles."""

import ipaddress
import re
from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from slopewatch.settings.base import Section, Text

Readable = Literal["status", "health", "feeds", "public_page", "metrics"]

# A name or an address, with or without a port. It holds nothing that markup treats specially.
HOST = re.compile(r"(?P<name>[A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(:[0-9]{1,5})?")
# The origin goes into a content security policy, whose grammar has no IPv6 address or underscore.
_TILE_URL = re.compile(
    r"https?://[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*(:[0-9]{1,5})?"
    r"/([\w./~%?&=@:,+-]|\{(z|x|-?y|r)\})*",
    re.ASCII,
)


class TileSettings(Section):
    url: Annotated[str, Field(max_length=2000)]
    attribution: Text | None = None
    max_zoom: Annotated[int, Field(ge=1, le=22)] = 18

    @field_validator("url")
    @classmethod
    def _template(cls, url: str) -> str:
        if "{s}" in url:
            raise ValueError("tiles come from one host: write one of its names in place of {s}")
        placed = all(part in url.replace("{-y}", "{y}") for part in ("{z}", "{x}", "{y}"))
        if not placed or not _TILE_URL.fullmatch(url):
            raise ValueError("write an address such as https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @property
    def origin(self) -> str:
        return "/".join(self.url.split("/")[:3])


class HttpSettings(Section):
    listen: str = "127.0.0.1:8000"
    public_url: str | None = None  # the address that others use, for links in messages and feeds
    anonymous: tuple[Readable, ...] = get_args(Readable)  # what can be read without signing in
    session_hours: Annotated[float, Field(gt=0, le=24 * 90)] = 24
    trusted_proxies: tuple[str, ...] = ()  # whose X-Forwarded-For and -Proto are believed
    tiles: TileSettings | None = None  # without them, maps have a plain background

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError("write host:port, such as 127.0.0.1:8000")
        return listen

    @field_validator("public_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(rf"https?://{HOST.pattern}(/[\w./~-]*)?", url):
            raise ValueError("write an address such as https://slopes.example.org")
        return url

    @field_validator("trusted_proxies")
    @classmethod
    def _networks(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        for proxy in proxies:
            try:
                ipaddress.ip_network(proxy)
            except ValueError:
                raise ValueError(
                    f"{proxy!r} is not an address or network such as 127.0.0.1 or 10.1.0.0/24"
                ) from None
        return proxies

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def local_url(self) -> str:
        """Where the service answers on its own machine."""
        host, port = self.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
