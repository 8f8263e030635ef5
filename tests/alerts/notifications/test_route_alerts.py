"""Timelines of simulated storms on a route, through the real loop to the outbox."""

import json
import math
import sqlite3
from contextlib import ExitStack, closing, contextmanager

import pytest

from slopewatch.alerts.notifications.message import Notification
from slopewatch.alerts.notifications.unstored import Unstored
from slopewatch.decision.actions import DeclineClosure, ReportLandslide, SetRoad
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import RoadState
from slopewatch.domain.times import HOUR_S
from slopewatch.runtime.snapshots import Setup
from slopewatch.settings.files import load_settings
from slopewatch.store import alerts
from tests.support.duty import Duty, at
from tests.support.road import Road, own_gauges
from tests.support.routes import SIGNS, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, extensometer, gauge, rule

HOLD = "[ladder]\nhold_hours = 0.5\n"
AUTOMATIC = '[closure]\nmode = "automatic"\n'
THREE = ("km-1", "km-2", "km-3")
TWELVE = tuple(f"km-{n}" for n in range(1, 13))
# In an hour, km-N goes to watch at 10 N mm, to warning at 10 N + 5 and to closure at 10 N + 40.
STEPS_MM = {"watch": 0, "warning": 5, "closure": 40}


def slope(name, *tables, mm=None, owner="coast"):
    km = int(name[3:])
    rules = (rule((mm or 10 * km) + more, 1, level) for level, more in STEPS_MM.items())
    sensor = f'[[sensors]]\nid = "rain-1"\nuse = "{owner}/rain-1"\n'
    sensor = gauge() if owner == name else sensor
    return member(name, CLIMATE, *rules, HOLD, RULES_ONLY, sensor, *tables, km=km)


def listed(channel, **keys):
    lines = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    return (
        f'[[notifications.channels]]\nid = "{channel}"\nurl_env = "URL"\n'
        f'[[notifications.routes]]\nchannels = ["{channel}"]\n{lines}'
    )


DESK = listed("desk")
CREW = listed("crew", sites=["km-2"])
MANAGER = listed("manager", min_level="warning", unacknowledged_minutes=20)


