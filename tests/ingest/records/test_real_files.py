"""Real loggers' and agencies' files give the totals that were worked out for them separately."""

import csv
from datetime import datetime

import numpy as np
import pytest

from slopewatch.domain.errors import InputError
from slopewatch.domain.times import HOUR_S
from slopewatch.ingest.records import ReadOptions, read_events, read_record
from tests.support.record_files import said

GEUS = "toa5/geus_cr1000x_nan_cumulative.dat"


def read(path, **options):
    return read_record(path, ReadOptions(**options))


@pytest.mark.parametrize(
    ("name", "options", "rows", "total_mm"),
    [
        ("toa5/saeon_5min.dat", {}, 4093, 17.272),
        ("toa5/saeon_5min_part2_storm.dat", {}, 4021, 203.2),
        ("toa5/saeon_hourly.dat", {}, 677, 220.474),
        ("toa5/saeon_daily.dat", {}, 28, 227.388),
        (GEUS, {"column": "Rain_amount_L"}, 974, 2.0),
        ("hobo/2010_h01st_prcp.csv", {"tip_mm": 0.254}, 1458, 370.078),
        ("hobo/20200416_A03_PRCP.csv", {"tip_mm": 0.254}, 794, 201.168),
        ("kiwis/sepa_hourly_rain.json", {"sheet": "115225"}, 49, 12.2),
    ],
)
def test_totals(records, name, options, rows, total_mm):
    record = read(records / "formats" / name, **options)
    assert len(record.series) == rows
    assert np.nansum(record.series.values) == pytest.approx(total_mm)
    assert record.rainfall().depth_mm.sum() == pytest.approx(total_mm)


def test_a_real_cloudburst_passes_unflagged(records):
    record = read(records / "formats/toa5/saeon_5min_part2_storm.dat")
    rain = record.rainfall()
    assert rain.total_mm(rain.end_s, HOUR_S).max() == pytest.approx(74.422, abs=0.01)
    assert not rain.spike.any()
    assert "flagged" not in said(record)


def test_impossible_days_are_shown_and_named(records):
    record = read(records / "formats/kiwis/sepa_daily_rain.csv")
    assert (len(record.series), np.isnan(record.series.values).sum()) == (8880, 368)
    assert np.nansum(record.series.values) == pytest.approx(43173.9)
    assert record.rainfall().depth_mm.sum() == pytest.approx(43173.9 - 949.6 - 658.4)
    assert all(f": {mm} mm" in said(record) for mm in (949.6, 658.4, 438.2))


def test_a_column_of_nan_is_unknown_and_not_dry(records):
    record = read(records / "formats" / GEUS, column="rain_amount_u")
    assert np.isnan(record.series.values).all()
    assert not len(record.rainfall())


def test_a_tip_log_is_dry_between_tips(records):
    record = read(records / "formats/hobo/20200416_A03_PRCP.csv", tip_mm=0.254)
    in_a_dry_fortnight = record.series.times_s[:1] + 200 * HOUR_S
    assert record.rainfall().coverage(in_a_dry_fortnight, 24 * HOUR_S) == 1


def test_river_flow_is_not_taken_for_rain(records):
    path = records / "formats/kiwis/bom_discharge_with_metadata.csv"
    with pytest.raises(InputError, match="no column is seen to hold rain"):
        read(path, kind="rain")
    forced = read(path, kind="rain", column="Value")
    assert forced.series.values.tolist() == [0.0, 3.71, 3.211]


def test_cleveland_corral_as_published(records):
    folder = records / "displacement/cleveland_corral"
    published = folder / "CCmiddle_daily_2002_2018.csv"
    assert "drop to about zero at 2003-10-01" in said(read(published, kind="displacement"))
    joined = read(published, kind="displacement", resets="10-01").series.values
    assert joined[np.isfinite(joined)] == pytest.approx(read(folder / "mid_E2_B.csv").series.values)
    first_year = read(published, kind="rain").series.values[:348]
    assert np.nansum(first_year) == pytest.approx(1109.73)


@pytest.mark.parametrize("folder", ["rain", "displacement"])
def test_clean_records_read_as_the_standard_library_reads_them(records, folder):
    paths = [p for p in (records / folder).rglob("*.csv") if not p.name.startswith(("CC", "daily"))]
    assert len(paths) > 5
    for path in paths:
        headings, *rows = csv.reader(path.read_text().splitlines())
        if path.name == "events.csv":
            assert len(read_events(path, "UTC").events) == len(rows)
            continue
        record = read(path)
        times_s = [datetime.fromisoformat(row[0]).timestamp() for row in rows]
        assert record.series.times_s.tolist() == times_s
        values = [float(row[1] or "nan") for row in rows]
        np.testing.assert_array_equal(record.series.values, values)
        chosen = f"values taken from column {headings[1]!r}"
        expected = chosen if len(headings) > 2 else "411.3 mm is near the limit"  # Hong Kong
        assert all(expected in note for note in record.notes)
