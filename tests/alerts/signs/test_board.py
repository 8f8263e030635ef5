import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slopewatch.alerts.signs.board import MOST_PER_TICK
from slopewatch.domain.times import iso, parse_instant
from tests.support.signs import START_S, Desk, SteppedClock, site_with

STATE = "slopewatch/a83/signs/sign-1/state"


@pytest.fixture
def desk():
    return Desk()


@pytest.fixture
def lit(desk):
    desk.want("on")
    desk.echo()
    return desk


def test_nothing_is_commanded_until_something_is_wanted(desk):
    desk.board.reassert()
    desk.wait(3600, step_s=60)
    assert (desk.commands, desk.shows()) == ([], ("unknown", False))


def test_a_command_is_a_half_hour_lease_sent_at_once_and_once(desk):
    desk.want("on")
    desk.want("on")
    [command] = desk.commands
    assert command["topic"] == "slopewatch/a83/signs/sign-1/command"
    assert (command["state"], command["valid_until"]) == ("on", "2030-01-05T12:30:00Z")
    assert (command["on_expiry"], desk.shows()) == ("hold", ("unconfirmed", False))


@pytest.mark.parametrize("stamp", ["2030-01-05T12:00:00Z", "1970-01-01T00:00:09Z", "soon", None])
def test_an_echo_confirms_whatever_the_signs_clock_says(desk, stamp):
    desk.want("on")
    desk.changes.clear()
    assert desk.echo(time=stamp) is None
    assert (desk.shows(), desk.status().sensed, desk.changes) == (
        ("flashing", False),
        "on",
        ["a83"],
    )


def test_a_lease_is_renewed_every_five_minutes_without_a_change_of_state(lit):
    lit.changes.clear()
    for _ in range(3600):
        sent = len(lit.commands)
        lit.wait(1)
        if len(lit.commands) > sent:
            lit.echo()
        assert parse_instant(lit.commands[-1]["valid_until"]) - lit.clock() >= 25 * 60
    assert (len(lit.commands), lit.changes) == (13, [])


def test_a_sign_never_heard_is_a_fault_only_when_it_is_needed(desk):
    desk.want("off")
    desk.wait(600)
    assert desk.shows() == ("unknown", False)
    desk.commands.clear()
    desk.want("on")
    desk.wait(59)
    assert desk.shows() == ("unconfirmed", False)
    assert len(desk.commands) >= 3
    desk.wait(1)
    assert desk.shows() == ("unconfirmed", True)
    desk.echo()
    assert desk.shows() == ("flashing", False)


def test_a_sign_that_falls_silent_is_unknown_and_a_new_command_does_not_mend_it(lit):
    lit.wait(360)
    assert (lit.shows(), lit.status().sensed) == (("unknown", True), None)
    lit.want("off")
    assert lit.shows() == ("unknown", True)
    lit.echo()
    assert lit.shows() == ("dark", False)


@pytest.mark.parametrize(
    ("wanted", "stuck", "state"), [("on", "off", "unconfirmed"), ("off", "on", "stuck_on")]
)
def test_a_stuck_lamp_is_a_fault_after_a_minute(desk, wanted, stuck, state):
    desk.want(wanted)
    for _ in range(6):
        desk.echo(state=stuck)
        assert not desk.status().fault
        desk.wait(10)
    assert (desk.shows(), desk.status().sensed) == ((state, True), stuck)


def test_local_control_is_a_fault_even_while_the_sign_agrees(lit):
    lit.echo(local=True)
    assert lit.shows() == ("local_control", True)


def test_a_retained_state_proves_nothing(desk):
    desk.want("on")
    desk.echo(retained=True)
    assert desk.shows() == ("unconfirmed", False)


def test_the_answer_to_an_earlier_warning_does_not_confirm_this_one(lit):
    lit.want("off")
    lit.want("on")
    lit.echo(lit.commands[0])
    assert lit.shows() == ("unconfirmed", False)


def test_a_late_or_repeated_answer_does_not_revive_a_dead_sign(lit):
    lit.wait(1200)
    lit.echo(lit.commands[0])
    lit.echo(lit.commands[1])
    assert lit.shows() == ("unknown", True)


def test_a_report_overtaken_by_a_newer_one_is_ignored(lit):
    lit.clock.now_s += 5
    lit.echo(state="off")
    lit.echo(time=iso(START_S))
    assert lit.status().sensed == "off"


def test_an_answer_from_before_a_restart_proves_nothing_at_the_same_instant(lit):
    restarted = Desk(clock=lit.clock)
    restarted.want("on")
    restarted.echo(lit.commands[0])
    assert restarted.shows() == ("unconfirmed", False)


