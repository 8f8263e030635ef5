import math

import numpy as np
import pytest
from pydantic import TypeAdapter

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.settings.rain.rules import RainRule
from slopewatch.thresholds.rain.rules import rule_ratio, rule_status
from slopewatch.thresholds.rain.soil_water import run_tanks, soil_water_index_mm
from slopewatch.thresholds.rain.storms import curve_depth_mm, curve_points, storm_points
from tests.support.rain import hours, readings, real_landslides, real_record, showers


def rule(kind, **keys):
    return TypeAdapter(RainRule).validate_python({"kind": kind, **keys})


DAY_TOTAL = rule("total", depth_mm=25, window_hours=24)
BURST = rule("total", depth_mm=12, window_hours=3)
SEATTLE = rule("intensity_duration", curve="seattle")
EVERY_KIND = [
    DAY_TOTAL,
    SEATTLE,
    rule("intensity_duration", curve="guzzetti", dry_hours=200),
    rule("antecedent"),
    rule("precipitation_index", index_mm=300, decay_per_day=0.98),
    rule("soil_water_index", index_mm=120),
    rule("all_of", rules=[DAY_TOTAL, rule("any_of", rules=[BURST, SEATTLE])]),
]
every_kind = pytest.mark.parametrize("each", EVERY_KIND, ids=lambda each: each.kind)


def test_a_total_says_where_it_stands():
    rain = readings([10, math.nan, 8])
    status = rule_status(DAY_TOTAL, rain, rain.end_s[-1])
    assert status.description == "18 mm in 24 h, against a limit of 25 mm"
    assert (status.ratio, status.mm_to_cross) == (0.72, 7)
    assert status.coverage == pytest.approx(2 / 24)


@pytest.mark.parametrize(
    ("curve", "depth_mm"), [("caine", 102.99), ("guzzetti", 13.04), ("seattle", 54.73)]
)
def test_published_curves_give_their_depths_at_24_hours(curve, depth_mm):
    published = rule("intensity_duration", curve=curve)
    assert curve_depth_mm(published, np.array([24.0])) == pytest.approx(depth_mm, abs=0.01)
    rain = readings([depth_mm / 24] * 24)
    assert rule_ratio(published, rain, hours(24)) == pytest.approx(1, abs=1e-3)


def test_three_dry_hours_end_a_seattle_storm_and_two_do_not():
    def said(*depths_mm):
        return rule_status(SEATTLE, readings(depths_mm), hours(len(depths_mm))[0]).description

    assert said(20, 0, 0, 10).startswith("30 mm in a storm of 4 h")
    assert said(20, 0, 0, 0, 10).startswith("10 mm in a storm of 1 h")
    assert said(20, 0, 0, 0).startswith("no storm")


def test_a_storm_past_the_curves_range_is_judged_on_its_latest_hours():
    drizzle = rule_ratio(SEATTLE, readings([0.2] * 500), hours(500))
    assert drizzle == pytest.approx(12 / (82.73 * 60**-0.13))
    assert rule_ratio(SEATTLE, readings([0.2] * 500 + [20, 20]), hours(502)) > 1


def test_the_plot_gets_the_present_storm_and_the_curves_range():
    rain = readings([9, 0, 0, 0, 4, 0, 2, 0, 0, 0])
    path = storm_points(SEATTLE, rain, hours(8)[0])
    assert (path.duration_hours.tolist(), path.intensity_mm_per_hour.tolist()) == ([1, 3], [4, 2])
    for at_s in hours(0, 10):
        assert not len(storm_points(SEATTLE, rain, at_s).duration_hours)
    assert curve_points(SEATTLE).duration_hours[[0, -1]] == pytest.approx([1, 60])


def test_wet_weeks_lower_the_limit_on_recent_rain():
    rain = readings([100, *[0] * 14, 10, 0, 0], 24)
    status = rule_status(rule("antecedent"), rain, rain.end_s[-1])
    assert status.mm_to_cross == pytest.approx(88.9 - 67 - 10)
    assert "10 mm in 72 h, against a limit of 21.9 mm after 100 mm" in status.description


def test_the_precipitation_index_is_the_daily_recursion():
    rain = readings([10, 0, 20, 5, 0], 24)
    ratio = rule_ratio(rule("precipitation_index", index_mm=100), rain, rain.end_s)
    assert 100 * ratio == pytest.approx([10, 9, 28.1, 30.29, 27.261])


