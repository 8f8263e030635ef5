import pytest
from pydantic import ValidationError

from slopewatch.domain.errors import NotFoundError, RefusedError
from slopewatch.settings.notifications import NotificationSettings
from slopewatch.settings.sensors import RainGauge
from slopewatch.store import pruning
from tests.support.desk import SITE, Desk, channel

TEAM = {
    "channels": [channel("desk"), channel("works"), channel("manager")],
    "routes": [
        {"channels": ["desk"], "topics": ["road"]},
        {"channels": ["works"], "topics": ["fault"]},
        {
            "channels": ["manager"],
            "topics": ["road"],
            "min_level": "warning",
            "unacknowledged_minutes": 15,
        },
    ],
}
GAUGED = SITE.model_copy(update={"sensors": (RainGauge.model_construct(id="rain-1"),)})


def sites(count):
    return [GAUGED.model_copy(update={"id": f"s{n}", "name": f"Slope {n}"}) for n in range(count)]


def sign(wanted):
    return [{"id": "sign-1", "kind": "sign", "wanted": wanted, "fault": True}]


def go_blind(desk, site="a83"):
    desk.store(
        desk.event("sensor_fault", "rain-1", site, data_state="blind"),
        desk.event("hazard_blind", "rain", site),
    )


def see_again(desk, site="a83"):
    desk.store(
        desk.event("sensor_recovered", "rain-1", site, data_state="ok"),
        desk.event("sight_restored", "rain", site),
    )


@pytest.fixture
def desk(database):
    return Desk(database, [GAUGED], notifications=TEAM)


def test_a_warning_says_what_changed_why_the_risk_and_what_to_do_in_local_time(desk):
    desk.level("warning")
    [message] = desk.messages("desk")
    assert message.title == "A83 Rest and be Thankful: level WARNING, road open"
    for words in (
        "Fri 05 Jul 2030 12:00 BST: normal → warning",
        "62 mm in 24 h is over the limit of 50 mm",
        "next 24 h: 10%",
        "3.1e-8 a trip",
        "Patrol the road while it is light",
        f"Acknowledge alert {desk.alerts()[0].id}.",
    ):
        assert words in message.body
    assert desk.messages("works") == desk.messages("manager") == []


def test_nobody_is_sent_to_a_slope_that_is_forecast_to_fail(desk):
    soon = "2030-07-05T18:00:00Z"
    ext = {"sensor": "ext-1", "time": None, "state": "failure_forecast", "reason": "simulated"}
    raised = desk.level_event("warning", movement=[ext | {"failure_time": soon}])
    desk.store(raised, desk.event("field_check_requested", "ext-1"))
    [message] = desk.messages("desk")
    assert message.body.count("send nobody onto the slope") == 1
    assert "Patrol" not in message.body
    assert "Have the slope" not in message.body


def test_no_patrol_is_sent_in_the_dark(database):
    desk = Desk(database, at="2030-12-21T02:00:00Z", notifications=TEAM)
    desk.level("watch")
    # Midwinter sunrise in Argyll is between 08:45 and 09:00.
    assert "no patrol under the slope before Sat 21 Dec 2030 08:" in desk.messages("desk")[0].body


def test_a_rise_with_its_advice_is_one_message_and_one_alert(desk):
    rise = desk.level_event("closure", road={"closure_advised": True})
    desk.store(rise, desk.event("closure_advised"), desk.event("signs_commanded"))
    [message], [alert] = desk.messages("desk"), desk.alerts()
    assert message.brief.endswith(
        "CLOSURE ADVISED, road open. Close the road, or decline the closure with a reason."
    )
    assert message.alerts == (alert.id,)


def test_an_unanswered_warning_escalates_and_is_repeated_until_acknowledged(desk):
    desk.level("warning")
    desk.wait(14)
    assert desk.messages("manager") == []
    desk.wait(1)
    assert "NOT ACKNOWLEDGED, level WARNING" in desk.messages("manager")[0].title
    desk.wait(30)
    assert (len(desk.messages("desk")), len(desk.messages("manager"))) == (3, 1)
    desk.acknowledge(desk.alerts()[0].id, "patrol sent")
    desk.wait(120)
    assert desk.messages("desk") == desk.messages("manager") == []
    [entry] = desk.log("alert_acknowledged")
    assert (entry.actor, entry.detail["note"]) == ("duty-operator", "patrol sent")
    desk.level("normal")
    assert "level down to normal" in desk.messages("manager")[0].title
    assert desk.alerts() == []


