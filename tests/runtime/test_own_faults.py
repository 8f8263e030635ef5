"""When a part of the service itself fails."""

import sqlite3
import threading
import time
from contextlib import closing

import pytest

from slopewatch.domain.events import EventKind
from slopewatch.runtime import loop
from slopewatch.runtime.monitoring import monitor
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from tests.support.live import Field
from tests.support.processes import eventually
from tests.support.roadside import NO_HOLD, ten_in_an_hour
from tests.support.sites import write_deployment


@pytest.fixture
def running(mosquitto, tmp_path):
    config = write_deployment(tmp_path, *map(ten_in_an_hour, "ab"), mqtt_url=mosquitto.url)
    with Service(load_settings(config), time.time) as service, Field(mosquitto.port) as field:
        eventually(lambda: service.health().healthy)
        yield service, field


def test_a_stalled_decision_loop_is_unhealthy_until_it_turns_again(running, monkeypatch):
    service, _ = running
    release = threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(loop, "STALLED_AFTER_S", 0.2)
        service.loop.post(lambda _: release.wait(60))
        eventually(lambda: service.health().problems == ["the decision loop has stopped"])
    release.set()
    service.loop.settle()
    assert service.health().healthy


def test_whoever_sees_a_sign_light_is_given_the_status_that_lit_it(running, monkeypatch):
    """The sign is commanded first, so the question can come before that status has been built."""
    service, field = running
    release, describe = threading.Event(), monitor.describe

    def slowly(evaluator, evaluation, decision, *rest):
        if decision.state.level == "warning":
            release.wait(60)
        return describe(evaluator, evaluation, decision, *rest)

    assert service.status("a").level == "normal"
    monkeypatch.setattr(monitor, "describe", slowly)
    field.reading(time.time(), 12, site="a")
    eventually(lambda: "on" in field.told(site="a"))
    threading.Timer(0.2, release.set).start()
    assert service.status("a").level == "warning"


def test_a_site_that_cannot_be_evaluated_keeps_its_signs_and_stops_no_other(running):
    service, field = running
    field.reading(time.time() - 60, 12, site="a")
    eventually(lambda: "on" in field.told(site="a"))
    # Stands for a fault in our own code.
    service.loop.call(lambda engine: setattr(engine._sites.monitors["a"], "evaluate", None))
    for site in "ab":
        field.reading(time.time(), 12, site=site)
    eventually(lambda: "on" in field.told(site="b"))
    eventually(lambda: service.health().problems == ["site a cannot be evaluated"])
    assert field.told(site="a")[-1] == "on"


def test_unstored_readings_still_count_when_a_late_one_has_the_history_read_again(on_duty):
    site = on_duty(ten_in_an_hour("a83"), start="+5 12:00")
    with closing(sqlite3.connect(site.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        site.rain("+5 12:00", mm=6)
        site.rain("00:15", mm=0)
        site.rain("+5 12:15", mm=6)
        assert (site.sign, site.acknowledged) == ("on", [])
    site.loop.settle()
    assert (site.stored().values.tolist(), len(site.acknowledged)) == ([0, 6, 6], 3)


def test_a_restart_on_a_locked_store_darkens_no_sign_that_was_lit_from_memory(on_duty):
    site = on_duty(ten_in_an_hour("a83"), start="12:00")
    site.rain("12:00", mm=0)
    with closing(sqlite3.connect(site.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        site.rain("12:15", mm=12)
        site.restart()  # the broker has not yet sent that reading again
        assert site.sign == "on"


@pytest.mark.parametrize("from_the_start", [False, True])
def test_signs_are_lit_and_the_decision_stored_although_no_status_can_be_built(
    on_duty, monkeypatch, from_the_start
):
    def broken(*_):
        lit_by_then.append(site.sign)
        raise ValueError("a fault in the wording")

    site, lit_by_then = on_duty(ten_in_an_hour("a83"), start="12:00"), []
    monkeypatch.setattr(monitor, "describe", broken)
    if from_the_start:
        site.restart()
        lit_by_then.clear()
    site.rain("12:00", mm=12)
    assert set(lit_by_then) == {"on"}
    assert site.loop.snapshot.site("a83").failing
    assert len(site.events(EventKind.LEVEL_RAISED)) == 1

    monkeypatch.undo()
    site.restart()
    assert site.level == "warning"
    assert site.sign == "on"


def test_a_reading_that_was_not_decided_on_is_not_lost_with_the_process(on_duty):
    """The site fails on a storm, while another's readings go on being committed."""
    site = on_duty(*(ten_in_an_hour(name).replace(NO_HOLD, "") for name in "ab"), start="12:00")
    site.monitors["a"].evaluate = None
    site.rain("12:00", mm=12, site="a")
    site.rain("13:00", mm=0, site="a")
    for when in ("13:00", "13:15"):
        site.rain(when, mm=0, site="b")
    site.restart()
    assert site.level == "warning"


def test_a_reload_on_a_locked_store_forgets_no_rain(on_duty):
    site = on_duty(ten_in_an_hour("a83"), start="12:00")
    site.rain("12:00", mm=0)
    with closing(sqlite3.connect(site.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        site.rain("12:15", mm=4)
        site.rain("12:30", mm=4)
        site.reload(ten_in_an_hour("a83").replace("depth_mm = 10", "depth_mm = 11"))
        site.rain("12:45", mm=4)
        assert (site.status.rain_24h_mm, site.sign) == (12, "on")


def test_a_start_on_a_fast_clock_does_not_put_off_the_level_for_blindness(on_duty):
    lights = '[ladder]\nblind_level = "warning"\n'
    site = on_duty(ten_in_an_hour("a83").replace(NO_HOLD, lights))
    site.rain("01:00", mm=0)
    site.restart("+30 00:00")
    site.jump_to("04:00")
    site.wait_until("07:00")
    assert site.sign == "on"
