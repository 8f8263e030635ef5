"""Simulators run in real time against a deployment, until they finish or are told to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from slopewatch.domain.errors import NotFoundError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import iso
from slopewatch.settings.deployment import Settings
from slopewatch.settings.signs import Sign
from slopewatch.settings.site import Site
from slopewatch.simulators.http_relay import HttpRelaySimulator
from slopewatch.simulators.instruments import as_sent
from slopewatch.simulators.lamp import Lamp
from slopewatch.simulators.modbus_relay import ModbusRelaySimulator
from slopewatch.simulators.player import Faults, SensorPlayer

_POLL_S = 0.1


def interval_start_s(time_s: float, interval_s: float) -> float:
    """Round down to a whole interval, so that a second run replaces the first's readings."""
    return time_s // interval_s * interval_s


def play(
    settings: Settings,
    site: Site,
    series_mm: Mapping[str, Series],
    faults: Faults,
    once: bool,
    say: Callable[[str], None],
) -> None:
    """Send what is already due, then, unless `once`, the rest as its time comes."""
    series = {name: as_sent(site.sensor(name), each) for name, each in series_mm.items()}
    started_s = time.time()

    def sent(sensor_id: str, time_s: float, value: float) -> None:
        if time_s > started_s:
            say(f"{iso(time_s)} {sensor_id} {value:g} (simulated)")

    owners = {name: site.sensor_key(name) for name in series}
    mqtt = settings.deployment.mqtt
    player = SensorPlayer(mqtt, site.id, series, time.time, faults, sent, owners)
    with _stop_request() as stop, player:
        say(f"Sending simulated readings for {site.id}: {', '.join(series)}")
        while not (player.caught_up if once else player.finished) and not stop.wait(_POLL_S):
            pass
    say(f"Sent {player.sent:,} simulated readings")


@contextmanager
def relays(signs: Iterable[Sign], bind: str) -> Iterator[dict[str, Lamp]]:
    """Signs whose relays have the same port or address share one simulated module."""
    modules: dict[int, ModbusRelaySimulator] = {}
    servers: dict[str, HttpRelaySimulator] = {}
    lamps = {}
    for sign in signs:
        if (modbus := sign.modbus) and modbus.port in modules:
            lamps[sign.id] = modules[modbus.port].wire(modbus)
        elif modbus:
            modules[modbus.port] = ModbusRelaySimulator(modbus, time.time, sign.lease_s, bind)
            lamps[sign.id] = modules[modbus.port].lamp
        elif (http := sign.http) and http.url in servers:
            lamps[sign.id] = servers[http.url].wire(http)
        elif http:
            servers[http.url] = HttpRelaySimulator(http, time.time, bind)
            lamps[sign.id] = servers[http.url].lamp
    with ExitStack() as stack:
        for module in modules.values():
            stack.enter_context(module)
        for server in servers.values():
            stack.enter_context(server)
        yield lamps


def break_lamps(
    lamps: Mapping[str, Lamp], stuck_on: list[str], stuck_off: list[str], local: list[str]
) -> None:
    for name in (*stuck_on, *stuck_off, *local):
        if name not in lamps:
            raise NotFoundError(f"{name!r} is not among those simulated: {', '.join(lamps)}")
    for name in stuck_on:
        lamps[name].stick("on")
    for name in stuck_off:
        lamps[name].stick("off")
    for name in local:
        lamps[name].take_local_control("off")


def watch(lamps: Mapping[str, Lamp], say: Callable[[str], None]) -> None:
    """Report each change of the lamps, until SIGINT or SIGTERM."""
    told = dict.fromkeys(lamps, 0)
    with _stop_request() as stop:
        say(f"Simulating {', '.join(lamps)}; Ctrl-C stops")
        while not stop.wait(_POLL_S):
            for name, lamp in lamps.items():
                for time_s, state in lamp.history[told[name] :]:
                    say(f"{iso(round(time_s))} {name} {state} (simulated)")
                    told[name] += 1


@contextmanager
def _stop_request() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
