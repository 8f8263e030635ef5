"""A network on real local and Dask processes, against each site's own command."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import httpx
import pytest
from typer.testing import CliRunner

from slopewatch.cli.app import app
from slopewatch.domain.times import iso
from slopewatch.ingest.records import ReadOptions
from slopewatch.replay.network.jobs import Plan, load_network, work
from slopewatch.reports.network_text import replays_text
from tests.support.first_assessments import twelve_cuts
from tests.support.processes import Server, eventually, free_port, slopewatch
from tests.support.rain import START_S, showers
from tests.support.routes import USE, member, route_text
from tests.support.sites import CLIMATE, gauge, rule, site_text, write_deployment

NAMES = ("north", "south", "east", "west")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def network(tmp_path):
    """Four good sites, one whose record is unreadable, and one whose site file is."""
    tables = (CLIMATE, rule(25, 24), gauge(minutes=60))
    sites = [site_text(*tables, site_id=name) for name in (*NAMES, "garbled")]
    write_deployment(folder := tmp_path / "network", *sites, "id = ")
    for seed, name in enumerate((*NAMES, "garbled")):
        (records := folder / "records" / name).mkdir(parents=True)
        rows = (f"{iso(START_S + 3600 * n)},{mm}\n" for n, mm in enumerate(showers(40, seed)))
        (records / "rain.csv").write_text("time,rain_mm\n" + "".join(rows))
    (folder / "records/garbled/rain.csv").write_text("nothing of use\n")
    (folder / "records/north/events.csv").write_text("time\n2030-01-12\n2030-01-20\n")
    return folder


def files_of(network, name):
    events = network / "records" / name / "events.csv"
    options = ["--rain", events.with_name("rain.csv"), *(["--events", events] * events.exists())]
    return network / f"sites/site-{NAMES.index(name)}.toml", *options


def test_a_worker_killed_in_mid_run_changes_no_result(network, tmp_path):
    def dask(role, port, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, "--no-dashboard"]
        log, scratch = tmp_path / f"{role}-{port}.log", {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        return stack.enter_context(Server([*command, "--host", "127.0.0.1"], port, log, scratch))

    def counts():
        return httpx.get(f"http://{health}/json/counts.json", trust_env=False, timeout=60).json()

    port, health, notes = free_port(), f"127.0.0.1:{free_port()}", tmp_path / "stderr"
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        dask("scheduler", port, "--port", port, "--dashboard-address", health)
        options = (address, "--no-nanny", "--nthreads", 1, "--dashboard-address", "127.0.0.1:0")
        victim, _ = (dask("worker", p := free_port(), *options, "--worker-port", p) for _ in "ab")
        eventually(lambda: counts()["workers"] == 2)
        # Frozen, so that it is sure to hold unfinished sites when it dies.
        victim.process.send_signal(signal.SIGSTOP)
        arguments = f"network replay . --records records --json --scheduler {address}".split()
        command = subprocess.Popen(
            [sys.executable, "-m", "slopewatch", *arguments],
            cwd=network,
            stdout=stack.enter_context((tmp_path / "stdout").open("w")),
            stderr=stack.enter_context(notes.open("w")),
        )
        stack.callback(lambda: (command.kill(), command.wait()))
        eventually(lambda: "rain.csv" in notes.read_text() or command.poll() is not None, 120)
        assert counts()["processing"] > 0, notes.read_text()
        victim.kill()
        assert command.wait(120) == 2

        config = write_deployment(tmp_path / "cuts", *twelve_cuts())
        ranked = slopewatch("network", "rank", config, "--json", "--scheduler", address).stdout
        assert json.loads(ranked) == json.loads(run("network", "rank", config, "--json"))

    found = json.loads((tmp_path / "stdout").read_text())
    alone = {name: json.loads(run("replay", *files_of(network, name), "--json")) for name in NAMES}
    assert found["sites"] == alone
    assert list(found["failed"]) == ["garbled", "site-5.toml"]
    assert found["failed"]["garbled"].startswith("garbled/rain.csv: ")
    assert "error: 2 of 6 sites failed" in notes.read_text()


def test_local_cores_write_the_models_that_calibrate_does(network, tmp_path):
    options = ("--records", network / "records", "--out", tmp_path / "models", "--workers", 1)
    done = slopewatch("network", "calibrate", network, *options, "--max-lit-percent", 40)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert "west: warning at times_average" in done.stdout
    for name in NAMES:
        run("calibrate", "--site", *files_of(network, name), "--out", tmp_path / "alone.json")
        model = (tmp_path / "models" / f"{name}.json").read_text()
        assert model == (tmp_path / "alone.json").read_text()


def test_a_job_needs_none_of_the_files_that_it_was_made_from(network):
    plan = Plan(load_network(network)[0], network / "records", False, None, None, ReadOptions())
    jobs = pickle.dumps(dict(plan.jobs({})))
    shutil.rmtree(network)
    summaries = {name: work(pickle.loads(jobs)[name])[0] for name in ("north", "south")}
    north, south = (line.split() for line in replays_text(summaries).splitlines()[1:3])
    assert (north[6], south[6:]) == ("2", ["–"] * 3)


def test_only_a_cluster_needs_dask(network, tmp_path):
    """These stand ahead of the real packages, for the workers too."""
    for name in ("dask", "distributed"):
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError('{name}')")
    search = os.pathsep.join([str(tmp_path), *sys.path])
    command = partial(slopewatch, "network", env=os.environ | {"PYTHONPATH": search})
    records = ("--records", network / "records")

    replayed = json.loads(command("replay", network, *records, "--json").stdout)
    alone = {name: json.loads(run("replay", *files_of(network, name), "--json")) for name in NAMES}
    assert replayed["sites"] == alone
    command("calibrate", network, *records, "--out", tmp_path / "models")
    assert {path.stem for path in (tmp_path / "models").iterdir()} == set(NAMES)
    assert len(json.loads(command("rank", network, "--json").stdout)["sites"]) == 5

    refused = command("rank", network, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert (refused.returncode, "the extra `cluster`" in refused.stderr) == (2, True)


def test_one_record_serves_every_site_of_its_gauge_or_its_route(network, tmp_path):
    folder, tables = tmp_path / "coast", ('extends = "../cut.toml"\n', rule(25, 24))
    second = USE.replace("coast/rain-1", "coast/rain-2")
    sensors = {"first": USE, "second": second, "own": USE, "unshared": gauge(minutes=60)}
    sites = [tables[0] + member(name, tables[1], sensor) for name, sensor in sensors.items()]
    route = route_text(gauge(minutes=60), gauge("rain-2", 60), sites=sensors)
    write_deployment(folder, *sites, route)
    (folder / "cut.toml").write_text(CLIMATE)
    copies = {"north": "coast/rain.csv", "south": "coast/rain-2.csv", "east": "own/rain.csv"}
    for name, copy in copies.items():
        (folder / "records" / copy).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(network / "records" / name / "rain.csv", folder / "records" / copy)
    (folder / "records/coast/events.csv").write_text("time\n2030-01-12\n")

    done = slopewatch("network", "replay", folder, "--records", folder / "records", "--json")
    assert (done.returncode, done.stderr.count("coast/events.csv: left out")) == (0, 1), done.stderr
    found = json.loads(done.stdout)["sites"]
    assert list(found) == sorted(sensors)
    for number, (name, record) in enumerate(zip(sensors, (*copies, "north"), strict=True)):
        files = folder / f"sites/site-{number}.toml", "--rain", folder / "records" / copies[record]
        assert found[name] == json.loads(run("replay", *files, "--json"))


def test_a_shared_gauges_stored_history_serves_each_of_its_sites(tmp_path):
    sites = (member(name, CLIMATE, rule(25, 24), USE) for name in ("km-12", "km-14"))
    config = write_deployment(tmp_path / "coast", *sites, route_text(gauge(minutes=60)))
    rows = (f"{iso(1_600_002_000 + 3600 * n)},{mm}\n" for n, mm in enumerate(showers(40, 0)))
    (tmp_path / "rain.csv").write_text("time,rain_mm\n" + "".join(rows))
    run("import", config, "coast", "rain-1", tmp_path / "rain.csv")
    found = json.loads(run("network", "replay", config, "--json"))["sites"]
    assert list(found) == ["km-12", "km-14"]
    for name, summary in found.items():
        assert summary == json.loads(run("replay", name, "--config", config, "--json"))
