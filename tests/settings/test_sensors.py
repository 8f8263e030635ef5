import re
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from slopewatch.settings.sensors import DisplacementSensor, RainGauge
from tests.support.gauges import site_with

DOCS = (Path(__file__).parents[2] / "docs/reference/sensors.md").read_text("utf-8")
TIPS = {"mode": "tips", "tip_mm": 0.2}
CHIRP = {"kind": "chirpstack", "dev_eui": "70b3d57ba0003bb8"}
CHANGE = {"since": "2030-01-05T12:00:00Z", "tip_mm": 0.5}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"mode": "tips"}, "needs tip_mm"),
        ({"tip_mm": 0.2}, "set the mode"),
        (TIPS | {"unit": "in"}, "remove unit"),
        ({"counter_modulus": 128}, "set the mode"),
        ({"mode": "counter", "resets_on": "02-29"}, "month and the day"),
        ({"mode": "counter", "resets_at": "09:00Z"}, "timezone"),
        ({"heartbeat_minutes": 5}, "raise it"),
        ({"calibrations": [CHANGE]}, "first tip_mm"),
        (TIPS | {"calibrations": [CHANGE, CHANGE]}, "oldest first"),
        (TIPS | {"calibrations": [CHANGE | {"since": "2030-01-05"}]}, "an offset"),
        ({"source": CHIRP}, "add value_path"),
        ({"source": CHIRP | {"codec": "decentlab_dl_tbrg"}}, "counts tips"),
        ({"source": CHIRP | {"dev_eui": "70b3", "value_path": "mm"}}, "16 hexadecimal"),
        ({"source": {"kind": "mqtt", "topic": "a/#/b"}}, "one whole level"),
        ({"source": {"kind": "mqtt", "topic": "#"}}, "starts with neither"),
        ({"source": {"kind": "mqtt", "topic": "a", "value_path": "rain mm"}}, "double quotes"),
        ({"interval_minutes": 5, "source": {"kind": "kiwis", "station": "1"}}, "give ts_path"),
        ({"kind": "displacement", "factor": 0}, "hide all movement"),
        ({"kind": "displacement", "min_mm": 5, "max_mm": 5}, "under max_mm"),
    ],
)
def test_an_impossible_sensor_is_refused_with_advice(keys, advice):
    with pytest.raises(ValidationError, match=advice):
        site_with(keys)


@pytest.mark.parametrize(
    ("keys", "minutes"),
    [
        ({}, 40),
        ({"heartbeat_minutes": 60}, 130),
        ({"source": {"kind": "kiwis", "station": "1", "poll_minutes": 60}}, 100),
        ({"stale_after_minutes": 30}, 30),
    ],
)
def test_the_stale_limit_allows_for_how_a_sensor_reports(keys, minutes):
    assert RainGauge(id="rain-1", **keys).stale_after_s == 60 * minutes


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", DOCS, re.DOTALL))
def test_the_manuals_examples_are_valid(example):
    assert site_with(*tomllib.loads(example)["sensors"]).settings_version


def test_the_manual_names_every_key():
    keys = {*RainGauge.model_fields, *DisplacementSensor.model_fields}
    assert [key for key in sorted(keys) if f"`{key}`" not in DOCS] == []
