import json
from dataclasses import replace

import pytest
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from slopewatch.domain.errors import InputError
from slopewatch.domain.times import parse_instant
from slopewatch.ingest.forecasts.services import address
from slopewatch.runtime.jobs.polling import schedule_polls
from slopewatch.settings.files import load_settings
from slopewatch.settings.rain.forecast import OpenMeteoSource
from tests.support.processes import eventually
from tests.support.sites import write_deployment
from tests.support.web_services import Answer, Polling, WebService, site_with, source_table

NOW = "2030-01-05T10:00:00Z"
WET = {
    "utc_offset_seconds": 0,
    "hourly_units": {"precipitation": "mm"},
    "hourly": {
        "time": [parse_instant(NOW) + 3600 * hour for hour in range(72)],
        "precipitation": [2.0] * 72,
    },
}


@pytest.fixture
def service():
    with WebService(WET) as running:
        yield running


@pytest.fixture
def polling(tmp_path, database):
    return Polling(tmp_path, database, NOW)


def site(service, kind="open_meteo", **keys):
    return site_with(source_table("rain_forecast", kind=kind, url=service.url, **keys))


def spread(polling, service, count, apart_deg=0.05, **keys):
    """Start with copies of one site, each further north."""
    settings = load_settings(write_deployment(polling.folder, site(service, **keys)))
    first = settings.site("a83")
    sites = {
        f"s{n}": first.model_copy(update={"id": f"s{n}", "latitude_deg": 10 + n * apart_deg})
        for n in range(count)
    }
    return polling.start_with(replace(settings, sites=sites))


def test_a_forecast_is_fetched_at_once_and_then_hourly(polling, service):
    polling.start(site(service)).wait(59)
    assert polling.forecasts["a83"].members_mm.sum() == 144
    (asked,) = service.asked
    assert asked.query == {
        "latitude": "56.2200",
        "longitude": "-4.8400",
        "hourly": "precipitation",
        "timezone": "GMT",
        "timeformat": "unixtime",
        "forecast_days": "4",
    }
    polling.wait(1)
    assert len(service.asked) == 2


def test_the_scheduler_polls_by_itself_and_a_hung_service_holds_up_no_other(polling, service):
    with WebService(Answer(stalls="silent")) as hung:
        config = write_deployment(
            polling.folder, site(hung, timeout_s=200).replace('"a83"', '"hung"', 1), site(service)
        )
        scheduler = BackgroundScheduler(executors={"polls": ThreadPoolExecutor(2)}, timezone="UTC")
        settings = load_settings(config)
        schedule_polls(scheduler, settings, polling.database, polling, lambda: polling.now_s)
        scheduler.start()
        try:
            eventually(lambda: hung.asked and "a83" in polling.forecasts)
            assert all(job.id.startswith("poll:") for job in scheduler.get_jobs())
        finally:
            hung.closing.set()
            scheduler.shutdown()


def test_sites_at_one_place_share_a_request(polling, service):
    spread(polling, service, 4, apart_deg=0.001)
    assert (len(service.asked), len(polling.forecasts)) == (1, 4)


def test_a_restart_asks_for_nothing_extra(polling, service):
    polling.start(site(service)).wait(10).start(site(service))
    assert len(service.asked) == 1


def test_a_clock_put_back_does_not_stop_the_polls(polling, service):
    polling.start(site(service)).wait(-24 * 60)
    assert len(service.asked) == 2


def test_met_norway_is_told_who_asks_and_not_asked_before_it_expires(polling, service, records):
    sample = json.loads(
        (records / "formats/met-norway/new_york_compact_with_headers.json").read_text()
    )
    headers = {name: sample["headers"][name] for name in ("Date", "Expires", "Last-Modified")}
    service.answer = Answer(sample["data"], headers=headers)
    polling.now_s = parse_instant("2020-07-20T11:44:31Z")
    text = site(service, "met_norway", contact="roads@example.org", poll_minutes=10)
    polling.start(text).wait(30).start(text)  # it expires after 30 min 22 s
    (first,) = service.asked
    assert first.headers["User-Agent"].endswith("(roads@example.org)")
    assert first.query == {"lat": "56.2200", "lon": "-4.8400"}
    service.answer = Answer(status=304)
    polling.wait(1)
    assert service.asked[1].headers["If-Modified-Since"] == "Mon, 20 Jul 2020 11:44:31 GMT"
    assert polling.forecasts["a83"].members_mm.sum() == pytest.approx(9.2)
    assert not polling.faults


def test_the_met_office_waits_for_its_key(polling, service, records, monkeypatch):
    service.answer = (records / "formats/met-office-datahub/hourly.json").read_bytes()
    polling.now_s = parse_instant("2024-02-15T20:00Z")
    polling.start(site(service, "met_office", key_env="TEST_OFFICE_KEY"))
    assert "TEST_OFFICE_KEY is not set" in polling.faults["Met Office"]
    monkeypatch.setenv("TEST_OFFICE_KEY", "s3cret")
    polling.wait(1)
    assert service.asked[0].headers["apikey"] == "s3cret"
    assert (polling.forecasts["a83"].source, polling.faults) == ("Met Office", {})


