"""Gauges that an agency owns, and whose readings are fetched from its web service."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from slopewatch.settings.base import EnvName, Positive, Section

SEPA_URL = "https://timeseries.sepa.org.uk/KiWIS/KiWIS"
SEPA_TOKEN_URL = "https://timeseries.sepa.org.uk/KiWebPortal/rest/auth/oidcServer/token"

_SEPA_TOTALS: dict[float, str] = {15: "15m", 60: "Hour", 1440: "HDay"}


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.username or parts.password or parts.query or parts.fragment:
        raise ValueError("leave credentials, ? and # out of the address; secrets go in *_env keys")
    plain = url.isascii() and url.isprintable() and " " not in url
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not plain:
        raise ValueError("write https://host/path, or http://host:port/path")
    return url.rstrip("/")


def _header_safe(contact: str) -> str:
    if not (contact.isascii() and contact.isprintable() and 3 <= len(contact) <= 200):
        raise ValueError("write an e-mail or web address in plain ASCII, on one line")
    return contact


WebAddress = Annotated[str, AfterValidator(_web_address)]
Contact = Annotated[str, AfterValidator(_header_safe)]
Timeout = Annotated[float, Field(gt=0, le=300)]
# Stations are often all digits, which people write without quotes.
Reference = Annotated[
    str, StringConstraints(pattern=r"^[A-Za-z0-9][\w.-]{0,199}$"), Field(coerce_numbers_to_str=True)
]


class WebSource(Section):
    """What every polled service has."""

    contact: Contact | None = None  # sent in the User-Agent, for the service's staff
    timeout_s: Timeout = 30.0
    calls_per_day: Positive | None = None  # by default, the service's free allowance


class _AgencySource(WebSource):
    poll_minutes: Annotated[float, Field(ge=1, le=1440)] = 15.0
    overlap_hours: Annotated[float, Field(ge=0, le=720)] = 48.0
    backfill_days: Annotated[float, Field(ge=0, le=3660)] = 90.0


class KiwisSource(_AgencySource):
    """One series on a KISTERS KiWIS server: SEPA's, unless `url` says otherwise."""

    kind: Literal["kiwis"] = "kiwis"
    url: WebAddress = SEPA_URL
    station: Reference | None = None  # SEPA's rain total at the gauge's own interval
    ts_path: Annotated[str, StringConstraints(min_length=1, max_length=200)] | None = None
    ts_id: Reference | None = None
    stamped: Literal["start", "end"] | None = None  # by default: daily rain start, other rain end
    refused_quality_codes: tuple[int, ...] = ()
    key_env: EnvName | None = None
    token_url: WebAddress | None = None

    @model_validator(mode="after")
    def _one_series(self) -> Self:
        if sum(name is not None for name in (self.station, self.ts_path, self.ts_id)) != 1:
            raise ValueError("name the series with exactly one of station, ts_path and ts_id")
        if self.ts_path and set(self.ts_path) & set("*,"):
            raise ValueError("ts_path must name one series; leave out * and commas")
        if self.key_env and self.url != SEPA_URL and not self.token_url:
            raise ValueError("key_env needs a token_url on any server but SEPA's")
        return self

    def series(self, interval_minutes: float) -> tuple[str, str]:
        """The query parameter that names the series. ValueError if SEPA has no such interval."""
        if self.ts_id or self.ts_path:
            return ("ts_id", self.ts_id) if self.ts_id else ("ts_path", str(self.ts_path))
        if interval_minutes not in _SEPA_TOTALS:
            raise ValueError(
                "a KiWIS station needs interval_minutes of 15, 60 or 1440; for others give ts_path"
            )
        return "ts_path", f"1/{self.station}/RE/{_SEPA_TOTALS[interval_minutes]}.Total"


class EnvironmentAgencySource(_AgencySource):
    """A 15-minute rain gauge of the Environment Agency's flood-monitoring service."""

    kind: Literal["environment_agency"] = "environment_agency"
    url: WebAddress = "https://environment.data.gov.uk/flood-monitoring"
    station: Reference | None = None
    measure: Reference | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.station is None) == (self.measure is None):
            raise ValueError("name the gauge with exactly one of station and measure")
        return self


AgencySource = KiwisSource | EnvironmentAgencySource
