"""Where the broker is, and how to sign in to it."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from slopewatch.settings.base import EnvName, RelativePath, Section, Text


class MqttSettings(Section):
    url: str | None = None  # without one, an embedded broker is started on loopback
    embedded_port: Annotated[int, Field(ge=0, le=65535)] = 1883
    client_id: Text | None = None
    username: Text | None = None
    password_env: EnvName | None = None
    ca_file: RelativePath | None = None
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None
    keepalive_s: Annotated[int, Field(ge=2, le=3600)] = 30

    @field_validator("url")
    @classmethod
    def _broker_address(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
                raise ValueError("write mqtt://host:port, or mqtts://host:port for TLS")
            if parts.username or parts.password:
                raise ValueError("leave credentials out of the address; use username, password_env")
        return url

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_env and not self.username:
            raise ValueError("password_env needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are used only with an mqtts:// url")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url or "").scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        if self.url is None:
            return "127.0.0.1", self.embedded_port
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (8883 if self.tls else 1883)
