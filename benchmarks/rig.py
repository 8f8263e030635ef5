"""What the service's benchmarks share: a network of simulated sites, a broker, and the service."""

import json
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

sys.path.insert(0, str(Path(__file__).parents[1]))

from slopewatch.domain.readings import Reading
from slopewatch.domain.times import DAY_S, iso
from slopewatch.settings.files import EXAMPLES
from slopewatch.simulators.creep import simulate_creep
from slopewatch.simulators.storm import weather
from slopewatch.store import readings, state
from slopewatch.store.database import Database
from tests.support.live import Running
from tests.support.processes import Mosquitto, eventually
from tests.support.sites import write_deployment

__all__ = ["Running", "eventually"]


@contextmanager
def broker_and_folder() -> Iterator[tuple[Mosquitto, Path]]:
    """A broker with the window of unacknowledged messages that deploy/mosquitto.conf has."""
    with tempfile.TemporaryDirectory() as name:
        options = "allow_anonymous true\nmax_inflight_messages 500\npersistence false"
        with Mosquitto(Path(name), options) as broker:
            yield broker, Path(name)


def site_texts(sites: int) -> list[str]:
    """Copies of the whole A83 example, named s0, s1 and so on."""
    text = (EXAMPLES / "a83.toml").read_text("utf-8")
    return [text.replace('id = "a83"', f'id = "s{n}"', 1) for n in range(sites)]


def write_network(folder: Path, broker: Mosquitto, sites: int) -> Path:
    config = write_deployment(folder, *site_texts(sites), mqtt_url=broker.url)
    config.write_text(config.read_text().replace("[mqtt]", "[mqtt]\nkeepalive_s = 600"))
    return config


def store_history(config: Path, sites: int, until_s: float, all_sensors: bool = False) -> int:
    """The same 90 simulated days at every site, the last two of them dry. Returns the rows."""
    rain = weather(until_s - 90 * DAY_S, 90, mean_annual_mm=3041, seed=1)
    rain.values[-2 * 96 :] = 0
    series = {"rain-1": rain}
    if all_sensors:
        creep = simulate_creep(until_s - 90 * DAY_S, until_s + 1, creep_mm_per_day=0.1).series
        series |= {"rain-2": rain, "ext-1": creep, "ext-2": creep}
    with Database(config.parent / "data" / "slopewatch.db") as database:
        with database.write() as db:
            for name, each in series.items():
                rows = zip(each.times_s.tolist(), each.values.tolist(), strict=True)
                readings.add(db, (Reading("s0", name, *row) for row in rows))
            per_site = readings.last_seq(db)
        for first in range(1, sites, 100):
            with database.write() as db:
                # Copied inside SQLite, which is far quicker than adding them one by one.
                for n in range(first, min(first + 100, sites)):
                    db.execute(
                        "INSERT INTO sensors SELECT id + ?, ?, name FROM sensors WHERE site = 's0'",
                        (n * len(series), f"s{n}"),
                    )
                    db.execute(
                        "INSERT INTO readings SELECT sensor + ?, time_ms, value, seq + ?"
                        " FROM readings WHERE sensor <= ?",
                        (n * len(series), n * per_site, len(series)),
                    )
        with database.write() as db:
            for cursor in ("readings", "evaluated"):
                state.move_cursor(db, cursor, sites * per_site)
    return sites * per_site


@contextmanager
def field(broker: Mosquitto, on_lit: Callable[[str], None]) -> Iterator[Client]:
    """A client for the gauges, which also hears when a site's first sign is commanded on."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)

    def heard(_client, _data, message):
        if not message.retain and json.loads(message.payload)["state"] == "on":
            on_lit(message.topic.split("/")[1])

    client.on_message = heard
    client.connect("127.0.0.1", broker.port, keepalive=600)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("slopewatch/+/signs/sign-1/command", 1)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def send_rain(client: Client, site: str, time_s: float, depth_mm: float):
    payload = json.dumps({"time": iso(time_s), "value": depth_mm})
    return client.publish(f"slopewatch/{site}/sensors/rain-1", payload, qos=1)


def wait_until_idle(service: Running) -> None:
    """Until every site has been evaluated and the start's sign commands have gone out."""
    eventually(lambda: service.get("/healthz").status_code == 200, 600)
    process = psutil.Process(service.process.pid)
    deadline_s = time.monotonic() + 900
    while process.cpu_percent(interval=1) > 25:
        assert time.monotonic() < deadline_s