class Coast(Duty):
    def __init__(self, folder, *files, extra=DESK, owner="coast"):
        self.owner, self.from_memory = owner, []
        super().__init__(folder, *files, extra=extra)
        self._unstored = Unstored(self.settings)
        self.falls(0)
        self.news(), self.news("crew")

    def tell_unstored(self, events):
        self.from_memory += self._unstored.messages(events)

    def falls(self, *depths_mm):
        """One reading each quarter of an hour."""
        for mm in depths_mm:
            self.rain((self.clock() // 900 + 1) * 900, mm, site=self.owner)

    def reaches_closure(self):
        """At km-1, by steps that are no cloudburst. The message of the warning is put aside."""
        self.falls(17, 17)
        self.news()
        self.acknowledge_all()
        self.falls(17)

    def passes(self, minutes):
        for _ in range(minutes):
            self.jump_to(self.clock() + 60)

    def news(self, channel="desk"):
        """The messages queued since the last look."""
        self.loop.settle()
        with self.database.write() as db:
            query = "DELETE FROM outbox WHERE channel = ? RETURNING id, message"
            rows = sorted(db.execute(query, (channel,)))
        return [Notification.model_validate_json(text) for _, text in rows]

    def titles(self, channel="desk"):
        return [message.title for message in self.news(channel)]

    def alerts(self, **filters):
        with self.database.read() as db:
            return alerts.find(db, **filters)

    def waiting(self):
        return sorted((each.site, each.kind) for each in self.alerts(unacknowledged=True))

    def acknowledge_all(self):
        for alert in self.alerts(unacknowledged=True):
            self.operations.acknowledge(alert.id, "operator")

    def order(self, site_id, state):
        self.operations.act(site_id, SetRoad("operator", RoadState(state), "seen", False, True))

    def set_route(self, text):
        folder = self.config.parent / "routes"
        folder.mkdir(exist_ok=True)
        for file in folder.iterdir():
            file.unlink()
        if text:
            (folder / "coast.toml").write_text(text, "utf-8")
        self.settings = load_settings(self.config, {})

        def take_up(engine):
            engine.configure(Setup.of(self.settings))
            engine.record(Event(self.clock(), EventKind.SETTINGS_LOADED, "reloaded"), {})

        self.loop.call(take_up)
        self.loop.settle()

    @contextmanager
    def store_locked(self):
        with closing(sqlite3.connect(self.database.path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            yield


@pytest.fixture
def deploy(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda *files, **options: stack.enter_context(
            closing(Coast(tmp_path_factory.mktemp("coast"), *files, **options))
        )


@pytest.fixture
def coast(deploy):
    def start(*tables, sites=THREE, mm=None, extra=DESK):
        slopes = (slope(name, *tables, mm=mm) for name in sites)
        return deploy(*slopes, route_text(gauge(), sites=sites), extra=extra)

    return start


@pytest.fixture(autouse=True)
def no_bug_is_logged(caplog):
    """The notifier survives its own bugs by telling every channel, which could pass for news."""
    yield
    assert [each.message for each in caplog.get_records("call") if each.exc_info] == []


def test_a_storm_is_one_alert_that_is_updated_as_it_spreads(coast):
    road = coast()
    road.falls(16)
    [message], [alert] = road.news(), road.alerts()
    assert (message.site, message.title) == ("coast", "Coast road: level WARNING, road open")
    assert (alert.site, alert.sites, message.alerts) == ("coast", {"km-1": "warning"}, (alert.id,))
    road.acknowledge_all()
    road.falls(15)
    [later] = road.alerts()
    assert (road.news(), later.id, road.waiting()) == ([], alert.id, [])
    assert later.summary == "warning at km-1, km-2; watch at km-3"
    assert road.alerts(site_id="km-3") == [later]
    road.falls(*[0] * 8)
    assert (road.titles(), road.alerts()) == (["Coast road: level down to normal, road open"], [])


def test_one_reminder_says_how_far_the_storm_has_spread_even_after_a_restart(coast):
    road = coast(extra=DESK + MANAGER)
    road.falls(16, 10)
    road.restart()
    assert (len(road.news()), road.news("manager")) == (1, [])
    road.passes(6)
    for channel in ("desk", "manager"):
        [reminder] = road.news(channel)
        assert reminder.title == "Coast road: NOT ACKNOWLEDGED, level WARNING, road open"
        assert reminder.sites == {"km-1": "warning", "km-2": "warning"}
        assert "warning at km-1, km-2" in reminder.body


@pytest.mark.parametrize("answer", ["acknowledge", "shelve"])
def test_a_rise_of_the_route_needs_its_own_acknowledgement(coast, answer):
    road = coast()
    road.falls(11)
    [first] = road.alerts()
    shelf = ("seen", road.clock() + HOUR_S) if answer == "shelve" else ()
    getattr(road.operations, answer)(first.id, "operator", *shelf)
    road.falls(5)
    [second] = road.alerts(unacknowledged=True)
    assert [message.alerts for message in road.news()] == [(first.id,), (second.id,)]


def test_twelve_slopes_that_advise_closing_are_one_message_and_so_is_declining(coast):
    road = coast(sites=TWELVE, mm=10)
    road.reaches_closure()
    [message], [alert] = road.news(), road.alerts()
    assert message.title.startswith("Coast road: CLOSURE ADVISED, road open")
    assert alert.advised == TWELVE
    road.operations.act("coast", DeclineClosure("operator", "patrolled"))
    assert (len(road.news()), road.waiting()) == (1, [])


def test_advice_to_close_another_slope_is_told_once_the_first_has_been_answered(coast):
    road = coast()
    road.reaches_closure()
    road.operations.act("km-1", DeclineClosure("operator", "patrolled"))
    assert (len(road.news()), road.waiting()) == (2, [])
    road.falls(10)
    [message], [alert] = road.news(), road.alerts(unacknowledged=True)
    assert "Close the road at km-2" in message.brief
    assert (alert.site, message.alerts) == ("coast", (alert.id,))


def test_dealing_with_one_slope_does_not_answer_the_advice_for_another(coast):
    road = coast()
    road.reaches_closure()
    road.falls(10)
    assert len(road.news()) == 1
    road.operations.act("km-1", DeclineClosure("operator", "patrolled"))
    [message] = road.news()
    assert "closing is advised at km-2" in message.body
    assert road.waiting() == [("coast", "level")]


def test_each_automatic_closure_is_told_afresh(coast):
    road = coast(AUTOMATIC)
    road.reaches_closure()
    [first] = road.news()
    road.falls(10)
    [second], [alert] = road.news(), road.alerts()
    assert first.title == "Coast road: road CLOSED, level CLOSURE (at km-1)"
    assert second.title == "Slope km-2 (Coast road): road CLOSED, level CLOSURE"
    assert first.alerts != second.alerts == (alert.id,)


def test_a_route_closes_and_reopens_in_one_message_each_for_everybody(coast):
    road = coast(extra=DESK + CREW)
    road.order("coast", "closed")
    assert road.waiting() == [("coast", "closure")]
    road.order("coast", "open")
    expected = ["Coast road: road CLOSED, level normal", "Coast road: road open, level normal"]
    assert (road.titles(), road.titles("crew"), road.alerts()) == (expected, expected, [])


def test_a_closure_or_a_landslide_on_a_closed_route_needs_its_own_acknowledgement(coast):
    road = coast()
    road.reaches_closure()
    road.order("coast", "closed")
    assert road.alerts(site_id="km-1")[0].advised == ()
    road.acknowledge_all()
    road.news()
    road.order("km-2", "closed")
    assert (len(road.news()), road.waiting()) == (1, [("km-2", "closure")])
    road.acknowledge_all()
    road.operations.act("km-3", ReportLandslide("operator", "debris on both lanes"))
    assert road.titles() == ["Slope km-3 (Coast road): LANDSLIDE reported, road CLOSED"]
    assert road.waiting() == [("km-3", "landslide")]


def test_a_silent_gauge_is_one_message_and_one_alert_of_each_kind(coast):
    road = coast(sites=TWELVE, extra=listed("desk", topics=["road"]) + CREW)
    road.wait_until("04:00")
    road.passes(3)
    assert road.waiting() == [("coast", "blind"), ("coast", "level"), ("coast", "sensor")]
    assert {message.site for message in road.news()} == {"coast"}
    heard = [(e.site, e.kind) for message in road.news("crew") for e in message.events]
    assert sorted(heard) == [
        ("coast", "sensor_fault"),
        ("km-2", "hazard_blind"),
        ("km-2", "level_raised"),
    ]
    road.falls(*[0] * 8)
    assert road.alerts(parts_too=True) == []


def test_a_title_says_how_many_sites_a_silent_gauge_leaves_without_data(coast):
    road = coast(extra=listed("desk", topics=["fault"]))
    road.wait_until("04:00")
    road.passes(3)
    title = "Coast road: 3 sites on the route have no usable rain data (at km-1, km-2, km-3)"
    assert title in road.titles()


def test_rain_is_told_although_the_route_is_on_watch_for_a_blind_slope(deploy):
    slopes = slope("km-1", owner="km-1"), slope("km-2", owner="km-2")
    road = deploy(*slopes, route_text(sites=THREE[:2]), owner="km-1")
    road.rain(road.clock(), 0, site="km-2")
    road.falls(*[0] * 18)
    road.acknowledge_all()
    road.news()
    road.falls(11)
    assert road.titles() == ["Slope km-1 (Coast road): level watch, road open"]
    assert road.waiting() == [("coast", "level")]


def test_a_slope_that_starts_to_fail_is_news_on_a_route_already_at_warning(deploy):
    slopes = slope("km-1"), slope("km-9", extensometer(minutes=15))
    road = deploy(*slopes, route_text(gauge(), sites=("km-1", "km-9")))
    road.falls(16)
    road.news()
    road.acknowledge_all()
    told = []
    for step in range(60):  # the inverse velocity falls in a straight line, to zero at step 70
        road.falls(4 + step % 3)
        road.reading(road.clock(), 20 * math.log(70 / (70 - step)), "ext-1", site="km-9")
        told += road.news()
        if not told:
            assert road.waiting() == []
    assert (told[0].site, told[0].events[0].kind) == ("km-9", "level_raised")
    assert road.waiting() == [("coast", "level"), ("km-9", "field_check")]
    reminder = [message for message in told if message.site == "coast"][-1]
    assert "send nobody onto the slope" in reminder.body
    assert "patrol" not in reminder.body.lower()


def test_whoever_asked_for_one_slope_hears_of_it_as_if_it_were_on_no_route(coast):
    road = coast(extra=DESK + CREW + listed("whole", sites=["coast"]))
    road.falls(16)
    road.acknowledge_all()
    assert road.news("crew") == []
    road.falls(10)
    assert road.titles("crew") == ["Slope km-2 (Coast road): level WARNING, road open"]
    road.falls(*[0] * 8)
    assert road.titles("crew") == ["Slope km-2 (Coast road): level down to normal, road open"]
    heard = [title.removeprefix("Coast road: level ") for title in road.titles("whole")]
    assert heard == [
        f"{news}, road open" for news in ("WARNING", "down to watch", "down to normal")
    ]


def test_a_channel_on_two_lists_gets_each_piece_of_news_once(coast):
    also = '[[notifications.routes]]\nchannels = ["desk"]\nsites = ["km-1"]\n'
    road = coast(extra=DESK + also)
    road.falls(16, 0, 0)
    assert ["NOT ACKNOWLEDGED" in title for title in road.titles()] == [False, True]


def test_an_earlier_answer_does_not_skip_a_step_of_escalation_that_names_a_slope(coast):
    road = coast(extra=DESK + CREW + listed("chief", sites=["km-2"], unacknowledged_minutes=5))
    road.falls(16)
    road.acknowledge_all()
    road.falls(10)
    road.passes(6)
    assert road.titles("chief") == [
        "Slope km-2 (Coast road): NOT ACKNOWLEDGED, level WARNING, road open"
    ]
    assert (road.waiting(), len(road.news())) == ([("km-2", "level")], 1)


def test_a_slope_on_two_routes_is_one_message(deploy):
    hill = route_text(sites=("km-1", "km-3"), route_id="hill", name="Hill road")
    files = *map(slope, THREE), route_text(gauge(), sites=THREE[:2]), hill
    road = deploy(*files, extra=DESK + listed("hill", sites=["hill"]))
    road.falls(16, 0, 0)
    rise, reminder = road.news()
    assert all(f"{name} road: level WARNING" in rise.title for name in ("Coast", "Hill"))
    assert len(rise.alerts) == len(reminder.alerts) == 2
    assert {message.site for message in road.news("hill")} == {"hill"}
    road.order("coast", "closed")
    assert len(road.news()) == len(road.news("hill")) == 1


@pytest.mark.parametrize("answered", [False, True])
def test_a_route_added_and_removed_in_a_storm_loses_no_alert_and_repeats_none(deploy, answered):
    road = deploy(*(slope(name, owner="km-1") for name in THREE), owner="km-1")
    road.falls(26)
    assert len(road.news()) == 2
    if answered:
        road.acknowledge_all()
    road.set_route(route_text(sites=THREE))
    [alert] = road.alerts()
    assert (alert.site, alert.answered) == ("coast", answered)
    assert (alert.sites, road.news()) == ({"km-1": "warning", "km-2": "warning"}, [])
    road.falls(0, 0)
    assert [message.site for message in road.news()] == ([] if answered else ["coast"])
    road.set_route(None)
    assert {e.site: e.answered for e in road.alerts()} == {"km-1": answered, "km-2": answered}
    road.falls(*[0] * 8)
    ends = sorted(message.site for message in road.news() if "down to normal" in message.title)
    assert (ends, road.alerts(parts_too=True)) == (["km-1", "km-2"], [])


def test_a_storm_is_one_message_while_the_store_is_failing(coast):
    road = coast(extra=DESK + CREW)

    def sent():
        messages, road.from_memory = road.from_memory, []
        return sorted((channel, each.site) for channel, each in messages if each.site)

    with road.store_locked():
        road.falls(16)
        assert sent() == [("desk", "coast")]
        road.falls(15)
        assert sent() == [("crew", "km-2")]
        road.falls(20)
        assert sent() == [("desk", "coast")]
        road.falls(10)
        assert sent() == [("crew", "km-2")]


def test_a_broker_outage_covers_a_route_and_what_is_still_blind_is_told_after_it(coast):
    road = coast()
    road.loop.report("broker", "the connection was lost")
    assert len(road.news()) == 1
    road.wait_until("04:00")
    assert (road.news(), {alert.site for alert in road.alerts()}) == ([], {None, "coast"})
    road.loop.report("broker", None)
    road.passes(35)
    _recovery, message = road.news()
    assert "no usable rain data at km-1, km-2, km-3" in message.body


def test_a_rise_by_the_summed_risk_is_the_routes_own_alert(deploy):
    slopes = (slope(name, mm=200) for name in THREE)
    limit = "[ladder.warning]\ntimes_average = 2\n"
    road = deploy(*slopes, route_text(gauge(), limit, sites=THREE), extra=DESK + CREW)
    road.falls(15, 16, 17)
    [alert] = road.alerts()
    assert (alert.site, alert.level) == ("coast", "warning")
    assert "warning for the route as a whole" in alert.summary


def test_a_storm_over_twelve_slopes_with_and_without_a_route(deploy):
    """Slope N is at watch from 10 + N mm in an hour, and at warning from 15 + N."""

    def messages(*route):
        slopes = (slope(name, mm=10 + n, owner="km-1") for n, name in enumerate(TWELVE, start=1))
        road = deploy(*slopes, *route, owner="km-1")
        for mm in (3, 4, 5, 6, 7, 8, 8, 6, 4, 2, *[0] * 8):
            road.falls(mm)
            road.acknowledge_all()
        return road.titles()

    alone = messages()
    assert len(alone) >= 24  # 42 as measured; each slope's rise and its end, at the least
    assert messages(route_text(sites=TWELVE)) == [
        "Coast road: level watch, road open",
        "Coast road: level WARNING, road open",
        "Coast road: level down to watch, road open",
        "Coast road: level down to normal, road open",
    ]


def test_the_storm_after_a_route_was_added_is_told(deploy):
    long_hold = slope("km-1", owner="km-1").replace(HOLD, "[ladder]\nhold_hours = 6\n")
    duty = deploy(long_hold, owner="km-1")
    duty.falls(17)
    duty.acknowledge_all()
    duty.falls(*[0] * 10)
    assert duty.level == "warning"
    (duty.config.parent / "sites" / "site-0.toml").write_text(slope("km-1", owner="km-1"))
    duty.set_route(route_text(SIGNS, sites=["km-1"]))  # the same reload shortens the hold
    duty.falls(*[0] * 96)
    assert duty.loop.snapshot.site("coast").status.level == "normal"
    duty.news()
    duty.falls(17)
    assert duty.loop.snapshot.site("coast").status.level == "warning"
    assert duty.titles()


@pytest.mark.parametrize("ordered_at", ["km-1", "coast"])
def test_closing_is_advised_again_after_single_lane_working_was_chosen(deploy, ordered_at):
    duty = deploy(slope("km-1"), route_text(gauge(), SIGNS, sites=["km-1"]))
    duty.reaches_closure()
    duty.order(ordered_at, "single_lane")
    duty.news()
    duty.falls(*[16, 18, 17.2] * 12)  # nine hours more; a hold-off is six
    assert duty.loop.snapshot.site("coast").status.road.closure_advised
    assert duty.titles()


def queued(road, channel):
    with road.database.read() as db:
        rows = db.execute("SELECT message FROM outbox WHERE channel = ?", (channel,))
        return [json.loads(message)["title"] for (message,) in rows]


def test_a_warning_by_the_sum_reaches_somebody_when_every_list_names_a_site(tmp_path):
    lists = listed("west", sites=["km-12"]) + listed("east", sites=["km-14"])
    texts = own_gauges(route=["[ladder.warning]\ntimes_average = 4\n"])
    with closing(Road(tmp_path, *texts, extra=lists)) as road:
        for quarter in range(1, 49):
            for site in ("km-12", "km-14"):
                road.rain(at("00:00") + 900 * quarter, 1.5, site=site)
        assert (road["coast"].level, road.shows("north")) == ("warning", "on")
        assert any("WARNING" in title for title in queued(road, "west") + queued(road, "east"))


def test_a_routes_crew_is_told_when_a_site_in_a_storm_joins_the_route(tmp_path):
    *sites, _ = own_gauges()
    lists = listed("west", sites=["km-14"]) + listed("crew", sites=["coast"])
    route = route_text(SIGNS, sites=["km-12"])
    with closing(Coast(tmp_path, *sites, route, extra=lists, owner="km-14")) as road:
        road.falls(25)
        road.acknowledge_all()
        road.set_route(route_text(SIGNS))
        road.passes(60)
        assert road.loop.snapshot.site("coast").status.level == "warning"
        assert any("WARNING" in title for title in road.titles("crew"))