def test_open_meteo_hosts_follow_the_product_and_the_key():
    assert address(OpenMeteoSource()) == "https://api.open-meteo.com/v1/forecast"
    paid = OpenMeteoSource(kind="open_meteo_ensemble", key_env="KEY")
    assert address(paid) == "https://customer-ensemble-api.open-meteo.com/v1/ensemble"


def test_an_outage_backs_off_and_is_one_fault_for_all_sites(polling, service):
    service.answer = Answer(b"down", 503)
    spread(polling, service, 5)
    assert not polling.faults
    asked_at = []
    for minute in range(1, 16):
        before = len(service.asked)
        polling.wait(1)
        asked_at += [minute] * (len(service.asked) - before)
    assert asked_at == [1, 3, 7, 15]
    assert polling.faults == {"Open-Meteo": "HTTP 503 down"}
    service.answer = WET
    eventually(lambda: len(polling.wait(16).forecasts) == 5)
    assert not polling.faults


def test_retry_after_holds_every_site_even_across_a_restart(polling, service):
    service.answer = Answer({"reason": "Hourly limit"}, 429, {"Retry-After": "3600"})
    spread(polling, service, 3).wait(30).start_with(polling.settings).wait(29)
    assert (len(service.asked), polling.faults) == (1, {"Open-Meteo": "HTTP 429 Hourly limit"})
    service.answer = WET
    assert polling.wait(1).forecasts


@pytest.mark.parametrize("status", [400, 500])
def test_one_failing_place_is_its_own_fault_and_starves_no_other(polling, service, status):
    broken = Answer({"reason": "No data here"}, status)
    service.answer = lambda asked: broken if asked.query["latitude"] == "10.0000" else WET
    spread(polling, service, 3).wait(1).wait(2).wait(4)
    assert sorted(polling.forecasts) == ["s1", "s2"]
    assert polling.faults == {"s0: forecast polling": f"Open-Meteo: HTTP {status} No data here"}


def test_a_source_taken_out_leaves_no_fault(polling, service):
    service.answer = Answer(b"{}")
    assert "a83: forecast polling" in polling.start(site(service)).faults
    assert not polling.start(site_with()).faults


def test_a_thousand_places_are_not_all_asked_for_at_once(polling, service):
    spread(polling, service, 1000).wait(0).wait(0)
    assert 0 < len(service.asked) <= 10
    assert not polling.faults  # each every 2.7 hours, which is still fresh


def test_an_ensemble_counts_as_a_call_for_every_ten_members(polling, service):
    members = {f"precipitation_member{n:02}": [1.0] * 72 for n in range(1, 40)}
    service.answer = WET | {
        "hourly": WET["hourly"] | members,
        "hourly_units": dict.fromkeys(["precipitation", *members], "mm"),
    }
    polling.start(site(service, "open_meteo_ensemble", calls_per_day=8))
    assert service.asked[0].query["models"] == "ecmwf_ifs025"
    assert polling.forecasts["a83"].members_mm.shape == (40, 72)
    assert "only every 13.3 h" in polling.faults["Open-Meteo allowance"]  # 24 h × 4 / 7.2


def test_the_daily_allowance_is_kept_and_a_shortfall_reported(polling, service):
    spread(polling, service, 6, calls_per_day=12)
    for _ in range(13):  # to 23:00, with a restart every hour
        polling.wait(60).start_with(polling.settings)
    assert len(service.asked) == 6  # 6 a round at 10.8 a day is a round every 13.3 hours
    assert "only every 13.3 h" in polling.faults["Open-Meteo allowance"]


def test_failures_cannot_overspend_the_day(polling, service):
    service.answer = Answer(status=503)
    polling.start(site(service, calls_per_day=3, poll_minutes=600))
    for _ in range(10):
        polling.wait(30)
    assert len(service.asked) == 3
    assert "is spent" in polling.faults["Open-Meteo allowance"]
    service.answer = WET
    assert polling.wait(10 * 60).forecasts
    assert not polling.faults


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"kind": "met_norway"}, "contact: this key is required"),
        ({"kind": "met_norway", "contact": "a\r\nb: c"}, "on one line"),
        ({"kind": "open_meteo", "url": "https://host/v1?apikey=x"}, "secrets go in"),
        ({"kind": "open_meteo", "url": "host/v1"}, "write https://host/path"),
        ({"kind": "open_meteo", "poll_minutes": 720}, "go stale before"),
    ],
)
def test_bad_settings_say_what_to_do(tmp_path, keys, advice):
    config = write_deployment(tmp_path, site_with(source_table("rain_forecast", **keys)))
    with pytest.raises(InputError, match=advice):
        load_settings(config)
