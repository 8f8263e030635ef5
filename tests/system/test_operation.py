"""`slopewatch run` as an operator meets it: signals, logs, metrics, systemd and backups."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slopewatch.admin.backup import back_up
from slopewatch.admin.restore import Restore
from slopewatch.decision.actions import SetRoad
from slopewatch.domain.errors import RefusedError
from slopewatch.domain.states import RoadState
from slopewatch.runtime.service import Service
from slopewatch.runtime.watchdog import supervised
from slopewatch.settings.files import load_settings
from slopewatch.store import readings, snapshots
from tests.support.influx import InfluxDb
from tests.support.live import Field, Running
from tests.support.processes import Mosquitto, eventually, require, slopewatch
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, gauge, rule, site_text, write_deployment


def site(limit_mm=20, site_id="a83", *more):
    return site_text(CLIMATE, rule(limit_mm, 24), RULES_ONLY, gauge(), SIGN, *more, site_id=site_id)


def logged(service, words):
    lines = service.log.read_text().split("\n")[:-1]
    return [record for record in map(json.loads, lines) if words in record["message"]]


def stored(database, site_id="a83"):
    with snapshots.looking_at(database) as db:
        return readings.series(db, site_id, "rain-1").values.tolist()


@contextmanager
def systemd_socket(folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address := str(folder / "notify"))
        listener.settimeout(60)
        yield address, lambda: listener.recv(4096).decode()


def heard(hear, words):
    return eventually(lambda: words in (message := hear()) and message)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as server, Field(server.port) as field:
        yield server, field


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDb(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="module")
def running(broker, tmp_path_factory):
    """One process for several tests. Each uses its own site, and leaves the settings valid."""
    sites = [site(site_id=name) for name in ("reload", "metrics", "backup")]
    folder, extra = tmp_path_factory.mktemp("running"), '[log]\nformat = "json"'
    config = write_deployment(folder, *sites, mqtt_url=broker[0].url, extra=extra)
    with Running(config) as service:
        service.wait_until_healthy()
        service.config, service.field = config, broker[1]
        yield service


def test_sighup_takes_up_valid_settings_and_keeps_the_old_for_invalid_ones(running):
    file = running.config.parent / "sites" / "site-0.toml"
    added = file.with_name("added.toml")
    deployment = running.config.read_text()

    def reload(outcome):
        before = len(logged(running, outcome))
        running.process.send_signal(signal.SIGHUP)
        eventually(lambda: len(logged(running, outcome)) > before)

    running.field.reading(time.time(), 15, site="reload")
    eventually(lambda: running.status("reload")["rain_24h_mm"] == 15)
    version = running.status("reload")["settings_version"]
    file.write_text(site(10, "reload").replace("depth_mm", "dept_mm"))
    reload("dept_mm")
    file.write_text(site(10, "reload"))
    running.config.write_text('name = "other"\n' + deployment)
    reload("a change to name needs a restart")
    health = running.get("/healthz")
    assert (health.status_code, health.json()["faults"]) == (200, ["settings"])
    assert running.status("reload")["settings_version"] == version

    running.config.write_text(deployment)
    added.write_text(site(site_id="added"))
    reload("settings reloaded with 4")
    eventually(lambda: "on" in running.field.told(site="reload"))
    eventually(lambda: running.field.told(site="added"))  # so it has subscribed too
    running.field.reading(time.time(), 1, site="added")
    eventually(lambda: running.status("added")["rain_24h_mm"] == 1)
    assert running.get("/healthz").json()["faults"] == []
    (raised,) = [each for each in logged(running, "normal → warning") if each["site"] == "reload"]
    assert raised["event"] == "level_raised"

    file.unlink()
    reload("cannot be removed while its signs are on")
    file.write_text(site(10, "reload"))
    added.unlink()
    reload("settings reloaded with 3")
    assert running.get("/api/v1/sites/added").status_code == 404


def test_metrics_follow_the_service_and_pass_prometheus_own_check(running):
    def samples():
        families = text_string_to_metric_families(running.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}

    before = samples()
    for _ in range(2):
        running.field.reading(time.time() // 900 * 900, 25, site="metrics")
    running.field.publish("metrics/sensors/rain-1", b"{")
    eventually(lambda: samples()["slopewatch_readings_total", "quarantined"])
    eventually(lambda: samples()["slopewatch_site_level", "metrics"] == 2)

    after, status = samples(), running.status("metrics")
    counts = [("slopewatch_readings_total", each) for each in ("stored", "duplicate")]
    assert sum(after[key] - before[key] for key in counts) == 2
    assert (
        after["slopewatch_site_hazard_rate_per_year", "metrics"] == status["hazard_rate_per_year"]
    )
    assert after[("slopewatch_healthy",)] == 1
    command = [require("promtool", "prometheus"), "check", "metrics"]
    subprocess.run(command, input=running.get("/metrics").content, check=True)


def test_a_second_instance_and_a_restore_are_refused_but_a_backup_is_taken(running, tmp_path):
    running.field.reading(time.time(), 3, site="backup")
    eventually(lambda: running.status("backup")["rain_24h_mm"] == 3)

    archive = slopewatch("backup", running.config, tmp_path).stdout.strip()

    shutil.unpack_archive(archive, tmp_path)
    assert stored(tmp_path / "slopewatch.db", "backup") == [3]
    for command in (["run", running.config], ["restore", running.config, archive]):
        refused = slopewatch(*command, timeout=100)
        assert refused.returncode == 2
        assert refused.stderr.startswith("error: another Slopewatch is already running")
    assert running.get("/healthz").status_code == 200


def test_a_clean_stop_in_a_storm_loses_nothing_and_leaves_the_signs_lit(broker, tmp_path):
    (server, field), now_s = broker, time.time()
    with (
        systemd_socket(tmp_path) as (address, hear),
        socket.create_server(("127.0.0.1", 0)) as hung,
    ):
        url = f"http://127.0.0.1:{hung.getsockname()[1]}"
        forecast = f'[rain_forecast.source]\nkind = "open_meteo"\nurl = "{url}"\ntimeout_s = 120\n'
        config = write_deployment(
            tmp_path, site(20, "stop", forecast), mqtt_url=server.url, extra='name = "stop"'
        )
        hung.settimeout(60)
        with Running(config, {"NOTIFY_SOCKET": address, "no_proxy": "*"}) as service:
            assert hear() == "READY=1"
            service.wait_until_healthy()
            field.reading(now_s, 25, site="stop")
            eventually(lambda: "on" in field.told(site="stop"))
            with hung.accept()[0]:
                for minutes in range(1, 100):
                    field.reading(now_s - 60 * minutes, 0.2, site="stop")
                    if minutes == 50:
                        service.process.terminate()
                assert service.process.wait(60) == 0
            heard(hear, "STOPPING=1")

    assert service.log.read_text().endswith("stopped; signs are left as they are\n")
    assert "Traceback" not in service.log.read_text()
    config.with_name("sites").joinpath("site-0.toml").write_text(site(20, "stop"))
    with Service(load_settings(config), time.time) as again:
        eventually(lambda: len(stored(again.database.path, "stop")) == 100)
    told = field.told(site="stop")
    assert set(told[told.index("on") :]) == {"on"}


def test_the_watchdog_is_fed_without_a_broker_but_not_once_decisions_stop(mosquitto, tmp_path):
    settings = load_settings(write_deployment(tmp_path, site(), mqtt_url=mosquitto.url))
    with (
        systemd_socket(tmp_path) as (address, hear),
        Service(settings, time.time) as service,
        supervised(service, {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"}),
    ):
        assert hear() == "READY=1"
        assert heard(hear, "healthy") == "WATCHDOG=1\nSTATUS=healthy"
        mosquitto.kill()
        assert heard(hear, "broker").startswith("WATCHDOG=1\n")

        service.loop.stop()
        heard(hear, "the decision loop has stopped")
        assert "WATCHDOG" not in hear()


STOPS_DECIDING = """
import pathlib, sys, time
from slopewatch.settings.files import load_settings
from slopewatch.runtime.service import Service
from slopewatch.runtime.watchdog import supervised
with Service(load_settings(pathlib.Path(sys.argv[1])), time.time) as service:
    with supervised(service, {"WATCHDOG_USEC": "1500000"}):
        time.sleep(2)
        print("outlived the period", flush=True)
        service.loop.stop()
        time.sleep(60)
