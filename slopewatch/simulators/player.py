"""Simulated sensors: any series, published over real MQTT as its times come due."""

import json
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.domain.times import Clock, iso
from slopewatch.domain.topics import sensor_topic
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.mqtt import MqttSettings

_POLL_S = 0.02  # in real time, since the simulated clock may run at any speed
_MOST_IN_FLIGHT = 500


@dataclass(frozen=True)
class Faults:
    """What goes wrong between a sensor and the broker."""

    drop_share: float = 0.0
    duplicate_share: float = 0.0
    outages_s: tuple[tuple[float, float], ...] = ()  # from, until: readings in them are lost
    seed: int = 0


class SensorPlayer:
    """Publishes the series of a site's sensors in time order, on a thread, while it is entered.

    Readings that are already due go at once. Unknown values are left out, as a logger would.
    """

    def __init__(
        self,
        mqtt: MqttSettings,
        site_id: str,
        series: Mapping[str, Series],
        clock: Clock,
        faults: Faults | None = None,
        on_sent: Callable[[str, float, float], None] = lambda *_: None,
        owners: Mapping[str, tuple[str, str]] | None = None,
    ) -> None:
        """`owners` has the site and id under which each shared sensor publishes."""
        self._clock, self._on_sent = clock, on_sent
        keys = {name: (owners or {}).get(name, (site_id, name)) for name in series}
        self._topics = {name: sensor_topic(*key) for name, key in keys.items()}
        self._plan = _plan(series, faults or Faults())
        self._session = BrokerSession(mqtt, "simulated-sensors")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._play, name="sensor-player", daemon=True)
        self.sent = 0

    def __enter__(self) -> Self:
        self._session.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._session.drain(timeout_s=2)
        self._session.__exit__()

    @property
    def planned(self) -> int:
        """How many messages there are in all, after drop-outs and duplicates."""
        return len(self._plan)

    @property
    def caught_up(self) -> bool:
        """Whether the broker has accepted everything that is due by the clock."""
        waiting = self.sent == self.planned or self._plan[self.sent][0] > self._clock()
        return waiting and self._session.drain(timeout_s=0)

    @property
    def finished(self) -> bool:
        return self.sent == self.planned and self.caught_up

    def _play(self) -> None:
        for time_s, sensor_id, value in self._plan:
            while time_s > self._clock() or not self._session.drain(_MOST_IN_FLIGHT, timeout_s=0):
                if self._stop.wait(_POLL_S):
                    return
            if self._stop.is_set():
                return
            payload = json.dumps({"time": iso(time_s), "value": value}).encode()
            self._session.publish(self._topics[sensor_id], payload)
            self._on_sent(sensor_id, time_s, value)
            self.sent += 1


def _plan(series: Mapping[str, Series], faults: Faults) -> list[tuple[float, str, float]]:
    random = np.random.default_rng(faults.seed)
    plan = []
    for sensor_id, each in series.items():
        copies = 1 + (random.random(len(each)) < faults.duplicate_share)
        copies[random.random(len(each)) < faults.drop_share] = 0
        for from_s, until_s in faults.outages_s:
            copies[(each.times_s >= from_s) & (each.times_s < until_s)] = 0
        rows = zip(each.times_s.repeat(copies), each.values.repeat(copies), strict=True)
        plan += [
            (float(at_s), sensor_id, float(value)) for at_s, value in rows if math.isfinite(value)
        ]
    return sorted(plan, key=lambda row: row[0])
