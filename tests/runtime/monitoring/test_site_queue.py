"""The order in which waiting sites are evaluated."""

import time
from contextlib import closing

import pytest

from slopewatch.domain.readings import Reading
from slopewatch.runtime.monitoring.monitor import Monitor
from tests.support.duty import Duty
from tests.support.roadside import ten_in_an_hour


@pytest.mark.parametrize(
    ("due", "rain_mm", "expected"),
    [
        ("abcde", {"e": 1}, "aebcd"),
        ("de", {"a": 1, "b": 1, "c": 1}, "daebc"),
        ("", {"a": 0, "b": 0, "c": 0, "d": 0, "e": 1}, "aebcd"),
    ],
    ids=["a reading among due sites", "due sites among readings", "rain among dry readings"],
)
def test_however_slow_the_machine_new_readings_and_due_sites_take_turns(
    tmp_path, monkeypatch, due, rain_mm, expected
):
    order, evaluate = [], Monitor.evaluate

    def slowly(monitor, *arguments, **keys):
        order.append(monitor.site.id)
        time.sleep(0.02)  # longer than a whole slice, as the first look at 90 days can be
        return evaluate(monitor, *arguments, **keys)

    with closing(Duty(tmp_path, *map(ten_in_an_hour, "abcde"))) as duty:
        monkeypatch.setattr(Monitor, "evaluate", slowly)
        now_s = duty.clock()

        def arrive(engine):
            for site in due:
                engine.refresh(site)
            new = [Reading(site, "rain-1", now_s, mm) for site, mm in rain_mm.items()]
            engine.store(new, ())

        duty.loop.call(arrive)
        duty.loop.settle()
    assert "".join(order) == expected
