"""Each weather service's reply, as depths over intervals. A bad one raises RemoteError."""

import re
from itertools import pairwise

from slopewatch.domain.rainfall import RainForecast
from slopewatch.domain.times import HOUR_S
from slopewatch.ingest.documents import document, instant_s
from slopewatch.ingest.forecasts.checks import checked_forecast

# Each name includes the credit that its licence requires, and is shown with the forecast.
OPEN_METEO = "Open-Meteo.com (CC BY 4.0)"
MET_NORWAY = "MET Norway (CC BY 4.0)"
MET_OFFICE = "Met Office"

_MEMBER = re.compile(r"precipitation(_member\d+)?")


def open_meteo(body: bytes, received_s: float) -> RainForecast:
    """Stamped at the end of each hour. The reply has no run time, so it counts as issued now."""
    with document(body, "a usable Open-Meteo forecast") as reply:
        hourly, offset_s = reply["hourly"], reply["utc_offset_seconds"]
        names = sorted(filter(_MEMBER.fullmatch, hourly))
        for name in names:
            if any(value is not None for value in hourly[name]):
                _require_mm(reply["hourly_units"][name])
        # One offset holds for the whole reply, even across a clock change.
        ends_s = [
            instant_s(time, offset_s) if isinstance(time, str) else float(time)
            for time in hourly["time"]
        ]
        intervals_s = [(end_s - HOUR_S, end_s) for end_s in ends_s]
        members = [hourly[name] for name in names]
        return checked_forecast(OPEN_METEO, received_s, received_s, intervals_s, members)


def met_norway(body: bytes, received_s: float) -> RainForecast:
    """Stamped at the start. The 1- and 6-hour blocks overlap, so each hour is taken only once."""
    with document(body, "a usable MET Norway forecast") as reply:
        meta, steps = reply["properties"]["meta"], reply["properties"]["timeseries"]
        _require_mm(meta["units"]["precipitation_amount"])
        intervals_s: list[tuple[float, float]] = []
        depths_mm = []
        for step in steps:
            start_s = instant_s(step["time"])
            if intervals_s and start_s < intervals_s[-1][1]:
                continue
            for hours in (1, 6):
                details = step["data"].get(f"next_{hours}_hours", {}).get("details", {})
                if details.get("precipitation_amount") is not None:
                    intervals_s.append((start_s, start_s + hours * HOUR_S))
                    depths_mm.append(details["precipitation_amount"])
                    break
        issued_s = instant_s(meta["updated_at"])
        return checked_forecast(MET_NORWAY, issued_s, received_s, intervals_s, [depths_mm])


def met_office(body: bytes, received_s: float) -> RainForecast:
    """Stamped at the end of each step, of one hour or three."""
    with document(body, "a usable Met Office forecast") as reply:
        properties = reply["features"][0]["properties"]
        steps = properties["timeSeries"]
        ends_s = [instant_s(step["time"]) for step in steps]
        step_s = min((later - earlier for earlier, later in pairwise(ends_s)), default=HOUR_S)
        intervals_s = [(end_s - step_s, end_s) for end_s in ends_s]
        depths_mm = [step.get("totalPrecipAmount") for step in steps]
        issued_s = instant_s(properties["modelRunDate"])
        return checked_forecast(MET_OFFICE, issued_s, received_s, intervals_s, [depths_mm])


def _require_mm(unit: object) -> None:
    if unit != "mm":
        raise ValueError(f"its rain is in {unit!r:.20}, not mm")
