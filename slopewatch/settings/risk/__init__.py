"""The inputs of a site's risk assessment."""

import difflib
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError, model_validator

from slopewatch.settings.base import Id, Section, Text, refuse_repeats
from slopewatch.settings.risk import presets
from slopewatch.settings.risk.criteria import Criterion, CriterionName, published_criterion
from slopewatch.settings.risk.hazards import (
    FASTEST_KM_PER_H,
    SLOWEST_DEBRIS_FLOW_KM_PER_H,
    Barrier,
    DebrisFlow,
    Graded,
    Hazard,
    InventoryHazard,
    Measure,
    Rockfall,
    WarningSigns,
    hazard_model,
)
from slopewatch.settings.risk.inputs import Input, Sourced, default
from slopewatch.settings.risk.sections import RepairCosts, RoadSection, SlowSlide
from slopewatch.settings.risk.traffic import KM_PER_H, ChoiceSettings, Paced, Traffic, User

ModelT = TypeVar("ModelT", bound=BaseModel)
_SPEED_KEYS = {"speed_mph", "speed_km_per_h"}


class Case(Sourced):
    """The assessment again with some inputs changed, such as `set.climate_factor = 2`."""

    id: Id
    name: Text | None = None
    set: Annotated[dict[str, Any], Field(min_length=1)]


class MovementEvent(Section):
    """What fails when the displacement sensors forecast a failure."""

    hazard: Id | None = None  # by default, the event most likely to kill
    volume_class: Id | None = None
    barriers_count: bool = False


class MonteCarlo(Section):
    samples: Annotated[int, Field(ge=100, le=200_000)] = 10_000
    seed: Annotated[int, Field(ge=0)] = 1


class RiskSettings(Sourced):
    climate_factor: Input = default(1.0)
    traffic: Traffic | None = None
    users: Annotated[tuple[User, ...], Field(max_length=50)] = ()
    hazards: Annotated[tuple[Hazard, ...], Field(max_length=50)] = ()
    measures: Annotated[tuple[Measure, ...], Field(max_length=30)] = ()
    currency: Annotated[str, Field(max_length=10)] = ""
    criteria: tuple[CriterionName, ...] = ("hse", "geo", "ags")
    own_criteria: tuple[Criterion, ...] = ()
    movement: MovementEvent = Field(default_factory=cache(MovementEvent))
    choices: ChoiceSettings = Field(default_factory=cache(ChoiceSettings))
    sections: Annotated[tuple[RoadSection, ...], Field(max_length=5000)] = ()
    repair_costs: RepairCosts = Field(default_factory=cache(RepairCosts))
    wall_curve: Literal["worked_examples", "table_7"] = "worked_examples"
    cases: Annotated[tuple[Case, ...], Field(max_length=30)] = ()
    monte_carlo: MonteCarlo = Field(default_factory=cache(MonteCarlo))

    @model_validator(mode="before")
    @classmethod
    def _preset_people(cls, table: Any) -> Any:
        hazards = table.get("hazards") if isinstance(table, dict) else None
        if not (hazards and isinstance(hazards, list | tuple)):
            return table
        if table.get("users", ()) in ([], ()):
            table = table | {"users": [presets.COMMUTER]}
        traffic = table.get("traffic")
        # A study that gives no vehicles counts one person in each.
        if isinstance(traffic, dict) and InventoryHazard in map(hazard_model, hazards):
            table = table | {"traffic": {"vehicles": [presets.VEHICLES]} | traffic}
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("users", "hazards", "measures", "sections", "cases"):
            refuse_repeats(key, (each.id for each in getattr(self, key)))
        refuse_repeats("criteria", (*self.criteria, *(each.id for each in self.own_criteria)))
        if self.hazards and not self.traffic:
            raise ValueError("a hazard needs the traffic under it; add [risk.traffic]")
        if not self.hazards and (self.traffic or self.users or self.measures):
            raise ValueError("traffic, users and measures need a hazard; add [[risk.hazards]]")
        if sum(isinstance(measure, WarningSigns) for measure in self.measures) > 1:
            raise ValueError("drivers respond once: give one measure of kind signs")
        if self.speed_range_km_per_h:
            self._check_speeds(*self.speed_range_km_per_h)
        for measure in self.measures:
            self._check_measure(measure)
        watched = self._hazards_named("movement.hazard", self.movement.hazard)
        if self.movement.volume_class:
            _refuse_unknown("movement.volume_class", self.movement.volume_class, _classes(watched))
        for case in self.cases:
            self.under(case)
        return self

    @property
    def all_criteria(self) -> tuple[Criterion, ...]:
        return (*self.own_criteria, *map(published_criterion, self.criteria))

    @property
    def length_m(self) -> float | None:
        """The length of road under the hazards, if any gives one. They are taken to overlap."""
        if not self.traffic:
            return None
        vehicle_m = self.traffic.mean_length_m(_best)
        lengths = (hazard.road_length_m(_best, vehicle_m) for hazard in self.hazards)
        return max((each for each in lengths if each is not None), default=None)

    @property
    def speed_range_km_per_h(self) -> tuple[float, float] | None:
        """The speeds at which the hazards' models hold. A study of rockfall has no limit."""
        models = set(map(type, self.hazards))
        if DebrisFlow in models:
            return SLOWEST_DEBRIS_FLOW_KM_PER_H, FASTEST_KM_PER_H
        return (1.0, FASTEST_KM_PER_H) if InventoryHazard in models else None

    @property
    def measures_in_place(self) -> tuple[Measure, ...]:
        return tuple(measure for measure in self.measures if measure.in_place)

    @property
    def signs(self) -> WarningSigns | None:
        return next((each for each in self.measures if isinstance(each, WarningSigns)), None)

    def under(self, case: Case) -> Self:
        """These settings with the case's changes, checked like any others."""
        try:
            return _with_changes(self, {**case.set, "cases": ()}, "set")
        except ValueError as error:
            raise ValueError(f"case {case.id!r}: {error}") from None

    def check_sensors(self, displacement_sensor_ids: Iterable[str]) -> None:
        known = list(displacement_sensor_ids)
        for section in self.sections:
            for sensor_id in section.sensors if isinstance(section, SlowSlide) else ():
                _refuse_unknown(f"risk.sections.{section.id}.sensors", sensor_id, known)

    def _tables_with_speeds(self) -> Iterator[tuple[str, Paced | None]]:
        yield "traffic", self.traffic
        yield "choices.single_lane", self.choices.single_lane
        yield "choices.convoy", self.choices.convoy
        yield from ((f"users.{user.id}", user) for user in self.users)
        if self.signs:
            yield f"measures.{self.signs.id}", self.signs

    def _check_speeds(self, slowest: float, fastest: float) -> None:
        for name, table in self._tables_with_speeds():
            if not (table and (speed := table.speed)):
                continue
            to_km_per_h = speed.unit_m_per_s / KM_PER_H
            unit = "mph" if table.speed_mph else "km/h"
            within = f"{slowest / to_km_per_h:.0f} to {int(fastest / to_km_per_h)} {unit}"
            if speed.given.shape and None in (speed.given.low, speed.given.high):
                raise ValueError(
                    f"{name}.{speed.key}: give this distribution a low and a high, within {within}"
                )
            for given in speed.given.extent:
                if not slowest <= given * to_km_per_h <= fastest:
                    raise ValueError(
                        f"{name}.{speed.key}: {given:g} is outside the speeds at which the model "
                        f"holds; keep it, and any range, within {within}"
                    )

    def _check_measure(self, measure: Measure) -> None:
        name = f"measures.{measure.id}"
        hazards = self._hazards_named(f"{name}.hazard", measure.hazard)
        for class_id in measure.effectiveness_by_class if isinstance(measure, Graded) else ():
            _refuse_unknown(f"{name}.effectiveness_by_class", class_id, _classes(hazards))
        if isinstance(measure, Barrier) and (measure.channels or measure.first_channel > 1):
            last = measure.first_channel + (measure.channels or 1) - 1
            for hazard in hazards:
                if not (isinstance(hazard, DebrisFlow) and hazard.channels):
                    raise ValueError(
                        f"{name}: {hazard.id} has no channels; name a hazard that gives them"
                    )
                if last > hazard.channels:
                    raise ValueError(
                        f"{name}.channels: this reaches channel {last}, but {hazard.id} has "
                        f"only {hazard.channels}"
                    )

    def _hazards_named(self, key: str, hazard_id: str | None) -> list[Hazard]:
        if hazard_id:
            _refuse_unknown(key, hazard_id, [hazard.id for hazard in self.hazards])
        return [hazard for hazard in self.hazards if hazard_id in (None, hazard.id)]


