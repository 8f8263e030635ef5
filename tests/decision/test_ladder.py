import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slopewatch.decision.ladder import Ladder, Levels, climb
from slopewatch.domain.triggers import Trigger, Triggers

HOLD_S = 60.0


def ranks_after(*triggers):
    ladder, ranks = Ladder(), []
    for trigger in triggers:
        ladder = ladder.step(Trigger(*trigger), HOLD_S)
        ranks.append(ladder.rank)
    return ranks


def test_a_level_rises_at_once_and_falls_only_after_the_hold():
    assert ranks_after((0, 2, 2), (10, 0, 0), (69, 0, 0), (70, 0, 0)) == [2, 2, 2, 0]


def test_being_near_a_limit_raises_nothing_but_restarts_the_hold():
    assert ranks_after((0, 0, 2)) == [0]
    assert ranks_after((0, 2, 2), (10, 0, 0), (50, 0, 2), (60, 0, 0), (119, 0, 0))[-1] == 2


def test_closure_falls_to_warning_while_warning_still_holds():
    assert ranks_after((0, 3, 3), (10, 2, 2), (70, 0, 0), (130, 0, 0)) == [3, 3, 2, 0]


def test_time_spent_blind_does_not_count_towards_the_hold():
    assert ranks_after((0, 2, 2), (10, 0, 0), (500, 0, 0, math.inf), (510, 0, 0)) == [2, 2, 2, 2]


def test_a_lapse_that_nobody_watched_restarts_the_hold():
    assert ranks_after((0, 2, 2), (10, 0, 0), (500, 0, 0, 490), (550, 0, 0, 490)) == [2, 2, 2, 0]


def test_a_hold_that_ends_as_a_reading_is_due_waits_for_that_reading():
    late = (70, 0, 0, -math.inf, 70)
    arrived = (75, 0, 0, -math.inf, 130)
    assert ranks_after((0, 2, 2), (10, 0, 0), late, arrived) == [2, 2, 2, 0]


row = st.tuples(
    st.integers(1, 90), st.integers(0, 3), st.integers(0, 3), st.booleans(), st.integers(1, 100)
)


@given(st.lists(row, min_size=1, max_size=25))
def test_climbing_a_record_equals_stepping_through_every_second_of_it(rows):
    gaps, raised, held, blind, due = (np.array(column) for column in zip(*rows, strict=True))
    times_s = gaps.cumsum().astype(float)
    triggers = Triggers(times_s, raised, held, np.where(blind, np.inf, -np.inf), times_s + due)
    seconds = np.arange(times_s[0], times_s[-1] + 1)
    in_force = times_s.searchsorted(seconds, "right") - 1

    stepped = ranks_after(
        *((s, *triggers.row(i)[1:]) for s, i in zip(seconds, in_force, strict=True))
    )

    assert Levels(climb(triggers, HOLD_S)).rank_at(seconds).tolist() == stepped
