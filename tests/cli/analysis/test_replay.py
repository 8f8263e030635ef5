import json
import os
import re
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

from slopewatch.cli.analysis.progress import progress
from slopewatch.cli.app import app
from slopewatch.decision.road import Instruction
from slopewatch.decision.state import SiteState, Suspension
from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, iso
from slopewatch.settings.files import load_settings
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from slopewatch.store import readings as stored
from slopewatch.store import state
from slopewatch.store.database import Database
from slopewatch.store.influx import Influx
from slopewatch.store.influx_points import READING, InfluxPoint
from tests.support.influx import InfluxDb
from tests.support.processes import eventually, slopewatch
from tests.support.rain import START_S, hours, showers
from tests.support.sites import CLIMATE, extensometer, gauge, rule, site_text, write_deployment

SITE = site_text(CLIMATE, rule(25, 24), gauge(minutes=60), gauge("rain-2", 60), extensometer())
DEPTHS_MM = showers(30)
TIMES_S = hours(*range(1, len(DEPTHS_MM) + 1))


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def document(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def write(path, heading, times_s, values):
    rows = (f"{iso(time_s)},{value}\n" for time_s, value in zip(times_s, values, strict=True))
    path.write_text(f"time,{heading}\n" + "".join(rows))
    return path


def store(config, sensor, times_s, values):
    with Database(load_settings(config).deployment.store.path) as database, database.write() as db:
        stored.add(db, [Reading("a83", sensor, *row) for row in zip(times_s, values, strict=True)])


@pytest.fixture
def rain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text("time\n2030-01-12\n2030-01-20T10:00:00Z\n")
    (tmp_path / "newer.json").write_text('{"format_version": 99}')
    return write(tmp_path / "rain.csv", "rain_mm", TIMES_S, DEPTHS_MM)


def test_the_summary_sets_the_site_beside_the_plain_rule(rain):
    text = run("replay", "a83", "--rain", rain, "--events", "events.csv").stdout
    rows = {line.split("  ")[0]: line for line in text.splitlines()}
    assert re.search("This site +25 mm in 24 h +Equal time", text)
    assert rows["Lit before the day began"].count("of 2") == 3
    assert rows["Lit at the logged time"].count("of 1") == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--model", "newer.json"), "from a newer Slopewatch"),
        (("--events", "events.csv", "--until", "2030-01-05"), "every event is outside the record"),
        (("--from", "2030-01-09", "--until", "2030-01-05"), "must come before"),
        (("--report", "rain.csv"), "one of the input files"),
        (("--report", "out.csv"), "also the file for --timeline"),
        (("--hindsight-hours", 12), "give both"),
        (("--hindsight-hours", "nan", "--events", "events.csv"), "up to 48"),
        (("--gauge", "ext-1"), "not a rain gauge"),
        (("--influx",), "give --config too"),
        (("--config", "."), "or else a deployment's own history"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(rain, options, cause):
    with pytest.raises(InputError, match=cause):
        run("replay", "a83", "--rain", rain, "--timeline", "out.csv", *options)
    assert not rain.with_name("out.csv").exists()


def test_two_sensors_close_the_road_before_a_simulated_failure_and_one_alone_cannot(tmp_path):
    failure, options = Failure(START_S + 30 * DAY_S), []
    (tmp_path / "events.csv").write_text(f"time\n{iso(failure.time_s)[:10]}\n2030-01-30\n")
    for seed in (1, 2):
        instrument = Instrument(DAY_S / 4, 0.2)
        series = simulate_creep(
            START_S, failure.time_s, failure=failure, instrument=instrument, seed=seed
        ).series
        path = write(tmp_path / f"{seed}.csv", "displacement_mm", series.times_s, series.values)
        options += ["--displacement", path]

    outputs = ("--timeline", tmp_path / "t.csv", "--report", tmp_path / "r.html")
    both = document("replay", "a83", *options, "--events", tmp_path / "events.csv", *outputs)
    rows = pd.read_csv(tmp_path / "t.csv")
    assert rows.level[0] == "normal"
    assert "2030-01-24" < rows.time[rows.level == "closure"].min() < "2030-01-30"
    assert rows.rain_24h_mm.isna().all()
    assert (both["scores"]["site"]["warned_before_day"], both["scores"]["plain_rule"]) == (1, None)
    assert "the quorum of 2" in (tmp_path / "r.html").read_text("utf-8")

    alone = run("replay", "a83", *options[:2], "--json")
    levels = json.loads(alone.stdout)["levels"]
    assert (levels["warning"]["spells"], levels["closure"]["spells"]) == (1, 0)
    assert "needs 2 sensors to agree" in alone.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--displacement", "./moved.csv"), "one file twice"),
        (("--gauge", "rain-2"), "--gauge applies to rain"),
        (("--model", "newer.json"), "--model applies to rain"),
        (("--rain", "rain.csv", "--events", "rain.csv"), "every day has an event"),
    ],
)
def test_options_that_would_mislead_are_refused(rain, options, cause):
    write(rain.with_name("moved.csv"), "displacement_mm", TIMES_S[:9], range(9))
    with pytest.raises(InputError, match=cause):
        run("replay", "a83", "--displacement", "moved.csv", *options)


