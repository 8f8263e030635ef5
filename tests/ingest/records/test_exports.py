"""Layouts that agencies, weather stations and spreadsheets export. The rows are made up."""

import io
import json
from datetime import datetime

import openpyxl
import pytest

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records import ReadOptions, read_events, read_record
from slopewatch.settings.sensors import RainGauge
from tests.support.record_files import read, said, saved, times, values


def quarter_hours(head, *cells):
    rows = (f"2020-07-13 {9 + n // 4:02}:{n % 4 * 15:02},{cell}\n" for n, cell in enumerate(cells))
    return f"{head}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("head", "row", "utc"),
    [
        ("datetime\ttz_cd\train_mm", "2020-07-13 09:00\tEDT\t1", "13:00"),
        ("time,utc_offset,rain_mm", "2020-07-13 09:00,-08:00,1", "17:00"),
        ("time,Time zone,rain_mm", "2020-07-13 09:00,Europe/Rome,1", "07:00"),
        (
            "utc_offset_seconds,timezone\n3600,Europe/London\n\ntime,rain",
            "2020-07-13T09:00,1",
            "08:00",
        ),
        ("Time (UTC + 2),rain_mm", "2020-07-13 09:00,1", "07:00"),
        ("Time (UTC+5.5),rain_mm", "2020-07-13 09:00,1", "03:30"),
        ("Est. date,rain_mm", "2020-07-13 09:00,1", "01:00"),
        ("time,rain_mm", "2020-07-13 09:00 CST,1", "01:00"),
        ("time,rain_mm", "Mon Jul 13 09:00:00 UTC 2020,1", "09:00"),
        ("time,rain_mm", "Mon Jul 13 2020 09:00:00 GMT+0100 (British Summer Time),1", "08:00"),
        ("time,rain_mm", "13JUL2020:09:00:00,1", "01:00"),
        ("time,rain_mm", "2020-07-13 09:00:00 p,1", "13:00"),
        ("Date\tTime\tRain", "7/13/20\t9:00p\t1", "13:00"),
        ("Date,Time,rain_mm", "44025,0.385416667,1", "01:15"),
        ("Date,Time,rain_mm", "13.07.2020,09.15,1", "01:15"),
        ("# STN,YYYYMMDD,HH,rain_mm", "260,20200713,9,1", "01:00"),
        ("Date,Hour ending,rain_mm", "2020-07-13,9,1", "01:00"),
        ("Date,Start time,End time,rain_mm", "2020-07-13,09:00,10:00,1", "02:00"),
    ],
)
def test_the_time_is_taken_from_wherever_the_file_puts_it(tmp_path, head, row, utc):
    record = read(tmp_path, f"{head}\n{row}\n", timezone="Asia/Shanghai")
    assert times(record) == [f"2020-07-13T{utc}:00Z"]


def test_a_dotted_clock_is_no_fraction_of_a_day(tmp_path):
    record = read(tmp_path, "date;time;rain_mm\n13.07.2020;0.25;1\n13.07.2020;1.25;0\n")
    assert times(record) == ["2020-07-13T00:25:00Z", "2020-07-13T01:25:00Z"]


def test_days_that_a_spreadsheet_took_for_months_are_put_back(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "rain_mm"])
    for day in range(9, 17):
        book.active.append(
            [
                datetime.fromisoformat(f"2020-{day:02}-07 09:00")
                if day < 13
                else f"{day}/07/2020 09:00",
                0,
            ]
        )
    book.save(file := io.BytesIO())
    record = read(tmp_path, file.getvalue())
    assert times(record) == [f"2020-07-{day:02}T09:00:00Z" for day in range(9, 17)]
    assert "swapped day and month" in said(record)


def test_a_landslide_with_a_vague_time_keeps_its_day(tmp_path):
    rows = "2020-01-05,03:00\n2020-02-05,04:00\n2020-03-05,overnight\n"
    events = read_events(saved(tmp_path, f"date,time\n{rows}"), "UTC").events
    assert [each.end_s - each.start_s for each in events] == [0, 0, 86400]


def test_a_date_written_once_holds_for_the_rows_under_it(tmp_path):
    rows = "2020-07-13,22:00,1\n,23:00,2\n2020-07-14,00:00,0\n,01:00,3\n,02:00,0\nTotal,,6\n"
    record = read(tmp_path, f"date,time,rain_mm\n{rows}")
    assert (times(record)[-1], values(record)) == ("2020-07-14T02:00:00Z", [1, 2, 0, 3, 0])


