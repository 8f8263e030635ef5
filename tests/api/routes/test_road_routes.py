"""Routes over HTTP."""

import pytest

from tests.support.routes import coast
from tests.support.served import Served


@pytest.fixture
def served(tmp_path):
    with Served(tmp_path, *coast()) as service:
        yield service


def test_routes_are_listed_apart_from_sites(served):
    served.reading("00:15", 25, site="coast")
    anyone = served.client()
    sites, (route,) = (anyone.get(f"/api/v1/{kind}").json() for kind in ("sites", "routes"))
    assert route == anyone.get("/api/v1/routes/coast").json()
    assert [each["id"] for each in sites] == route["sites"] == ["km-12", "km-14"]
    assert (route["level"], route["road_state"]) == ("warning", "open")
    assert route["pir_per_trip"] == pytest.approx(sum(each["pir_per_trip"] for each in sites))
    assert [sign["wanted"] for sign in route["signs"]] == ["on", "on"]
    assert anyone.get("/api/v1/routes/km-12").status_code == 404

    (line,) = anyone.get("/api/v1/routes.geojson").json()["features"]
    points = anyone.get("/api/v1/sites.geojson").json()["features"]
    assert [each["geometry"]["type"] for each in (line, *points)] == [
        "LineString",
        "Point",
        "Point",
    ]
    longitudes, latitudes = zip(*line["geometry"]["coordinates"], strict=True)
    assert (set(longitudes), latitudes) == ({-4.84}, tuple(sorted(latitudes)))


def test_only_an_operator_closes_a_route_and_the_public_sees_no_note(served):
    body = {"state": "closed", "note": "a private note"}
    assert served.client("viewer").post("/api/v1/routes/coast/road", json=body).status_code == 403
    operator = served.client("operator")
    assert operator.post("/api/v1/routes/coast/road", json=body).json()["road_state"] == "closed"
    for path in ("routes", "sites", "sites/km-12"):
        assert "private" not in served.client().get(f"/api/v1/{path}").text
    site = operator.get("/api/v1/sites/km-12").json()
    assert (site["road_state"], site["road"]["imposed_by"]) == ("closed", ["coast"])
    reopen = {"state": "open", "note": "inspected"}
    assert operator.post("/api/v1/sites/km-12/road", json=reopen).status_code == 409
    assert operator.post("/api/v1/routes/coast/road", json=reopen).json()["road_state"] == "open"


def test_a_routes_devices_are_worked_through_its_address(served):
    operator, base = served.client("operator"), "/api/v1/routes/coast"
    lapsing = {"reason": "works", "hours": 2}
    held = operator.put(f"{base}/signs/north/override", json={"state": "on", **lapsing}).json()
    assert [sign["wanted"] for sign in held["signs"]] == ["on", "off"]
    assert operator.delete(f"{base}/signs/north/override").json()["signs"][0]["wanted"] == "off"
    out = operator.put(f"{base}/sensors/rain-1/suspension", json=lapsing).json()
    assert out["sensors"][0]["state"] == "out_of_service"
    back = operator.delete(f"{base}/sensors/rain-1/suspension").json()
    assert back["sensors"][0]["state"] == "never_reported"
    assert operator.post(f"{base}/road/decline", json={"reason": "none"}).status_code == 409


def test_a_routes_assessment_is_the_sum_of_its_sites(served):
    viewer = served.client("viewer")
    found = viewer.get("/api/v1/routes/coast/assessment").json()
    assert found["pll_per_year"] == pytest.approx(2 * 4.083e-3, rel=2e-3)  # Wong & Winter 2018
    for part in ("assessment", "choices", "outlook", "evaluations", "landslides.csv"):
        assert viewer.get(f"/api/v1/sites/coast/{part}").status_code < 500
