"""A displacement sensor's state at its latest reading, with the reason in words."""

import math
from dataclasses import replace

from slopewatch.domain.states import MovementState
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S, duration_text
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.binned_record import BinnedRecord
from slopewatch.thresholds.movement.findings import Forecast, Jump, LimitRatios, Movement
from slopewatch.thresholds.movement.fukuzono import recent_line
from slopewatch.thresholds.movement.kinematics import (
    Kinematics,
    fit_windows,
    kinematics,
    onset_days,
)
from slopewatch.thresholds.movement.noise import FEWEST_READINGS, noise_of
from slopewatch.thresholds.movement.voight import forecast_failure

# An earlier forecast can stand only while the slope is over the velocity limit, or this many times
# as fast as its mean over the whole binned record.
_STILL_FAST_RATIO = 1.5
_JUMP_REASONS = {
    Jump.UNCONFIRMED: "a jump of {:+.0f} mm awaits the next reading",
    Jump.SPIKE: "the reading before was a spike of {:+.0f} mm, and is left out",
    Jump.STEP: "a sudden step of {:+.0f} mm has stayed",
    Jump.REZERO: "a step of {:+.0f} mm is taken for re-zeroing",
}


def assess(
    settings: MovementSettings, record: BinnedRecord, time_s: float
) -> tuple[Movement, bool]:
    """The finding, and whether the slope is fast enough for an earlier forecast to stand."""
    bins = record.bins()
    count = len(bins.days)
    too_few = f"too few readings: {count} of the {FEWEST_READINGS} needed"
    if count < 3:
        finding = Movement(time_s, MovementState.INSUFFICIENT_DATA, too_few)
        return _with_limits(settings, finding, record, None), False

    noise = noise_of(bins)
    windows = fit_windows(bins, noise)
    motion = kinematics(settings, windows, noise)
    velocity = motion.velocity_mm_per_day
    state, reason = _state(motion)
    onset_s = forecast = line = None
    if count < FEWEST_READINGS:
        state, reason = MovementState.INSUFFICIENT_DATA, too_few
    elif state is MovementState.ACCELERATING:
        clear_mm = 8 * noise.weights[-1] ** -0.5
        ago_s = onset_days(bins, velocity, clear_mm) * DAY_S
        onset_s = bins.time_s - ago_s
        reason += f" for {duration_text(ago_s)}, now at {speed_text(velocity)}"
        line = recent_line(bins, motion.velocity_span_days / 2)
        forecast = forecast_failure(settings, bins, noise, windows)
    finding = Movement(
        time_s=time_s,
        state=state,
        reason=reason,
        velocity_mm_per_day=velocity,
        velocity_time_s=bins.time_s - motion.velocity_span_days * DAY_S / 2,
        velocity_clear=motion.clear,
        acceleration_mm_per_day2=motion.acceleration_mm_per_day2,
        onset_s=onset_s,
        fukuzono=line,
    )
    finding = _with_limits(settings, finding, record, motion)
    usual = min(_STILL_FAST_RATIO * bins.mm[0] / bins.days[0], settings.velocity_limit_mm_per_day)
    still_fast = motion.clear and motion.trend >= 0 and velocity > max(usual, 0)
    return with_forecast(settings, finding, forecast) if forecast else finding, bool(still_fast)


def with_forecast(settings: MovementSettings, finding: Movement, forecast: Forecast) -> Movement:
    left_s = forecast.failure_time_s - finding.time_s
    if left_s > 0:
        earliest_s = forecast.window_start_s - finding.time_s
        earliest = f"in {duration_text(earliest_s)}" if earliest_s > 0 else "now"
        outlook = f"failure forecast in {duration_text(left_s)}, at the earliest {earliest}"
    else:
        outlook = f"failure is {duration_text(-left_s)} overdue and the slope has not slowed"
    # Once the window has opened, the time left stops shrinking, so the hazard rate stays level.
    within_s = forecast.window_end_s - min(finding.time_s, forecast.window_start_s)
    return replace(
        finding,
        state=MovementState.FAILURE_FORECAST,
        reason=f"{outlook}; {finding.reason}",
        forecast=forecast,
        hazard_rate_per_year=max(finding.hazard_rate_per_year, _hazard_rate(settings, within_s)),
    )


def _hazard_rate(settings: MovementSettings, within_s: float) -> float:
    """The rate at which a failure within `within_s` has the chance `forecast_credibility`.

    The time counts as an hour at least, since a road operator cannot act any faster.
    """
    return -math.log1p(-settings.forecast_credibility) * YEAR_S / max(within_s, HOUR_S)


def _state(motion: Kinematics) -> tuple[MovementState, str]:
    velocity = motion.velocity_mm_per_day
    if motion.trend > 0:
        return MovementState.ACCELERATING, "accelerating"
    if motion.trend < 0:
        return MovementState.SLOWING, f"slowing, now at {speed_text(velocity)}"
    if not motion.clear:
        return MovementState.STEADY, "no movement stands clear of the sensor's noise"
    if velocity < 0:
        return MovementState.STEADY, (
            f"running backwards at {speed_text(-velocity)}: check the sensor and its direction"
        )
    return MovementState.STEADY, f"moving at {speed_text(velocity)}"


def _with_limits(
    settings: MovementSettings, finding: Movement, record: BinnedRecord, motion: Kinematics | None
) -> Movement:
    velocity = motion.velocity_mm_per_day if motion and motion.clear else 0.0
    if not velocity and not record.jump:
        return finding
    velocity_limit = settings.velocity_limit_mm_per_day
    acceleration = step = 0.0
    if motion and motion.trend > 0:
        # Capped at a third of the velocity: it counts only once the slope is as fast as three days
        # of that acceleration would make it.
        acceleration = max(0.0, min(motion.daily_gain_mm_per_day2, velocity / 3))
    if record.jump_mm > 0:
        pace = record.jump_mm / record.last_interval_s * DAY_S
        step = min(record.jump_mm / settings.step_limit_mm, pace / velocity_limit)
    limits = LimitRatios(
        velocity=max(velocity, 0) / velocity_limit,
        acceleration=acceleration / settings.acceleration_limit_mm_per_day2,
        step=step if record.jump is Jump.STEP else 0.0,
        closure_velocity=max(velocity, 0) / settings.closure_velocity_mm_per_day,
        unconfirmed_step=step if record.jump is Jump.UNCONFIRMED else 0.0,
        backward_velocity=max(0.0, -velocity) / velocity_limit,
    )
    reasons, rate = [finding.reason], 0.0
    if limits.closure_velocity >= 1:
        closure_limit = settings.closure_velocity_mm_per_day
        reasons.append(f"over the closure limit of {speed_text(closure_limit)}")
        rate = _hazard_rate(settings, DAY_S)
    elif limits.velocity >= 1:
        reasons.append(f"over the limit of {speed_text(velocity_limit)}")
    if limits.acceleration >= 1:
        limit = settings.acceleration_limit_mm_per_day2
        reasons.append(f"gaining more than the limit of {limit:g} mm a day each day")
    if record.jump:
        reasons.append(_JUMP_REASONS[record.jump].format(record.jump_mm))
    if record.jump is Jump.UNCONFIRMED and record.dropped_to_mm is not None:
        reasons.append("repeats of this value count as silence")
    return replace(
        finding,
        reason="; ".join(reasons),
        hazard_rate_per_year=rate,
        limits=limits,
        jump=record.jump,
    )


def speed_text(mm_per_day: float) -> str:
    return f"{mm_per_day:,.0f} mm a day" if abs(mm_per_day) >= 10 else f"{mm_per_day:.2g} mm a day"
