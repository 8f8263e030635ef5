"""A live route is at the level, and the summed risk, that its replay gives. Rain is simulated."""

import json

import numpy as np
import pytest

from slopewatch.domain.times import iso
from slopewatch.ingest.records import Record
from slopewatch.mqtt.link import Message
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.route import replay_route
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain
from tests.support.messy import messy_rain
from tests.support.routes import SIGNS, USE, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule

SEEDS = range(7)
# Two sites share the route's gauge, and the third has its own.
FILES = (
    member("a", CLIMATE, rule(20, 3), RULES_ONLY, USE),
    member("b", CLIMATE, rule(40, 6, "closure"), RULES_ONLY, USE),
    member("c", CLIMATE, rule(20, 3), RULES_ONLY, gauge(minutes=30)),
    route_text(
        "[ladder]\nhold_hours = 4\n",
        "[ladder.warning]\ntimes_average = 1.5\n[ladder.closure]\ntimes_average = 4\n",
        gauge(minutes=60),
        SIGNS,
        sites="abc",
    ),
)


def rain_and_replay(settings, seed):
    rng = np.random.default_rng(seed)
    sent = {"coast": messy_rain(rng, 60), "c": messy_rain(rng, 30)}
    inputs, members = {}, settings.topology.members("coast")
    for site in members:
        sensor, series = site.gauges[0], sent[site.sensor_key("rain-1").site_id]
        rain = gauge_rain(sensor, series).rain
        inputs[site.id] = Inputs(Record("rain", series, sensor.interval_s, rain=rain))
    return sent, replay_route(settings.route("coast"), members, inputs, StudyPeriod("UTC"))


def delivered(duty, seed, most, together):
    """After each delivery: the live status, its sign, the replay, and the time."""
    rng, (sent, run) = np.random.default_rng(seed), rain_and_replay(duty.settings, seed)
    times_s = run.input_times_s
    while len(times_s):
        batch_s, times_s = np.split(times_s, [rng.integers(1, most + 1)])
        duty.wait_until(batch_s[-1] - 1)
        duty.clock.now_s = batch_s[-1]
        for owner in sorted(sent):
            if len(rows := sent[owner].between(batch_s[0], batch_s[-1] + 1)):
                pairs = zip(rows.times_s.tolist(), rows.values.tolist(), strict=True)
                payload = json.dumps([{"time": iso(t), "value": mm} for t, mm in pairs]).encode()
                duty.loop.receive(Message(f"slopewatch/{owner}/sensors/rain-1", payload, qos=1))
            if not together:
                duty.loop.settle()
        duty.loop.settle()
        duty.jump_to(batch_s[-1] + 5)  # the pause that ends a backlog
        sign = [state for _, name, state in duty.commands if name == "north"][-1]
        yield duty.loop.snapshot.site("coast").status, sign, run, np.array([duty.clock()])


@pytest.mark.parametrize("seed", SEEDS)
def test_messy_rain_gives_a_live_route_the_course_of_its_replay(on_duty, seed):
    most = 8 if seed % 2 else 1  # reading times in one delivery
    for status, sign, run, now_s in delivered(on_duty(*FILES), seed, most, together=True):
        rank, row = run.rank_at(now_s)[0], run.row_at(now_s)[0]
        assert (status.level.rank, sign) == (rank, "on" if rank >= 2 else "off"), iso(now_s[0])
        assert status.pir_per_year == pytest.approx(run.risk.pir_per_year[row], rel=1e-6)


def test_readings_of_one_time_that_come_apart_can_only_raise_the_live_level(on_duty):
    """Here one gauge's rise comes before the other's fall, so the sum is briefly over."""
    for status, _, run, now_s in delivered(on_duty(*FILES), 6, 1, together=False):
        assert status.level.rank >= run.rank_at(now_s)[0], iso(now_s[0])


def test_in_those_records_both_a_site_and_the_sum_set_the_level(on_duty):
    settings, by_sum, by_site = on_duty(*FILES).settings, set(), set()
    for seed in SEEDS:
        run = rain_and_replay(settings, seed)[1]
        ranks, worst = run.rank_at(run.at_s), run.worst.at(run.at_s).rank
        by_sum |= {*ranks[ranks > worst].tolist()}
        by_site |= {*ranks[ranks == worst].tolist()}
    assert by_sum >= {2, 3}
    assert by_site >= {0, 1, 2, 3}
