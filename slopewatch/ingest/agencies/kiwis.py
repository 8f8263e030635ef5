"""KISTERS KiWIS, the time-series service of SEPA and of many other agencies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.times import DAY_S, HOUR_S, iso
from slopewatch.ingest.agencies.rows import AgencyPage, AgencyRow
from slopewatch.ingest.documents import document
from slopewatch.ingest.web import Terms, UnavailableError, Web, explanation
from slopewatch.settings.base import secret
from slopewatch.settings.sensors import Sensor
from slopewatch.settings.sources.polled import SEPA_TOKEN_URL, SEPA_URL, KiwisSource

VALUES_PER_CREDIT = 1000
_VALUES_PER_REQUEST = 20_000  # KiWIS has no paging, so long spans are split by time


@dataclass
class Tokens:
    """Bearer tokens, shared by every series that uses one key."""

    _held: dict[tuple[str, str], tuple[str, float]] = field(default_factory=dict, repr=False)

    def get(self, web: Web, source: KiwisSource, key: str, now_s: float) -> str:
        url = source.token_url or SEPA_TOKEN_URL
        token, until_s = self._held.get((url, key), ("", -math.inf))
        if now_s >= until_s:
            headers, form = {"Authorization": f"Basic {key}"}, {"grant_type": "client_credentials"}
            try:
                reply = web.request(source, url, headers=headers, form=form, secrets=[key])
                with document(reply.body, "an access token") as grant:
                    token = str(grant["access_token"])
                    life_s = float(grant.get("expires_in", DAY_S))
            except RemoteError as error:
                raise UnavailableError(f"signing in: {error}", error.retry_after_s) from None
            self._held[url, key] = token, now_s + 0.9 * life_s
        return token

    def forget(self) -> None:
        self._held.clear()


class Kiwis:
    def __init__(self, source: KiwisSource, sensor: Sensor, tokens: Tokens) -> None:
        self.source, self._tokens, self._interval_s = source, tokens, sensor.interval_s
        self._series = source.series(sensor.interval_minutes)
        daily_rain = sensor.kind == "rain" and sensor.interval_s >= DAY_S
        stamped = source.stamped or ("start" if daily_rain else "end")
        self._shift_s = sensor.interval_s if stamped == "start" else 0.0
        self.origin = f"{source.url}?{'='.join(self._series)}"
        host = urlsplit(source.url).netloc
        name = "SEPA" if source.url == SEPA_URL else f"KiWIS at {host}"
        self.terms = Terms(name, f"{host} {source.key_env}", 5000, 2)
        self.calls = _credits(source.overlap_hours * HOUR_S / sensor.interval_s)

    def pages(self, web: Web, from_s: float, until_s: float, now_s: float) -> Iterator[AgencyPage]:
        """Oldest first, so that stopping early leaves no gap in what was stored."""
        while from_s < until_s:
            to_s = min(from_s + _VALUES_PER_REQUEST * self._interval_s, until_s)
            rows = self._rows(web, from_s - self._shift_s, to_s - self._shift_s, now_s)
            yield AgencyPage(rows, _credits(len(rows)), to_s, self._shift_s)
            from_s = to_s

    def _rows(self, web: Web, from_s: float, to_s: float, now_s: float) -> list[AgencyRow]:
        source = self.source
        params = {
            "service": "kisters",
            "type": "queryServices",
            "datasource": "0",
            "request": "getTimeseriesValues",
            self._series[0]: self._series[1],
            "from": iso(math.floor(from_s)),
            "to": iso(math.floor(to_s)),
            "returnfields": "Timestamp,Value,Quality Code",
            "format": "json",
        }
        headers, secrets = {}, []
        if source.key_env:
            secrets = [key := secret(source.key_env), self._tokens.get(web, source, key, now_s)]
            headers["Authorization"] = f"Bearer {secrets[1]}"
        try:
            body = web.request(source, source.url, params, headers, secrets=secrets).body
        except UnavailableError as error:
            if str(error).startswith(("HTTP 401", "HTTP 403")):
                self._tokens.forget()  # it may have been revoked early
            raise
        # Errors can come with HTTP 200, as an XML report or a JSON object.
        if body.lstrip()[:1] in (b"<", b"{"):
            raise RemoteError(f"the service says: {explanation(body, secrets)}")
        with document(body, "a KiWIS time series") as found:
            if len(found) != 1:
                raise RemoteError(f"{len(found)} series match {' '.join(self._series)}, not one")
            columns = [name.strip() for name in found[0]["columns"].split(",")]
            if not {"Timestamp", "Value"} <= set(columns):
                raise ValueError("it has no Timestamp and Value columns")
            return [self._row(columns, cells) for cells in found[0]["data"]]

    def _row(self, columns: list[str], cells: object) -> AgencyRow:
        if not isinstance(cells, list) or len(cells) < 2:
            return AgencyRow(None, repr(cells)[:200])
        named = dict(zip(columns, cells, strict=False))
        code = str(named.get("Quality Code"))
        refused = code in map(str, self.source.refused_quality_codes)
        refusal = f"its quality code, {code}, is in refused_quality_codes" if refused else None
        return AgencyRow(named.get("Timestamp"), named.get("Value"), refusal)


def _credits(values: float) -> int:
    return max(math.ceil(values / VALUES_PER_CREDIT), 1)
