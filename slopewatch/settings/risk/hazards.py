"""What can come off the slope, and the measures against it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slopewatch.settings.base import Id, Text, refuse_repeats
from slopewatch.settings.risk.inputs import Chance, Input, Rate, Size, Sourced, default
from slopewatch.settings.risk.traffic import Paced

Channels = Annotated[int, Field(ge=1, le=10_000)]

# The speeds that have both stopping distances and a vulnerability in the debris-flow model.
TABLE_SPEEDS_MPH = (20.0, 30.0, 40.0, 50.0, 60.0)


class _Hazard(Sourced):
    id: Id
    frequency_factor: Input = default(1.0)


class DebrisFlow(_Hazard):
    kind: Literal["debris_flow"]
    events_per_year: Rate
    channels: Channels
    channel_width_m: Size
    carriageway_width_m: Size
    sightline_m: Size
    night_sightline_m: Size | None = None
    fatality_if_struck: Chance = default(0.25, "Wong & Winter 2018, section 6")
    debris_width_m: Input = default(0.0, "A point impact, as in Wong & Winter 2018")


class VolumeClass(Sourced):
    id: Id
    name: Text | None = None
    events_per_year: Rate
    reaches_vehicle: Chance  # P[Sw]: across the road's width
    fatality_if_struck: Chance  # P[F-fb]
    collision: Chance  # P[B]·P[blocked]·P[i]: a vehicle runs into the fallen rock
    fatality_if_collision: Chance  # P[F-bh]
    debris_width_m: Input = default(0.0, "A point impact, as in Macciotta et al. 2019")


class Rockfall(_Hazard):
    kind: Literal["rockfall"]
    slope_length_m: Size
    classes: Annotated[tuple[VolumeClass, ...], Field(min_length=1, max_length=50)]

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        refuse_repeats("volume classes", (each.id for each in self.classes))
        return self


Hazard = Annotated[DebrisFlow | Rockfall, Field(discriminator="kind")]


class _Measure(Sourced):
    id: Id
    name: Text | None = None
    in_place: bool  # false makes it an option to compare
    hazard: Id | None = None  # by default, every hazard
    cost_per_year: Input | None = None
    losses_avoided_per_year: Input | None = None


class Graded(_Measure):
    """A measure that works on a share of events, which may depend on their volume."""

    effectiveness: Chance | None = None
    effectiveness_by_class: dict[Id, Chance] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if self.effectiveness is None and not self.effectiveness_by_class:
            raise ValueError("add effectiveness, or effectiveness_by_class for a rockfall")
        return self


class Planting(Graded):
    """Fewer events start."""

    kind: Literal["planting", "stabilisation"]


class Barrier(Graded):
    """Events are stopped short of the road."""

    kind: Literal["barrier", "catch_pit", "fence"]
    channels: Channels | None = None  # of a debris flow; by default, all
    first_channel: Channels = 1


class Monitoring(Graded):
    """The road is closed before the event."""

    kind: Literal["monitoring"]
    prevents_collisions: bool = False


class WarningSigns(_Measure, Paced):
    """Wig-wags. Their speed, if they give one, is that of the drivers who slow down."""

    kind: Literal["signs"]
    lit_share: Chance
    turn_back_share: Chance
    slow_down_share: Chance
    slow_down_factor: Input

    @model_validator(mode="after")
    def _branches(self) -> Self:
        total = self.turn_back_share.extent[1] + self.slow_down_share.extent[1]
        if total > 1 + 1e-9:
            raise ValueError(
                f"turn_back_share and slow_down_share can add up to {total:.4g}; a driver does "
                "one or the other, so keep their sum, ranges included, to 1"
            )
        return self


Measure = Annotated[Planting | Barrier | Monitoring | WarningSigns, Field(discriminator="kind")]