def test_a_clock_set_back_delays_no_escalation(desk):
    desk.level("warning")
    desk.wait(10)
    desk.now_s -= 86_400
    desk.wait(4)
    assert desk.messages("manager") == []
    desk.wait(2)  # the minute in which the clock stepped is not counted
    assert "Not acknowledged after 15 min" in desk.messages("manager")[0].body


@pytest.mark.parametrize("answer", [Desk.acknowledge, lambda desk, alert: desk.shelve(alert, 600)])
def test_a_rise_needs_a_new_acknowledgement_and_a_fall_does_not(desk, answer):
    desk.level("warning")
    first = desk.alerts()[0].id
    answer(desk, first)
    desk.level("closure")
    [second] = desk.alerts(unacknowledged=True)
    with pytest.raises(RefusedError, match=f"alert {second.id} has taken its place"):
        desk.acknowledge(first)
    desk.acknowledge(second.id)
    desk.level("warning")
    assert [(alert.level, bool(alert.acknowledged)) for alert in desk.alerts()] == [
        ("warning", True)
    ]


def test_closing_the_road_answers_the_alert_but_an_automatic_closure_does_not(desk):
    desk.level("closure")
    desk.road("closed", actor="slopewatch")
    assert len(desk.alerts(unacknowledged=True)) == 1
    desk.road("convoy", note="slope inspected")
    assert desk.alerts()[0].acknowledged.operator == "duty-operator"
    assert "by duty-operator: road changed (slope inspected)" in desk.messages("desk")[-1].body


def test_a_reported_landslide_stands_until_acknowledged(desk):
    desk.happens("landslide_reported", actor="patrol", road_state="closed")
    assert "LANDSLIDE reported, road CLOSED" in desk.messages("desk")[0].title
    assert desk.acknowledge(desk.alerts()[0].id).closed


def test_a_failed_sign_is_the_desks_business_only_when_it_should_be_lit(desk):
    desk.happens("sign_fault", "sign-1", signs=sign("off"))
    desk.wait(2)
    assert (len(desk.messages("works")), len(desk.messages("desk"))) == (1, 0)
    desk.happens("sign_fault", "sign-1", signs=sign("on"))
    assert "Warn traffic by other means: sign-1" in desk.messages("desk")[0].body


def test_a_lone_gauge_going_silent_is_one_message_to_each(desk):
    go_blind(desk)
    desk.wait(60)
    [to_works], [to_desk] = desk.messages("works"), desk.messages("desk")
    assert [event.kind for event in to_works.events] == ["sensor_fault", "hazard_blind"]
    assert "Data are blind" in to_desk.body


def test_a_broker_outage_that_silences_500_gauges_is_one_message(database):
    desk = Desk(database, sites(501), notifications=TEAM)
    silenced = list(desk.settings.sites)[:500]
    desk.happens("service_fault", "broker", site=None)
    desk.acknowledge(desk.alerts()[0].id)
    for step in (go_blind, lambda desk, site: desk.level("watch", site)):
        for minute in range(15):
            for site in silenced[minute::15]:
                step(desk, site)
            desk.wait(1)
        desk.wait(165)
    assert (len(desk.messages("desk")), len(desk.messages("works"))) == (1, 1)
    assert len(desk.alerts(limit=2000)) == 1501

    desk.level("warning", "s500")
    assert [message.site for message in desk.messages("desk")] == ["s500"]
    desk.acknowledge(desk.alerts()[0].id)

    desk.happens("service_recovered", "broker", site=None)
    desk.wait(10)
    for site in silenced[1:]:
        see_again(desk, site)
    desk.wait(360, step_minutes=5)
    desk.store(*(desk.level_event("normal", site) for site in silenced[1:]))
    desk.wait(60)
    recovered, straggler = desk.messages("works")
    assert "broker" in recovered.title
    assert straggler.title.startswith("Slope 0: Still at fault since the broker outage")
    assert "Check the sensor, its power and its link" in straggler.body
    assert len(desk.messages("desk")) == 2