def test_the_soil_tanks_lose_their_published_flows():
    # Side flows of 2.5, 0.75 and 0 mm/h, and seepage of 4.8, 1.5 and 0.1.
    change_per_hour = 6 * (np.array(run_tanks((40, 30, 10), [0])) - (40, 30, 10))
    assert change_per_hour == pytest.approx([-2.5 - 4.8, 4.8 - 0.75 - 1.5, 1.5 - 0.1])


def test_steady_rain_fills_the_soil_tanks_until_outflow_equals_inflow():
    top = (20 + 0.1 * 15 + 0.15 * 60) / (0.12 + 0.1 + 0.15)
    middle = (0.12 * top + 0.05 * 15) / 0.1
    bottom = (0.05 * middle + 0.01 * 15) / 0.02
    index_mm = soil_water_index_mm(readings([20] * 1000), hours(1000))
    assert index_mm == pytest.approx(top + middle + bottom)


def test_all_of_waits_for_its_last_part_and_any_of_for_its_first():
    rain = readings([15])
    both, either = (
        rule_status(rule(kind, rules=[DAY_TOTAL, BURST]), rain, rain.end_s[0])
        for kind in ("all_of", "any_of")
    )
    assert (both.ratio, both.mm_to_cross) == (0.6, 10)
    assert (either.ratio, either.mm_to_cross) == (1.25, 0)
    assert both.name == "25 mm in 24 h and 12 mm in 3 h"


@every_kind
@pytest.mark.parametrize("pause_hours", [0, 2])
def test_the_millimetres_to_cross_do_cross_it_and_fewer_do_not(each, pause_hours):
    rain = readings([1, 2, 1] + [0] * pause_hours)
    now_s = rain.end_s[-1:]
    needed_mm = rule_status(each, rain, now_s[0]).mm_to_cross

    def ratio_after(depth_mm):
        burst = Rainfall.of(now_s, now_s + 0.01, np.array([depth_mm]))
        return rule_ratio(each, rain.followed_by(burst), burst.end_s)[0]

    assert ratio_after(needed_mm - 0.11) < 1 <= ratio_after(needed_mm + 0.001)


@every_kind
def test_a_live_site_and_a_long_replay_agree(each):
    depths_mm = showers(160 * 4)[: 160 * 96] / 4
    depths_mm[12_000:12_100] = math.nan
    rain = readings(depths_mm, 0.25)
    at_s = hours(*np.arange(0, 3900, 1.1))
    whole = rule_ratio(each, rain, at_s)
    for row in range(2200, len(at_s), 59):
        kept = rain[(rain.end_s <= at_s[row]) & (rain.end_s > at_s[row] - 90 * DAY_S)]
        live = rule_status(each, kept.with_dry_spells_joined(), at_s[row])
        assert live.ratio == pytest.approx(whole[row], abs=1e-5)


@every_kind
def test_no_rain_known_crosses_nothing(each):
    for rain in (Rainfall.empty(), readings([500])):
        assert not rule_ratio(each, rain, hours(-3, -2, -1, 0, 0.5)).any()
        assert rule_status(each, rain, hours(0.5)[0]).coverage == 0


@every_kind
def test_an_absurd_depth_crosses_it_without_overflow(each):
    assert 1 < rule_status(each, readings([1e30]), hours(1)[0]).ratio < math.inf


@pytest.mark.parametrize(
    ("each", "before", "during", "warned"),
    [(DAY_TOTAL, 2, 5, 0.021), (rule("antecedent"), 1, 3, 0.055), (SEATTLE, 0, 1, 0.004)],
)
def test_everetts_winters_under_each_rule_held_for_a_day(records, each, before, during, warned):
    rain = real_record(records, "everett").rainfall()
    crossed_s = rain.end_s[rule_ratio(each, rain, rain.end_s) >= 1]

    def crossed(from_s, until_s):
        return crossed_s.searchsorted(until_s, "right") > crossed_s.searchsorted(from_s, "right")

    days_s = np.array([slide.start_s for slide in real_landslides(records, "everett")])
    assert crossed(days_s - DAY_S, days_s).sum() == before
    assert crossed(days_s - DAY_S, days_s + 23 * HOUR_S).sum() == during
    assert crossed(rain.end_s - DAY_S, rain.end_s).mean() == pytest.approx(warned, abs=0.002)
