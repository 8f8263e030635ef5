import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slopewatch.domain.readings import Series
from slopewatch.domain.times import parse_instant
from tests.support.gauges import at, every, logged, rain_of, total_mm

SEVEN_BIT = {"minutes": 1, "counter_modulus": 128, "tip_mm": 0.2}
SIXTEEN_BIT = {"minutes": 10, "counter_modulus": 65536, "tip_mm": 0.2}


def counted(totals, **keys):
    return rain_of(totals, mode="counter", **keys)


def flagged(result):
    return [(flag.time_s, flag.kind) for flag in result.flags]


def test_a_corrupt_low_reading_is_not_a_rollover():
    result = counted([100, 100, 36, 100], **SEVEN_BIT)
    assert total_mm(result) == 0
    assert flagged(result) == [(at("10:02"), "counter_glitch")]


def test_a_rollover_by_a_few_tips_counts_at_once():
    assert total_mm(counted([126, 127, 1], **SEVEN_BIT)) == 0.6


def test_a_large_rollover_is_booked_by_the_reading_that_confirms_it():
    assert total_mm(counted([100, 20], **SEVEN_BIT)) == 0
    result = counted([100, 20, 30], **SEVEN_BIT)
    np.testing.assert_allclose(result.depths.values, [np.nan, np.nan, (28 + 20 + 10) * 0.2])


def test_a_battery_change_is_a_reset_and_leaves_one_interval_incomplete():
    result = counted([5000, 5002, 0, 3], **SIXTEEN_BIT)
    assert total_mm(result) == 1.0
    assert flagged(result) == [(at("10:20"), "counter_reset")]
    assert result.rain.coverage(np.array([at("10:30")]), 1800) == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("totals", "right_mm"),
    [
        pytest.param([812.4, 0.0, 812.6], 0.2, id="one zero"),
        pytest.param([40.0, 51000.0, 40.4], 0.4, id="one wild total"),
        pytest.param([40.0, 0, 0, 0, 40.2], 0.2, id="a run of zeros"),
        pytest.param([40.0, 51000, 51000, 40.4], 0.4, id="a run of wild totals"),
        pytest.param([40.0, 7, 51000, 40.4], 0.4, id="two different faults"),
        pytest.param([51000, 40.0, 40.4], 0.4, id="a wild first total"),
        pytest.param([40.0, np.nan, -9999, 41.0], 1.0, id="no data"),
        pytest.param([40.0, 39.9, 39.9, 39.9], 0.0, id="evaporation"),
        pytest.param([812.4, 100.0, 100.2], 0.2, id="a gauge swapped for a used one"),
        pytest.param([812.4, 1.0, 1.4], 1.4, id="a reset in the rain"),
        pytest.param([7998, 7999, 7999], 1.0, id="resting on a logger's code"),
    ],
)
def test_a_break_in_the_count_makes_no_storm(totals, right_mm):
    assert total_mm(counted(totals)) == right_mm


def test_a_jump_that_is_undone_is_not_counted_again_as_a_reset():
    assert total_mm(counted([4.0, 12.0, 4.2, 4.2])) == 8.0


def test_rain_after_a_scheduled_reset_is_kept_as_a_lower_bound():
    rows = logged(("23:50", 18.0), (at("00:10", 6), 3.0), (at("00:20", 6), 4.0))
    result = counted(rows, minutes=10, resets_at="00:00")
    assert result.depths.values[1:].tolist() == [3.0, 1.0]
    assert result.rain.start_s[0] == at("00:00", 6)


@pytest.mark.parametrize(
    ("totals", "right_mm"),
    [
        pytest.param([1, 2, 5, 6], 1 + 5 + 1, id="midnight closes the old day"),
        pytest.param([9, 0, 5, 6], 5 + 1, id="midnight opens the new day"),
        pytest.param([9, 2, 5, 6], 2 + 3 + 1, id="midnight opens it with rain"),
    ],
)
def test_a_reading_on_the_stroke_of_the_reset_may_belong_to_either_day(totals, right_mm):
    assert total_mm(counted(every(15, totals, "23:45"), resets_at="00:00")) == right_mm


def test_a_yearly_reset_follows_the_gauges_own_clock():
    midnight_s = parse_instant("2030-10-01T00:00-08:00")
    rows = logged((midnight_s - 1800, 2.0), (midnight_s + 1800, 30.0))
    assert total_mm(counted(rows, minutes=60, resets_on="10-01", timezone="UTC-8")) == 30
    assert total_mm(counted(rows, minutes=60, resets_on="10-01")) == 28


def test_a_counter_makes_up_the_rain_of_lost_messages():
    result = counted(logged(("10:00", 5), ("16:00", 205)))
    assert (result.rain.start_s[0], total_mm(result)) == (at("10:00"), 200)


def test_a_real_counter_that_resets_inside_a_gap(records):
    with (records / "formats/toa5/geus_cr1000x_nan_cumulative.dat").open() as file:
        _, names, _, _, *rows = csv.reader(file)
    column = names.index("Rain_amount_L")
    totals = logged(*((parse_instant(row[0]), float(row[column])) for row in rows))
    assert total_mm(counted(totals, minutes=10)) == 2.0


@given(st.integers(0, 127), st.lists(st.integers(0, 40), max_size=40))
def test_a_sound_counter_gives_back_its_tips_through_rollovers(first, tips):
    totals = np.cumsum([first, *tips, 0]) % 128
    # A total of exactly 0 after a large step is taken for a reset, and that step is lost.
    lost = sum(step for step, total in zip(tips, totals[1:], strict=False) if total == 0)
    tips_counted = round(total_mm(counted(totals, counter_modulus=128, tip_mm=0.2)) / 0.2)
    assert sum(tips) - lost <= tips_counted <= sum(tips)


ERRATIC = st.lists(st.sampled_from([0, 0.2, 3, 40, 40.4, 41, 127, 51000, np.nan]), max_size=25)


@given(ERRATIC, st.sampled_from([{}, {"counter_modulus": 128}, {"resets_at": "12:00"}]))
def test_no_depth_depends_on_a_later_reading(totals, keys):
    whole = counted(totals, **keys)
    assert (whole.rain.depth_mm >= 0).all()
    assert (whole.rain.start_s[1:] >= whole.rain.end_s[:-1]).all()
    for rows in range(len(totals)):
        so_far = counted(totals[:rows], **keys).depths.values
        np.testing.assert_array_equal(so_far, whole.depths.values[:rows])


@given(ERRATIC, st.integers(0, 24))
def test_recent_depths_do_not_depend_on_where_the_history_was_cut(erratic, cut):
    series = every(15, [*erratic, *(40 + 0.2 * np.arange(60) ** 1.1)])
    tail = Series(series.times_s[cut:], series.values[cut:])
    np.testing.assert_array_equal(
        counted(tail).depths.values[-30:], counted(series).depths.values[-30:]
    )
