"""Scripted, simulated storms, and a transcript of all that the service does in each."""

import json
from contextlib import closing

import numpy as np

from slopewatch.decision.actions import (
    DeclineClosure,
    OverrideSign,
    ReleaseSign,
    ReportLandslide,
    RestoreSensor,
    SetRoad,
    SuspendSensor,
)
from slopewatch.domain.rainfall import RainForecast
from slopewatch.domain.states import RoadState
from slopewatch.domain.times import DAY_S, HOUR_S, iso
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from slopewatch.simulators.storm import storm, weather
from tests.support.duty import Duty, at
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, extensometer, gauge, rule, site_text

DESK = (
    "[notifications]\nremind_minutes = 1440\n"
    '[[notifications.channels]]\nid = "desk"\nurl_env = "DESK_URL"\n'
)
BARRIER = '[[signs]]\nid = "gate"\nkind = "barrier"\n'
AUTOMATIC = '[closure]\nmode = "automatic"\nhold_off_hours = 2\n'
ME = "duty-operator"
STORMS = {}


class Transcript(Duty):
    """Writes down each log entry, message and new sign command, and the status every 6 hours."""

    def __init__(self, folder, *sites):
        self.lines, self._shown, self._status_due_s = [], {}, 0
        self._commands = self._events = 0
        super().__init__(folder, *sites, extra=DESK)

    def play(self, **series):
        """Each reading arrives on time. An underscore in a sensor's name stands for a hyphen."""
        rows = [
            (time_s, name.replace("_", "-"), value)
            for name, each in series.items()
            for time_s, value in zip(each.times_s.tolist(), each.values.tolist(), strict=True)
        ]
        for time_s, sensor, value in sorted(rows):
            self.wait_until(time_s)
            self.reading(time_s, value, sensor)
            self.take_down()

    def upload(self, when, sensor, series):
        """All the readings in one message."""
        self.wait_until(when)
        rows = zip(series.times_s.tolist(), series.values.tolist(), strict=True)
        self.send(f"a83/sensors/{sensor}", [{"time": iso(t), "value": v} for t, v in rows])
        self.take_down()

    def take_down(self):
        self.loop.settle()
        for time_s, sign, state in self.commands[self._commands :]:
            if self._shown.get(sign) != state:
                self.lines.append(f"{_clock(time_s)} command {sign} {state}")
            self._shown[sign] = state
        events = self.events()[self._events :]
        self._commands, self._events = len(self.commands), self._events + len(events)
        self.lines += [f"{_clock(e.time_s)} {e.kind} by {e.actor}: {e.summary}" for e in events]
        with self.database.write() as db:
            for (text,) in db.execute("DELETE FROM outbox RETURNING message").fetchall():
                message = json.loads(text)
                body = " | ".join(filter(None, message["body"].splitlines()))
                self.lines.append(f"    message: {message['title']} | {body}")
        if events or self.clock() >= self._status_due_s:
            self._status_due_s = (self.clock() // (6 * HOUR_S) + 1) * 6 * HOUR_S
            self.lines.append(f"{_clock(self.clock())} status {_status_line(self.status)}")


def _clock(time_s):
    return iso(time_s)[5:19]


def _status_line(status):
    figures = (
        status.hazard_rate_per_year,
        status.event_probability_24h,
        status.pir_per_year,
        status.rain_24h_mm,
        status.rain_24h_coverage,
        *(each.mm_to_cross for each in status.rules),
    )
    parts = [
        f"{status.level} {status.road_state} {status.data_state} {status.trend}",
        " ".join("-" if each is None else f"{each:.4g}" for each in figures),
        " ".join(f"{each.state}{'*' * each.in_use}" for each in status.sensors),
        " ".join(each.state for each in status.movement),
        status.summary,
        *status.reasons,
        *status.data_notes,
    ]
    return " | ".join(parts)


def transcript(name, folder):
    script, sites = STORMS[name]
    with closing(Transcript(folder, *sites)) as site:
        script(site)
        site.take_down()
        return site.lines


def scripted(*tables):
    """Registers a storm at a site with these tables, or else at the bundled A83."""

    def register(script):
        STORMS[script.__name__] = script, [site_text(*tables)] if tables else []

    return register


def creep(days, **options):
    instrument = Instrument(noise_mm=0.2)
    start_s = at("00:00")
    return simulate_creep(start_s, start_s + days * DAY_S, instrument=instrument, **options).series


@scripted()
def storm_with_a_restart(site):
    rain = storm(at("00:00"), dry_before_s=6 * HOUR_S, dry_after_s=40 * HOUR_S)
    both = {"rain_1": rain, "rain_2": rain, "ext_1": creep(2.6), "ext_2": creep(2.6, seed=1)}
    site.play(**{name: each.between(until_s=at("16:05")) for name, each in both.items()})
    site.restart("16:05")
    site.play(**{name: each.between(at("16:05")) for name, each in both.items()})


@scripted(CLIMATE, rule(25, 24), rule(12, 3), gauge(), gauge("rain-2"), SIGN)
def gauges_blocked_then_lost(site):
    rain = storm(at("00:00"), dry_after_s=50 * HOUR_S)
    blocked = type(rain)(rain.times_s, 0 * rain.values)
    site.play(rain_1=blocked.between(until_s=at("09:00")), rain_2=rain.between(until_s=at("14:00")))
    site.wait_until("22:00")
    site.take_down()
    site.play(rain_2=rain.between(at("22:00")))


@scripted(
    CLIMATE,
    '[[rain.rules]]\nkind = "intensity_duration"\ncurve = "caine"\n',
    '[[rain.rules]]\nkind = "soil_water_index"\nindex_mm = 70\nlevel = "watch"\n',
    '[[rain.rules]]\nkind = "antecedent"\nlevel = "watch"\n',
    '[[rain.rules]]\nkind = "precipitation_index"\nindex_mm = 150\n',
    gauge(minutes=60, mode="counter", counter_modulus=100),
    SIGN,
)
def a_wet_week_on_a_counter(site):
    rain = weather(at("00:00"), 7, mean_annual_mm=9000, interval_s=HOUR_S, seed=3)
    site.play(rain_1=type(rain)(rain.times_s, (rain.values.cumsum() % 100).round(1)))


@scripted(AUTOMATIC, extensometer(), extensometer("ext-2"), SIGN, BARRIER)
def slope_fails_and_takes_its_sensors(site):
    failure = Failure(at("+5 00:00"), accelerating_days=4)
    site.play(ext_1=creep(5, failure=failure), ext_2=creep(5, failure=failure, seed=1))
    site.wait_until("+5 12:00")


@scripted(CLIMATE, rule(10, 3), rule(20, 3, "closure"), RULES_ONLY, gauge(), SIGN, BARRIER)
def operators_at_work(site):
    act = site.operations.act
    steps = [
        (0, lambda: act("a83", OverrideSign(ME, "sign-1", "off", "repairs", at("12:00")))),
        (11, lambda: act("a83", OverrideSign(ME, "gate", "on", "barrier test", at("00:50")))),
        (11, lambda: act("a83", DeclineClosure(ME, "the patrol sees no flow"))),
        (15, lambda: act("a83", SetRoad(ME, RoadState.CLOSED, "as advised", diversion=True))),
        (0, lambda: act("a83", SuspendSensor(ME, "rain-1", "cleaning", at("06:00")))),
        (40, lambda: act("a83", RestoreSensor("maintainer", "rain-1"))),
        (0, lambda: act("a83", SetRoad(ME, RoadState.CONVOY, "inspected", accept_risk=True))),
        (0, lambda: act("a83", OverrideSign(ME, "sign-1", "on", "lamp test", at("20:00")))),
        (0, lambda: act("a83", ReportLandslide(ME, "debris on both lanes"))),
        (0, lambda: act("a83", ReleaseSign("maintainer", "sign-1"))),
    ]
    for quarter, (mm, action) in enumerate(steps, start=1):
        site.wait_until(at("00:00") + 900 * quarter)
        site.rain(site.clock(), mm)
        action()
        site.take_down()
    site.dry_until("12:00")
    act("a83", SetRoad(ME, RoadState.OPEN, "channels walked, road clear"))


@scripted(CLIMATE, rule(25, 24), RULES_ONLY, gauge(minutes=60), SIGN)
def forecast_stands_in_for_a_lost_gauge(site):
    start_s = at("00:00") + HOUR_S * np.arange(48.0)
    members_mm = np.outer([0.6, 1, 1.4], [0] * 4 + [5] * 7 + [0] * 37)
    site.dry_until("02:00")
    site.loop.set_forecast(
        "a83", RainForecast("simulation", site.clock(), start_s, start_s + HOUR_S, members_mm)
    )
    for hour in range(2, 17):
        site.wait_until(f"{hour}:00")
        site.take_down()
    dry = storm(at("16:00"), total_mm=0, duration_s=12 * HOUR_S, interval_s=HOUR_S)
    site.play(rain_1=dry)


@scripted(CLIMATE, rule(10, 1), RULES_ONLY, gauge(), SIGN)
def rain_that_comes_late(site):
    dry = storm(at("00:00"), total_mm=0, duration_s=4 * DAY_S)
    burst = storm(at("09:00"), total_mm=14, duration_s=HOUR_S)
    site.play(rain_1=dry.between(until_s=at("12:01")))
    site.upload("12:05", "rain-1", burst)
    site.play(rain_1=dry.between(at("12:06"), at("+3 00:00")))
    site.upload("+3 00:05", "rain-1", storm(at("+1 03:00"), total_mm=14, duration_s=HOUR_S))


@scripted(extensometer(), extensometer("ext-2"), SIGN)
def slip_in_one_upload(site):
    still = creep(3)
    slipped = type(still)(still.times_s, still.values + 300 * (still.times_s > at("+1 00:30")))
    before, after = slipped.between(until_s=at("+1 00:30")), slipped.between(at("+1 03:30"))
    site.play(ext_1=before, ext_2=before)
    for sensor in ("ext-1", "ext-2"):
        site.upload("+1 03:00", sensor, slipped.between(at("+1 00:30"), at("+1 03:30")))
    site.play(ext_1=after, ext_2=after)
