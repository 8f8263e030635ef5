import json
import sqlite3
from contextlib import closing

import pytest

from slopewatch.domain.times import iso
from tests.support.duty import at
from tests.support.served import Served
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, gauge, rule, site_text

A83 = "/api/v1/sites/a83"
PUSH = f"{A83}/sensors/rain-1/readings"


def pushing(name, more=""):
    variable = name.upper().replace("-", "_")
    return gauge(name) + f'source = {{ kind = "http", token_env = "{variable}" }}\n{more}'


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setenv("RAIN_1", "first-secret")
    monkeypatch.setenv("RAIN_2", "second-secret")
    sensors = pushing("rain-1"), pushing("rain-2", "max_readings_per_day = 100\n"), gauge("rain-3")
    site = site_text(CLIMATE, rule(10, 3), RULES_ONLY, *sensors, SIGN)
    with Served(tmp_path, site, start="00:30") as service:
        yield service


def sender(served, token="first-secret"):
    return served.client(headers={"Authorization": f"Bearer {token}"})


def on_disk(served, query):
    with closing(sqlite3.connect(served.service.database.path)) as db:
        return [value for (value,) in db.execute(query)]


def reading(when, value):
    return {"time": iso(at(when)), "value": value}


def test_a_push_is_on_disk_when_it_is_answered_and_lights_the_signs(served):
    client, batch = sender(served), [reading("00:15", 6), reading("00:20", -1), reading("00:30", 5)]
    receipt = client.post(PUSH, json=batch).json()
    assert on_disk(served, "SELECT value FROM readings") == [6, 5]
    assert (receipt["stored"], receipt["duplicates"], len(receipt["quarantined"])) == (2, 0, 1)
    again = client.post(PUSH, json=batch[0]).json()
    assert again == {"stored": 0, "duplicates": 1, "quarantined": []}
    served.service.loop.settle()
    assert served.service.status("a83").signs[0].wanted == "on"

    unreadable = client.post(PUSH, content=b"\xff<b>")
    assert (unreadable.status_code, "not UTF-8" in unreadable.text) == (422, True)
    newest = served.client("viewer").get("/api/v1/quarantine?limit=1").json()
    assert newest["items"][0]["payload"] == "\\xff<b>"
    endless = (b" " * 65536 for _ in range(17))
    assert "1,048,576 bytes" in client.post(PUSH, content=endless).text

    with served.without_table("readings"):
        assert client.post(PUSH, json=reading("00:00", 1)).status_code == 503


def test_a_sensors_token_is_for_that_sensor_alone_and_its_excess_is_refused(served):
    client = sender(served, "second-secret")
    for path in (PUSH, f"{A83}/sensors/rain-3/readings", f"{A83}/forecast", f"{A83}/road"):
        assert client.post(path, json=reading("00:15", 1)).status_code == 401
    assert client.get(f"{A83}/sensors/rain-2/readings").status_code == 401

    own = f"{A83}/sensors/rain-2/readings"
    assert client.post(own, json=[reading(at("00:00") - 900 * n, 0) for n in range(100)]).is_success
    assert client.post(own, json=reading("00:15", 1)).status_code == 429
    assert on_disk(served, "SELECT reason FROM quarantine") == []


def test_a_pushed_forecast_is_on_disk_when_it_is_answered_and_gives_an_outlook(served):
    provider = served.client("forecaster")
    forecast = {"issued": iso(at("00:30")), "start": iso(at("01:00")), "rain_mm": [0, 0, 12]}
    assert provider.post(f"{A83}/forecast", json=forecast).status_code == 204
    assert len(on_disk(served, "SELECT value FROM state WHERE kind = 'forecast'")) == 1
    served.service.loop.settle()
    steps = served.client().get(f"{A83}/outlook").json()
    assert (sum(step["rain_mm"] for step in steps), steps[-1]["level"]) == (12, "warning")

    for change, status, cause in (
        ({"issued": iso(at("00:00"))}, 409, "issued later"),
        ({"rain_mm": [-1]}, 422, "cannot be used"),
    ):
        refused = provider.post(f"{A83}/forecast", content=json.dumps(forecast | change))
        assert (refused.status_code, cause in refused.text) == (status, True)
