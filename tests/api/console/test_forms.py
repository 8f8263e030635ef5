"""Actions, as a browser without scripts sends them."""

import pytest

from slopewatch.decision.actions import ReportLandslide
from tests.support.console import parsed, submit, words
from tests.support.served import PASSWORD

SITE = "/sites/a83/actions"


@pytest.fixture
def operator(served):
    client = served.signed_in("operator")
    del client.headers["X-CSRF-Token"]  # the form carries it
    return client


def test_each_action_asks_first_takes_effect_and_is_logged_by_name(served, operator):
    served.storm()
    alert = operator.get("/api/v1/alerts").json()["items"][0]

    def logged():
        items = operator.get("/api/v1/log").json()["items"]
        return sum(each["actor"] == "duty-operator" for each in items)

    def do(address, **typed):
        before = logged()
        operator.get(address)
        assert logged() == before
        assert submit(operator, address, note="as agreed", **typed).status_code == 303
        assert logged() > before
        return served.service.status("a83")

    do(f"/alerts/shelve?alert={alert['id']}")
    assert do(f"{SITE}/decline").road.closure_held_off.reason == "as agreed"
    assert do(f"{SITE}/override?sign=sign-1", state="off").signs[0].wanted == "off"
    assert do(f"{SITE}/release?sign=sign-1").signs[0].wanted == "on"
    assert do(f"{SITE}/suspend?sensor=rain-1").sensors[0].state == "out_of_service"
    assert do(f"{SITE}/restore?sensor=rain-1").sensors[0].state != "out_of_service"
    assert do(f"{SITE}/restrict", state="convoy").road_state == "convoy"
    assert do(f"{SITE}/landslide").road_state == "closed"
    assert do(f"{SITE}/reopen", state="single_lane", accept_risk="on").road_state == "single_lane"
    assert do(f"{SITE}/close", diversion="on").road.diversion


def test_a_refused_form_says_why_and_keeps_what_was_typed(served, operator):
    served.storm()
    submit(operator, f"{SITE}/close", note="flooding")
    for action, typed, status, cause in [
        ("reopen", {}, 409, "accept"),
        ("restrict", {"state": "convoy"}, 409, "road is closed"),
        ("override?sign=sign-1", {"state": "on", "hours": "nan"}, 422, "how many hours"),
        ("override?sign=sign-1", {"state": "on", "hours": "1e300"}, 422, "days"),
        ("landslide", {"time": "soon"}, 422, "soon"),
    ]:
        page = parsed(submit(operator, f"{SITE}/{action}", note="</textarea>long", **typed), status)
        assert cause in words(page.find(".//form/p[@role='alert']"))
        assert page.find(".//textarea").value.strip() == "</textarea>long"
    assert served.service.status("a83").road_state == "closed"


def test_a_road_is_not_reopened_on_a_page_from_before_a_landslide(served, operator):
    submit(operator, f"{SITE}/close", note="works")
    form = dict(parsed(operator.get(f"{SITE}/reopen")).find(".//main//form").form_values())
    served.service.operations.act("a83", ReportLandslide("site-admin", "debris on the road"))
    reply = operator.post(f"{SITE}/reopen", data=form | {"note": "works are over"})
    assert "changed while you were writing" in words(parsed(reply, 409))
    assert served.service.status("a83").road_state == "closed"


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [("/log?site=a83", "/log?site=a83"), ("//example.invalid", "/"), ("/\\example.invalid", "/")],
)
def test_signing_in_leads_back_to_our_own_pages_only(stormy, wanted, reached):
    credentials = {"name": "viewer-1", "password": PASSWORD}
    reply = stormy.client().post("/sign-in", params={"next": wanted}, data=credentials)
    assert (reply.status_code, reply.headers["location"]) == (303, reached)
