import csv
import io
import json

import pytest

from slopewatch.domain.landslides import Landslide
from slopewatch.ingest.records.event_lists import read_events
from tests.support.duty import at
from tests.support.served import USERS

A83 = "/api/v1/sites/a83"
NOTE = "=1+1 <b>Mòr</b>"


def test_a_closure_from_advice_to_reopening_is_audited_under_each_name(served):
    served.storm()
    operator, program = served.signed_in("operator"), served.client("operator")
    waiting = operator.get("/api/v1/alerts?unacknowledged=true&site=a83").json()["items"]
    (alert,) = (each for each in waiting if each["kind"] == "level")
    answered = operator.post(f"/api/v1/alerts/{alert['id']}/acknowledge").json()
    assert answered["acknowledged"]["operator"] == USERS["operator"]
    assert program.get(f"/api/v1/alerts/{alert['id']}").json() == answered
    assert program.post(f"/api/v1/alerts/{alert['id']}/acknowledge").status_code == 409

    declined = operator.post(f"{A83}/road/decline", json={"reason": "ambulance", "hours": 1}).json()
    assert declined["road"]["closure_held_off"]["until"] == "2030-01-05T01:30:00Z"
    closed = program.post(f"{A83}/road", json={"state": "closed", "note": NOTE}).json()
    assert (closed["road_state"], closed["road"]["note"]) == ("closed", NOTE)
    reopening = {"state": "open", "note": "inspected"}
    refused = operator.post(f"{A83}/road", json=reopening)
    assert (refused.status_code, "accept_risk" in refused.text) == (409, True)
    assert operator.post(f"{A83}/road", json=reopening | {"accept_risk": True}).is_success

    kinds = "kind=alert_acknowledged&kind=closure_declined&kind=road_changed"
    trail = operator.get(f"/api/v1/audit.csv?{kinds}").content.decode("utf-8-sig")
    assert [(row["kind"], row["actor"]) for row in csv.DictReader(io.StringIO(trail))] == [
        ("alert_acknowledged", USERS["operator"]),
        ("closure_declined", USERS["operator"]),
        ("road_changed", "operator-token"),
        ("road_changed", USERS["operator"]),
    ]
    assert operator.get(f"/api/v1/audit.json?{kinds}").json()[2]["detail"]["note"] == NOTE


def test_nobody_sees_a_name_or_a_note_without_signing_in(served):
    served.storm()
    operator, end = served.signed_in("operator"), {"reason": "PRIVATE", "hours": 1}
    for reply in (
        operator.put(f"{A83}/signs/sign-1/override", json=end | {"state": "on"}),
        operator.post(f"{A83}/road", json={"state": "convoy", "note": "PRIVATE"}),
        operator.put(f"{A83}/sensors/rain-1/suspension", json=end),
    ):
        reply.raise_for_status()
    assert operator.get("/api/v1/sites").text.count("PRIVATE") == 3
    for client in (served.client(), served.client("forecaster")):
        for path in (A83, "/api/v1/sites", "/api/v1/sites.geojson", "/feeds/cap.atom"):
            seen = client.get(path).raise_for_status().text
            assert ("convoy" in seen, "PRIVATE" in seen, USERS["operator"] in seen) == (
                True,
                False,
                False,
            )


def test_reported_landslides_come_back_as_a_file_that_calibrate_reads(served, tmp_path):
    client = served.client("operator")
    for when in ({"time": "2029-07-01"}, {"time": "2029-07-02T10:00"}, {}):
        reported = client.post(f"{A83}/landslides", json={"note": f"{NOTE}, 2020-02-02"} | when)
        assert reported.json()["road_state"] == "closed"
    (file := tmp_path / "events.csv").write_bytes(client.get(f"{A83}/landslides.csv").content)

    summer_midnight_s = at("-188 00:00") - 3600
    instant_s = summer_midnight_s + 34 * 3600
    assert read_events(file, "Europe/London").events == (
        Landslide(summer_midnight_s, summer_midnight_s + 86400),
        Landslide(instant_s, instant_s),
        Landslide(at("00:00"), at("00:00")),
    )
    assert "\"'=1+1" in file.read_text("utf-8")


