"""The demo: a simulated storm crosses the A83 and a route, on which a cutting then fails."""

import re
import time
from collections.abc import Generator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slopewatch.decision.actions import ReportLandslide
from slopewatch.domain.rainfall import RainForecast
from slopewatch.domain.readings import Reading, Series
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S
from slopewatch.runtime.service import Service
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import EXAMPLES, load_settings
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from slopewatch.simulators.mqtt_signs import MqttSigns
from slopewatch.simulators.player import SensorPlayer
from slopewatch.simulators.storm import storm, weather
from slopewatch.store import readings, state
from slopewatch.store.database import Database

STEP_S = 15 * MINUTE_S
STORY_S = 60 * HOUR_S  # by then the signs have lit and cleared, and the cutting has failed
_FAILURE_S = 56 * HOUR_S
_HISTORY_DAYS = 45
_STORM_EVERY_S = 6 * DAY_S
_STORMS = 40

_DEPLOYMENT = """name = "demo"
exercise = true
[mqtt]
embedded_port = 0
[http]
listen = "{listen}"
"""
_CUTTING = """
[movement]
closure_lead_hours = 12
[closure]
mode = "automatic"
[[sensors]]
id = "ext-1"
kind = "displacement"
[[sensors]]
id = "ext-2"
kind = "displacement"
[[signs]]
id = "sign-1"
[[signs]]
id = "sign-2"
[[signs]]
id = "gate"
kind = "barrier"
"""
# An invented road, from west to east, as the storm moves. Points are longitude and latitude.
_ROUTE = """id = "glen"
name = "Simulated glen road"
timezone = "Europe/London"
sites = ["km-2", "km-5", "km-8", "cutting", "km-13", "km-16"]
line = [
    [-4.815, 56.240], [-4.792, 56.252], [-4.770, 56.256], [-4.752, 56.268], [-4.734, 56.272],
    [-4.708, 56.266], [-4.690, 56.255], [-4.668, 56.252], [-4.648, 56.258], [-4.636, 56.270],
    [-4.612, 56.279], [-4.590, 56.280], [-4.572, 56.286],
]
[[sensors]]
id = "rain-west"
kind = "rain"
interval_minutes = 15
[[sensors]]
id = "rain-east"
kind = "rain"
interval_minutes = 15
[[signs]]
id = "west"
[[signs]]
id = "east"
"""
_CUTTING_PLACE = {"name": '"Simulated cutting"', "longitude_deg": -4.668, "latitude_deg": 56.252}
_SLOPE = """id = "{id}"
name = "{name}"
longitude_deg = {longitude_deg}
latitude_deg = {latitude_deg}
timezone = "Europe/London"
[risk.traffic]
vehicles_per_day = 2500
speed_km_per_h = 80
[[risk.hazards]]
id = "slope"
kind = "{hazard}"
volume_m3 = {volume_m3}
length_m = 150
events = {events}
years = 20
[rain]
mean_annual_mm = 3041
normaliser = 8.0
[[rain.rules]]
kind = "total"
level = "warning"
depth_mm = {warning_mm}
window_hours = 24
[[sensors]]
id = "rain-1"
use = "glen/{gauge}"
"""


class _Slope(NamedTuple):
    id: str
    name: str
    longitude_deg: float
    latitude_deg: float
    hazard: str
    volume_m3: float
    events: int  # in 20 years
    gauge: str
    warning_mm: float  # in 24 h


_SLOPES = (
    _Slope("km-2", "Km 2 gully", -4.792, 56.252, "debris_flow", 400, 4, "rain-west", 25),
    _Slope("km-5", "Km 5 crag", -4.752, 56.268, "rockfall", 2, 6, "rain-west", 40),
    _Slope("km-8", "Km 8 bank", -4.708, 56.266, "soil_slide", 150, 2, "rain-west", 55),
    _Slope("km-13", "Km 13 burn", -4.636, 56.270, "debris_flow", 800, 3, "rain-east", 25),
    _Slope("km-16", "Km 16 bank", -4.590, 56.280, "soil_slide", 60, 2, "rain-east", 45),
)
# The clock moves a quarter of an hour at a time, so a sign needs longer than that to answer.
_PATIENT = "confirm_within_s = 3600\nlease_minutes = 480\nrenew_minutes = 120\n"


