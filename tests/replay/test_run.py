"""Replay on the A83's 45 years of daily rain (CAMELS-GB, Coxon et al. 2020)."""

import io
import json

import pandas as pd
import pytest

from slopewatch.domain.errors import InputError
from slopewatch.domain.times import parse_instant
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.replay.run import replay
from slopewatch.replay.timeline import write_timeline
from slopewatch.settings.files import load_site
from tests.support.processes import slopewatch


def timeline(path, **span):
    text = io.StringIO()
    write_timeline(
        replay(load_site("a83"), read_record(path, ReadOptions(kind="rain")), **span), text
    )
    return text.getvalue().splitlines()


def first_rows(source, count, folder):
    path = folder / f"first-{count}.csv"
    path.write_text("\n".join(source.read_text().splitlines()[: count + 1]))
    return path


def test_rain_redistributes_the_surveyed_rate_and_does_not_invent_any(records, tmp_path):
    rain = records / "rain/a83/rain.csv"
    done = slopewatch("replay", "a83", "--rain", rain, "--timeline", tmp_path / "t.csv", "--json")
    assert json.loads(done.stdout)["mean_hazard_rate_per_year"] == pytest.approx(10 / 12, rel=0.1)

    rows, given = (pd.read_csv(path, parse_dates=["time"]) for path in (tmp_path / "t.csv", rain))
    daily = rows.merge(given, on="time")
    assert len(daily) == len(given)
    assert daily.hazard_rate_per_year.mean() == pytest.approx(10 / 12, rel=0.1)
    assert (daily.rain_24h_mm - daily.rain_mm).abs().max() < 1e-3
    between = rows[~rows.time.isin(given.time)]
    assert (between.level != rows.level.shift()[between.index]).all()


@pytest.mark.parametrize("name", ["a83", "portland"])
def test_cutting_the_file_short_changes_no_earlier_row(records, tmp_path, name):
    source = records / "rain" / name / "rain.csv"
    whole = timeline(first_rows(source, 9000, tmp_path))
    for count in (50, 777, 4000):
        cut = timeline(first_rows(source, count, tmp_path))
        assert cut == whole[: len(cut)]


def test_rows_before_the_start_only_warm_it_up(records, tmp_path):
    path = first_rows(records / "rain/a83/rain.csv", 800, tmp_path)
    span = {"from_s": parse_instant("1971-11-01"), "until_s": parse_instant("1971-12-01T09:00")}
    part = timeline(path, **span)[1:]
    assert part == [row for row in timeline(path) if "1971-11-01" <= row < "1971-12-01"]


def test_a_period_outside_the_record_is_refused_with_the_records_own(records, tmp_path):
    path = first_rows(records / "rain/a83/rain.csv", 10, tmp_path)
    with pytest.raises(InputError, match="the record runs from 1970"):
        timeline(path, from_s=parse_instant("2020-01-01"))
