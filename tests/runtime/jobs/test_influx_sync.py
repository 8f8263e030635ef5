import math
import subprocess
import sys
import time

import pytest

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, parse_instant
from slopewatch.runtime.jobs.influx_sync import InfluxSync, warm_up
from slopewatch.settings.files import load_settings
from slopewatch.settings.influx import InfluxSettings
from slopewatch.store import evaluations
from slopewatch.store.database import Database
from slopewatch.store.influx import Influx
from tests.support.influx import InfluxDb, VictoriaMetrics
from tests.support.processes import eventually
from tests.support.sites import gauge, write_deployment
from tests.support.web_services import Answer, Desk, WebService, site_with

NOW_S = parse_instant("2024-01-05T10:00:00Z")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDb(tmp_path_factory.mktemp("influxdb")) as running:
        yield running


@pytest.fixture
def bucket(server, request):
    """A database of this test's own."""
    server.query(f'CREATE DATABASE "{request.node.name}"')
    return request.node.name


@pytest.fixture
def desk(database):
    return Desk(database)


def rain(*values, site_id="a83", start_s=NOW_S, step_s=900):
    return [Reading(site_id, "rain-1", start_s + step_s * n, v) for n, v in enumerate(values)]


def flushed(desk, settings, times=1):
    """The backlog that is left by a newly started sync."""
    sync = InfluxSync(settings, desk.database, desk)
    for _ in range(times):
        sync.flush()
    sync.close()
    return sync.backlog()


def values(server, bucket="slopewatch"):
    return [row["value"] for row in server.query("SELECT value FROM reading", bucket)]


def evaluate(database):
    row = evaluations.Row(0, "a83", NOW_S, "warning", "ok", "open", None, 12, 1e-9, 4.7e-6)
    with database.write() as db:
        evaluations.add(db, [row])


def deployment(folder, server, bucket):
    table = f'[influx]\nurl = "{server.url}"\nbucket = "{bucket}"\n'
    return write_deployment(folder, site_with(gauge()), extra=table)


def test_whole_numbers_and_fractions_are_all_floats(server, bucket, desk):
    for reading in rain(0, 0.2, 1):
        desk.commit([reading])
        assert flushed(desk, server.settings(bucket=bucket)) == 0
    assert values(server, bucket) == [0, 0.2, 1]
    assert server.query("SHOW FIELD KEYS", bucket) == [{"fieldKey": "value", "fieldType": "float"}]


def test_a_revised_reading_replaces_its_point(server, bucket, desk):
    for batch in (rain(1, 2), rain(1, 5)):
        desk.commit(batch)
        flushed(desk, server.settings(bucket=bucket))
    assert values(server, bucket) == [1, 5]


def test_hazard_risk_and_level_are_copied(server, bucket, desk):
    evaluate(desk.database)
    flushed(desk, server.settings(bucket=bucket))
    assert server.query("SELECT * FROM evaluation", bucket) == [
        {
            "time": NOW_S * 1000,
            "site": "a83",
            "level": "warning",
            "level_rank": 2,
            "data_state": "ok",
            "road_state": "open",
            "hazard_rate_per_year": 12,
            "pir_per_trip": 1e-9,
            "pir_per_year": 4.7e-6,
        }
    ]


def test_the_v2_api_is_used_where_there_is_one(tmp_path, desk):
    desk.commit(rain(0, 0.2, 1))
    evaluate(desk.database)
    with VictoriaMetrics(tmp_path) as victoria:
        assert flushed(desk, victoria.settings(org="roads")) == 0
        found = victoria.points('reading_value{site="a83",sensor="rain-1"}', 3)
        assert found == [(NOW_S * 1000 + 900_000 * n, v) for n, v in enumerate((0, 0.2, 1))]
        assert victoria.points("evaluation_level_rank", 1) == [(NOW_S * 1000, 2)]


KILLED = """
import sys
from pathlib import Path
from slopewatch.settings.influx import InfluxSettings
from slopewatch.runtime.jobs.influx_sync import InfluxSync
from slopewatch.store.database import Database
sync = InfluxSync(InfluxSettings(url=sys.argv[1], timeout_s=200), Database(Path(sys.argv[2])), None)
sync.flush()
sync.flush()
"""


