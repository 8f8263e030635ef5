"""`replay` and `replay_record` on a route, with simulated rain."""

import json

import pandas as pd
import pytest

import slopewatch
from slopewatch.replay import inputs, route
from tests.support.commands import command
from tests.support.routes import SIGNS, USE, coast, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, extensometer, gauge, rule, write_deployment

START = pd.Timestamp("2020-01-01", tz="UTC")
HOURLY = gauge(minutes=60)
# A wet hour lights the signs for itself and for the hold of six hours.
LIT_HOURS = 7


def hour(number):
    return START + pd.Timedelta(hours=number)


def rain(mm_by_hour=(), hours=range(241)):
    return pd.Series([float(dict(mm_by_hour).get(n, 0)) for n in hours], map(hour, hours))


def saved(series, path, heading="rain_mm"):
    path.parent.mkdir(parents=True, exist_ok=True)
    series.rename(heading).to_csv(path, index_label="time")
    return path


def written(folder, *texts):
    write_deployment(folder, *texts)
    return next((folder / "routes").iterdir())


def two_gauges(folder, *route_tables, more=()):
    """Each site has a gauge of its own, and warns at 20 mm in an hour."""
    sites = (
        member(name, CLIMATE, rule(20, 1), RULES_ONLY, HOURLY, *more, km=km)
        for name, km in (("km-12", 12), ("km-14", 14))
    )
    return written(folder, *sites, route_text(*route_tables, SIGNS))


