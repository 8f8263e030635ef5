"""What can come off the slope, and the measures against it."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from slopewatch.settings.base import Id, Text, refuse_repeats
from slopewatch.settings.risk import presets
from slopewatch.settings.risk.inputs import (
    Chance,
    Count,
    Input,
    Rate,
    Size,
    Sourced,
    Value,
    default,
)
from slopewatch.settings.risk.traffic import Paced

Channels = Annotated[int, Field(ge=1, le=10_000)]

# The speeds that have both stopping distances and a vulnerability in Wong & Winter's model.
TABLE_SPEEDS_MPH = (20.0, 30.0, 40.0, 50.0, 60.0)
SLOWEST_DEBRIS_FLOW_KM_PER_H = 31.99  # 20 mph, less enough to let 32 km/h stand for it
FASTEST_KM_PER_H = 130.0


class _Hazard(Sourced):
    id: Id
    frequency_factor: Input = default(1.0)


class DebrisFlow(_Hazard):
    kind: Literal["debris_flow"]
    events_per_year: Rate
    # These three cancel out of the risk to moving traffic.
    channels: Channels | None = None
    channel_width_m: Size | None = None
    carriageway_width_m: Size | None = None
    sightline_m: Size
    night_sightline_m: Size | None = None
    fatality_if_struck: Chance = default(0.25, "Wong & Winter 2018, section 6")
    debris_width_m: Input = default(0.0, "A point impact, as in Wong & Winter 2018")

    @model_validator(mode="after")
    def _whole_geometry(self) -> Self:
        widths = (self.channel_width_m, self.carriageway_width_m)
        if any(widths) and not (all(widths) and self.channels):
            raise ValueError(
                "the slope's length needs channels, channel_width_m and carriageway_width_m; "
                "give all three, or neither width"
            )
        return self

    def road_length_m(self, pick: Callable[[Input], Value], vehicle_m: Value) -> Value | None:
        """N·(Ls + Wc/tan 45° + 2·Lv) (Wong & Winter 2018, eq. 6)."""
        if not (self.channels and self.channel_width_m and self.carriageway_width_m):
            return None
        fan_m = pick(self.channel_width_m) + pick(self.carriageway_width_m)
        return self.channels * (fan_m + 2 * vehicle_m)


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
    slope_length_m: Size | None = None
    classes: Annotated[tuple[VolumeClass, ...], Field(min_length=1, max_length=50)]

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        refuse_repeats("volume classes", (each.id for each in self.classes))
        return self

    def road_length_m(self, pick: Callable[[Input], Value], vehicle_m: Value) -> Value | None:
        return pick(self.slope_length_m) if self.slope_length_m else None


class InventoryHazard(_Hazard):
    """A hazard as an inventory lists it. Presets fill in the probabilities that are left out."""

    kind: presets.Kind
    volume_m3: Annotated[float, Field(gt=0, le=1e9)]
    length_m: Size
    events: Count
    years: Annotated[float, Field(ge=0.01, le=100_000)]
    reaches_vehicle: Chance = Field(default=None, validate_default=True)
    fatality_if_struck: Chance = Field(default=None, validate_default=True)
    fatality_if_collision_at_60_km_per_h: Chance = Field(default=None, validate_default=True)
    reaction_m_at_60_km_per_h: Input = Field(default=presets.REACTION_M, validate_default=True)
    debris_width_m: Input = default(0.0, "A point impact, as in Wilson et al. 2005")

    @field_validator(*presets.BY_VOLUME, mode="before")
    @classmethod
    def _preset(cls, given: object, info: ValidationInfo) -> object:
        if given is not None:
            return given
        # A bad kind or volume has its own error, and needs no second one from here.
        kind, volume_m3 = info.data.get("kind", "rockfall"), info.data.get("volume_m3", 1)
        return presets.BY_VOLUME[str(info.field_name)][kind].at(volume_m3)

    @cached_property
    def events_per_year(self) -> Rate:
        unseen = {} if self.events else presets.rate_with_no_events(self.years)
        return Rate(events=self.events, years=self.years, **unseen)

    def road_length_m(self, pick: Callable[[Input], Value], vehicle_m: Value) -> Value | None:
        return pick(self.length_m)


_KINDS = get_args(presets.Kind)
_STUDIES: dict[str, type[_Hazard]] = {"debris_flow": DebrisFlow, "rockfall": Rockfall}


def hazard_model(hazard: Any) -> type[_Hazard]:
    """The model that a table is meant for: a study's, if it has more of a study's keys."""
    if not isinstance(hazard, dict):
        return type(hazard) if isinstance(hazard, _Hazard) else InventoryHazard
    models: list[type[_Hazard]] = [InventoryHazard]
    models.append(_STUDIES.get(str(hazard.get("kind")), InventoryHazard))
    return max(models, key=lambda model: len(hazard.keys() & model.model_fields.keys()))


def _known_kind(hazard: Any) -> Any:
    if isinstance(hazard, dict) and (kind := hazard.get("kind")) not in _KINDS:
        fault = "the key 'kind' is required" if kind is None else f"unknown kind {kind!r:.60}"
        raise ValueError(f"{fault}; use one of: {', '.join(_KINDS)}")
    return hazard


Hazard = Annotated[
    Annotated[DebrisFlow, Tag("DebrisFlow")]
    | Annotated[Rockfall, Tag("Rockfall")]
    | Annotated[InventoryHazard, Tag("InventoryHazard")],
    Discriminator(lambda hazard: hazard_model(hazard).__name__),
    BeforeValidator(_known_kind),
]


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