def test_points_outlive_a_503_and_a_kill_in_mid_write(server, bucket, desk):
    desk.commit(rain(1, 1, 1))
    with WebService() as failing:
        failing.answer = lambda _: Answer(b"busy", 503, stalls="silent" * (len(failing.asked) > 1))
        command = [sys.executable, "-c", KILLED, failing.url, desk.database.path]
        with subprocess.Popen(command) as process:
            try:
                eventually(lambda: len(failing.asked) == 2)
                assert InfluxSync(server.settings(), desk.database, desk).backlog() == 3
            finally:
                process.kill()
    assert flushed(desk, server.settings(bucket=bucket)) == 0
    assert values(server, bucket) == [1, 1, 1]


def test_a_stopped_server_that_wants_a_password_ends_up_with_every_point(
    tmp_path, desk, monkeypatch
):
    storm = rain(*[0.2] * 4500, step_s=60)
    with InfluxDb(tmp_path, admin=("writer", "s3cret pass")) as server:
        settings = server.settings(username="writer", password_env="TEST_INFLUX_PASSWORD")
        desk.commit(storm[:100])
        monkeypatch.setenv("TEST_INFLUX_PASSWORD", "wr0ng")
        assert flushed(desk, settings, times=2) == 100
        assert "HTTP 401" in desk.faults["InfluxDB"]
        monkeypatch.setenv("TEST_INFLUX_PASSWORD", "s3cret pass")
        sync = InfluxSync(settings, desk.database, desk)
        sync.flush()
        assert not desk.faults
        server.kill()
        desk.commit(storm[100:])
        sync.flush()
        sync.flush()
        assert sync.backlog() == 4400
        assert "cannot reach InfluxDB" in desk.faults["InfluxDB"]
        server.start()
        sync.flush()
        sync.close()
        assert (len(values(server)), sync.backlog(), desk.faults) == (4500, 0, {})


def test_points_wait_for_a_database_that_is_missing(server, desk):
    desk.commit(rain(1))
    assert flushed(desk, server.settings(bucket="later"), times=2) == 1
    assert 'database not found: "later"' in desk.faults["InfluxDB"]
    server.query("CREATE DATABASE later")
    flushed(desk, server.settings(bucket="later"))
    assert (values(server, "later"), desk.faults) == ([1], {})


def test_a_refused_point_is_set_aside_and_blocks_no_other(server, bucket, desk):
    # Another program has made the field an integer, which holds for that week's shard.
    line = f"reading,site=other value=1i {int(NOW_S - 30 * DAY_S)}"
    server.request("POST", "/write", params={"db": bucket, "precision": "s"}, content=line)
    desk.commit(rain(1, 2) + rain(9.5, start_s=NOW_S - 30 * DAY_S) + rain(3, start_s=NOW_S + 1800))
    assert flushed(desk, server.settings(bucket=bucket)) == 0
    recent = server.query(f"SELECT value FROM reading WHERE time >= {int(NOW_S)}s", bucket)
    assert [row["value"] for row in recent] == [1, 2, 3]
    assert [b"value=9.5" in each.payload for each in desk.rejections] == [True]
    assert "field type conflict" in desk.faults["InfluxDB reading points"]


def test_history_older_than_the_retention_policy_is_no_fault(server, bucket, desk):
    server.query(f'CREATE RETENTION POLICY week ON "{bucket}" DURATION 7d REPLICATION 1')
    desk.commit(rain(*[9] * 50, start_s=0) + rain(1, start_s=round(time.time())))
    settings = server.settings(bucket=f"{bucket}/week")
    assert (flushed(desk, settings), desk.faults) == (0, {})
    with Influx(settings) as influx:
        assert influx.series("a83", "rain-1", -math.inf, math.inf).values.tolist() == [1]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Answer({"code": "invalid", "message": "org is required"}, 400), "org is required"),
        (Answer({"message": 'bucket "slopewatch" not found'}, 404), "bucket"),
        (Answer({"message": "token s3cret is unknown"}, 401), "token *** is unknown"),
        (Answer(stalls="silent"), "timed out"),
    ],
)
def test_points_are_held_when_the_fault_is_not_theirs(desk, answer, cause, monkeypatch):
    monkeypatch.setenv("TEST_INFLUX_TOKEN", "s3cret")
    desk.commit(rain(1, 2))
    with WebService(answer) as service:
        timeout_s = 0.2 if answer.stalls else 60
        settings = InfluxSettings(
            url=service.url, token_env="TEST_INFLUX_TOKEN", timeout_s=timeout_s
        )
        assert flushed(desk, settings, times=2) == 2
        asked = eventually(lambda: service.asked)[0]
    assert (asked.path, asked.headers["Authorization"]) == ("/api/v2/write", "Token s3cret")
    assert cause in desk.faults["InfluxDB"]


