import csv
import io
import json
import os

import pytest

from slopewatch.admin.audit import as_csv, trail
from tests.support.desk import Desk
from tests.support.processes import slopewatch
from tests.support.receivers import HangingServer, MailServer

NOTE = '=HYPERLINK("x");+1\r\n@Mòr'


@pytest.fixture
def config(tmp_path):
    (tmp_path / "sites").mkdir()
    (tmp_path / "sites" / "a83.toml").write_text(
        'id = "a83"\nname = "A83"\nlatitude_deg = 56.22\nlongitude_deg = -4.84\n'
        'timezone = "Europe/London"\n[risk]\n'
    )
    path = tmp_path / "slopewatch.toml"
    path.write_text(
        '[store]\npath = "slopewatch.db"\n'
        '[[notifications.channels]]\nid = "desk"\nurl_env = "DESK_URL"\nbrief = true\n'
        '[[notifications.channels]]\nid = "slow"\nurl_env = "DESK_URL"\ntimeout_s = 2\n'
    )
    return path


@pytest.fixture
def desk(database):
    desk = Desk(database, at="2030-07-05T22:30:00Z")
    desk.level("warning")
    desk.now_s += 3600
    desk.happens("closure_declined", summary=NOTE, actor=" -duty", detail={"note": NOTE})
    return desk


def test_no_cell_of_the_export_is_a_formula(desk, config):
    out = config.parent / "trail.csv"
    assert slopewatch("audit", config, "--out", out).returncode == 0
    text = out.read_text("utf-8-sig")
    raised, declined = csv.DictReader(io.StringIO(text))
    assert (raised["time"], raised["level"]) == ("2030-07-05T22:30:00Z", "warning")
    assert declined["summary"] == "'=HYPERLINK(\"x\");'+1  @Mòr"
    assert declined["actor"] == "' -duty"
    assert ";+" not in text


def test_json_keeps_every_word_and_dates_are_the_sites(desk, config):
    result = slopewatch("audit", config, "--json", "--site", "a83", "--from", "2030-07-06")
    [entry] = json.loads(result.stdout)
    assert (entry["summary"], entry["status"]["level"]) == (NOTE, "warning")


def test_a_long_trail_is_exported_whole(database):
    desk = Desk(database)
    desk.store(*[desk.event("data_changed", site=None)] * 1000)
    rows = list(csv.DictReader(as_csv(trail(database))))
    assert [int(row["seq"]) for row in rows] == list(range(1, 1001))


@pytest.mark.parametrize(
    ("options", "problem"), [((), "no store yet"), (("--kind", "closed"), "road_changed")]
)
def test_bad_input_exits_2_with_its_cause(config, options, problem):
    result = slopewatch("audit", config, *options)
    assert (result.returncode, problem in result.stderr) == (2, True)


def test_a_channel_can_be_tried(config):
    with MailServer() as server:
        result = slopewatch(
            "test-channel", config, "desk", env=os.environ | {"DESK_URL": server.url}
        )
    assert result.returncode == 0, result.stderr
    assert "TEST of channel desk" in server.mails[0].get_body(["plain"]).get_content()


def test_the_process_ends_while_a_mail_server_hangs(config):
    with HangingServer() as server:
        environment = os.environ | {"DESK_URL": f"{server.url}&cto=600"}
        result = slopewatch("test-channel", config, "slow", env=environment)
    assert result.returncode == 1
    assert result.stderr == "error: channel slow: the server did not answer within 2 s\n"