def test_a_record_that_ends_early_and_an_event_day_cut_short_are_named(rain):
    moved = write(rain.with_name("moved.csv"), "displacement_mm", TIMES_S[:48], [0] * 48)
    options = ("replay", "a83", "--rain", rain, "--displacement", moved, "--events", "events.csv")
    cut, whole = (
        " ".join(document(*options, "--until", until)["notes"])
        for until in ("2030-01-12T08:00", "2030-01-13")
    )
    assert "ext-1 runs only from 2030-01-01 to 2030-01-03" in whole
    assert "the rain runs only" not in whole
    assert ("only part of 2030-01-12" in cut, "only part of" in whole) == (True, False)


def test_stored_history_takes_the_backup_while_a_gauge_was_out_of_service(rain, tmp_path):
    config = write_deployment(tmp_path, SITE)
    poured_mm = DEPTHS_MM.copy()
    poured_mm[100:103] = 20
    store(config, "rain-1", TIMES_S, poured_mm)
    store(config, "rain-2", TIMES_S, DEPTHS_MM)
    serviced = Suspension("rain-1", TIMES_S[99], Instruction("op", "a test", TIMES_S[103]), True)
    with Database(load_settings(config).deployment.store.path) as database, database.write() as db:
        state.put(db, "site", "a83", SiteState(suspensions=(serviced,)).to_json())
    from_file = document("replay", tmp_path / "sites/site-0.toml", "--rain", rain)
    assert document("replay", "a83", "--config", config) == from_file


def test_a_new_node_replays_and_calibrates_from_influxdb_as_the_old_did_locally(rain, tmp_path):
    def results(*options):
        return (
            document("replay", "a83", "--config", config, *options),
            document("calibrate", "--config", config, "--out", "model.json", *options),
        )

    sent = {"rain-1": (TIMES_S, DEPTHS_MM), "ext-1": (TIMES_S[-30:], range(0, 600, 20))}
    with InfluxDb(tmp_path) as server, Influx(server.settings()) as influx:
        config = write_deployment(tmp_path / "node", SITE, extra=f'[influx]\nurl = "{server.url}"')
        for sensor, columns in sent.items():
            store(config, sensor, *columns)
            tags = {"site": "a83", "sensor": sensor}
            rows = zip(*columns, strict=True)
            influx.write(
                [InfluxPoint(0, READING, tags, at, {"value": float(mm)}) for at, mm in rows]
            )
        local = results()
        shutil.rmtree(tmp_path / "node/data")
        with pytest.raises(InputError, match=r"holds no readings of a83 rain-1.*; --influx"):
            results()
        assert results("--influx") == local
    assert "ext-1" in str(local[0]["main_spells"])
    assert local[1]["model"]["mean_annual_mm"] == pytest.approx(DEPTHS_MM.mean() * 8766, rel=1e-3)


def test_a_terminal_that_lacks_a_letter_of_the_name_still_gets_the_summary(rain):
    rain.with_name("site.toml").write_text(
        re.sub("(?m)^name = .*", 'name = "Žilina"', SITE, count=1), "utf-8"
    )
    done = slopewatch(
        "replay", "site.toml", "--rain", rain, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stdout[:8]) == (0, "?ilina: ")


def test_a_long_step_is_named_on_standard_error(capsys):
    with progress(0, 0.01) as step:
        step("evaluating")
        eventually(lambda: "progress: evaluating" in capsys.readouterr().err)


@pytest.mark.parametrize("kind", ["rain", "displacement"])
def test_a_record_with_no_values_is_not_taken_for_a_quiet_one(tmp_path, kind):
    path = write(tmp_path / "empty.csv", f"{kind}_mm", TIMES_S[:9], [""] * 9)
    with pytest.raises(InputError, match="every value is unknown"):
        run("replay", "a83", f"--{kind}", path)
