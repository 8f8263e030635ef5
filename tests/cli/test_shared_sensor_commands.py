"""Commands, polls and HTTP routes reach a shared sensor under its owner, by either name."""

import json
import time

import pytest

from slopewatch.admin.broker_accounts import write_accounts
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, iso
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.files import load_settings
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.store import readings
from slopewatch.store.database import Database
from tests.support.commands import command
from tests.support.duty import at
from tests.support.processes import eventually
from tests.support.routes import member, route_text
from tests.support.served import Served
from tests.support.sites import CLIMATE, gauge, write_deployment
from tests.support.web_services import Polling, WebService, kiwis, source_table

USE = '[[sensors]]\nid = "shared"\nuse = "coast/rain-1"\n'
OWNER = {("coast", "rain-1")}


def coast(**source):
    sites = (member(f"km-{km}", CLIMATE, USE, km=km) for km in (12, 14))
    return *sites, route_text(gauge(), source_table("sensors", **source) if source else "")


def stored_under(path):
    with Database(path) as database, database.read() as db:
        return {reading[:2] for _, reading in readings.after(db, 0, 100_000)}


def test_a_file_imported_at_one_user_is_exported_and_replayed_at_another(tmp_path):
    config, file = write_deployment(tmp_path, *coast()), tmp_path / "rain.csv"
    rows = [f"{iso(1_600_000_200 + 900 * n)},{n % 3 / 2}" for n in range(300)]
    file.write_text("\n".join(["time,rain_mm", *rows]), "utf-8")
    assert "coast/rain-1: 300 readings" in command("import", config, "km-12", "shared", file).stdout
    assert stored_under(tmp_path / "data/slopewatch.db") == OWNER
    for name in (("km-14", "shared"), ("coast", "rain-1")):
        assert command("export", config, *name).stdout.split()[1:] == rows
    from_store, from_file = (
        json.loads(command("replay", "km-14", "--config", config, "--json").stdout),
        json.loads(command("replay", "a83", "--rain", file, "--json").stdout),
    )
    assert (from_store["start"], from_store["end"]) == (from_file["start"], from_file["end"])
    refused = command("calibrate", "--config", config, "--site", "coast", "--out", tmp_path / "m")
    assert (refused.returncode, "coast is a route" in refused.stderr) == (2, True)


@pytest.mark.parametrize("keys", [{}, {"mode": "counter", "tip_mm": 0.2}, {"factor": 1.1}])
def test_export_and_import_move_a_history_to_a_new_owner(tmp_path, keys):
    config = write_deployment(tmp_path, member("km-12", CLIMATE, gauge("shared", **keys)))
    values = [n // 3 if "mode" in keys else n % 3 for n in range(300)]
    with Database(tmp_path / "data/slopewatch.db") as database, database.write() as db:
        rows = enumerate(values)
        readings.add(db, (Reading("km-12", "shared", 1_600_000_200 + 900 * n, v) for n, v in rows))
    (file := tmp_path / "old.csv").write_text(command("export", config, "km-12", "shared").stdout)
    write_deployment(tmp_path, *coast()[:2], route_text(gauge(**keys)))
    assert command("import", config, "coast", "rain-1", file).returncode == 0
    assert command("export", config, "km-14", "shared").stdout == file.read_text()


def test_an_agency_gauge_is_polled_and_backfilled_for_its_owner(tmp_path, database):
    now_s = time.time() // 900 * 900
    with WebService() as agency:
        agency.answer = kiwis({now_s - DAY_S: 2.0})
        files = coast(kind="kiwis", url=agency.url, station="1")
        Polling(tmp_path, database, iso(now_s)).start(*files)
        config, since = tmp_path / "slopewatch.toml", iso(now_s - 2 * DAY_S)
        assert command("backfill", config, "km-12", "shared", "--from", since).returncode == 0
    assert stored_under(database.path) == stored_under(tmp_path / "data/slopewatch.db") == OWNER


def test_a_loggers_file_is_read_once(tmp_path, database):
    file = tmp_path / "logger.csv"
    file.write_text("time,rain_mm\n2030-01-05T09:45Z,1\n2030-01-05T10:00Z,2\n", "utf-8")
    polling = Polling(tmp_path, database, "2030-01-05T10:00Z")
    polling.start(*coast(kind="file", path=str(file)))
    assert (len(polling.scheduler.get_jobs()), stored_under(database.path)) == (1, OWNER)


def test_readings_are_pushed_and_listed_by_either_name(tmp_path, monkeypatch):
    monkeypatch.setenv("GAUGE_TOKEN", token := "a token that is long enough for a gauge")
    names = "km-12/sensors/shared", "coast/sensors/rain-1"
    with Served(tmp_path, *coast(kind="http", token_env="GAUGE_TOKEN"), start="00:20") as served:
        sender = served.client(headers={"Authorization": f"Bearer {token}"})
        message = {"time": iso(at("00:15")), "value": 3}
        receipts = [sender.post(f"/api/v1/sites/{n}/readings", json=message).json() for n in names]
        assert [(each["stored"], each["duplicates"]) for each in receipts] == [(1, 0), (0, 1)]
        for name in names:
            page = served.client("viewer").get(f"/api/v1/sites/{name}/readings").json()
            assert [row["value"] for row in page["items"]] == [3]


def test_only_the_owner_has_an_account_on_the_broker(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "a password")
    config = write_deployment(tmp_path, *coast(), mqtt_url="mqtt://127.0.0.1:1883")
    account = '[mqtt]\nusername = "service"\npassword_env = "BROKER_PASSWORD"'
    config.write_text(config.read_text("utf-8").replace("[mqtt]", account), "utf-8")
    added, _ = write_accounts([load_settings(config)], tmp_path / "secrets")
    assert [name for name in added if ".sensor." in name] == ["coast.sensor.rain-1"]


@pytest.mark.parametrize("name", ["km-12", "coast"])
def test_a_simulated_gauge_publishes_once_on_its_owners_topic(tmp_path, mosquitto, name):
    config = write_deployment(tmp_path, *coast(), mqtt_url=mosquitto.url, extra="exercise = true")
    heard = []
    with BrokerSession(MqttSettings(url=mosquitto.url), "test", ["slopewatch/#"], heard.append):
        said = command("simulate", "gauges", config, name, "--weather", "--once").stderr
        eventually(lambda: f"Sent {len(heard):,} simulated readings" in said)
    assert {message.topic for message in heard} == {"slopewatch/coast/sensors/rain-1"}
    assert len({message.payload for message in heard}) == len(heard)
