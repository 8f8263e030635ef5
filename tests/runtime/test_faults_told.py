"""A fault that outlasts one storm, or comes back, through the real loop to the outbox."""

from contextlib import ExitStack, closing

import pytest

from slopewatch.alerts.notifications.message import Notification
from slopewatch.decision.actions import RestoreSensor, SuspendSensor
from slopewatch.store import alerts
from tests.support.duty import Duty, at
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, gauge, rule, site_text

TEAM = "".join(
    f'[[notifications.channels]]\nid = "{name}"\nurl_env = "URL"\n'
    f'[[notifications.routes]]\nchannels = ["{name}"]\ntopics = ["{topic}"]\n'
    for name, topic in (("desk", "road"), ("works", "fault"))
)
SHORT_HOLD = "[ladder]\nhold_hours = 0.5\n"


class Road(Duty):
    def __init__(self, folder, shows):
        """Whatever it is told, the sign `shows` "on" or "off", or answers "nothing". None obeys."""
        self.shows = shows
        text = site_text(CLIMATE, rule(5, 0.5), SHORT_HOLD, RULES_ONLY, gauge(), SIGN)
        super().__init__(folder, text, extra=TEAM)

    def publish(self, topic, payload):
        if self.shows in ("on", "off"):
            for state in (b"on", b"off"):
                payload = payload.replace(b'"%s"' % state, b'"%s"' % self.shows.encode())
        if self.shows != "nothing":
            super().publish(topic, payload)

    def news(self, channel):
        """The messages queued since the last look."""
        self.loop.settle()
        with self.database.write() as db:
            query = "DELETE FROM outbox WHERE channel = ? RETURNING message"
            return [
                Notification.model_validate_json(text) for (text,) in db.execute(query, (channel,))
            ]

    def sign_faults(self, channel):
        events = (event for message in self.news(channel) for event in message.events)
        return [event.summary for event in events if event.kind == "sign_fault"]


@pytest.fixture
def road(tmp_path):
    with ExitStack() as stack:
        yield lambda shows=None: stack.enter_context(closing(Road(tmp_path, shows)))


def test_a_sign_that_died_in_dry_weather_is_told_of_at_once_when_it_is_needed(road):
    site = road()
    site.shows = "nothing"
    site.dry_until("00:45")
    assert (len(site.sign_faults("works")), site.news("desk")) == (1, [])
    site.rain("01:00", mm=6)
    for channel in ("desk", "works"):
        [fault] = site.sign_faults(channel)
        assert fault.startswith("sign-1 should be on")


@pytest.mark.parametrize("restarted", [False, True])
def test_a_sign_that_never_answers_is_told_of_in_each_storm_and_not_between(road, restarted):
    site = road("nothing")
    site.rain("00:15", mm=6)
    site.dry_until("01:00")
    assert len(site.sign_faults("desk")) == 1
    if restarted:
        site.restart(at("01:15") - 1)  # so the level falls before the sign is overdue again
    site.dry_until("01:30")
    assert site.level == "normal"
    site.news("desk")
    site.dry_until("03:00")
    assert site.news("desk") == []
    site.rain("03:15", mm=6)
    site.jump_to("03:17")
    assert len(site.sign_faults("desk")) == 1


def test_a_sign_stuck_on_is_no_emergency_when_a_storm_comes(road):
    site = road("on")
    site.dry_until("00:30")
    site.rain("00:45", mm=6)
    [warning] = site.news("desk")
    assert [event.kind for event in warning.events] == ["level_raised"]
    assert "other means" not in warning.body


def test_a_failed_lamp_is_not_called_mended_because_the_storm_is_over(road):
    site = road("off")
    site.rain("00:15", mm=6)
    site.dry_until("01:45")
    last = site.news("works")[-1]
    assert "sign-1 is no longer needed, but never lit" in last.title
    assert "test-sign" in last.body


def test_a_sensor_mended_while_out_of_service_is_told_of_when_it_fails_again(road):
    site = road()
    site.rain("00:15", mm=0)
    site.wait_until("02:00")
    site.operations.act("a83", SuspendSensor("fitter", "rain-1", "new battery", at("09:00")))
    site.dry_until("02:30")
    site.operations.act("a83", RestoreSensor("fitter", "rain-1"))
    site.dry_until("03:00")
    with site.database.read() as db:
        assert alerts.find(db) == []
    site.news("works")
    site.wait_until("05:00")
    assert "sensor_fault" in [event.kind for each in site.news("works") for event in each.events]