def test_a_sign_that_rebooted_dark_is_told_again_at_the_next_tick(lit):
    lit.echo(id=None, state="off")
    lit.board.tick()
    assert [command["state"] for command in lit.commands] == ["on", "on"]


def test_a_clock_set_back_delays_no_renewal_and_lowers_no_number(lit):
    lit.clock.now_s -= 86_400
    lit.board.tick()
    lit.wait(300)
    assert lit.commands[1]["sequence"] > lit.commands[0]["sequence"]


def test_after_a_restart_on_an_earlier_clock_the_signs_number_is_beaten(lit):
    held = lit.commands[0]
    restarted = Desk(clock=SteppedClock(START_S - 86_400))
    restarted.want("off")
    restarted.echo(held, sequence=held["sequence"])
    restarted.wait(1)
    assert restarted.commands[-1]["sequence"] > held["sequence"]
    restarted.echo()
    assert restarted.shows() == ("dark", False)


def test_a_reload_keeps_a_lit_sign_lit_and_leaves_a_removed_one_alone(lit):
    lit.board.reconfigure([site_with({"id": "sign-1"}, {"id": "sign-2"})])
    assert (len(lit.commands), lit.shows()) == (1, ("flashing", False))
    lit.board.reconfigure([site_with({"id": "sign-1", "on_lease_expiry": "on"})])
    assert (lit.commands[-1]["on_expiry"], lit.shows()) == ("on", ("flashing", False))
    lit.board.reconfigure([site_with()])
    lit.wait(600)
    assert [command["state"] for command in lit.commands] == ["on", "on"]


def test_a_fleet_is_renewed_evenly_and_reasserted_lit_signs_first():
    names = [f"sign-{number}" for number in range(MOST_PER_TICK + 1000)]
    desk = Desk(*({"id": name} for name in names))
    desk.board.want("a83", dict.fromkeys(names, "off"))
    desk.commands.clear()
    desk.wait(300)
    assert Counter(each["topic"].split("/")[3] for each in desk.commands) == Counter(names)
    assert max(Counter(each["valid_until"] for each in desk.commands).values()) <= 30  # mean 10

    desk.want("on", names[-1])
    desk.commands.clear()
    desk.board.reassert()
    assert (desk.commands[0]["state"], len(desk.commands)) == ("on", MOST_PER_TICK)
    desk.board.tick()
    assert len({each["topic"] for each in desk.commands}) == len(names)


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        (STATE, b"\xff\x00", "not valid JSON"),
        (STATE, b"[" * 4000, "not valid JSON"),
        (STATE, b" " * 5000, "4,096 bytes"),
        (STATE, b'{"state": ["on"]}', '"on" or "off"'),
        (STATE.replace("sign-1", "sign-9"), b'{"state": "on"}', "no MQTT sign"),
        ("slopewatch", b"{}", "no MQTT sign"),
    ],
    ids=range(6),
)
def test_an_unusable_report_is_rejected_with_the_reason(lit, topic, payload, reason):
    assert reason in lit.board.hear(topic, payload, False).reason
    assert lit.shows() == ("flashing", False)


@given(
    st.lists(
        st.one_of(st.sampled_from(["on", "off"]), st.integers(-400, 400), st.tuples(st.integers(0)))
    )
)
def test_no_order_of_events_confirms_by_an_old_answer_or_sends_an_old_state(steps):
    desk, wanted, first, confirmed = Desk(), None, 0, False
    for step in steps:
        if isinstance(step, str):
            if step != wanted:
                wanted, first, confirmed = step, len(desk.commands), False
            desk.want(step)
        elif isinstance(step, int):
            desk.clock.now_s += step
            desk.board.tick()
        elif desk.commands:
            answered = step[0] % len(desk.commands)
            desk.echo(desk.commands[answered])
            confirmed |= answered >= first
        assert {command["state"] for command in desk.commands[first:]} <= {wanted}
        assert confirmed or desk.status().state not in ("flashing", "dark")
    numbers = [command["sequence"] for command in desk.commands]
    assert numbers == sorted(set(numbers))


def test_relay_libraries_are_not_loaded_for_mqtt_signs():
    script = (
        "import sys; from slopewatch.alerts.signs.board import SignBoard;"
        "from slopewatch.settings.files import load_site;"
        "SignBoard([load_site('a83')], lambda *_: None, str, float).want('a83', {'sign-1': 'on'});"
        "print({'httpx', 'pymodbus'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
