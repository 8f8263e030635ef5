import json
from contextlib import contextmanager

import numpy as np
import pytest

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import iso
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.simulators.mqtt_signs import MqttSigns
from slopewatch.simulators.player import Faults, SensorPlayer
from tests.support.processes import Mosquitto, eventually, free_port
from tests.support.signs import START_S, SteppedClock, desk_on_broker


@pytest.fixture
def mqtt(mosquitto):
    return MqttSettings(url=mosquitto.url)


@contextmanager
def readings(mqtt):
    heard = []
    topics = ["slopewatch/a83/sensors/rain-1"]
    with BrokerSession(
        mqtt, "test", topics, lambda message: heard.append(json.loads(message.payload))
    ):
        yield heard


def quarter_hours(*values):
    return {"rain-1": Series(START_S + 900 * np.arange(len(values)), np.array(values, float))}


def test_readings_are_published_as_they_come_due(mqtt):
    clock = SteppedClock()
    with (
        readings(mqtt) as heard,
        SensorPlayer(mqtt, "a83", quarter_hours(1.2, np.nan, 0.4), clock) as player,
    ):
        eventually(lambda: player.caught_up)
        assert (player.sent, player.finished) == (1, False)
        clock.now_s += 1800
        eventually(lambda: player.finished and len(heard) == 2)
    assert heard == [
        {"time": "2030-01-05T12:00:00Z", "value": 1.2},
        {"time": "2030-01-05T12:30:00Z", "value": 0.4},
    ]


def test_drop_outs_and_duplicates_come_on_request(mqtt):
    faults = Faults(drop_share=0.2, duplicate_share=0.5, outages_s=((START_S, START_S + 90_000),))
    series = quarter_hours(*range(1100))
    with readings(mqtt) as heard, SensorPlayer(mqtt, "a83", series, lambda: 4e9, faults) as player:
        eventually(lambda: len(heard) == player.planned)
    distinct = {each["value"] for each in heard}
    assert min(distinct) >= 100
    assert (len(distinct), len(heard)) == pytest.approx((800, 1200), rel=0.08)


def test_readings_that_fell_due_while_the_broker_was_down_are_sent_on_its_return(mosquitto, mqtt):
    clock = SteppedClock()
    with SensorPlayer(mqtt, "a83", quarter_hours(1, 2, 3), clock) as player:
        eventually(lambda: player.caught_up)
        mosquitto.kill()
        clock.now_s += 1800
        eventually(lambda: player.sent == 3)
        assert not player.finished
        mosquitto.start()
        eventually(lambda: player.finished)


def test_a_broker_that_is_absent_or_refuses_is_named(tmp_path):
    absent = MqttSettings(url=f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(RemoteError, match="cannot be reached"), BrokerSession(absent, "test"):
        pass
    with (
        Mosquitto(tmp_path, "allow_anonymous false") as broker,
        pytest.raises(RemoteError, match="refused the connection: Not authorized"),
        BrokerSession(MqttSettings(url=broker.url), "test"),
    ):
        pass


def test_a_sign_that_joins_late_lights_confirms_and_reports_a_failed_lamp(mqtt):
    with desk_on_broker(mqtt) as desk:
        desk.want("on")
        with MqttSigns(mqtt, "a83", ["sign-1"], desk.clock) as signs:
            eventually(lambda: desk.shows() == ("flashing", False))
            signs.lamps["sign-1"].stick("off")
            eventually(lambda: desk.status().sensed == "off")
            desk.wait(60, step_s=60)
            assert desk.shows() == ("unconfirmed", True)


@pytest.mark.parametrize(
    ("wanted", "on_expiry", "seen"),
    [("on", "hold", ["on"]), ("on", "off", ["on", "off"]), ("off", "on", ["on"])],
)
def test_a_lease_that_runs_out_leaves_what_the_operator_chose(mqtt, wanted, on_expiry, seen):
    tables = (
        {"id": "sign-1", "on_lease_expiry": on_expiry},
        {"id": "witness", "on_lease_expiry": "on"},
    )
    with (
        desk_on_broker(mqtt, *tables) as desk,
        MqttSigns(mqtt, "a83", ["sign-1", "witness"], desk.clock) as signs,
    ):
        desk.board.want("a83", {"sign-1": wanted, "witness": "off"})
        eventually(lambda: desk.status("witness").sensed)
        desk.clock.now_s += 1801
        eventually(lambda: signs.lamps["witness"].showing == "on")
        eventually(lambda: [state for _, state in signs.lamps["sign-1"].history] == seen)


def test_an_old_off_delivered_again_does_not_darken_a_sign(mqtt):
    reports = []
    with (
        desk_on_broker(mqtt) as desk,
        MqttSigns(mqtt, "a83", ["sign-1"], desk.clock) as signs,
        BrokerSession(mqtt, "test", ["slopewatch/a83/signs/+/state"], reports.append) as session,
    ):
        desk.want("off")
        desk.want("on")
        eventually(lambda: len(reports) == 2)
        old = desk.commands[0]
        session.publish(old["topic"], b"not a command")
        session.publish(old["topic"], json.dumps(old).encode())
        eventually(lambda: len(reports) == 3)
        assert signs.lamps["sign-1"].history == [(START_S, "on")]
        assert json.loads(reports[-1].payload)["time"] == iso(START_S)
