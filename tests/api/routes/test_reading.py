"""Status, history, risk and the feeds."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from types import SimpleNamespace

import pytest
from lxml import etree, html

from slopewatch.domain.readings import Reading
from slopewatch.settings.files import EXAMPLES
from slopewatch.store import readings
from tests.support.duty import at
from tests.support.served import STORMY_SITE, Served

A83 = "/api/v1/sites/a83"


def all_pages(client, path, **query):
    found = []
    while True:
        page = client.get(path, params=query).raise_for_status().json()
        found += page["items"]
        if page["next"] is None:
            return found
        query["cursor"] = page["next"]


def test_the_list_and_the_map_follow_a_change(served):
    client = served.client()

    def levels():
        (site,) = client.get("/api/v1/sites").json()
        (feature,) = client.get("/api/v1/sites.geojson").json()["features"]
        longitude, latitude = feature["geometry"]["coordinates"]
        assert (round(longitude), round(latitude)) == (-5, 56)
        return site["level"], feature["properties"]["level"]

    assert levels() == ("normal", "normal")
    served.storm()
    assert levels() == ("closure", "closure")


def test_pages_of_one_give_the_same_rows_even_where_they_share_an_instant(served):
    served.storm()
    client = served.client("operator")
    for state in ("closed", "convoy"):
        change = {"state": state, "note": "x", "accept_risk": True}
        client.post(f"{A83}/road", json=change).raise_for_status()
    for path in (f"{A83}/evaluations", f"{A83}/sensors/rain-1/readings", "/api/v1/log"):
        whole = client.get(path).json()
        assert (len(whole["items"]) > 1, whole["next"]) == (True, None)
        assert all_pages(client, path, limit=1) == whole["items"]

    last = all_pages(client, f"{A83}/evaluations", **{"from": "2030-01-05T00:30Z"})
    assert [row["road_state"] for row in last] == ["open", "closed", "convoy"]
    early = all_pages(client, f"{A83}/sensors/rain-1/readings", until="2030-01-05T01:30+01:00")
    assert early == [{"time": "2030-01-05T00:15:00Z", "value": 11}]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        (f"{A83}/evaluations?from=2020-01-01", 422, "366 days at most"),
        (f"{A83}/evaluations?from=2031-01-01", 422, "before until"),
        (f"{A83}/evaluations?from=2030-01-02&until=2030-01-01", 422, "before until"),
        (f"{A83}/evaluations?until=yesterday", 422, "until: 'yesterday' is not a date"),
        (f"{A83}/evaluations?limit=5001", 422, "5000"),
        (f"{A83}/evaluations?form=2030-01-01", 422, "form: unknown"),
        (f"{A83}/sensors/rain-9/readings", 404, "it has: rain-1"),
        ("/api/v1/log?site=a38", 404, "no site 'a38'"),
        ("/api/v1/alerts?site=a38", 404, "no site 'a38'"),
        (f"/api/v1/log?cursor={10**20}", 422, "cursor"),
        ("/api/v1/sites?_=1&level=warning", 422, "level: unknown"),
        ("/api/v1/log?kind=rain", 422, "kind: input should be 'level_raised'"),
        ("/api/v1/site", 404, "/api/v1/docs lists them"),
        (f"{A83}/road", 405, "does not take GET"),
        ("/api/v1/alerts/99999", 404, "no alert 99999"),
        ("/api/v1/log/99999", 404, "no log entry"),
        ("/feeds/cap/a83.xml", 404, "no CAP alert"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(stormy, path, status, cause):
    reply = stormy.client("viewer").get(path)
    assert reply.status_code == status
    assert cause in reply.json()["detail"]


def test_an_open_road_carries_the_present_risk_and_the_assessment_the_published_one(stormy):
    client = stormy.client("viewer")
    choices = {each["id"]: each for each in client.get(f"{A83}/choices").json()}
    status = client.get(A83).json()
    assert choices["open"]["pir_per_trip"] == pytest.approx(status["pir_per_trip"], rel=1e-9)
    assessed = client.get(f"{A83}/assessment").json()
    assert assessed["pir_per_trip"] == pytest.approx(1.742e-9, rel=0.002)  # at 50 mph


def test_a_slow_slide_is_classed_by_its_stored_displacement(tmp_path):
    with Served(tmp_path, (EXAMPLES / "gipuzkoa.toml").read_text("utf-8")) as served:
        client = served.client("viewer")

        def slide():
            sections = client.get("/api/v1/sites/gipuzkoa/assessment").json()["sections"]
            return next(section for section in sections if section["id"] == "C3C")

        assert slide()["measured"] is None
        half_mm_a_day = [
            Reading("gipuzkoa", "c3c-1", at("00:00") - 300 * n, -n / 576) for n in range(60 * 288)
        ]
        with served.service.database.write() as db:
            readings.add(db, half_mm_a_day)
        assert slide()["measured"] is None  # until the hour is out
        served.clock.now_s += 3600
        assert slide()["measured"]["fastest_mm_per_month"] == pytest.approx(15.2, rel=0.02)
        assert slide()["damage_class"] == "C"
        assert client.get("/api/v1/sites/gipuzkoa/choices").json() == []


def test_the_feeds_show_a_change_at_once_and_each_reader_their_own_address(served):
    client = served.client()
    calm = client.get("/feeds/cap.atom")
    unchanged = {"If-None-Match": calm.headers["etag"]}
    assert client.get("/feeds/cap.atom", headers=unchanged).status_code == 304
    assert b"situationRecord" not in client.get("/feeds/datex2.xml").content

    served.clock.now_s = at("00:15")
    client.get("/feeds/cap.atom")
    served.reading("00:15", 11)
    assert "localhost:1/" in client.get("/feeds/cap.atom", headers={"Host": "localhost:1"}).text
    feed = etree.fromstring(client.get("/feeds/cap.atom", headers=unchanged).content)
    (link,) = feed.iterfind("{*}entry/{*}link")
    assert link.get("href").startswith(f"{served.url}/feeds/cap/")
    assert etree.fromstring(client.get(link.get("href")).content).findtext("{*}msgType") == "Alert"
    assert b"situationRecord" in client.get("/feeds/datex2.xml").content


def test_slow_queries_queue_up_and_delay_no_warning_status_feed_or_action(served):
    started, finish = [], threading.Event()

    def slow(_):
        started.append(finish.wait(60))
        return []

    served.app.state.assessments = SimpleNamespace(choices=slow)
    client = served.client("operator")
    with ThreadPoolExecutor(65) as pool:
        queries = [pool.submit(client.get, f"{A83}/choices") for _ in range(65)]
        try:
            assert next(as_completed(queries)).result().status_code == 429
            served.storm()
            assert client.get("/api/v1/sites").json()[0]["signs"][0]["wanted"] == "on"
            assert client.post(f"{A83}/road", json={"state": "closed", "note": "x"}).is_success
            assert "closed" in client.get("/feeds/cap.atom").text
        finally:
            finish.set()
    assert started == [True] * 64


def test_a_fault_of_our_own_is_json_too_and_shows_nothing_of_itself(served):
    served.app.state.assessments = None
    reply = served.client("viewer").get(f"{A83}/choices")
    assert (reply.status_code, "NoneType" in reply.json()["detail"]) == (500, False)


def test_private_health_still_gives_its_status_code(tmp_path):
    with Served(tmp_path, STORMY_SITE, http={"anonymous": []}) as served:
        served.service.loop.report("mirror", "it is down")
        served.service.loop.settle()
        assert served.client().get("/healthz").json()["faults"] == []
        assert served.client("viewer").get("/healthz").json()["faults"] == ["mirror"]


def test_the_reference_has_every_route_and_needs_nothing_from_elsewhere(stormy):
    page = html.fromstring(stormy.client().get("/api/v1/docs").text)
    assert {code.text_content() for code in page.xpath("//h3/code")} == set(
        stormy.app.openapi()["paths"]
    )
    targets = {f"#{name}" for name in page.xpath("//@id")}
    assert set(page.xpath("//@href | //@src")) - targets == {"openapi.json", "data:,"}
    assert not page.xpath("//script")
    assert re.findall("<code>|`|Page_", page.text_content()) == []


@pytest.mark.parametrize("anonymous", [["status"], []])
def test_the_openapi_document_says_who_may_call_a_route_here(tmp_path, anonymous):
    with Served(tmp_path, STORMY_SITE, http={"anonymous": anonymous}) as served:
        paths = served.client().get("/api/v1/openapi.json").json()["paths"]
    who = {each["operationId"]: each["security"] for at in paths.values() for each in at.values()}
    viewer = {"token": ["viewer"]}
    assert who["sites"] == ([{}, viewer] if anonymous else [viewer])
    assert (who["health"], who["cap_feed"], who["alerts"]) == ([{}, viewer], [viewer], [viewer])
    assert who["set_road"] == [{"token": ["operator"]}]
    assert who["reload_settings"] == [{"token": ["admin"]}]
    assert (who["push_readings"], who["open_session"]) == ([{"sensor_token": []}], [])
