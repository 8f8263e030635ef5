import json

import pytest

from slopewatch.domain.times import DAY_S, iso, parse_instant
from slopewatch.store import quarantine
from tests.support.processes import slopewatch
from tests.support.sites import gauge, write_deployment
from tests.support.web_services import Answer, Polling, WebService, kiwis, site_with, source_table

NOW = "2030-01-05T10:00:00Z"
NOW_S = parse_instant(NOW)
COLUMNS = "Timestamp,Value,Quality Code"


@pytest.fixture
def service():
    with WebService() as running:
        yield running


@pytest.fixture
def polling(tmp_path, database):
    return Polling(tmp_path, database, NOW)


def site(service, kind="kiwis", minutes=15, site_id="a83", station="115329", **keys):
    source = source_table("sensors", kind=kind, url=service.url, station=station, **keys)
    return site_with(gauge(minutes=minutes), source, site_id=site_id)


@pytest.mark.parametrize(("number", "total_mm"), [(0, 0.0), (1, 7.8), (2, 12.2), (3, 3.2)])
def test_sepas_hourly_sample_gives_its_totals(polling, service, records, number, total_mm):
    series = json.loads((records / "formats/kiwis/sepa_hourly_rain.json").read_text())[number]
    service.answer, polling.now_s = [series], parse_instant("2026-10-15T00:20Z")
    stored = polling.start(site(service, minutes=60, station=series["station_no"])).series()
    assert service.asked[0].query["ts_path"] == f"1/{series['station_no']}/RE/Hour.Total"
    assert (len(stored), stored.values.sum()) == (49, pytest.approx(total_mm))
    assert iso(stored.times_s[-1]) == "2026-10-15T00:00:00Z"


def test_a_new_gauge_gets_ninety_days_and_then_only_the_overlap(polling, service):
    rows = {NOW_S - 900 * n: 0.2 for n in range(100 * 96)}
    service.answer = kiwis(rows)
    assert len(polling.start(site(service)).series()) == 90 * 96 + 1
    rows |= {NOW_S - DAY_S: 1.2, NOW_S + 900: 3.0}
    stored = polling.wait(15).series()
    assert service.asked[1].query["from"] == "2030-01-03T10:00:00Z"
    assert stored.values.sum() == pytest.approx(8640 * 0.2 + 1.2 + 3.0)


def test_an_outage_longer_than_the_overlap_leaves_no_hole(polling, service):
    service.answer = kiwis({NOW_S + 900 * n: 0.2 for n in range(5 * 96 + 1)})
    assert len(polling.start(site(service)).wait(5 * 24 * 60).series()) == 5 * 96 + 1


def test_sites_share_a_gauge_and_a_newcomer_gets_its_history(polling, service):
    service.answer = kiwis({NOW_S - 30 * DAY_S: 5.0, NOW_S: 1.0})
    polling.start(site(service)).start(site(service), site(service, site_id="a85"))
    assert (len(service.asked), polling.series("a85").values.tolist()) == (2, [5.0, 1.0])


def test_daily_totals_move_to_the_days_end_and_the_open_day_waits(polling, service):
    data = [["2030-01-04T09:00:00.000Z", 21.6, 50], ["2030-01-05T09:00:00.000Z", 0.4, 254]]
    service.answer = [{"columns": COLUMNS, "data": data}]
    stored = polling.start(site(service, minutes=1440)).series()
    assert (iso(stored.times_s[0]), stored.values.tolist()) == ("2030-01-05T09:00:00Z", [21.6])
    assert not polling.rejections


def test_bad_rows_block_nothing_and_are_quarantined_once(polling, service):
    data = [
        [50, 0.2, "2030-01-05T18:00:00+10:00"],
        [-1, None, "2030-01-05T08:15:00Z"],
        [254, -0.2, "2030-01-05T08:30:00Z"],
        [254, 9999, "2030-01-05T08:35:00Z"],
        [254, float("nan"), "2030-01-05T08:45:00Z"],
        [150, 7.0, "2030-01-05T09:00:00Z"],
        [254, 0.6, "yesterday"],
        [254, 0.8, "2030-01-05T15:00:00Z"],
        "noise",
        [254, "0.4", "2030-01-05T09:15:00Z"],
    ]
    service.answer = [{"columns": "Quality Code,Value,Timestamp", "data": data}]
    text = site(service, refused_quality_codes=[150])
    stored = polling.start(text).wait(15).start(text).wait(15).series()
    assert (stored.values.tolist(), iso(stored.times_s[0])) == ([0.2, 0.4], "2030-01-05T08:00:00Z")
    causes = [
        "negative",
        "no data",
        "nan",
        "quality code, 150",
        "not a time",
        "future",
        "not a time",
    ]
    for rejection, cause in zip(polling.rejections, causes, strict=True):
        assert cause in rejection.reason
        assert rejection.clock_fault == (cause == "future")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"<ExceptionReport><ExceptionText>Bad path</ExceptionText></ExceptionReport>", "Bad path"),
        ({"type": "error", "code": "TooManyResults", "message": "Too many"}, "says: Too many"),
        ([], "0 series match ts_path 1/115329/RE/15m.Total"),
        ([{"columns": "Timestamp", "data": []}], "no Timestamp and Value"),
        ([{"columns": COLUMNS, "data": []}], "no recent readings"),
        (b'[{"columns": "Timesta', "not JSON"),
    ],
)
def test_an_error_sent_as_success_is_a_fault(polling, service, answer, cause):
    service.answer = answer
    assert cause in polling.start(site(service)).faults["a83: rain-1 polling"]
    service.answer = kiwis({NOW_S: 0.2})
    assert not polling.wait(1).faults


