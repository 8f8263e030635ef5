"""The Python API, against the commands, pandas on the raw files, and Fukuzono's closed form."""

import io
import json
import pickle
import re
import subprocess
import sys
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import slopewatch
from slopewatch import InputError, calibrate_rain, forecast_failure, read_record, replay_record
from tests.support.commands import command
from tests.support.sites import CLIMATE, extensometer, gauge, site_text

FAILURE = pd.Timestamp("2030-02-01", tz="UTC")


def storm():
    """Four days of hourly rain, through the night on which British clocks go back."""
    times = pd.date_range("2029-10-26 01:00", periods=96, freq="h", tz="UTC")
    return pd.Series(np.arange(96) * 7 % 11 * 0.5, times)


def creep():
    """With x = −A ln(tf − t), 1/v = (tf − t)/A is a straight line to tf (Fukuzono 1985)."""
    times = pd.date_range(end=FAILURE - pd.Timedelta(days=1), periods=697, freq="h")
    days_left = (FAILURE - times) / pd.Timedelta(days=1)
    return pd.Series(200 * np.log(30 / days_left), times).round(3)


def saved(series, path, heading):
    series.rename(heading).to_csv(path, index_label="time")
    return path


def site_file(folder, *sensors):
    (path := folder / "site.toml").write_text(site_text(CLIMATE, *sensors))
    return path


def output(*arguments):
    result = command(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def written(file, times=()):
    frame = pd.read_csv(file)
    for name in ("time", *times):
        frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.as_unit("us")
    return frame.set_index("time")


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.timeline, other.timeline)
    assert one.summary == other.summary


def test_a_real_record_reads_as_pandas_and_the_command_read_it(records):
    path = records / "rain" / "portland" / "rain.csv"
    rain = read_record(path, kind="rain")
    pd.testing.assert_series_equal(rain, written(path)["rain_mm"])
    assert rain.isna().any()
    assert rain.equals(written(io.StringIO(output("read", path)))["value"])


def test_reading_keywords_apply_and_notes_are_kept_and_logged(tmp_path, caplog):
    path = tmp_path / "gauge.csv"
    path.write_text("time,a,b\n2030-07-01 10:00,9,1\nsoon,9,2\n2030-07-01 11:00,9,1.5\n")
    zone = ZoneInfo("Europe/London")
    rain = read_record(str(path), "rain", column=3, unit="in", mode="counter", timezone=zone)
    assert rain.dropna().to_dict() == {pd.Timestamp("2030-07-01 10:00Z"): 12.7}
    assert rain.attrs["notes"] == ["gauge.csv: line 3 skipped: 'soon' is not a date or time"]
    assert caplog.messages == rain.attrs["notes"]
    assert "give timezone= if" in " ".join(read_record(path, "rain", column="b").attrs["notes"])
    with pytest.raises(InputError, match="give column= with one of: 'a', 'b'"):
        read_record(path, "rain")
    with pytest.raises(TypeError, match="'units'"):
        read_record(path, units="in")


def test_a_series_can_be_edited_joined_and_saved_like_any_other(tmp_path):
    rain = read_record(saved(storm(), tmp_path / "rain.csv", "rain_mm"))
    assert json.loads(json.dumps(rain.attrs))["file"] == str(tmp_path / "rain.csv")
    before = replay_record("a83", rain)
    assert_same(replay_record("a83", pd.concat([rain[:40], rain[40:]])), before)
    assert_same(replay_record("a83", pickle.loads(pickle.dumps(rain))), before)
    rain.iloc[-1] += 3
    after = replay_record("a83", rain).timeline["rain_24h_mm"]
    assert after.iloc[-1] == pytest.approx(storm()[-24:].sum() + 3)


def test_a_replay_of_real_rain_is_the_commands(records, tmp_path):
    rain, events = (records / "rain" / "everett" / name for name in ("rain.csv", "events.csv"))
    flags = ("--timezone", "America/Los_Angeles", "--hindsight-hours", 6, "--json")
    out = tmp_path / "timeline.csv"
    text = output("replay", "a83", "--rain", rain, "--events", events, "--timeline", out, *flags)
    result = replay_record(
        "a83", rain=rain, events=events, timezone="America/Los_Angeles", hindsight_hours=6
    )
    assert result.summary == json.loads(text)
    pd.testing.assert_frame_equal(result.timeline, written(out))
    totals = written(rain)["rain_mm"].rolling("24h").sum().dropna()
    assert result.timeline["rain_24h_mm"].max() == pytest.approx(totals.max())