@pytest.mark.parametrize(
    ("head", "cell", "mm"),
    [
        ("time,rain,unit", "2,in", 50.8),
        ("time,rain,unit", "2,mm/h", 0.5),
        ("time,precip_in_15min", "2", 50.8),
        ("time,Rain (in h-1)", "2", 12.7),
        ("time,precipitation (kg m⁻² s⁻¹)", "0.001", 0.9),
        ("time,Rain_mm_S1", "2", 2),
        ("Rainfall in inches\ntime,rain", "2", 50.8),
        ("Extensometer E1 (cm)\ntime,displacement", "2", 20),
        ("Glen Croe, United Kingdom, 200 m\ntime,rain", "2", 2),
        ("Elevation units: ft\ntime,rain", "2", 2),
    ],
)
def test_the_unit_is_taken_from_wherever_the_file_puts_it(tmp_path, head, cell, mm):
    assert values(read(tmp_path, quarter_hours(head, cell, cell))) == [mm, mm]


def test_a_unit_option_may_be_a_rate(tmp_path):
    assert values(read(tmp_path, quarter_hours("time,rain", 2, 0), unit="mm/h")) == [0.5, 0]


def test_a_unit_taken_from_the_sensor_is_said(tmp_path):
    file = saved(tmp_path, quarter_hours("time,rain", 2, 0))
    assert "names no unit" in said(read_record(file, ReadOptions(), RainGauge(id="rain-1")))


def test_mm_a_day_is_the_days_depth_even_when_it_has_25_hours(tmp_path):
    content = "date,precip (mm/day)\n2020-10-24,5\n2020-10-25,30\n2020-10-26,10\n"
    assert values(read(tmp_path, content, timezone="Europe/London")) == [5, 30, 10]


def test_todays_total_is_a_counter(tmp_path):
    content = quarter_hours("time,Rain today (mm)", 1, 1.2, 2.6, 2.6)
    assert values(read(tmp_path, content)) == [None, 0.2, 1.4, 0]


def test_a_total_that_stood_still_is_pointed_out(tmp_path):
    assert "give --mode" in said(read(tmp_path, quarter_hours("time,rain_mm", *[8.4] * 6)))


def test_options_for_rain_are_not_ignored_in_silence(tmp_path):
    record = read(tmp_path, quarter_hours("time,displacement_mm", 1, 2), tip_mm=0.2)
    assert (values(record), "--tip is for rain" in said(record)) == ([1, 2], True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (quarter_hours("time,rain_24h_mm", 10, 11, 9), "count many times; give --column"),
        (quarter_hours("time,Rain last hour (mm)", 1, 2, 1), "a total over 1 h"),
        (quarter_hours("time,station,rain_mm", "A,5", "B,0", "A,6", "B,0"), "both 'A' and 'B'"),
        (quarter_hours("time,rain_mm", 0, 5, 0, 0) + quarter_hours("", 0, 0, 0, 0), "AM or PM"),
        ("date,time,rain_mm\n2020-07-13,09:00-10:00,1\n2020-07-13,10:00-11:00,2\n", "spans"),
        ('{"hourly": {"time": ["2020-07-13T09:00"]}}', "this is JSON, but"),
    ],
    ids=["rolling day", "rolling hour", "two stations", "12-hour clock", "spans", "other JSON"],
)
def test_what_would_count_rain_twice_or_lose_it_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize("names", ["AABB", "AaAa", "0101"])
def test_a_replaced_sensor_or_a_column_of_states_is_no_second_series(tmp_path, names):
    cells = map(",".join, zip(names, "5060", strict=True))
    content = quarter_hours("time,sensor,rain_mm", *cells)
    assert values(read(tmp_path, content)) == [5, 0, 6, 0]


def test_a_list_of_published_readings_is_a_file_too(tmp_path):
    sent = [{"time": f"2020-07-13T09:{minute}Z", "value": mm} for minute, mm in ((15, 2), (30, 0))]
    assert values(read(tmp_path, json.dumps(sent))) == [2, 0]


def test_the_environment_agencys_sample_gives_its_total(records):
    file = records / "formats/ea-flood-monitoring/readings_3680_rain.json"
    depths_mm = read_record(file, ReadOptions()).series.values
    assert (len(depths_mm), depths_mm.sum()) == (100, pytest.approx(5.6))
