"""The commands that ask a running service, against a real server."""

import json

import pytest

from slopewatch.domain.events import EventKind
from slopewatch.store import log, outbox
from tests.support.commands import command
from tests.support.processes import free_port
from tests.support.served import STORMY_SITE, Served
from tests.support.sites import gauge


@pytest.fixture
def served(tmp_path, monkeypatch):
    with Served(tmp_path, STORMY_SITE) as service:
        monkeypatch.setenv("SLOPEWATCH_URL", service.url)
        monkeypatch.setenv("SLOPEWATCH_TOKEN", service.tokens["admin"])
        service.storm()
        yield service


def done(line, *more):
    result = command(*line.split(), *more)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout) if "--json" in line else result.stdout


def test_status_needs_no_token_and_its_json_is_the_apis(served, monkeypatch):
    monkeypatch.delenv("SLOPEWATCH_TOKEN")
    (site,) = done(f"status --json --url {served.url}/")
    assert site.keys() == served.client().get("/api/v1/sites/a83").json().keys()
    monkeypatch.delenv("SLOPEWATCH_URL")
    monkeypatch.setenv("SLOPEWATCH_LISTEN", served.url.removeprefix("http://"))
    _, row = done("status").splitlines()
    assert row.split()[:5] == ["a83", "closure", "open", "(closure", "advised)"]
    assert "0/1 lit, 1 commanded" in row
    assert "rain-1" in done("status a83")

    with served.without_table("state"):
        served.client("operator").post("/api/v1/sites/a83/landslides", json={"note": "x"})
        assert "unhealthy" in command("status").stderr


def test_every_action_is_done_and_logged_under_the_tokens_name(served):
    alert = done("alert list --json --site a83")[0]["id"]
    assert "acknowledged by admin-token" in done(f"alert acknowledge {alert}")
    assert "until 2030-01-05T01:30:00Z" in done(f"alert shelve {alert} --reason x --hours 1")
    assert "advised" not in done("road decline a83 --reason x")
    assert done("road close a83 --diversion --note x --json")["road"]["diversion"]
    refused = command("road", "reopen", "a83", "--note", "x")
    assert (refused.returncode, "--accept-risk" in refused.stderr) == (2, True)
    assert "convoy" in done("road work a83 convoy --note x --accept-risk")
    assert done("road reopen a83 --note x --json")["road_state"] == "open"

    held = done("sign override a83 sign-1 off --reason x --until 2030-01-05T02:00 --json")
    assert held["signs"][0]["wanted"] == "off"
    assert done("sign release a83 sign-1 --json")["signs"][0]["wanted"] == "on"
    assert "closed" in done("landslide report a83 --time 2030-01-04 --note Mòr")
    assert done("landslide list a83").splitlines()[1] == '"2030-01-04","admin-token","Mòr"'
    suspended = done("sensor suspend a83 rain-1 --reason x --hours 2 --json")
    assert suspended["sensors"][0]["state"] == "out_of_service"
    assert done("sensor restore a83 rain-1 --json")["sensors"][0]["state"] != "out_of_service"

    with served.service.database.read() as db:
        kinds = [event.kind for event in log.find(db) if event.actor == "admin-token"]
    assert set(kinds) == {
        EventKind.ALERT_ACKNOWLEDGED,
        EventKind.ALERT_SHELVED,
        EventKind.CLOSURE_DECLINED,
        EventKind.ROAD_CHANGED,
        EventKind.OVERRIDE_SET,
        EventKind.OVERRIDE_ENDED,
        EventKind.LANDSLIDE_REPORTED,
    }


def test_the_quarantine_is_listed_and_rerun_after_a_fix_and_failures_are_seen(served):
    loop, message = served.service.loop, b'{"time": "2030-01-05T00:15:00Z", "value": 1}'
    loop.commit(
        *served.service.snapshot.setup.decoder.decode_for("a83", "new", message, served.clock())
    )
    assert "unknown sensor 'new'" in done("quarantine list")
    (served.config.parent / "sites" / "site-0.toml").write_text(STORMY_SITE + gauge("new"), "utf-8")
    done("reload")
    assert done("quarantine rerun --json") == {"messages": 1, "readings": 1, "still_refused": 0}
    assert done("quarantine list") == "The quarantine is empty.\n"

    with served.service.database.write() as db:
        outbox.add(db, "desk", "a83", "a title", "{}", served.clock())
        outbox.finish(db, 1, "refused\x1b[2J\nforged line", served.clock())
    _, row = done("alert undelivered").splitlines()
    assert row.endswith("refused [2J forged line")


def test_each_failure_names_its_cause(served, monkeypatch):
    closing = "road close a83 --note x"
    for line, token, code, cause in (
        (closing, "", 2, "set SLOPEWATCH_TOKEN"),
        (closing, "slw_wrong", 2, "unknown, revoked or expired"),
        (closing, "bröken", 2, "is not a token"),
        (closing, served.tokens["viewer"], 2, "needs the operator role"),
        (
            "sign override a83 sign-1 on --reason x",
            served.tokens["operator"],
            2,
            "--until or --hours",
        ),
        ("status a38", "", 2, "no site 'a38'"),
        ("status ..", "", 2, "no site '..'"),
        ("status --url 127.0.0.1:1", "", 2, "--url: write"),
        (f"status --url http://127.0.0.1:{free_port()}", "", 1, "cannot reach"),
    ):
        monkeypatch.setenv("SLOPEWATCH_TOKEN", token)
        result = command(*line.split())
        assert (result.returncode, result.stdout, cause in result.stderr) == (code, "", True), line
