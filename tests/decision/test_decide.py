"""The decision by itself: no store, no clock and no hazard."""

import copy

import numpy as np
import pytest

from slopewatch.decision.actions import OverrideSign, SetRoad
from slopewatch.decision.decide import decide
from slopewatch.decision.findings import BLIND, Arrival, Findings, NewReadings
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import RefusedError
from slopewatch.domain.states import RoadState
from slopewatch.domain.times import HOUR_S
from slopewatch.domain.triggers import Triggers
from slopewatch.settings.files import load_site

SITE = load_site("a83")  # its hold is 6 hours


def findings(ranks, first_hour=0, **arrival):
    """An invented cause, at these ranks hour by hour. All but the first are new readings."""
    at_s = HOUR_S * (first_hour + np.arange(len(ranks), dtype=float))
    ranks, never = np.array(ranks), np.full(len(ranks), np.inf)
    new = {"scour": NewReadings(at_s[0], at_s[1])}
    triggers = {"scour": Triggers.of(at_s, ranks, ranks)}
    return Findings(
        at_s[-1], 1.0, triggers, {"scour": never, BLIND: never}, Arrival(new, **arrival)
    )


def decided(state, found, command=None):
    return decide(SITE, state, found, command, found.at_s)


def test_it_changes_nothing_that_it_is_given_and_repeats_itself():
    state, found = decided(SiteState(), findings([0, 2])).state, findings([2, 3, 0], first_hour=1)
    command = OverrideSign("duty-operator", "sign-1", "on", "lamp test", 9 * HOUR_S)
    state_before, raised_before = copy.deepcopy(state), found.triggers["scour"].raised.tolist()
    first = decided(state, found, command)
    assert (state, found.triggers["scour"].raised.tolist()) == (state_before, raised_before)
    assert decided(state, found, command) == first
    assert [event.kind for event in first.events] == [
        "override_set",
        "level_raised",
        "closure_advised",
    ]


def test_deciding_twice_on_the_same_readings_changes_nothing():
    found = findings([0, 2, 0, 0])
    first = decided(SiteState(), found)
    second = decided(first.state, found)
    assert (second.state, second.events) == (first.state, [])


@pytest.mark.parametrize(("calm_hours", "sign", "missed"), [(6, "on", 0), (7, "off", 1)])
def test_a_late_exceedance_lights_the_signs_only_while_its_hold_would_run(calm_hours, sign, missed):
    decision = decided(SiteState(), findings([0, 2] + [0] * calm_hours))
    assert (set(decision.signs.values()), len(decision.missed)) == ({sign}, missed)


def test_no_level_falls_while_the_data_are_in_doubt_and_it_falls_once_they_are_not():
    lit, calm = decided(SiteState(), findings([0, 2])).state, [2] + [0] * 8
    held = decided(lit, findings(calm, first_hour=1, may_fall=False)).state
    assert held.level == "warning"
    assert decided(held, findings(calm, first_hour=1)).state.level == "normal"


def test_a_state_stored_without_its_steps_keeps_its_hold():
    """As the first release wrote it: a warning that has been calm since hour 2."""
    stored = SiteState.from_json('{"ladders": {"scour": {"calm_since_s": [7200, 7200]}}}')
    assert decided(stored, findings([0, 0], first_hour=6)).state.level == "warning"
    assert decided(stored, findings([0, 0], first_hour=7)).state.level == "normal"


def test_the_state_comes_back_whole_from_json():
    state = decided(SiteState(), findings([0, 3, 2, 0])).state
    assert SiteState.from_json(state.to_json()) == state


def test_with_no_findings_the_level_stays_and_reopening_needs_confirming():
    unknown = Findings(100 * HOUR_S, 1.0)
    lit = decided(SiteState(), findings([0, 2, 0])).state
    assert decided(lit, unknown).state.level == "warning"
    closed = decided(SiteState(), unknown, SetRoad("duty-operator", RoadState.CLOSED, "debris"))
    with pytest.raises(RefusedError, match="cannot be evaluated"):
        decided(closed.state, unknown, SetRoad("duty-operator", RoadState.OPEN, "cleared"))