class Demo:
    """Writes a deployment into `folder`. Its `clock` stands still except while `play` runs."""

    def __init__(self, folder: Path, listen: str) -> None:
        self._start_s = self._now_s = time.time() // HOUR_S * HOUR_S
        self.settings = _write_settings(folder, listen)
        self._series = _simulated_series(self._start_s)
        with Database(self.settings.deployment.store.path) as database, database.write() as db:
            for site_id, sensors in self._series.items():
                for sensor_id, series in sensors.items():
                    past = series.between(until_s=self._start_s + 1)
                    rows = zip(past.times_s.tolist(), past.values.tolist(), strict=True)
                    readings.add(db, (Reading(site_id, sensor_id, *row) for row in rows))
            state.move_cursor(db, "evaluated", readings.last_seq(db))  # history, not late readings

    def clock(self) -> float:
        return self._now_s

    def play(self, service: Service, speed: float) -> Generator[float, None, None]:
        """Run the sensors and signs over MQTT, giving the simulated time elapsed at each step."""
        mqtt = MqttSettings(url="mqtt://{}:{}".format(*service.broker_address))
        with ExitStack() as stack:
            while not service.health().healthy:
                time.sleep(0.05)
            for site in self.settings.sites.values():
                if sign_ids := [sign.id for sign in site.signs]:
                    stack.enter_context(MqttSigns(mqtt, site.id, sign_ids, self.clock))
            players = [
                stack.enter_context(SensorPlayer(mqtt, site_id, self._to_come(sensors), self.clock))
                for site_id, sensors in self._series.items()
            ]
            while not all(player.finished for player in players):
                step_ends_s = time.monotonic() + STEP_S / speed
                self._now_s += STEP_S
                elapsed_s = self._now_s - self._start_s
                # On a slow machine the clock waits, so that no sensor is taken for silent.
                while not all(player.caught_up for player in players):
                    time.sleep(0.01)
                if elapsed_s % (6 * HOUR_S) == HOUR_S:
                    service.loop.set_forecast("a83", self._forecast())
                if elapsed_s == _FAILURE_S:
                    service.operations.act(
                        "cutting", ReportLandslide("demo", "the slope has failed")
                    )
                time.sleep(max(step_ends_s - time.monotonic(), 0.02))
                service.loop.settle()
                yield elapsed_s

    def _to_come(self, sensors: Mapping[str, Series]) -> dict[str, Series]:
        return {name: series.between(self._start_s + 1) for name, series in sensors.items()}

    def _forecast(self) -> RainForecast:
        """The rain to come, made uncertain in amount and timing."""
        random = np.random.default_rng(round(self._now_s - self._start_s))
        to_come = self._series["a83"]["rain-1"].between(self._now_s + 1).values[: 48 * 4]
        hourly_mm = np.pad(to_come, (0, 48 * 4 - len(to_come))).reshape(48, 4).sum(axis=1)
        hours = np.arange(48.0)
        members_mm = [
            random.lognormal(0, 0.3) * np.interp(hours + random.normal(0, 1.5), hours, hourly_mm)
            for _ in range(10)
        ]
        start_s = self._now_s + hours * HOUR_S
        return RainForecast(
            "simulation", self._now_s, start_s, start_s + HOUR_S, np.array(members_mm)
        )


def _write_settings(folder: Path, listen: str) -> Settings:
    a83 = (EXAMPLES / "a83.toml").read_text("utf-8")
    cutting = a83.partition("\n[rain]\n")[0].replace('id = "a83"', 'id = "cutting"', 1) + _CUTTING
    for key, value in _CUTTING_PLACE.items():
        cutting = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", cutting, count=1)
    texts = {"sites/a83": a83, "sites/cutting": cutting, "routes/glen": _ROUTE}
    texts |= {f"sites/{slope.id}": _SLOPE.format(**slope._asdict()) for slope in _SLOPES}
    for name, text in texts.items():
        path = folder / f"{name}.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text.replace("[[signs]]\n", f"[[signs]]\n{_PATIENT}"), "utf-8")
    (folder / "slopewatch.toml").write_text(_DEPLOYMENT.format(listen=listen), "utf-8")
    # Not the environment: simulated readings must never reach a real broker.
    return load_settings(folder, environment={})


def _simulated_series(start_s: float) -> dict[str, dict[str, Series]]:
    from_s, until_s = start_s - _HISTORY_DAYS * DAY_S, start_s + _STORMS * _STORM_EVERY_S
    rain = weather(from_s, _HISTORY_DAYS, mean_annual_mm=2000, seed=3)
    rain.values[rain.times_s > start_s - 2 * DAY_S] = 0
    for number in range(_STORMS):
        rain = rain.revised_by(
            storm(
                start_s + number * _STORM_EVERY_S,
                total_mm=75 + 25 * (number % 3),
                duration_s=12 * HOUR_S,
                dry_before_s=3 * HOUR_S,
                dry_after_s=_STORM_EVERY_S - 15 * HOUR_S,
                seed=number,
            )
        )

    def creep(seed: int, interval_s: float, failure: Failure | None = None) -> Series:
        instrument = Instrument(interval_s, noise_mm=0.2, resolution_mm=0.1)
        return simulate_creep(from_s, until_s, failure=failure, instrument=instrument, seed=seed)[0]

    def failing(seed: int, last_day_mm_per_day: float) -> Series:
        series = creep(seed, STEP_S, Failure(start_s + _FAILURE_S, 2.2, last_day_mm_per_day))
        return series.between(start_s - 3 * DAY_S)

    def later(hours: float) -> Series:
        return Series(rain.times_s + hours * HOUR_S, rain.values)

    return {
        "glen": {"rain-west": later(1), "rain-east": later(5)},
        "a83": {
            "rain-1": rain,
            "rain-2": Series(rain.times_s, (0.9 * rain.values).round(1)),
            "ext-1": creep(1, HOUR_S),
            "ext-2": creep(2, HOUR_S),
        },
        "cutting": {"ext-1": failing(3, 30), "ext-2": failing(4, 22)},
    }
