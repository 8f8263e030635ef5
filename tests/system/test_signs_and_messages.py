"""The running service with real Modbus relays, a real mail server and a webhook receiver.

The duty desk gets road news by mail, and maintenance gets faults by webhook.
"""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from slopewatch.settings.signs import ModbusRelay
from slopewatch.simulators.modbus_relay import ModbusRelaySimulator
from tests.support.processes import eventually, free_port
from tests.support.receivers import HangingServer, MailServer
from tests.support.roadside import DESK, roadside, ten_in_an_hour
from tests.support.signs import mbpoll

SITES = ("stuck", "unplugged", "hung")
ROUTES = """
[[notifications.channels]]
id = "mail"
url_env = "MAIL_URL"
[[notifications.channels]]
id = "pager"
url_env = "PAGER_URL"
timeout_s = 600
[[notifications.routes]]
channels = ["mail"]
topics = ["road"]
[[notifications.routes]]
channels = ["pager"]
topics = ["road"]
sites = ["hung"]
[[notifications.routes]]
channels = ["desk"]
topics = ["fault"]
"""
COIL, LAMP_INPUT = ("0", 4), ("1", 18)  # as mbpoll counts them


def wired(site, port):
    sign = (
        f'[[signs]]\nid = "sign-1"\nconfirm_within_s = {600 if site == "hung" else 2}\n'
        f'[signs.modbus]\nhost = "127.0.0.1"\nport = {port}\n'
        "coil = 3\nlamp_input = 17\npoll_s = 1\n"
    )
    return ten_in_an_hour(site, sign=sign)


def relay_on(port):
    wiring = ModbusRelay(host="127.0.0.1", port=port, coil=3, lamp_input=17)
    return ModbusRelaySimulator(wiring, time.time)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Each test plugs in its own site's relay."""
    ports = {site: free_port() for site in SITES}
    with ExitStack() as stack:
        mail, pager = stack.enter_context(MailServer()), stack.enter_context(HangingServer())
        sites = (wired(site, port) for site, port in ports.items())
        env = {"MAIL_URL": mail.url, "PAGER_URL": pager.url}
        folder = tmp_path_factory.mktemp("road")
        road = stack.enter_context(roadside(folder, *sites, extra=DESK + ROUTES, env=env))
        yield SimpleNamespace(road=road, ports=ports, mail=mail, pager=pager)


def wait_for_sign(road, site, state, fault):
    def shows():
        (sign,) = road.service.status(site)["signs"]
        return (sign["state"], sign["fault"]) == (state, fault)

    eventually(shows)


def mails_with(server, words):
    texts = (
        f"{mail['Subject']}\n{mail.get_body(['plain']).get_content()}" for mail in server.mails
    )
    return [text for text in texts if words in text]


def test_a_lamp_stuck_dark_in_a_storm_is_told_to_the_desk_and_to_maintenance(rig):
    road, port = rig.road, rig.ports["stuck"]
    with relay_on(port) as relay:
        wait_for_sign(road, "stuck", "dark", fault=False)
        rig.mail.mails.clear()
        relay.lamp.stick("off")
        road.field.reading(time.time(), 12, site="stuck")
        wait_for_sign(road, "stuck", "unconfirmed", fault=True)
        assert (mbpoll(port, *COIL), mbpoll(port, *LAMP_INPUT)) == (1, 0)
        eventually(lambda: mails_with(rig.mail, "level WARNING"))
        eventually(lambda: mails_with(rig.mail, "Warn traffic by other means: sign-1"))
        eventually(
            lambda: any("but is off" in m["body"] for m in road.messages("sign_fault", "stuck"))
        )

        relay.lamp.stick(None)
        wait_for_sign(road, "stuck", "flashing", fault=False)
        eventually(lambda: mails_with(rig.mail, "sign-1 shows what it should again"))
    assert road.messages("level_raised", "stuck") == []


def test_a_relay_unplugged_in_a_storm_is_told_and_is_lit_again_when_it_comes_back_dark(rig):
    road, port = rig.road, rig.ports["unplugged"]
    with relay_on(port):
        road.field.reading(time.time(), 12, site="unplugged")
        wait_for_sign(road, "unplugged", "flashing", fault=False)
        road.desk.requests.clear()
    wait_for_sign(road, "unplugged", "unknown", fault=True)
    eventually(lambda: mails_with(rig.mail, "unplugged: sign-1 should be on but is unknown"))
    eventually(lambda: road.messages("sign_fault", "unplugged"))
    assert road.service.get("/healthz").status_code == 200

    with relay_on(port):
        wait_for_sign(road, "unplugged", "flashing", fault=False)
        assert (mbpoll(port, *COIL), mbpoll(port, *LAMP_INPUT)) == (1, 1)


def test_a_hanging_mail_server_and_then_a_kill_end_with_the_sign_lit_and_everyone_told(rig):
    road, port = rig.road, rig.ports["hung"]
    with relay_on(port) as relay, MailServer() as mended:
        wait_for_sign(road, "hung", "dark", fault=False)
        road.field.reading(time.time(), 12, site="hung")
        rig.pager.wait_for_a_caller()
        wait_for_sign(road, "hung", "flashing", fault=False)
        eventually(lambda: mails_with(rig.mail, "hung: level WARNING"))

        road.service.kill()  # the pager's message is decided, and not delivered
        assert mbpoll(port, *COIL) == 1
        road.service.env["PAGER_URL"] = mended.url
        road.service.start()
        eventually(lambda: mails_with(mended, "hung: level WARNING"))
        wait_for_sign(road, "hung", "flashing", fault=False)
    assert [state for _, state in relay.lamp.history] == ["on"]
    assert road.levels("hung") == ["warning"]