def test_invalid_settings_are_not_taken_up_and_a_past_decision_keeps_its_own(served):
    served.storm()
    admin, file = served.client("admin"), served.config.parent / "sites" / "site-0.toml"
    text = file.read_text("utf-8")
    file.write_text(text.replace("depth_mm = 20", "depht_mm = 40"), "utf-8")
    refused = admin.post("/api/v1/settings/reload")
    assert (refused.status_code, "depht_mm" in refused.text) == (422, True)
    file.write_text(text.replace("depth_mm = 20", "depth_mm = 40"), "utf-8")
    assert admin.post("/api/v1/settings/reload").status_code == 204
    served.service.loop.settle()

    def closure_depth_mm(status):
        values = admin.get(f"/api/v1/settings/{status['settings_version']}").json()
        return values["rain"]["rules"][1]["depth_mm"]

    (entry,) = admin.get("/api/v1/log?kind=closure_advised").json()["items"]
    then = admin.get(f"/api/v1/log/{entry['seq']}").json()["status"]
    assert (then["rain_24h_mm"], closure_depth_mm(then)) == (22, 20)
    assert closure_depth_mm(admin.get(A83).json()) == 40


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/v1/sites/a38/road", {"state": "closed", "note": "x"}, 404, "include: a83"),
        (f"{A83}/road", {"state": "shut", "note": "x"}, 422, "state: input should be 'open'"),
        (f"{A83}/road", {"state": "closed", "note": " "}, 422, "a note is required"),
        (f"{A83}/road", {"state": "closed", "note": "x" * 2001}, 422, "2000 characters"),
        (f"{A83}/road", {"state": "closed", "note": "\ud800"}, 422, "note: "),
        (f"{A83}/road", {"state": "open", "note": "x", "accept_risk": "no"}, 422, "accept_risk"),
        (f"{A83}/road", {"state": "open", "note": "x"}, 409, "already open"),
        (f"{A83}/road", {"note": "x" * 70_000}, 413, "65,536 bytes"),
        (f"{A83}/road", b'{"state": ', 422, "not JSON"),
        (f"{A83}/road", b"[" * 50_000, 400, "parsing the body"),
        (f"{A83}/road?diversion=true", {"state": "closed", "note": "x"}, 422, "takes none"),
        (f"{A83}/road", [], 422, "a JSON object"),
        (f"{A83}/road/decline", {"reason": "x", "hours": float("nan")}, 422, "hours"),
        (f"{A83}/road/decline", {"reason": "x", "hours": 169}, 422, "within 7 days"),
        (f"{A83}/road/decline", {"reason": "x", "until": "soon"}, 422, "not a date"),
        (f"{A83}/road/decline", {"reason": "x", "hours": 1, "until": "2031-01-01"}, 422, "both"),
        (f"{A83}/landslides", {"note": "x", "time": "9999-12-31"}, 422, "future"),
        (f"{A83}/landslides", {"note": "x", "time": "0001-01-02"}, 422, "before 1900"),
        (f"{A83}/landslides", {"note": "x", "time": "9999-12-31T23:59:59.9999Z"}, 422, "future"),
        ("/api/v1/alerts/99999/shelve", {"reason": "x", "hours": 1}, 404, "no alert 99999"),
        (f"/api/v1/alerts/{10**30}/acknowledge", {}, 422, "alert: "),
    ],
)
def test_bad_input_is_refused_with_its_cause(stormy, path, body, status, cause):
    reply = stormy.client("operator").post(
        path,
        content=body if isinstance(body, bytes) else json.dumps(body),
        headers={"Content-Type": "application/json"},
    )
    assert reply.status_code == status
    assert cause in reply.json()["detail"]
    assert stormy.service.status("a83").road.closure_advised


def test_with_the_store_failing_status_is_still_read_and_the_rest_is_503(served):
    operator = served.signed_in("operator")
    with served.without_table("accounts"):
        assert operator.get(A83).status_code == 200
        refused = operator.post(f"{A83}/road", json={"state": "closed", "note": "x"})
        assert (refused.status_code, str(served.config.parent) in refused.text) == (503, False)
    with served.without_table("log"):
        assert operator.get("/api/v1/audit.csv").status_code == 503
        closing = operator.post(f"{A83}/road", json={"state": "closed", "note": "x"})
        assert (closing.status_code, "The action stands" in closing.text) == (503, True)
        assert operator.get("/healthz").status_code == 503
