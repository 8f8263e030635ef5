"""What one displacement sensor says at one reading."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from slopewatch.domain.states import MovementState
from slopewatch.domain.status import MovementStatus
from slopewatch.domain.times import to_datetime


class Jump(StrEnum):
    """A sudden change. Only the reading after it can tell what it was."""

    UNCONFIRMED = "unconfirmed"  # this reading jumped
    SPIKE = "spike"  # the one before jumped, and this one came back
    STEP = "step"  # the one before jumped forwards, and this one stayed
    REZERO = "rezero"  # the one before jumped backwards or undid that, and this one stayed


class Forecast(NamedTuple):
    """A fit of Voight's law."""

    issued_s: float
    failure_time_s: float
    window_start_s: float
    window_end_s: float
    alpha: float
    fitted_from_s: float
    velocity_mm_per_day: float  # of the fitted curve, when issued


class FukuzonoLine(NamedTuple):
    """The straight line through the last inverse velocities, from its first point to zero."""

    from_s: float
    from_days_per_mm: float
    failure_time_s: float


class LimitRatios(NamedTuple):
    """Each measure over its fixed limit, so that 1 means that the limit is reached."""

    velocity: float = 0.0
    acceleration: float = 0.0
    step: float = 0.0
    closure_velocity: float = 0.0
    unconfirmed_step: float = 0.0
    backward_velocity: float = 0.0

    @property
    def watch(self) -> float:
        return max(self.unconfirmed_step, self.backward_velocity)

    @property
    def warning(self) -> float:
        return max(self.velocity, self.acceleration, self.step)


NO_LIMITS = LimitRatios()


@dataclass(frozen=True, slots=True)
class Movement:
    time_s: float
    state: MovementState
    reason: str
    velocity_mm_per_day: float | None = None
    velocity_time_s: float | None = None  # the middle of the span that it was measured over
    velocity_clear: bool = False  # whether the velocity stands clear of the noise
    acceleration_mm_per_day2: float | None = None
    onset_s: float | None = None
    forecast: Forecast | None = None
    fukuzono: FukuzonoLine | None = None
    hazard_rate_per_year: float = 0.0
    limits: LimitRatios = NO_LIMITS
    jump: Jump | None = None

    @property
    def failure_time_s(self) -> float | None:
        return self.forecast.failure_time_s if self.forecast else None

    @property
    def window_start_s(self) -> float | None:
        return self.forecast.window_start_s if self.forecast else None

    @property
    def window_end_s(self) -> float | None:
        return self.forecast.window_end_s if self.forecast else None

    def status(self, sensor_id: str) -> MovementStatus:
        return MovementStatus(
            sensor=sensor_id,
            time=_optional_datetime(self.time_s),
            state=self.state,
            reason=self.reason,
            velocity_mm_per_day=self.velocity_mm_per_day,
            failure_time=_optional_datetime(self.failure_time_s),
            window_start=_optional_datetime(self.window_start_s),
            window_end=_optional_datetime(self.window_end_s),
            hazard_rate_per_year=self.hazard_rate_per_year,
        )


def _optional_datetime(time_s: float | None) -> datetime | None:
    return None if time_s is None else to_datetime(time_s)
