"""Gauges, their readings and their messages, for tests of decoding and of rain."""

import json

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.domain.times import iso, parse_instant
from slopewatch.settings.sensors import RainGauge
from slopewatch.settings.site import Site
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain

TOPIC = "slopewatch/a83/sensors/rain-1"


def at(clock, day=5):
    return parse_instant(f"2030-01-{day:02}T{clock}Z")


def every(minutes, values, first="10:00"):
    return Series(at(first) + 60.0 * minutes * np.arange(len(values)), np.array(values, float))


def logged(*rows):
    """Rows of a time, in seconds or by the clock, and a value."""
    times_s = [at(time) if isinstance(time, str) else time for time, _ in rows]
    return Series(np.array(times_s, float), np.array([value for _, value in rows], float))


def rain_of(values, minutes=15, **keys):
    series = values if isinstance(values, Series) else every(minutes, values)
    return gauge_rain(RainGauge(id="rain-1", interval_minutes=minutes, **keys), series)


def total_mm(result):
    return round(float(result.rain.depth_mm.sum()), 6)


def site_with(*sensors, site_id="a83"):
    """Each sensor is a table of keys, by default for the gauge rain-1."""
    return Site.model_validate(
        {
            "id": site_id,
            "name": site_id,
            "latitude_deg": 56,
            "longitude_deg": -5,
            "risk": {},
            "rain": {"mean_annual_mm": 3041},
            "sensors": [{"id": "rain-1", "kind": "rain", **keys} for keys in sensors or [{}]],
        }
    )


def item(clock, value):
    return {"time": iso(at(clock)), "value": value}


def encoded(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()