def replayed(*arguments):
    result = command("replay", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def hours_lit(summary):
    return [each["levels"]["warning"]["hours"] for each in (summary, *summary["sites"])]


def test_the_signs_are_lit_while_any_site_wants_them_and_the_risks_add(tmp_path):
    path, records = two_gauges(tmp_path), {"km-12": rain({50: 25}), "km-14": rain({53: 30})}
    whole = slopewatch.replay_record(path, records)
    alone = [
        slopewatch.replay_record(tmp_path / "sites" / f"site-{n}.toml", each)
        for n, each in enumerate(records.values())
    ]
    assert hours_lit(whole.summary) == [3 + LIT_HOURS, LIT_HOURS, LIT_HOURS]
    assert [each["hours_lit_alone"] for each in whole.summary["sites"]] == [3, 3]
    assert sum(each["share_of_route_risk"] for each in whole.summary["sites"]) == pytest.approx(1)
    assert whole.summary.keys() >= alone[0].summary.keys()
    assert whole.summary["main_spells"][0]["raised_by"][0].startswith("km-12: 25 mm in 1 h")
    assert [*whole.timeline] == [*alone[0].timeline, "worst_site"]
    assert [*whole.timeline.worst_site[[hour(51), hour(58)]]] == ["km-12", "km-14"]
    for column in ("hazard_rate_per_year", "pir_per_trip", "pir_per_year"):
        summed = sum(each.timeline[column] for each in alone)
        assert whole.timeline[column].tolist() == pytest.approx(summed.tolist(), rel=1e-9)


def test_a_limit_on_the_sum_lights_signs_that_no_site_wants(tmp_path):
    storm = rain(dict.fromkeys(range(50, 60), 8))
    plain = slopewatch.replay_record(two_gauges(tmp_path / "plain"), storm)
    limit = 0.75 * plain.timeline.pir_per_year.max()  # so above either site's own peak
    path = two_gauges(tmp_path, f"[ladder.warning]\npir_per_year = {limit}\n")
    result = slopewatch.replay_record(path, storm)
    lit, pir = result.timeline.level == "warning", result.timeline.pir_per_year
    assert hours_lit(plain.summary) == [0, 0, 0]
    assert lit.idxmax() == (pir >= limit).idxmax()
    assert lit[lit].index[-1] == pir[pir >= 0.8 * limit].index[-1] + pd.Timedelta(hours=6)
    assert hours_lit(result.summary) == [result.summary["hours_raised_by_sum"], 0, 0]
    assert "summed over the route" in result.summary["main_spells"][0]["raised_by"][0]


def test_one_site_at_closure_closes_the_route(tmp_path):
    sites = (
        member("km-12", CLIMATE, rule(30, 3, "closure"), RULES_ONLY, HOURLY),
        member("km-14", CLIMATE, RULES_ONLY, HOURLY),
    )
    storm = rain(dict.fromkeys(range(50, 56), 12))
    summary = slopewatch.replay_record(written(tmp_path, *sites, route_text()), storm).summary
    first, second = (each["hours_closed"] for each in summary["sites"])
    assert summary["hours_closed"] == first > second == 0


@pytest.mark.parametrize(
    "arguments",
    [
        "--rain {f}",
        "--rain coast/rain-1={f}",
        "--rain {f} --gauge coast/rain-1",
        *(f"--sensor {name}={{f}}" for name in ("coast/rain-1", "rain-1", "coast", "km-14")),
    ],
)
def test_a_shared_gauge_is_read_once_by_any_of_its_names(tmp_path, monkeypatch, arguments):
    path, file = written(tmp_path, *coast()), saved(rain({50: 25, 100: 45}), tmp_path / "a.csv")
    read, real = [], inputs.read_record
    monkeypatch.setattr(inputs, "read_record", lambda *a: read.append(a[0]) or real(*a))
    summary = replayed(path, *(each.format(f=file) for each in arguments.split()))
    assert hours_lit(summary) == [2 * LIT_HOURS, 2 * LIT_HOURS, LIT_HOURS]
    assert read == [file]


@pytest.mark.parametrize(
    "arguments",
    [
        "--rain km-12=flat/km-12.csv --rain km-14=flat/km-14.csv",
        "--sensor km-12/rain-1=flat/km-12.csv --sensor km-14=flat/km-14.csv",
        "--rain flat/km-12.csv --rain km-14=flat/km-14.csv",
        "--rain flat/km-14.csv --rain flat/km-12.csv",
        "--rain flat",
        "--rain nested",
        "--records nested",
    ],
)
def test_each_way_of_naming_two_gauges_files(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    for name, series in (("km-12", rain({50: 25})), ("km-14", rain({90: 25, 150: 25}))):
        saved(series, tmp_path / "flat" / f"{name}.csv")
        saved(series, tmp_path / "nested" / name / "rain.csv")
    summary = replayed(two_gauges(tmp_path), *arguments.split())
    assert hours_lit(summary) == [3 * LIT_HOURS, LIT_HOURS, 2 * LIT_HOURS]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--sensor rain-1=a.csv", "could be any of km-12/rain-1, km-14/rain-1"),
        ("--sensor km-13=a.csv", "km-13 names no sensor"),
        ("--sensor a.csv", "takes ID=FILE"),
        ("--sensor km-12=absent.csv", "absent.csv"),
        ("--rain km-12/ext-1=a.csv", "names no rain sensor"),
        ("--rain a.csv --rain b.csv", "--rain ID=FILE"),
        ("--rain km-12=a.csv --sensor km-12/rain-1=b.csv", "both stand in for km-12/rain-1"),
        ("--displacement a.csv", "say which sensor"),
        ("--rain sites", "holds no record"),
        ("--records a.csv", "is not a folder"),
        ("--sensor km-12=a.csv --timeline a.csv", "one of the input files"),
    ],
)
def test_files_that_cannot_be_placed_are_refused(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        saved(rain(), tmp_path / name)
    result = command("replay", two_gauges(tmp_path, more=[extensometer()]), *arguments.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in " ".join(result.stderr.split())


def test_a_site_with_no_record_is_named_and_is_neither_dry_nor_safe(tmp_path):
    path = two_gauges(tmp_path)
    result = slopewatch.replay_record(path, {"km-12": rain()})
    seen, unseen = result.summary["sites"]
    assert (seen["has_record"], unseen["has_record"]) == (True, False)
    assert unseen["mean_hazard_rate_per_year"] == pytest.approx(unseen["event_rate_per_year"])
    assert set(result.timeline.data_state) == {"degraded"}
    assert set(result.timeline.level[hour(3) :]) == {"watch"}
    text = command("replay", path, "--rain", f"km-12={saved(rain(), tmp_path / 'a.csv')}").stdout
    assert "There is no record for km-14" in text


def test_rain_for_a_route_with_no_climate_is_refused_with_the_cause(tmp_path):
    path = written(tmp_path, member("km-12"), member("km-14"), route_text())
    with pytest.raises(slopewatch.InputError, match=r"km-12 has no \[rain\] table"):
        slopewatch.replay_record(path, rain())


def test_a_site_is_blind_before_and_after_its_own_record(tmp_path):
    records = {"km-12": rain(), "km-14": rain(hours=range(100, 150))}
    result = slopewatch.replay_record(two_gauges(tmp_path), records)
    levels = result.timeline.level[[hour(50), hour(120), hour(200)]]
    assert [*levels] == ["watch", "normal", "watch"]
    assert any(each.startswith("km-14: The record runs only") for each in result.summary["notes"])


def test_events_score_the_route_and_the_site_that_they_name(tmp_path):
    events = tmp_path / "events.csv"
    events.write_text(
        "time,site\n2020-01-09,km-99\n2020-01-07,\n2020-01-03T03:00Z,km-14\n2020-01-03,km-12\n"
    )
    records = {"km-12": rain({50: 25}), "km-14": rain()}
    result = slopewatch.replay_record(two_gauges(tmp_path), records, events=events)
    found = [
        [(event["date"], event["outcome"]) for event in each["scores"]["events"]]
        for each in (result.summary, *result.summary["sites"])
    ]
    lit = ("2020-01-03", "warned_during_day")
    assert found == [[lit, ("2020-01-07", "missed")], [lit], [("2020-01-03", "missed")]]
    assert result.summary["sites"][1]["scores"]["timed_event_days"] == 1
    assert any("km-99" in note for note in result.notes)


def test_a_route_replays_from_the_store(tmp_path):
    shared = (member(n, CLIMATE, rule(mm, 1), RULES_ONLY, USE) for n, mm in (("a", 20), ("b", 40)))
    silent = member("c", CLIMATE, HOURLY)
    config = write_deployment(tmp_path, *shared, silent, route_text(HOURLY, sites="abc"))
    assert "holds no readings" in command("replay", "coast", "--config", config).stderr
    file = saved(rain({50: 25, 100: 45}), tmp_path / "a.csv")
    assert command("import", config, "coast", "rain-1", file).returncode == 0
    summary = replayed("coast", "--config", config)
    assert hours_lit(summary) == [2 * LIT_HOURS, 2 * LIT_HOURS, LIT_HOURS, 0]
    assert [each["has_record"] for each in summary["sites"]] == [True, True, False]


def test_gauges_on_their_own_clocks_keep_their_levels_when_the_sum_is_thinned(
    tmp_path, monkeypatch
):
    names = [f"km-{n}" for n in range(6)]
    sites = (member(name, CLIMATE, rule(20, 1), RULES_ONLY, HOURLY) for name in names)
    path = written(tmp_path, *sites, route_text(sites=names))
    records = {name: rain({50: 25}).shift(n, freq="7min") for n, name in enumerate(names)}
    monkeypatch.setattr(route, "MOST_ROWS", 100)
    summary = slopewatch.replay_record(path, records).summary
    assert any("too many distinct times" in note for note in summary["notes"])
    assert hours_lit(summary) == pytest.approx([LIT_HOURS + 35 / 60, *[LIT_HOURS] * 6])


def test_the_report_has_a_strip_and_a_row_for_each_site(tmp_path):
    file, report = saved(rain({50: 25}), tmp_path / "a.csv"), tmp_path / "report.html"
    replayed(two_gauges(tmp_path), "--rain", file, "--report", report)
    page = report.read_text("utf-8")
    assert '"ticktext":["km-14","km-12","watch","warning","closure"]' in page
    assert page.count('data-heading="Time lit"') == 2


def test_at_a_site_a_file_stands_in_for_any_sensor(tmp_path):
    """The second gauge fills the first's gap, and the extensometer's slip is seen too."""
    site, second = tmp_path / "site.toml", gauge("rain-2", minutes=60)
    site.write_text(member("a", CLIMATE, rule(20, 1), RULES_ONLY, HOURLY, second, extensometer()))
    moved = rain(dict.fromkeys(range(200, 241), 300)) + [n % 3 / 10 for n in range(241)]
    files = {
        "rain-1": saved(rain().drop(map(hour, range(40, 60))), tmp_path / "1.csv"),
        "a/rain-2": saved(rain({50: 25}), tmp_path / "2.csv"),
        "ext-1": saved(moved, tmp_path / "3.csv", "displacement_mm"),
    }
    summary = replayed(site, *(f"--sensor={name}={path}" for name, path in files.items()))
    assert [spell["start"][:10] for spell in summary["main_spells"]] == ["2020-01-03", "2020-01-09"]
    assert summary["share_of_time_by_data_state"]["blind"] == 0
    assert slopewatch.replay_record(site, sensors=files).summary == summary
