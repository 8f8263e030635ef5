"""What `import` stores must come out, under the sensor's settings, as the file's millimetres."""

import numpy as np
import pytest

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import iso, parse_instant
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.ingest.records.sensor_terms import in_sensor_terms
from slopewatch.settings.sensors import DisplacementSensor, RainGauge
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain
from tests.support.record_files import saved

NOON_S = parse_instant("2020-01-05T12:00")


def every(minutes, numbers, name="rain_mm"):
    rows = (f"{iso(NOON_S + 60 * minutes * n)},{each}\n" for n, each in enumerate(numbers))
    return f"time,{name}\n{''.join(rows)}"


def to_store(folder, content, sensor, stored=None, **options):
    record = read_record(saved(folder, content), ReadOptions(kind=sensor.kind, **options), sensor)
    return in_sensor_terms(record, sensor, stored or Series.empty(), [])


def gauge(**keys):
    return RainGauge(id="rain-1", **keys)


@pytest.mark.parametrize(
    ("content", "keys", "stored", "total_mm"),
    [
        (every(15, [2.54, 0, ""]), {"unit": "in"}, [0.1, 0], 2.54),
        (every(15, [0.1, 0], "value"), {"unit": "in"}, [0.1, 0], 2.54),
        (every(15, [0.6, 0]), {"mode": "tips", "tip_mm": 0.2}, [3, 0], 0.6),
        (every(15, [3, 0], "value"), {"mode": "tips", "tip_mm": 0.2}, [3, 0], 0.6),
        (every(15, [50, 53], "value"), {"mode": "counter", "tip_mm": 0.2}, [50, 53], 0.6),
        (every(15, [50, 53, 53], "cumulative_rain_mm"), {}, [3, 0], 3),
        (every(15, [1, 0, 2, 0], "rain_mm"), {"mode": "rate"}, [4, 0, 8, 0], 3),
        (every(15, [4, 0], "value"), {"mode": "rate"}, [4, 0], 1),
        (every(5, [1, 0, 2]), {}, [1, 0, 2], 3),
        (every(60, [4, "", 2]), {}, [1] * 4 + [0.5] * 4, 6),
    ],
    ids=lambda each: "file" if isinstance(each, str) else None,
)
def test_rain_is_stored_in_the_gauges_terms(tmp_path, content, keys, stored, total_mm):
    series = to_store(tmp_path, content, gauge(**keys))
    assert series.values.tolist() == stored
    assert gauge_rain(gauge(**keys), series).rain.depth_mm.sum() == pytest.approx(total_mm)


def test_millimetres_become_tips_of_the_size_then_in_use(tmp_path):
    change = {"since": "2020-01-05T12:00:00Z", "tip_mm": 0.5}
    tipping = gauge(mode="tips", tip_mm=0.2, calibrations=[change])
    assert to_store(tmp_path, every(15, [2, 5]), tipping).values.tolist() == [10, 10]
    assert to_store(tmp_path, every(15, [2, 5], "value"), tipping).values.tolist() == [2, 5]


def test_single_tips_are_summed_to_the_gauges_interval(tmp_path):
    clocks = ("12:01:10", "12:03:00", "12:14:59", "12:47:02", "12:47:40")
    content = "time,rain_mm\n" + "".join(f"2020-01-05 {clock},0.2\n" for clock in clocks)
    series = to_store(tmp_path, content, gauge())
    assert (iso(series.times_s[0])[11:16], series.values.tolist()) == ("12:15", [0.6, 0, 0, 0.4])


def test_displacement_is_stored_in_the_sensors_unit(tmp_path):
    sensor = DisplacementSensor(id="ext-1", unit="cm")
    assert to_store(tmp_path, every(60, [25], "displacement_mm"), sensor).values.tolist() == [2.5]


def test_a_daily_file_is_refused_by_a_quarter_hourly_gauge(tmp_path):
    with pytest.raises(InputError, match="24 h apart, but rain-1 reports every 15 min"):
        to_store(tmp_path, every(1440, [30, 0, 2]), gauge())
    sparse = to_store(tmp_path, every(1440, [3, 0, 2]), gauge(), interval_minutes=15)
    assert sparse.values.tolist() == [3, 0, 2]


def test_depths_are_refused_by_a_counter(tmp_path):
    with pytest.raises(InputError, match="sends a running total"):
        to_store(tmp_path, every(15, [1, 0, 2, 0, 3, 0, 1, 0]), gauge(mode="counter"))


def test_a_finer_file_fills_gaps_and_counts_no_rain_twice(tmp_path):
    live = Series(NOON_S + np.array([0.0, 1800]), np.array([3.0, 3.0]))
    series = to_store(tmp_path, every(5, [1] * 6), gauge(), live)
    assert [iso(time_s)[11:16] for time_s in series.times_s] == ["12:05", "12:10", "12:15"]
    assert gauge_rain(gauge(), live.revised_by(series)).rain.depth_mm.sum() == 9