"""


def test_with_no_systemd_a_service_that_stops_deciding_ends_itself(broker, tmp_path):
    config = write_deployment(tmp_path, site(20, "end"), mqtt_url=broker[0].url, extra='name="e"')
    command = [sys.executable, "-c", STOPS_DECIDING, config]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "outlived the period\n")
    assert "in keep_feeding" in done.stderr  # among every thread's stack


def test_on_a_new_machine_a_restore_learns_of_the_storm_and_the_closure_since(
    broker, influx, tmp_path
):
    (server, field), extra = broker, f'name = "moved"\n[influx]\nurl = "{influx.url}"'
    old = write_deployment(tmp_path / "old", site(20, "moved"), mqtt_url=server.url, extra=extra)
    new = tmp_path / "new" / "slopewatch.toml"
    with Service(load_settings(old), time.time) as service:
        eventually(lambda: service.health().healthy)
        field.reading(time.time() - 900, 1, site="moved")
        eventually(lambda: service.status("moved").rain_24h_mm == 1)
        archive = back_up(old, tmp_path, time.time())
        field.reading(time.time(), 25, site="moved")
        eventually(lambda: "on" in field.told(site="moved"))
        service.operations.act("moved", SetRoad("duty-operator", RoadState.CLOSED, "debris"))
        eventually(
            lambda: service.jobs.influx_sync.flush() or not service.jobs.influx_sync.backlog()
        )
        with pytest.raises(RefusedError, match="perhaps on another machine"):
            Restore(new, archive, "test", time.time(), print).run()

    Restore(new, archive, "test", time.time(), print).run()

    assert stored(new.parent / "data" / "slopewatch.db", "moved") == [1, 25]
    with Service(load_settings(new), time.time) as service:
        status = service.status("moved")
    assert (status.level, status.road_state, status.road.operator) == (
        "warning",
        "closed",
        "duty-operator",
    )
    told = field.told(site="moved")
    assert set(told[told.index("on") :]) == {"on"}


def test_a_fault_of_a_part_that_has_left_the_settings_ends(broker, tmp_path):
    config = write_deployment(tmp_path, site(20, "kept"), mqtt_url=broker[0].url, extra='name="k"')
    with Service(load_settings(config), time.time) as service:
        for subject in ("settings", "heartbeat", "InfluxDB"):
            service.loop.report(subject, "broken")
        for site_id in ("kept", "gone"):
            service.loop.report("relay", "broken", site_id)
    with Service(load_settings(config), time.time) as service:
        assert service.health().faults == ["kept: relay"]


def test_two_instances_share_a_broker_and_an_influxdb_each_with_its_own_sites(
    broker, influx, tmp_path
):
    server, field = broker

    def instance(name):
        extra = f'name = "{name}"\n[influx]\nurl = "{influx.url}"'
        text = site(20, f"{name}-1")
        config = write_deployment(tmp_path / name, text, mqtt_url=server.url, extra=extra)
        return Service(load_settings(config), time.time)

    def in_influx(service, site_id):
        service.jobs.influx_sync.flush()
        rows = influx.query(f"SELECT value FROM reading WHERE site = '{site_id}'")
        return [row["value"] for row in rows]

    with instance("north") as north:
        with instance("south") as south:
            eventually(lambda: north.health().healthy and south.health().healthy)
            field.reading(time.time() - 900, 1, site="north-1")
            field.reading(time.time(), 30, site="south-1")
            eventually(lambda: "on" in field.told(site="south-1"))
            eventually(lambda: in_influx(south, "south-1") == [30])
            assert set(field.told(site="north-1")) <= {"off"}
            assert south.snapshot.vitals.readings.total() == 1
        field.reading(time.time(), 25, site="north-1")
        eventually(lambda: "on" in field.told(site="north-1"))
        eventually(lambda: in_influx(north, "north-1") == [1, 25])
        assert north.snapshot.vitals.readings.total() == 2
        assert [status.id for status in north.statuses()] == ["north-1"]
