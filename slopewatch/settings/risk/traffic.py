"""Who uses the road, and what the operator can do with them."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from slopewatch.settings.base import Id, Probability, Text, refuse_repeats
from slopewatch.settings.risk import presets
from slopewatch.settings.risk.inputs import (
    Chance,
    Input,
    Size,
    Sourced,
    Value,
    default,
    refuse_unless_whole,
)

MPH = 0.44704  # in m/s
KM_PER_H = 1 / 3.6


class Speed(NamedTuple):
    """A speed in the unit that the file chose."""

    key: str
    given: Size
    unit_m_per_s: float


class Paced(Sourced):
    """A table that may give a speed, in either unit."""

    speed_mph: Size | None = None
    speed_km_per_h: Size | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.speed_mph and self.speed_km_per_h:
            raise ValueError("give speed_mph or speed_km_per_h, not both")
        return self

    @property
    def speed(self) -> Speed | None:
        if self.speed_km_per_h:
            return Speed("speed_km_per_h", self.speed_km_per_h, KM_PER_H)
        return Speed("speed_mph", self.speed_mph, MPH) if self.speed_mph else None


class VehicleType(Sourced):
    name: Text
    share: Probability
    length_m: Size | None = None
    # People on board → the share of these vehicles that carry so many.
    occupants: dict[Annotated[int, Field(ge=1, le=100_000)], Probability]

    @field_validator("occupants", mode="before")
    @classmethod
    def _all_alike(cls, occupants: object) -> object:
        return {occupants: 1.0} if type(occupants) in (int, float) else occupants

    @field_validator("occupants")
    @classmethod
    def _whole(cls, occupants: dict[int, float]) -> dict[int, float]:
        refuse_unless_whole("occupants", occupants.values())
        return occupants


class Traffic(Paced):
    vehicles_per_day: Size  # both directions together
    vehicle_length_m: Size | None = None
    vehicles: tuple[VehicleType, ...] = ()
    # In the site's time zone, from 00:00 and from Monday.
    share_by_hour: (
        Annotated[tuple[Probability, ...], Field(min_length=24, max_length=24)] | None
    ) = None
    share_by_weekday: (
        Annotated[tuple[Probability, ...], Field(min_length=7, max_length=7)] | None
    ) = None

    @model_validator(mode="before")
    @classmethod
    def _preset_length(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("vehicle_length_m") is not None:
            return table
        vehicles = table.get("vehicles")
        for each in vehicles if isinstance(vehicles, list | tuple) else ():
            if each.get("length_m") if isinstance(each, dict) else getattr(each, "length_m", None):
                return table
        return table | {"vehicle_length_m": presets.VEHICLE_LENGTH_M}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.speed:
            raise ValueError("add speed_mph or speed_km_per_h")
        refuse_repeats("vehicles", (vehicle.name for vehicle in self.vehicles))
        lengths = [vehicle.length_m is not None for vehicle in self.vehicles]
        if any(lengths) if self.vehicle_length_m else not (lengths and all(lengths)):
            raise ValueError("give either vehicle_length_m, or length_m for each of the vehicles")
        for key, shares in (
            ("vehicles", [vehicle.share for vehicle in self.vehicles]),
            ("share_by_hour", self.share_by_hour),
            ("share_by_weekday", self.share_by_weekday),
        ):
            if shares:
                refuse_unless_whole(key, shares)
        return self

    def mean_length_m(self, pick: Callable[[Input], Value]) -> Value:
        if self.vehicle_length_m:
            return pick(self.vehicle_length_m)
        parts_m = [each.share * pick(each.length_m) for each in self.vehicles if each.length_m]
        return reduce(add, parts_m) / sum(each.share for each in self.vehicles)


class User(Paced):
    """Somebody who passes often. With no speed of their own, they go at the traffic's."""

    id: Id
    trips_per_year: Size
    worker: bool = False  # judged by the limit for workers, where the criteria have one
    slows_for_signs: bool = True


class Working(Paced):
    """Traffic that waits for its turn, then passes the slope."""

    wait_minutes: Input
    queue_share_under_slope: Chance
    # Credit for keeping to the far lane, for spotters or for a lead vehicle. None by default.
    strike_factor: Input = default(1.0)
    collision_factor: Input = default(1.0)


class SingleLane(Working):
    wait_minutes: Input = default(2.0, "Illustrative default")
    queue_share_under_slope: Chance = default(1.0, "Cautious default")


class Convoy(Working):
    wait_minutes: Input = default(7.5, "Illustrative default")
    queue_share_under_slope: Chance = default(0.0, "Default: convoys form clear of the slope")


class Diversion(Sourced):
    extra_km: Input
    deaths_per_billion_person_km: Input


class ChoiceSettings(Sourced):
    queue_gap_m: Input = default(2.0, "Illustrative default")
    single_lane: SingleLane = Field(default={}, validate_default=True)
    convoy: Convoy = Field(default={}, validate_default=True)
    diversion: Diversion | None = None
