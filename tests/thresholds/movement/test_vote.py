import pytest
from pydantic import ValidationError

from slopewatch.domain.states import MovementState
from slopewatch.domain.times import HOUR_S
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.findings import Forecast, LimitRatios, Movement
from slopewatch.thresholds.movement.vote import Voter, vote

NOW_S = 1000 * HOUR_S
STALE_S = 2400.0


def says(state="steady", hours_ago=0.0, **limits):
    time_s = NOW_S - hours_ago * HOUR_S
    return Movement(time_s, MovementState(state), state, limits=LimitRatios(**limits))


def forecasts(earliest_hours=20, hours_ago=0.0, rate=50.0):
    time_s, start_s = NOW_S - hours_ago * HOUR_S, NOW_S + earliest_hours * HOUR_S
    forecast = Forecast(time_s, start_s + HOUR_S, start_s, start_s + 2 * HOUR_S, 2.0, 0.0, 80.0)
    state = MovementState.FAILURE_FORECAST
    return Movement(time_s, state, "failure", forecast=forecast, hazard_rate_per_year=rate)


def verdict(*movements, now_s=NOW_S, out=(), **settings):
    voters = [
        Voter(f"ext-{number}", movement, movement and movement.time_s + STALE_S, number not in out)
        for number, movement in enumerate(movements, 1)
    ]
    return vote(MovementSettings(**settings), voters, now_s)


DEAD = says(hours_ago=100)


def test_sensors_that_never_reported_hold_nothing():
    result = verdict(None, None)
    assert (result.raised, result.held, result.data_state) == ("normal", "normal", None)
    assert verdict(says(), None).data_state == "ok"


@pytest.mark.parametrize(
    ("movement", "level"),
    [
        (says("slowing"), "normal"),
        (says("accelerating"), "watch"),
        (says(unconfirmed_step=30), "watch"),
        (says(backward_velocity=2), "watch"),
        (says(velocity=1), "warning"),
        (says(step=1), "warning"),
        (says("accelerating", acceleration=1), "warning"),
        (says(velocity=9, closure_velocity=2), "warning"),
        (forecasts(), "warning"),
    ],
)
@pytest.mark.parametrize("other", [says(), None, DEAD])
def test_one_sensor_alone_asks_for_a_field_check_and_never_closes(movement, level, other):
    result = verdict(movement, other)
    assert (result.raised, result.quorum_met) == (level, False)
    assert result.field_check == (() if level == "normal" else ("ext-1",))


def test_two_forecasts_close_the_road_and_their_rates_do_not_add():
    result = verdict(forecasts(rate=50), forecasts(rate=70))
    assert (result.raised, result.quorum_met, result.hazard_rate_per_year) == ("closure", True, 70)


def test_a_distant_failure_meets_the_quorum_but_closes_only_as_it_nears():
    far = verdict(forecasts(100), forecasts(100))
    near = verdict(forecasts(55), forecasts(100))
    assert (far.raised, far.held, far.quorum_met) == ("warning", "warning", True)
    assert (near.raised, near.held) == ("warning", "closure")
    assert verdict(forecasts(48), forecasts(100)).raised == "closure"


def test_a_quorum_of_one_closes_on_a_forecast_or_a_runaway_but_not_on_a_jump():
    assert verdict(forecasts(), quorum=1).raised == "closure"
    assert verdict(says(velocity=9, closure_velocity=2), quorum=1).raised == "closure"
    assert verdict(says(unconfirmed_step=30), quorum=1).raised == "watch"
    assert verdict(says(step=30), quorum=1).raised == "warning"


def test_dead_sensors_do_not_block_those_alive():
    assert verdict(forecasts(), forecasts(), says(), quorum=3).raised == "warning"
    result = verdict(forecasts(), forecasts(), DEAD, None, quorum=3)
    assert (result.raised, result.data_state, result.fresh) == ("closure", "degraded", True)
    assert verdict(forecasts(), DEAD, smallest_quorum=1).raised == "closure"
    assert verdict(forecasts(), says(), smallest_quorum=1).raised == "warning"


def test_a_sensor_lost_while_accelerating_keeps_its_level_and_seconds_another():
    lost = says("accelerating", hours_ago=100)
    result = verdict(says(), lost)
    assert (result.raised, result.fresh, result.data_state) == ("watch", False, "degraded")
    assert "ext-2 fell silent" in result.reasons[0]
    assert verdict(forecasts(), lost).raised == "closure"
    assert verdict(lost, lost).raised == "watch"


def test_sensors_lost_while_forecasting_keep_the_hazard_and_close_as_the_time_nears():
    both = (forecasts(60), forecasts(60))
    waiting = verdict(*both, now_s=NOW_S + 11.9 * HOUR_S)
    assert (waiting.raised, waiting.data_state) == ("warning", "blind")
    assert waiting.hazard_rate_per_year == 50
    assert verdict(*both, now_s=NOW_S + 12 * HOUR_S).raised == "closure"
    assert verdict(*both, now_s=NOW_S + 900 * HOUR_S).raised == "closure"


def test_taking_a_lost_sensor_out_of_service_lets_the_level_fall():
    result = verdict(says(), forecasts(hours_ago=100), out=[2])
    assert (result.held, result.fresh, result.hazard_rate_per_year) == ("normal", True, 0)


def test_with_no_usable_sensor_the_site_is_blind_from_the_deadline():
    assert verdict(says(), now_s=NOW_S + STALE_S - 1).fresh
    result = verdict(says(), now_s=NOW_S + STALE_S)
    assert (result.fresh, result.data_state) == (False, "blind")


def test_a_limit_holds_its_level_down_to_the_release_ratio():
    result = verdict(says(velocity=0.8))
    assert (result.raised, result.held) == ("normal", "warning")
    assert verdict(says(velocity=0.79)).held == "normal"


def test_the_closure_velocity_cannot_be_under_the_warning_one():
    with pytest.raises(ValidationError, match="raise the first or lower the second"):
        MovementSettings(closure_velocity_mm_per_day=10)
    assert MovementSettings(velocity_limit_mm_per_day=500).closure_velocity_mm_per_day == 500
