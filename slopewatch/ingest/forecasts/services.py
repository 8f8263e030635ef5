"""How each weather service is asked for a forecast, and how many calls it allows."""

import logging
import math
from typing import NamedTuple
from urllib.parse import urlsplit

from slopewatch.domain.rainfall import RainForecast
from slopewatch.ingest.forecasts import replies
from slopewatch.ingest.web import Terms, Web
from slopewatch.settings.base import secret
from slopewatch.settings.rain.forecast import (
    ForecastSource,
    MetNorwaySource,
    MetOfficeSource,
    OpenMeteoSource,
)

logger = logging.getLogger(__name__)

_ENSEMBLE_MODEL = "ecmwf_ifs025"
_ENSEMBLE_MEMBERS = 51  # that model's, assumed until a reply shows how many there are


class Place(NamedTuple):
    latitude: str
    longitude: str

    @classmethod
    def on_grid(cls, latitude_deg: float, longitude_deg: float, grid_deg: float) -> "Place":
        """To four decimals at most: MET Norway refuses more."""

        def snapped(degrees: float, limit: float) -> str:
            return f"{max(-limit, min(round(degrees / grid_deg) * grid_deg, limit)):.4f}"

        return cls(snapped(latitude_deg, 90), snapped(longitude_deg, 180))


class Fetched(NamedTuple):
    forecast: RainForecast | None  # None if it has not changed
    last_modified: str | None = None
    keep_s: float = 0.0  # how long the service asks not to be asked again


def terms(source: ForecastSource) -> Terms:
    account = f"{urlsplit(source.url or '').netloc} {getattr(source, 'key_env', None)}"
    match source:
        case OpenMeteoSource(key_env=None):
            return Terms("Open-Meteo", account, 10_000, 1.25)  # also under 5,000 an hour
        case OpenMeteoSource():
            return Terms("Open-Meteo subscription", account, math.inf, 5)
        case MetNorwaySource():
            return Terms("MET Norway", account, math.inf, 2)
        case _:
            return Terms("Met Office", account, 360, 2)


def calls(source: ForecastSource, forecast: RainForecast | None = None) -> float:
    """What one request counts as. Open-Meteo counts each ten members as a call."""
    if source.kind != "open_meteo_ensemble":
        return 1.0
    return max((len(forecast.members_mm) if forecast else _ENSEMBLE_MEMBERS) / 10, 1.0)


def address(source: ForecastSource) -> str:
    if not isinstance(source, OpenMeteoSource) or source.url:
        return str(source.url)
    customer = "customer-" if source.key_env else ""
    if source.kind == "open_meteo_ensemble":
        return f"https://{customer}ensemble-api.open-meteo.com/v1/ensemble"
    return f"https://{customer}api.open-meteo.com/v1/forecast"


def fetch(
    web: Web, source: ForecastSource, place: Place, now_s: float, last_modified: str | None = None
) -> Fetched:
    match source:
        case OpenMeteoSource():
            return _open_meteo(web, source, place, now_s)
        case MetNorwaySource():
            return _met_norway(web, source, place, now_s, last_modified)
        case MetOfficeSource():
            key = secret(source.key_env)
            params = place._asdict() | {"excludeParameterMetadata": "true"}
            reply = web.request(source, source.url, params, {"apikey": key}, secrets=[key])
            return Fetched(replies.met_office(reply.body, now_s))


def _open_meteo(web: Web, source: OpenMeteoSource, place: Place, now_s: float) -> Fetched:
    # `precipitation`, as `rain` leaves out showers. Days start at midnight, so four cover 48 hours.
    params = place._asdict() | {
        "hourly": "precipitation",
        "timezone": "GMT",
        "timeformat": "unixtime",
        "forecast_days": "4",
    }
    if source.model or source.kind == "open_meteo_ensemble":
        params["models"] = source.model or _ENSEMBLE_MODEL
    secrets = [secret(source.key_env)] if source.key_env else []
    if secrets:
        params["apikey"] = secrets[0]
    reply = web.request(source, address(source), params, secrets=secrets)
    return Fetched(replies.open_meteo(reply.body, now_s))


def _met_norway(
    web: Web, source: MetNorwaySource, place: Place, now_s: float, last_modified: str | None
) -> Fetched:
    params = {"lat": place.latitude, "lon": place.longitude}
    headers = {"If-Modified-Since": last_modified} if last_modified else {}
    reply = web.request(source, source.url, params, headers)
    keep_s = reply.seconds_until("Expires") or 0.0
    if reply.status == 304:
        return Fetched(None, last_modified, keep_s)
    if reply.status == 203:
        logger.warning("MET Norway is retiring %s; set url to its successor", source.url)
    modified = reply.headers.get("Last-Modified", "")
    forecast = replies.met_norway(reply.body, now_s)
    return Fetched(forecast, modified if modified.isascii() else None, keep_s)
