"""Which of a sensor's settings apply to a file that stands in for it."""

import tomllib

import pytest

from slopewatch.domain.times import iso
from slopewatch.ingest.records import ReadOptions
from slopewatch.replay.inputs import Inputs, Source
from slopewatch.settings.site import Site
from tests.support.rain import START_S
from tests.support.sites import CLIMATE, extensometer, gauge, site_text


def site_with(*sensors):
    return Site.model_validate(tomllib.loads(site_text(CLIMATE, *sensors)))


def write(path, heading, values, minutes):
    rows = (f"{iso(START_S + 60 * minutes * n)},{v}\n" for n, v in enumerate(values) if v != "")
    path.write_text(f"time,{heading}\n" + "".join(rows))
    return path


@pytest.mark.parametrize(
    ("keys", "heading", "minutes", "total_mm"),
    [
        ({"factor": 1.5}, "rain_mm", 15, 90),
        ({"factor": 1.5}, "rain_mm", 60, 60),
        ({"mode": "tips", "tip_mm": 0.2}, "rain", 15, 12),
        ({"mode": "tips", "tip_mm": 0.2}, "rain", 60, 60),
        ({"mode": "tips", "tip_mm": 0.2}, "rain_mm", 15, 60),
        ({"mode": "counter", "factor": 2}, "rain_mm", 15, 120),
        ({"no_data_values": [7]}, "rain_mm", 15, 53),
        ({"max_daily_mm": 100}, "rain_mm", 60, 10),
    ],
)
def test_a_gauges_settings_apply_at_its_own_interval(tmp_path, keys, heading, minutes, total_mm):
    path = write(tmp_path / "rain.csv", heading, [0, 3, 0, 7, 0, 50, 0], minutes)
    inputs = Inputs()
    inputs.read(site_with(gauge(**keys)), Source(path, ReadOptions()))
    assert inputs.rain.rainfall().depth_mm.sum() == pytest.approx(total_mm)
    assert any("settings of rain-1 apply" in note for note in inputs.notes) == (minutes == 15)


def test_silence_within_the_named_gauges_heartbeat_was_dry(tmp_path):
    path = write(tmp_path / "rain.csv", "rain_mm", [0, 3, 1, 2, "", "", "", 4], 15)
    site, known_minutes = site_with(gauge(), gauge("rain-2", heartbeat_minutes=60)), []
    for name in (None, "rain-2"):
        (inputs := Inputs()).read(site, Source(path, ReadOptions()), gauge_id=name)
        rain = inputs.rain.rainfall()
        known_minutes.append((rain.end_s - rain.start_s).sum() / 60)
    assert known_minutes == [75, 120]


def test_a_displacement_file_takes_the_place_of_the_sensor_that_it_is_named_after(tmp_path):
    site = site_with(extensometer(), extensometer("ext-2", factor=-1, unit="cm"))
    paths = [
        write(tmp_path / f"{name}.csv", "value", [5, 4, 2], 60) for name in ("ext-2", "a", "b")
    ]
    (inputs := Inputs()).read(site, displacement=[Source(p, ReadOptions()) for p in paths])
    assert {name: each.series.values.tolist() for name, each in inputs.displacement.items()} == {
        "ext-2": [-50, -40, -20],
        "ext-1": [5, 4, 2],
        "file-3": [5, 4, 2],
    }