def test_a_broker_that_comes_and_goes_is_two_messages_and_the_last_is_true(desk):
    for _ in range(10):
        desk.happens("service_fault", "broker", site=None)
        desk.happens("service_recovered", "broker", site=None)
        desk.wait(0.5, step_minutes=0.5)
    desk.happens("service_fault", "broker", site=None)
    desk.wait(5)
    assert [each.title for each in desk.messages("desk")] == [
        "slopewatch: broker service fault"
    ] * 2


def test_a_recovery_that_was_waiting_never_arrives_after_the_next_outage(desk):
    desk.happens("service_fault", "broker", site=None)
    desk.happens("service_recovered", "broker", site=None)
    for other in ("heartbeat", "InfluxDB", "settings"):
        desk.wait(1)
        desk.happens("service_fault", other, site=None)
    desk.happens("service_fault", "broker", site=None)
    desk.wait(5)
    last = desk.messages("works")[-1]
    assert last.title == "slopewatch: broker service fault (and 3 more)"
    assert "Correct the settings" in last.body


def test_a_site_that_cannot_be_evaluated_is_the_desks_business(desk):
    desk.happens("service_fault", "evaluation")
    desk.wait(2)
    assert "its signs will not switch" in desk.messages("desk")[0].brief


def test_a_sensor_that_hovers_asks_for_one_field_check_until_the_level_rises(desk):
    for level in ("watch", "watch", "watch", "warning"):
        desk.happens("field_check_requested", "ext-1", level=level)
        desk.wait(5)
    assert [each.status.level for each in desk.messages("desk")] == ["watch", "warning"]


def test_a_watch_that_began_in_an_outage_is_told_once_it_has_another_cause(desk):
    desk.happens("service_fault", "broker", site=None)
    desk.level("watch", data_state="blind")
    desk.happens("service_recovered", "broker", site=None)
    desk.wait(45)
    assert [message.site for message in desk.messages("desk")] == [None, None]
    moving = {"sensor": "ext-1", "time": None, "state": "accelerating", "reason": ""}
    desk.states["a83"] |= {"data_state": "ok", "movement": [moving]}
    desk.wait(15)
    with desk.database.write() as db:
        desk.notifier.escalate(db, desk.now_s + 1800, {"a83": desk.status("a83")})
    assert "now has another cause" in desk.messages("desk")[0].body


def test_an_outage_that_never_ends_does_not_hide_faults_for_ever(desk):
    desk.happens("service_fault", "broker", site=None)
    go_blind(desk)
    desk.wait(13 * 60, step_minutes=30)
    assert "rain-1 sensor fault" in desk.messages("works")[-1].body


def test_a_site_lost_in_a_storm_is_told_of_even_in_an_outage(desk):
    desk.level("warning")
    desk.happens("service_fault", "broker", site=None)
    go_blind(desk)
    desk.wait(2)
    assert "hazard blind" in desk.messages("desk")[-1].title


def test_a_watch_for_movement_at_a_blind_site_is_never_held(desk):
    desk.happens("service_fault", "broker", site=None)
    moving = {"sensor": "ext-1", "time": None, "state": "accelerating", "reason": ""}
    desk.level("watch", data_state="blind", movement=[moving])
    assert "level watch" in desk.messages("desk")[-1].title


def test_gauges_lost_over_a_quarter_of_an_hour_with_no_known_cause_are_one_message(database):
    desk = Desk(database, sites(60), notifications=TEAM)
    for site in desk.settings.sites:
        go_blind(desk, site)
        desk.wait(0.25, step_minutes=0.25)
    desk.wait(30)
    [message] = desk.messages("works")
    assert message.title == "slopewatch: 60 sites, hazards blind: 60, sensor faults: 60"
    assert "and 100 more" in message.body
    assert len(message.events) == 120


def test_faults_that_never_stop_coming_are_still_sent(database):
    desk = Desk(database, sites(21), notifications=TEAM)
    for site in desk.settings.sites:
        go_blind(desk, site)
        desk.wait(1)
    assert len(desk.messages("works")) == 1


@pytest.mark.parametrize(("state", "to_works"), [("silent", 0), ("clock_wrong", 1)])
def test_a_silence_that_is_over_before_it_is_told_troubles_nobody(desk, state, to_works):
    desk.happens("sensor_fault", "rain-1", detail={"state": state})
    desk.happens("hazard_blind", "rain")
    see_again(desk)
    desk.wait(5)
    assert (len(desk.messages("desk")), len(desk.messages("works"))) == (0, to_works)