@pytest.mark.parametrize(
    "name",
    [
        "rain/a83/rain.csv",
        "rain/portland/rain_wpcl.csv",
        "formats/hobo/2010_h01st_prcp.csv",
        "formats/hobo/20200416_A03_PRCP.csv",
        "formats/kiwis/sepa_daily_rain.csv",
        "formats/toa5/saeon_daily.dat",
        "displacement/achoma.csv",
        "displacement/chambon.csv",
    ],
)
def test_a_real_file_and_its_series_replay_alike(records, name):
    kind = "displacement" if name.startswith("displacement") else "rain"
    reading = {"timezone": "UTC", "tip_mm": 0.254 if "hobo" in name else None}
    series = read_record(records / name, kind, **reading)
    by_path = replay_record("a83", **{kind: records / name}, **reading)
    assert_same(replay_record("a83", **{kind: series}, timezone="UTC"), by_path)
    rows_alone = pd.Series(series.to_numpy(), series.index)
    assert_same(replay_record("a83", **{kind: rows_alone}, timezone="UTC"), by_path)


@pytest.mark.parametrize("keys", [{}, {"mode": "counter", "factor": 2}, {"max_daily_mm": 40}])
def test_a_counters_series_still_knows_the_rain_over_a_gap(tmp_path, keys):
    site = site_file(tmp_path, gauge(minutes=60, **keys))
    totals = storm().cumsum()
    path = saved(totals.drop(totals.index[80:90]), tmp_path / "rain.csv", "cumulative_rain_mm")
    result = replay_record(site, read_record(path).tz_convert("Asia/Tokyo"))
    assert_same(result, replay_record(site, path))
    if "factor" in keys:
        assert result.timeline["rain_24h_mm"].iloc[-1] == pytest.approx(2 * storm()[-24:].sum())


def test_a_unit_is_not_applied_twice_unnoticed(tmp_path):
    rain = read_record(saved(storm() / 25.4, tmp_path / "rain.csv", "rain"), unit="in")
    for unit in ("in", "mm"):
        assert_same(replay_record("a83", rain, unit=unit), replay_record("a83", storm()))
    assert "though the Series says mm" in replay_record("a83", rain[1:], unit="cm").notes[0]


def test_a_series_keeps_the_zone_and_unit_that_it_shows(tmp_path):
    site = site_file(tmp_path, gauge(minutes=60, unit="in", timezone="Asia/Tokyo"))
    rain = read_record(saved(storm().tz_localize(None), tmp_path / "rain.csv", "rain"))
    assert_same(replay_record(site, rain), replay_record(site, storm()))


@pytest.mark.parametrize(
    ("change", "reading"),
    [
        (lambda s: s.tz_convert("Asia/Kathmandu"), {}),
        (lambda s: s.tz_convert("Europe/London").tz_localize(None), {}),
        (lambda s: s.tz_localize(None), {"timezone": "UTC"}),
        (lambda s: s.sample(frac=1, random_state=1), {}),
        (lambda s: pd.concat([s[5:6] + 1, s]), {}),
        (lambda s: pd.concat([pd.Series([1.0], pd.DatetimeIndex([None], tz="UTC")), s]), {}),
        (lambda s: s.set_axis(s.index.as_unit("s")), {}),
        (lambda s: s.set_axis(s.index.as_unit("ns")), {}),
        (lambda s: s.set_axis(s.index.astype(str)), {}),
        (lambda s: s.set_axis(s.index.astype(object)), {}),
        (lambda s: s.tz_localize(None).to_period("h").shift(-1, "h"), {"timezone": "UTC"}),
        (lambda s: s.shift(-1, "h"), {"stamp": "start"}),
        (lambda s: s.astype("float32"), {}),
        (lambda s: s.astype("Float64"), {}),
        (lambda s: s.astype(str), {}),
        (lambda s: s.to_frame("gauge"), {"column": "of another file"}),
        (lambda s: (s / 25.4).rename("rain_in"), {"unit": "in"}),
        (lambda s: (s * 2).astype(int), {"tip_mm": 0.5}),
        (lambda s: (s / 60).rename("mm/min"), {}),
        (lambda s: s.cumsum().diff().fillna(0).rename("cumulative"), {"mode": "interval"}),
    ],
)
def test_any_form_of_a_series_gives_the_totals_that_pandas_does(change, reading):
    totals = replay_record("a83", change(storm()), **reading).timeline["rain_24h_mm"]
    assert totals[storm().index].tolist() == pytest.approx(storm().rolling("24h").sum().tolist())


@pytest.mark.parametrize("bad", [np.nan, None, pd.NA, np.inf, -3, -9999, "broken"])
def test_a_bad_value_is_unknown_and_not_dry(bad):
    rain = storm().astype(object)
    rain.iloc[30:60] = bad
    result = replay_record("a83", rain)
    assert result.timeline.loc[rain.index[59], "data_state"] != "ok"
    assert_same(result, replay_record("a83", storm().where(rain.isin(storm().tolist()))))
    assert (bad is not pd.NA and bad == "broken") == ("row 31 is unknown" in "".join(result.notes))