def _best(given: Input) -> float:
    return given.best


def _classes(hazards: Iterable[Hazard]) -> list[str]:
    return [
        each.id for hazard in hazards if isinstance(hazard, Rockfall) for each in hazard.classes
    ]


def _refuse_unknown(key: str, name: str, known: list[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are: {', '.join(known) or 'none'}"
        raise ValueError(f"{key}: {name!r} is unknown; {hint}")


def _by_volume(key: str, value: object) -> bool:
    return key in presets.BY_VOLUME and presets.is_preset(value)


def _with_changes(model: ModelT, changes: dict[str, Any], path: str) -> ModelT:
    """A copy with nested changes. The members of a list of tables are reached by their ids."""
    given = {key: getattr(model, key) for key in model.model_fields_set}
    # Presets are looked up again, since the volume may change.
    given = {key: value for key, value in given.items() if not _by_volume(key, value)}
    if isinstance(model, Paced) and model.speed and changes.keys() & _SPEED_KEYS:
        del given[model.speed.key]  # the new speed may be in the other unit
    for key, change in changes.items():
        _refuse_unknown(path, key, list(type(model).model_fields))
        old = getattr(model, key)
        if isinstance(change, dict) and isinstance(old, tuple):
            members = {getattr(each, "id", ""): each for each in old}
            for member_id, inner in change.items():
                _refuse_unknown(f"{path}.{key}", member_id, [each for each in members if each])
                if not isinstance(inner, dict):
                    raise ValueError(f"{path}.{key}.{member_id}: name the key to change")
                members[member_id] = _with_changes(
                    members[member_id], inner, f"{path}.{key}.{member_id}"
                )
            given[key] = tuple(members.values()) if change else old
        elif isinstance(change, dict) and isinstance(old, Section) and not isinstance(old, Input):
            given[key] = _with_changes(old, change, f"{path}.{key}")
        elif isinstance(change, dict) and isinstance(old, dict):
            given[key] = {str(name): value for name, value in old.items()} | change
        else:
            given[key] = change
    try:
        return type(model).model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, (path, *problem["loc"])))
        raise ValueError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
