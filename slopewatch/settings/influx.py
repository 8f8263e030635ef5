"""The InfluxDB server that keeps the long-term series."""

from typing import Self

from pydantic import model_validator

from slopewatch.settings.base import EnvName, RelativePath, Section, Text
from slopewatch.settings.sources.polled import Timeout, WebAddress


class InfluxSettings(Section):
    url: WebAddress
    bucket: Text = "slopewatch"  # on 1.x, `database` or `database/retention_policy`
    org: Text | None = None
    token_env: EnvName | None = None
    username: Text | None = None
    password_env: EnvName | None = None
    ca_file: RelativePath | None = None
    timeout_s: Timeout = 10.0
    warm_up: bool = True  # read history back for sensors that have none locally

    @model_validator(mode="after")
    def _one_way_to_sign_in(self) -> Self:
        if bool(self.username) != bool(self.password_env):
            raise ValueError("username and password_env go together")
        if self.token_env and self.username:
            raise ValueError("use token_env (2.x and 3) or username (1.x), not both")
        if self.ca_file and not self.url.startswith("https:"):
            raise ValueError("ca_file is used only with an https:// url")
        return self