def test_a_days_rain_is_known_when_the_local_day_ends():
    rain = pd.Series([5, 80, 0], pd.to_datetime(["2030-07-01", "2030-07-02", "2030-07-03"]))
    for days in (rain, rain.set_axis(rain.index.date), rain.to_period("D")):
        totals = replay_record("a83", days).timeline["rain_24h_mm"]
        assert (totals.idxmax(), totals.max()) == (pd.Timestamp("2030-07-02 23:00Z"), 80)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "give rain=, displacement= or both"),
        ({"rain": storm()[:0]}, "the rain Series is empty"),
        ({"rain": storm().reset_index(drop=True)}, "needs an index of times"),
        ({"rain": storm().map(lambda _: "wet")}, "row 1 is unusable: 'wet' is not a number"),
        ({"rain": storm() > 1}, "is not a number"),
        ({"rain": storm() * np.nan}, "every value is unknown"),
        ({"rain": pd.concat([storm(), storm() + 1])}, r"for the same time \(rows 1 and 97"),
        ({"rain": storm().rename("rain_in")}, 'give unit="in"'),
        ({"rain": creep().rename("displacement_mm")}, "rename it if it does hold rain"),
        ({"rain": pd.DataFrame({"a": storm(), "b": storm()})}, "the columns 'a', 'b'; give one"),
        ({"rain": storm().rename("tips")}, "give tip_mm="),
        ({"rain": storm().rolling("24h").sum().rename("rain_24h")}, "would count many times"),
        ({"displacement": creep().rename("mm/day")}, "is a velocity"),
        ({"rain": [1, 2]}, "a path or a pandas.Series, not <class 'list'>"),
        ({"rain": "absent--file.csv"}, "absent--file.csv: No such file"),
        ({"rain": storm(), "mode": "total"}, "mode='total'"),
        ({"rain": storm(), "tip_mm": 50}, "tip_mm= is the depth"),
        ({"rain": storm(), "start": date(2031, 1, 1)}, "between start= and until="),
        ({"rain": storm(), "events": ["2029-10-27", "soon"]}, "'soon' is not a date"),
        ({"rain": storm(), "events": [pd.NaT]}, "is not a date"),
        ({"rain": storm(), "events": []}, "the list of events is empty"),
        ({"rain": storm(), "events": pd.DataFrame()}, "not a DataFrame"),
        ({"displacement": creep(), "model": "model.json"}, "model= applies to rain"),
        ({"displacement": dict.fromkeys("ab", creep())}, "agree with itself"),
        ({"displacement": {"crack 1": creep()}}, "give a sensor id"),
    ],
)
def test_bad_input_is_named_in_pythons_terms(given, cause):
    with pytest.raises(InputError, match=cause) as raised:
        replay_record("a83", **given)
    assert not re.search(r"(^| )--\w", str(raised.value))


def test_events_are_whole_days_or_instants_in_any_container(tmp_path):
    (path := tmp_path / "events.csv").write_text("date\n2029-10-27\n2029-10-29 14:30\n")
    expected = replay_record("a83", storm(), events=path).summary
    times = [event["time"] for event in expected["scores"]["events"]]
    assert times == [None, "2029-10-29T14:30:00Z"]
    index = pd.DatetimeIndex(["2029-10-29 14:30", "2029-10-27"])
    mixed = [date(2029, 10, 27), pd.Timestamp("2029-10-29 23:30", tz="Asia/Tokyo")]
    for events in (
        index,
        pd.Series(index),
        index.to_numpy(),
        mixed,
        path.read_text().split("\n")[1:3],
    ):
        assert replay_record("a83", storm(), events=events).summary == expected


def test_sensors_in_a_mapping_replay_as_the_commands_files_do(tmp_path):
    site = site_file(tmp_path, extensometer(), extensometer("ext-2", factor=-1))
    both = pd.DataFrame({"a_mm": creep(), "b_mm": -creep()})
    both.to_csv(tmp_path / "both.csv", index_label="time")
    one, two = (read_record(tmp_path / "both.csv", "displacement", column=name) for name in both)
    flags = [
        f"--displacement={saved(series, tmp_path / f'{name}.csv', 'displacement_mm')}"
        for name, series in (("ext-1", one), ("ext-2", two))
    ]
    result = replay_record(slopewatch.load_site(site), displacement={"ext-2": two, "ext-1": one})
    expected = json.loads(output("replay", site, *flags, "--json"))
    assert result.summary["levels"] == expected["levels"]
    assert result.timeline["level"].iloc[-1] == "closure"
    misspelt = replay_record(site, displacement={"ext1": one})
    assert "ext1 is none of the site's sensors (ext-1, ext-2)" in misspelt.notes[0]