def test_a_token_is_reused_until_it_is_refused(polling, service, monkeypatch):
    monkeypatch.setenv("TEST_KIWIS_KEY", "a2V5")
    valid = ["first"]

    def answer(asked):
        given = asked.headers["Authorization"]
        if asked.path == "/token":
            assert (given, asked.body) == ("Basic a2V5", b"grant_type=client_credentials")
            return {"access_token": valid[0], "expires_in": 86400}
        return kiwis({NOW_S: 1})(asked) if given == f"Bearer {valid[0]}" else Answer(status=401)

    service.answer = answer
    polling.start(site(service, key_env="TEST_KIWIS_KEY", token_url=f"{service.url}/token")).wait(
        15
    )
    valid[0] = "second"
    polling.wait(15).wait(1)
    assert [asked.path for asked in service.asked] == ["/token", "/", "/", "/", "/token", "/"]
    assert not polling.faults


def test_the_environment_agencys_full_page_is_followed_by_the_next(polling, service, records):
    sample = json.loads(
        (records / "formats/ea-flood-monitoring/readings_3680_rain.json").read_text()
    )
    last = {"items": {"dateTime": "2024-03-22T01:30:00Z", "value": 1.0}}
    service.answer = lambda asked: {"0": sample, "100": last}[asked.query["_offset"]]
    polling.now_s = parse_instant("2024-03-23T03:00Z")
    stored = polling.start(site(service, "environment_agency", station=3680)).series()
    assert (len(stored), stored.values.sum()) == (101, pytest.approx(5.6 + 1.0))
    measure = "3680-rainfall-tipping_bucket_raingauge-t-15_min-mm"
    assert service.asked[0].path == f"/id/measures/{measure}/readings"


def test_a_lost_page_stores_nothing_that_would_hide_the_hole(polling, service):
    first = {"meta": {"limit": 1}, "items": [{"dateTime": NOW, "value": 1.0}]}
    service.answer = lambda asked: first if asked.query["_offset"] == "0" else Answer(status=503)
    assert not len(polling.start(site(service, "environment_agency")).series())


def test_conflicting_values_are_refused_and_absent_ones_are_gaps(polling, service):
    values = [{"value": [0.2, 0.2]}, {"value": [0.2, 9.0]}, {}]
    items = [{"dateTime": iso(NOW_S - 900 * n)} | each for n, each in enumerate(values)]
    service.answer = {"items": items}
    assert polling.start(site(service, "environment_agency")).series().values.tolist() == [0.2]
    assert ["conflicting" in each.reason for each in polling.rejections] == [True]


def test_a_logger_files_rows_are_given_again_if_they_could_not_be_stored(polling, tmp_path):
    file = tmp_path / "logger.csv"
    file.write_text("time,rain_mm\n2030-01-05T09:30:00Z,0.2\n2030-01-05T09:45:00Z,0.4\n")
    polling.start(site_with(gauge(), source_table("sensors", kind="file", path=str(file))))
    with file.open("a") as logger:
        logger.write("2030-01-05T09:50:00Z,0.6\n2030-01-05T10:00:00Z,0.8\n")
    polling.store_problem = "the disk is full"
    assert "the disk is full" in polling.wait(1).faults["a83: rain-1 file"]
    polling.store_problem = None
    assert (polling.wait(1).series().values.tolist(), polling.faults) == ([0.2, 0.4, 0.6, 0.8], {})


def test_a_restart_does_not_quarantine_a_files_bad_row_again(polling, tmp_path, database):
    file = tmp_path / "logger.csv"
    file.write_text("time,rain_mm\n2030-01-05T09:30:00Z,0.2\n2030-01-05T09:45:00Z,#?\n")
    watching = site_with(gauge(), source_table("sensors", kind="file", path=str(file)))
    (bad,) = polling.start(watching).rejections
    with database.write() as db:
        quarantine.add(db, [(NOW_S, bad)])
    assert polling.start(watching).rejections == [bad]


def test_a_history_cut_short_shows_a_live_gauge_and_is_completed_later(polling, service):
    service.answer = kiwis({NOW_S - 60 * DAY_S: 9.0, NOW_S: 0.2})
    polling.store_problem = "the disk is full"
    assert "the disk is full" in polling.start(site(service)).faults["a83: rain-1 polling"]
    assert polling.series().times_s.tolist() == [NOW_S]
    polling.store_problem = None
    assert (polling.start(site(service)).series().values.tolist(), polling.faults) == ([9, 0.2], {})


def test_backfill_splits_by_time_and_goes_on_after_a_failure(tmp_path, service):
    start_s = parse_instant("2015-01-01")
    healthy = kiwis({start_s + day * DAY_S: 2.0 for day in range(-5, 400)})
    busy = Answer({"message": "Credit limit exceeded"}, 429, {"Retry-After": "7200"})
    service.answer = lambda asked: healthy(asked) if len(service.asked) != 2 else busy
    config = write_deployment(tmp_path, site(service))
    command = ("backfill", config, "a83", "rain-1", "--from", "2015-01-01", "--until", "2016-01-01")
    failed = slopewatch(*command)
    assert failed.returncode == 1
    # 20,000 quarter hours are 208 days and 8 hours.
    assert "wait of 2 h. What came is stored; go on with --from 2015-07-28T08:00" in failed.stderr
    again = slopewatch(*command)
    assert again.stdout == "a83 rain-1: 365 readings, 156 new or revised, 0 quarantined\n"


def test_backfill_refuses_a_gauge_that_is_no_agencys(tmp_path):
    config = write_deployment(tmp_path, site_with(gauge()))
    result = slopewatch("backfill", config, "a83", "rain-1", "--from", "2015-01-01")
    assert result.returncode == 2
    assert "has no source of kind kiwis or environment_agency" in result.stderr