def test_retry_after_is_waited_out(desk):
    desk.commit(rain(1))
    with WebService(Answer(status=429, headers={"Retry-After": "600"})) as service:
        assert flushed(desk, InfluxSettings(url=service.url), times=3) == 1
    assert len(service.asked) == 1
    assert "HTTP 429" in desk.faults["InfluxDB"]


def test_a_batch_that_is_too_large_goes_in_parts(desk):
    desk.commit(rain(*range(5)))
    with WebService(lambda asked: Answer(status=413 if b"\n" in asked.body else 204)) as service:
        assert flushed(desk, InfluxSettings(url=service.url)) == 0
    assert len({asked.body for asked in service.asked if b"\n" not in asked.body}) == 5


def test_hourly_bins_shifted_by_a_millisecond_sum_end_stamped_rain(server, bucket, desk):
    desk.commit(rain(9, 1, 1, 1, 1, 9))
    flushed(desk, server.settings(bucket=bucket))
    period = f"time >= {NOW_S:.0f}s AND time < {NOW_S + 7200:.0f}s"
    bins = server.query(
        f"SELECT sum(value) FROM reading WHERE {period} GROUP BY time(1h, 1ms)", bucket
    )
    assert [row["sum"] for row in bins] == [9, 4, 9]


def test_another_bucket_is_sent_everything(server, bucket, desk):
    desk.commit(rain(1, 2))
    for name in ("slopewatch", bucket):
        flushed(desk, server.settings(bucket=name))
    assert values(server, bucket) == [1, 2]


def test_a_new_node_warms_up_with_its_own_sites_only(tmp_path, server, bucket, desk):
    for site_id, mm in (("a83", 1.0), ("a85", 7.0)):
        with Database(tmp_path / f"{site_id}.db") as database:
            node = Desk(database)
            node.commit(
                rain(*[mm] * 101, site_id=site_id, start_s=NOW_S - 100 * DAY_S, step_s=DAY_S)
            )
            flushed(node, server.settings(bucket=bucket))
    desk.commit(rain(4.0))  # live readings come before the warm-up does
    warm_up(load_settings(deployment(tmp_path, server, "absent")), desk.database, desk, NOW_S)
    assert "database not found" in desk.faults["InfluxDB warm-up"]
    settings = load_settings(deployment(tmp_path, server, bucket))
    desk.store_problem = "the disk is full"
    warm_up(settings, desk.database, desk, NOW_S)
    assert desk.series().times_s.tolist() == [NOW_S - DAY_S, NOW_S]  # newest first
    desk.store_problem = None
    warm_up(settings, desk.database, desk, NOW_S)
    assert desk.series().values.tolist() == [1.0] * 90 + [4.0]
    assert (len(desk.series("a85")), desk.faults) == (0, {})


def test_a_history_longer_than_one_query_reads_back_whole(server, bucket, desk):
    depths = [n % 7 * 0.254 for n in range(10_010)]
    desk.commit(rain(*depths, step_s=0.5))
    flushed(desk, settings := server.settings(bucket=bucket))
    with Influx(settings) as influx:
        series = influx.series("a83", "rain-1", NOW_S + 1, NOW_S + 5004)
    assert (series.times_s[1], series.values.tolist()) == (NOW_S + 1.5, depths[2:10_008])


def test_names_stay_text_in_points_and_queries(server, bucket, desk):
    name = "o'brien, road=1"
    desk.commit(rain(1, site_id=name) + rain(2))
    flushed(desk, settings := server.settings(bucket=bucket))
    with Influx(settings) as influx:
        assert influx.series(name, "rain-1", 0, math.inf).values.tolist() == [1]


def test_a_server_without_influxql_says_so():
    with WebService(b"<html>Welcome</html>") as service:
        influx = Influx(InfluxSettings(url=service.url))
        with influx, pytest.raises(RemoteError, match="InfluxQL"):
            influx.series("a83", "rain-1", 0, 1)