def test_the_forecast_finds_the_time_of_fukuzonos_closed_form():
    latest = forecast_failure(creep()).iloc[-1]
    assert latest["window_start"] < FAILURE < latest["window_end"]
    for name in ("failure_time", "fukuzono_failure_time"):
        assert abs(latest[name] - FAILURE) < pd.Timedelta(hours=3)
    at = FAILURE - pd.Timedelta(days=3)
    earlier = forecast_failure(-creep() / 10, direction="decreasing", unit="cm", at=at, alpha=2)
    assert (earlier.index[-1], earlier["alpha"].iloc[-1]) == (at, 2)
    assert abs(earlier["failure_time"].iloc[-1] - FAILURE) < pd.Timedelta(hours=3)


def test_a_forecast_takes_a_sites_settings_and_may_have_no_rows(tmp_path):
    site = site_file(tmp_path, "[movement]\nalpha = 2.2\n")
    assert forecast_failure(creep(), site=site)["alpha"].dropna().unique().tolist() == [2.2]
    none = forecast_failure(creep(), at="2020-01-01")
    assert none.empty
    assert (none.dtypes == forecast_failure(creep()[:1]).dtypes).all()
    with pytest.raises(InputError, match="direction= is increasing or decreasing"):
        forecast_failure(creep(), direction="down")


def test_the_forecast_of_a_real_failure_is_the_commands(records, tmp_path):
    path, out = records / "displacement" / "chambon.csv", tmp_path / "timeline.csv"
    output("forecast", path, "--timeline", out)
    expected = written(
        out, ["failure_time", "window_start", "window_end", "onset_time", "fukuzono_failure_time"]
    )
    assert expected["failure_time"].notna().any()
    for record in (path, read_record(path), written(path)):
        frame = forecast_failure(record)
        pd.testing.assert_frame_equal(frame, expected.astype({"jump": frame["jump"].dtype}))


def test_a_real_calibration_is_the_commands_and_replays_saved_or_not(records, tmp_path):
    rain, events = (records / "rain" / "a83" / name for name in ("rain.csv", "events.csv"))
    theirs, ours = tmp_path / "theirs.json", tmp_path / "ours.json"
    flags = ("--site", "a83", "--from", "2007-01-01", "--resamples", 20, "--max-lit-percent", 10)
    text = output(
        "calibrate", "--rain", rain, "--events", events, "--out", theirs, *flags, "--json"
    )
    series, days = read_record(rain), pd.read_csv(events).iloc[:, 0]
    period = {"start": date(2007, 1, 1)}
    model = calibrate_rain(series, days, site="a83", resamples=20, max_lit_percent=10, **period)
    model.save(str(ours))
    assert (model.summary, ours.read_bytes()) == (json.loads(text), theirs.read_bytes())
    assert "[ladder.warning]" in str(model)
    annual_mm = written(rain)["rain_mm"]["2007":].mean() * 365.25
    assert model.summary["model"]["mean_annual_mm"] == pytest.approx(annual_mm, rel=0.03)

    result = replay_record("a83", series, model=model, **period)
    assert_same(result, replay_record("a83", rain, model=ours, **period))
    # Rain redistributes the surveyed rate, 10 flows in 12 years (Wong & Winter 2018).
    assert result.summary["mean_hazard_rate_per_year"] == pytest.approx(10 / 12, rel=0.05)


def test_the_manuals_examples_run_and_it_covers_every_name(tmp_path, monkeypatch, caplog):
    caplog.set_level("WARNING", "slopewatch")  # restores the level that an example changes
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2010-01-01 09:00", "2015-12-31 09:00", tz="UTC")
    rain = pd.Series(np.random.default_rng(1).gamma(0.5, 14, len(days)).round(1), days)
    saved(rain, "rain.csv", "rain_mm")
    pd.Series(rain.nlargest(18).index.date, name="date").to_csv("events.csv", index=False)
    saved(creep(), "ext-1.csv", "displacement_mm")
    saved(creep() * 0.8, "ext-2.csv", "displacement_mm")
    page = (Path(__file__).parents[1] / "docs" / "reference" / "python.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert [name for name in slopewatch.__all__ if not re.search(rf"[`.]{name}\b", page)] == []


def test_a_command_does_not_import_pandas(tmp_path):
    path = saved(storm(), tmp_path / "rain.csv", "rain_mm")
    arguments = ["-X", "importtime", "-m", "slopewatch", "replay", "a83", "--rain", path]
    result = subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    assert b"pandas" not in result.stderr
