"""Simulated, seeded records with the faults of the field, and the ways that they can arrive."""

import json
from dataclasses import dataclass

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.domain.times import HOUR_S, iso
from slopewatch.ingest.records import Record
from slopewatch.mqtt.link import Message
from slopewatch.replay.run import replay
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain
from tests.support.duty import at
from tests.support.sites import CLIMATE, SIGN, extensometer, gauge, rule, site_text

HOURS = 40


def messy_rain(rng, minutes, hours=HOURS):
    """Showers and storms, with lone bursts, impossible values and gaps."""
    times_s = at("00:00") + 60.0 * minutes * np.arange(1, hours * 60 // minutes + 1)
    mm = np.zeros(len(times_s))
    for _ in range(rng.integers(0, 2 + hours // 16)):
        wet = np.abs(times_s - rng.choice(times_s)) < rng.uniform(0.3, 3) * HOUR_S
        mm[wet] += rng.gamma(2, rng.uniform(0.5, 4) * minutes / 60, wet.sum())
    for odd_mm in (60, 5000):
        if rng.random() < 0.25:
            mm[rng.integers(len(mm))] = odd_mm
    return _with_gaps(rng, Series(times_s, mm.round(1)))


def messy_movement(rng, count=2):
    """One slope on several sensors: slips and surges, with spikes, drop-outs and gaps."""
    times_s = at("00:00") + HOUR_S * np.arange(1, HOURS + 1)
    slope_mm = np.zeros(HOURS)
    if rng.random() < 0.5:
        slope_mm[rng.integers(3, HOURS) :] += rng.choice([30, 300])
    if rng.random() < 0.4:
        mm_per_hour = rng.uniform(1, 15) * (np.abs(np.arange(HOURS) - rng.integers(HOURS)) < 5)
        slope_mm += mm_per_hour.cumsum()
    sensors = []
    for _ in range(count):
        mm = 100 + slope_mm + rng.normal(0, 0.2, HOURS)
        if rng.random() < 0.3:
            mm[rng.integers(HOURS)] += 400
        if rng.random() < 0.15:
            mm[(first := rng.integers(15, HOURS)) : first + 4] = 0
        sensors.append(_with_gaps(rng, Series(times_s, mm.round(2))))
    return sensors


def _with_gaps(rng, series):
    keep = rng.random(len(series)) > 0.03
    if rng.random() < 0.5:
        keep &= np.abs(series.times_s - rng.choice(series.times_s)) > rng.uniform(0.5, 4) * HOUR_S
    keep[[0, -1]] = True
    return Series(series.times_s[keep], series.values[keep])


@dataclass
class Case:
    site_text: str
    series: dict

    @classmethod
    def seeded(cls, seed):
        rng = np.random.default_rng(seed)
        minutes = int(rng.choice([30, 60]))
        text = site_text(
            CLIMATE,
            rule(12, 3),
            rule(25, 6, "closure"),
            f"[ladder]\nhold_hours = {rng.choice([3, 6, 6, 12])}\n",
            gauge(minutes=minutes),
            extensometer(),
            extensometer("ext-2"),
            SIGN,
        )
        first, second = messy_movement(rng)
        return cls(text, {"rain-1": messy_rain(rng, minutes), "ext-1": first, "ext-2": second})

    def replayed(self, site):
        sensor, series = site.sensor("rain-1"), self.series["rain-1"]
        rain = Record("rain", series, sensor.interval_s, rain=gauge_rain(sensor, series).rain)
        moving = {
            name: Record("displacement", self.series[name], HOUR_S) for name in ("ext-1", "ext-2")
        }
        return replay(site, rain, moving)

    def batches(self, rng, most):
        """Each is its last time, and the rows of up to `most` times, by sensor."""
        times_s = np.unique(np.concatenate([each.times_s for each in self.series.values()]))
        while len(times_s):
            batch_s, times_s = np.split(times_s, [rng.integers(1, most + 1)])
            rows = {name: s.between(batch_s[0], batch_s[-1] + 1) for name, s in self.series.items()}
            names = rng.permutation([name for name, each in rows.items() if len(each)])
            yield batch_s[-1], {name: _pairs(rows[name]) for name in names.tolist()}


def _pairs(series):
    return list(zip(series.times_s.tolist(), series.values.tolist(), strict=True))


def uploaded(site, when_s, rows, rng):
    """Each sensor's rows in one message, which may be sent twice. Time passes meanwhile."""
    site.wait_until(when_s - 1)
    site.clock.now_s = when_s
    for sensor, each in rows.items():
        for _ in range(1 + (rng.random() < 0.1)):
            site.send_rows(sensor, each)


def queued_over_a_restart(site, when_s, rows, rng):
    """The service is down, and then the broker sends all that it kept, a reading to a message."""
    site.restart(when_s)
    queue = sorted((row, sensor) for sensor, each in rows.items() for row in each)
    for (time_s, value), sensor in queue:
        payload = json.dumps({"time": iso(time_s), "value": value}).encode()
        site.loop.receive(Message(f"slopewatch/a83/sensors/{sensor}", payload, qos=1))
        if rng.random() < 0.5:
            site.loop.settle()
    site.loop.settle()


def stored_before_a_crash(site, when_s, rows, rng):
    """The readings are in the store, but no decision has been made on them."""
    site.store_while_stopped([(name, *row) for name, each in rows.items() for row in each], when_s)