def test_a_title_says_how_many_signs_have_failed(desk):
    signs = [{"id": name, "kind": "sign", "wanted": "on", "fault": True} for name in "abc"]
    desk.store(*(desk.event("sign_fault", name, signs=signs) for name in "abc"))
    assert "3 sign faults" in desk.messages("desk")[0].title


def test_a_road_alert_takes_its_sites_held_news_with_it(desk):
    go_blind(desk)
    desk.level("warning")
    [message] = desk.messages("desk")
    assert [event.kind for event in message.events] == ["hazard_blind", "level_raised"]
    desk.wait(10)
    assert desk.messages("desk") == []


def test_a_shelf_silences_a_fault_that_comes_and_goes_and_then_expires(desk):
    desk.happens("sensor_fault", "rain-1")
    desk.wait(2)
    desk.messages("works")
    desk.shelve(desk.alerts()[0].id, 60)
    desk.happens("sensor_recovered", "rain-1")
    desk.wait(2)
    assert len(desk.messages("works")) == 1
    for kind in ("sensor_fault", "sensor_recovered", "sensor_fault"):
        desk.happens(kind, "rain-1")
        desk.wait(10)
    assert desk.messages("works") == desk.alerts(unacknowledged=True) == []
    desk.wait(30)
    assert "Its shelf has run out" in desk.messages("works")[0].title
    assert len(desk.alerts(unacknowledged=True)) == 1


def test_actions_that_make_no_sense_are_refused(desk):
    desk.level("warning")
    alert_id = desk.alerts()[0].id
    for unknown in (999, -1, 10**30):
        with pytest.raises(NotFoundError):
            desk.acknowledge(unknown)
    for minutes in (0, 73 * 60, float("nan"), float("inf")):
        with pytest.raises(RefusedError, match="within 72 h"):
            desk.shelve(alert_id, minutes)
    desk.acknowledge(alert_id)
    with pytest.raises(RefusedError, match="duty-operator has acknowledged"):
        desk.acknowledge(alert_id)


def test_routes_choose_by_site_and_level(database):
    routes = [{"channels": ["desk"], "sites": ["s1"], "min_level": "warning"}]
    desk = Desk(database, sites(2), notifications={"channels": [channel("desk")], "routes": routes})
    for level in ("watch", "warning", "watch"):
        desk.level(level, "s0")
        desk.level(level, "s1")
    assert [message.title for message in desk.messages("desk")] == [
        "Slope 1: level WARNING, road open",
        "Slope 1: level down to watch, road open",
    ]


def test_alerts_exist_with_no_channel_and_closed_ones_are_pruned(database):
    desk = Desk(database)
    desk.level("watch")
    desk.level("warning")
    desk.wait(60)
    assert sum(pruning.ended_alerts_and_deliveries(database, desk.now_s)) == 1
    assert [alert.level for alert in desk.alerts(include_closed=True)] == ["warning"]


def test_alerts_of_a_retired_sensor_close_when_the_settings_are_loaded(desk):
    desk.happens("sensor_fault", "rain-1")
    desk.configure([SITE], notifications=TEAM)
    desk.happens("settings_loaded", site=None)
    assert desk.alerts() == []


def test_an_exercise_says_so(database):
    desk = Desk(database, exercise=True, notifications=TEAM)
    desk.level("warning")
    [message] = desk.messages("desk")
    assert message.exercise
    assert all("exercise" in text.lower()[:20] for text in (message.title, message.body))
    assert message.brief.startswith("EXERCISE")


def test_an_event_that_cannot_be_routed_or_worded_is_still_stored_and_sent(database):
    nowhere = SITE.model_copy(update={"timezone": "Nowhere/Land"})
    desk = Desk(database, [nowhere], notifications=TEAM)
    desk.happens("level_lowered", summary="no detail at all")
    assert len(desk.log()) == 1
    assert desk.messages("works")[0].title == "a83: no detail at all"


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"routes": [{"channels": ["desk"]}]}, "names the channel 'desk'"),
        ({"channels": [channel("a"), channel("a")]}, "2 channels are named"),
        ({"channels": [channel("a", kind="webhook")]}, "add key_env"),
        ({**TEAM, "routes": TEAM["routes"][:2]}, "no route leads to the channel 'manager'"),
    ],
)
def test_settings_that_would_leave_somebody_untold_are_refused(table, problem):
    with pytest.raises(ValidationError, match=problem):
        NotificationSettings(**table)
