import math

import numpy as np
import pytest
from scipy.stats import binomtest, mannwhitneyu

from slopewatch.thresholds.calibration import skill


def test_the_scores_of_a_worked_table():
    table = skill.Contingency(hits=82, false_alarms=38, misses=23, quiet=222)
    scores = (table.pod, table.pofd, table.far, table.tss)
    assert [round(score.value, 3) for score in scores] == [0.781, 0.146, 0.317, 0.635]
    assert all(score.low < score.value < score.high for score in scores)


def test_a_rule_that_never_warned_has_no_false_alarm_ratio():
    table = skill.Contingency.of(np.zeros(3, bool), np.array([True, False, False]))
    assert (table, table.far) == (skill.Contingency(0, 0, 1, 2), None)


@pytest.mark.parametrize("count", [0, 13, 15])
def test_a_proportion_has_wilsons_interval(count):
    expected = binomtest(count, 15).proportion_ci(0.9, "wilson")
    assert skill.proportion(count, 15)[1:] == pytest.approx(tuple(expected))


def test_roc_area_is_the_rank_sum_statistic_with_ties():
    random = np.random.default_rng(0)
    happened = random.random(200) < 0.2
    score = random.integers(5, size=200) + happened * 1.0
    pairs = mannwhitneyu(score[happened], score[~happened]).statistic
    assert skill.roc_area(score, happened) == pytest.approx(pairs / happened.sum() / sum(~happened))


def test_probability_scores_worked_by_hand():
    happened, chance = np.array([True, False, False, False]), np.array([0.5, 0.5, 0, 0])
    assert skill.brier_skill(chance, happened) == pytest.approx(1 - 0.125 / 0.1875)
    assert skill.bits_per_event(chance, happened) == pytest.approx(math.log2(0.25 / (27 / 256)))
    constant = skill.scaled_probability(np.full(4, 7.0), happened)
    assert skill.bits_per_event(constant, happened) == pytest.approx(0)


def test_ties_never_stretch_the_worst_tenth():
    assert skill.worst_share(np.arange(100.0)).sum() == 10
    assert skill.worst_share(np.append(np.zeros(97), [1, 2, 3])).sum() == 3


def test_copies_of_a_day_within_its_block_do_not_narrow_the_interval():
    random = np.random.default_rng(1)
    happened = random.random(60) < 0.3
    columns = (random.normal(size=60) + happened, happened, np.arange(60))
    once = skill.with_interval(skill.roc_area, *columns)
    copied = skill.with_interval(skill.roc_area, *(np.repeat(each, 10) for each in columns))
    assert once.low < once.value < once.high
    assert copied == pytest.approx(once)
