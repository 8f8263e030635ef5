from contextlib import closing

from slopewatch.store import alerts, outbox
from tests.support.duty import Duty, at
from tests.support.sites import CLIMATE, gauge, site_text

DESK = '[[notifications.channels]]\nid = "desk"\nurl_env = "DESK_URL"\n'


def test_the_real_loops_events_of_a_broker_outage_make_one_message(tmp_path):
    names = [f"s{number}" for number in range(10)]
    sites = [site_text(CLIMATE, gauge(), site_id=name) for name in names]
    with closing(Duty(tmp_path, *sites, extra=DESK)) as duty:
        for minute, name in enumerate(names):
            duty.rain(f"00:{minute:02}", 0, site=name)
        duty.loop.report("broker", "the connection was lost")
        for minutes in range(10, 300, 10):
            duty.jump_to(at("00:00") + 60 * minutes)
        assert {each.status.level for each in duty.loop.snapshot.sites.values()} == {"watch"}
        with duty.database.read() as db:
            assert [each.title for each in outbox.find(db)] == [
                "slopewatch: broker: the connection was lost"
            ]
            assert alerts.count(db) == 1 + 3 * len(names)  # sensor, blindness and watch
