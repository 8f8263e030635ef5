import json
import time

import pytest

from slopewatch.admin.commissioning import SignTest
from slopewatch.domain.errors import RefusedError, RemoteError
from slopewatch.domain.times import iso
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.settings.signs import Sign
from slopewatch.simulators.modbus_relay import ModbusRelaySimulator
from slopewatch.simulators.mqtt_signs import MqttSigns
from tests.support.processes import eventually, free_port
from tests.support.signs import desk_on_broker

SIGN = Sign(id="sign-1")


@pytest.fixture
def mqtt(mosquitto):
    return MqttSettings(url=mosquitto.url)


@pytest.fixture
def roadside(mqtt):
    with (
        desk_on_broker(mqtt, clock=time.time) as desk,
        MqttSigns(mqtt, "a83", ["sign-1"], time.time) as signs,
    ):
        yield desk, signs.lamps["sign-1"]


@pytest.fixture
def relay():
    sign = Sign(id="sign-1", modbus={"host": "127.0.0.1", "port": free_port(), "lamp_input": 0})
    with ModbusRelaySimulator(sign.modbus, time.time) as simulator:
        yield sign, simulator.lamp


def commission(mqtt, sign=SIGN, say=print, timeout_s=30, **options):
    return SignTest(mqtt, "a83", sign, say, timeout_s, **options).run(lit_s=0)


def seen(lamp):
    return [state for _, state in lamp.history]


def settle(desk, state):
    desk.want(state)
    eventually(lambda: desk.status().sensed == state)


@pytest.mark.parametrize(("wanted", "shown"), [("off", ["on", "off"]), ("on", ["on"])])
def test_a_sign_is_put_back_as_the_service_wants_it(mqtt, roadside, wanted, shown):
    desk, lamp = roadside
    settle(desk, wanted)
    assert commission(mqtt)
    assert (seen(lamp), desk.status().fault) == (shown, False)
    retained = []
    with BrokerSession(mqtt, "test", [desk.commands[0]["topic"]], retained.append):
        assert json.loads(eventually(lambda: retained)[0].payload)["id"] == desk.commands[0]["id"]


def test_a_warning_that_starts_during_the_test_is_never_darkened(mqtt, roadside):
    desk, lamp = roadside
    settle(desk, "off")
    assert commission(mqtt, say=lambda line: settle(desk, "on"), no_service=True)
    assert seen(lamp) == ["on"]


def test_a_dead_lamp_fails_the_test(mqtt, roadside):
    desk, lamp = roadside
    settle(desk, "off")
    lamp.stick("off")
    lines = []
    assert not commission(mqtt, say=lines.append, timeout_s=0.3)
    assert lines[0].startswith("on: FAILED")


def test_without_current_word_from_the_service_the_sign_is_not_touched(mqtt, roadside):
    expired = {"id": "old", "state": "off", "valid_until": iso(time.time() - 1)}
    roadside[0].link.publish("slopewatch/a83/signs/sign-1/command", json.dumps(expired).encode())
    with pytest.raises(RefusedError, match="--no-service"):
        commission(mqtt)
    assert seen(roadside[1]) == []


@pytest.mark.parametrize(("wanted", "shown"), [("off", ["on", "off"]), ("on", ["on"])])
def test_a_relay_follows_the_sites_status(mqtt, roadside, relay, wanted, shown):
    sign, lamp = relay
    status = {"time": iso(time.time()), "signs": [{"id": "sign-1", "wanted": wanted}]}
    roadside[0].link.publish("slopewatch/a83/status", json.dumps(status).encode())
    assert commission(mqtt, sign)
    assert seen(lamp) == shown


def test_a_relay_is_tested_without_a_broker_only_when_no_service_drives_it(relay):
    sign, lamp = relay
    absent = MqttSettings(url=f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(RemoteError, match="--no-service"):
        commission(absent, sign)
    assert commission(absent, sign, no_service=True)
    assert seen(lamp) == ["on", "off"]
