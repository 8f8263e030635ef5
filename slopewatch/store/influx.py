"""An InfluxDB server of any version: synchronous writes, and reads by InfluxQL."""

import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import urllib3
from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write.point import Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from slopewatch.domain.errors import InputError, RemoteError
from slopewatch.domain.pacing import header_wait_s
from slopewatch.domain.readings import Series
from slopewatch.settings.base import secret
from slopewatch.settings.influx import InfluxSettings
from slopewatch.store.influx_points import READING, InfluxPoint

_MS: Any = "ms"  # the library annotates this as a class, but takes the text
_ROWS_PER_QUERY = 10_000
_FAR_S = 9e9  # InfluxDB's own range is 1677 to 2262
# Only these mean bad points. After any other 400, such as for a wrong org, the points are kept.
_BLAMES_POINTS = re.compile(
    "partial write|unable to parse|field type conflict|parsing failed|(beyond|outside) retention"
)


class Refused(NamedTuple):
    lines: Sequence[str]
    reason: str


class _StatusError(RemoteError):
    def __init__(self, status: int, reason: str, retry_after_s: float | None) -> None:
        hint = "; check token_env, or username and password_env" if status in (401, 403) else ""
        if status == 404:
            hint = "; check the url, and that the bucket or database has been created"
        super().__init__(f"InfluxDB answered HTTP {status}: {reason}{hint}", retry_after_s)
        self.status, self.reason = status, reason


class Influx:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        variable = settings.token_env or settings.password_env
        self._secret = secret(variable) if variable else ""
        if settings.token_env and not re.fullmatch("[!-~]+", self._secret):
            raise InputError(f"{variable} holds a space, a line break or a non-ASCII character")
        # The library's own `username` signs in to 2.x's web interface, which 1.x lacks.
        self._client = InfluxDBClient(
            settings.url,
            token=f"{settings.username}:{self._secret}" if settings.username else self._secret,
            auth_basic=bool(settings.username),
            org=settings.org or "-",
            timeout=round(settings.timeout_s * 1000) or 1,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
        # The default writer batches in memory, and loses points without a word.
        self._writer = self._client.write_api(SYNCHRONOUS)
        database, _, policy = settings.bucket.partition("/")
        self._database = [("db", database), *([("rp", policy)] if policy else [])]
        self._only_v1 = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def write(self, points: Sequence[InfluxPoint]) -> list[Refused]:
        """Store every point that the server will take. RemoteError means: send them all again."""
        # A refused batch is halved until the bad points are found. Most are too old, so sort.
        return self._write([_line(each) for each in sorted(points, key=lambda p: p.time_s)])

    def _write(self, lines: Sequence[str]) -> list[Refused]:
        try:
            self._post("\n".join(lines))
        except _StatusError as error:
            blamed = error.status in (400, 422) and _BLAMES_POINTS.search(error.reason)
            if blamed and (len(lines) == 1 or re.search(f"dropped={len(lines)}$", error.reason)):
                return [Refused(lines, error.reason)]
            if not (blamed or error.status == 413) or len(lines) == 1:
                raise
            half = len(lines) // 2
            return self._write(lines[:half]) + self._write(lines[half:])
        return []

    def series(self, site_id: str, sensor_id: str, from_s: float, until_s: float) -> Series:
        """A sensor's readings from `from_s` up to, but not including, `until_s`."""
        from_ms, until_ms = (round(np.clip(s, -_FAR_S, _FAR_S) * 1000) for s in (from_s, until_s))
        pages, more = [], True
        while more:
            page, more = self._query(
                f'SELECT "value" FROM "{READING}"'
                f' WHERE "site" = {_quoted(site_id)} AND "sensor" = {_quoted(sensor_id)}'
                f" AND time >= {from_ms * 10**6} AND time < {until_ms * 10**6}"
                f" ORDER BY time LIMIT {_ROWS_PER_QUERY}"
            )
            pages.append(page)
            if more := more and len(page) > 0 and page[-1, 0] >= from_ms:
                from_ms = int(page[-1, 0]) + 1
        rows = np.concatenate(pages)
        rows = rows[np.isfinite(rows).all(axis=1)]
        times_ms, first = np.unique(rows[:, 0], return_index=True)
        return Series(times_ms / 1000, rows[first, 1])

    def _query(self, query: str) -> tuple[Any, bool]:
        """Rows of time and value, and whether there may be more."""
        with self._explained():
            body = self._call("GET", "/query", [("q", query), ("epoch", "ms")])
        try:
            result = json.loads(body)["results"][0]
            if "error" in result:  # sent with HTTP 200
                raise RemoteError(f"InfluxDB refused the query: {self._gist(result['error'])}")
            series = (result.get("series") or [{}])[0]
            rows = np.array(series.get("values", []), float).reshape(-1, 2)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise RemoteError("the reply to an InfluxQL query is not a series of numbers") from None
        return rows, len(rows) == _ROWS_PER_QUERY or bool(series.get("partial"))

    def _post(self, body: str) -> None:
        missing = None
        if not self._only_v1:
            try:
                with self._explained():
                    self._writer.write(self._settings.bucket, record=body, write_precision=_MS)
                return
            except _StatusError as error:
                if error.status != 404:
                    raise
                missing = error
        self._only_v1 = False  # after any failure, the server may turn out to have been upgraded
        try:
            with self._explained():
                self._call("POST", "/write", [("precision", "ms")], body)
        except _StatusError as error:
            # If this is a 2.x server, its first 404 named the missing bucket: report that one.
            if missing and "bucket" in missing.reason and error.status in (401, 403, 404):
                raise missing from None
            raise
        self._only_v1 = True

    def _call(
        self, method: str, path: str, query: list[tuple[str, str]], body: str | None = None
    ) -> bytes:
        response = self._client.api_client.call_api(  # type: ignore[no-untyped-call]
            path,
            method,
            query_params=self._database + query,
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body,
            _preload_content=False,
            _return_http_data_only=True,
        )
        return bytes(response.data)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ApiException as error:
            if not error.status:
                raise RemoteError(f"cannot reach InfluxDB: {self._gist(error.reason)}") from None
            headers: Any = error.headers or {}
            wait_s = header_wait_s(error.retry_after, headers.get("Date"), time.time())
            raise _StatusError(error.status, self._gist(error.message), wait_s) from None
        except (urllib3.exceptions.HTTPError, OSError, UnicodeError) as error:
            cause = re.sub(r"^(<[^>]*>|\w+\(host=[^)]*\)): ", "", str(error))
            where = self._settings.url
            raise RemoteError(f"cannot reach InfluxDB at {where}: {self._gist(cause)}") from None

    def _gist(self, message: object) -> str:
        text = message.decode(errors="replace") if isinstance(message, bytes) else str(message)
        try:
            text = str(json.loads(text)["error"])
        except (ValueError, LookupError, TypeError):
            text = re.sub("<[^<>]*>", " ", text[:10_000])
        return " ".join((text.replace(self._secret, "***") if self._secret else text).split())[:400]


def _line(point: InfluxPoint) -> str:
    # A field's type is fixed by its first point, so one whole number must not go as an integer.
    fields = {k: float(v) if isinstance(v, int) else v for k, v in point.fields.items()}
    record = {
        "measurement": point.measurement,
        "tags": point.tags,
        "fields": fields,
        "time": round(point.time_s * 1000),
    }
    return str(Point.from_dict(record, _MS).to_line_protocol())


def _quoted(text: str) -> str:
    return "'" + re.sub(r"(['\\])", r"\\\1", text).replace("\n", "\\n") + "'"
