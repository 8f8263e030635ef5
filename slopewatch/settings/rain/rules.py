"""Rain rules: the standard kinds of rainfall threshold, each of which raises a level."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from slopewatch.domain.states import Level
from slopewatch.settings.base import Section, Text

# Well inside the history that the service keeps, so that it and a replay see the same rain.
MAX_WINDOW_HOURS = 1440.0

Hours = Annotated[float, Field(ge=1 / 60, le=MAX_WINDOW_HOURS)]
Depth = Annotated[float, Field(ge=0.1, le=100_000)]

_CURVE_KEYS = ("alpha_mm_per_hour", "beta", "min_hours", "max_hours", "dry_hours")
# Caine 1980; Guzzetti et al. 2008; Baum et al. 2005. Only the last publishes its `dry_hours`.
_CURVES = {
    "caine": (14.82, 0.39, 1 / 6, 240.0, 24.0),
    "guzzetti": (2.20, 0.44, 0.1, 1000.0, 24.0),
    "seattle": (82.73, 1.13, 1.0, 60.0, 3.0),
}


class _Rule(Section):
    name: Text | None = None
    level: Level = Level.WARNING

    @field_validator("level")
    @classmethod
    def _above_normal(cls, level: Level) -> Level:
        if level is Level.NORMAL:
            raise ValueError("a rule cannot raise normal; use watch, warning or closure")
        return level

    @property
    def label(self) -> str:
        return self.name or self._wording()

    def _wording(self) -> str:
        raise NotImplementedError


class TotalRule(_Rule):
    """A rolling total."""

    kind: Literal["total"] = "total"
    depth_mm: Depth
    window_hours: Hours

    def _wording(self) -> str:
        return f"{self.depth_mm:g} mm in {self.window_hours:g} h"


class IntensityDurationRule(_Rule):
    """A storm's mean intensity against I = alpha × D^−beta. `curve` fills in a published one."""

    kind: Literal["intensity_duration"] = "intensity_duration"
    curve: Literal["caine", "guzzetti", "seattle"] | None = None
    alpha_mm_per_hour: Annotated[float, Field(ge=1e-3, le=10_000)]
    beta: Annotated[float, Field(ge=0, le=2)]
    min_hours: Hours
    max_hours: Hours
    # A storm ends after this long without rain heavier than drizzle.
    dry_hours: Annotated[float, Field(ge=0.25, le=240)]
    drizzle_mm_per_hour: Annotated[float, Field(ge=0, le=10)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _published(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("curve") is None:
            return table
        if (values := _CURVES.get(str(table["curve"]))) is None:
            raise ValueError(f"unknown curve {table['curve']!r}; use one of: {', '.join(_CURVES)}")
        return dict(zip(_CURVE_KEYS, values, strict=True)) | table

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_hours > self.max_hours:
            raise ValueError(
                "min_hours is over max_hours; give the durations that the curve covers"
            )
        return self

    def _wording(self) -> str:
        source = f" ({self.curve.title()})" if self.curve else ""
        return f"I = {self.alpha_mm_per_hour:g} D^-{self.beta:g}{source}"


class AntecedentRule(_Rule):
    """Recent rain against the rain before it; by default as in Chleborad et al. 2006."""

    kind: Literal["antecedent"] = "antecedent"
    depth_mm: Depth = 88.9
    recent_hours: Hours = 72.0
    antecedent_hours: Hours = 360.0
    antecedent_weight: Annotated[float, Field(ge=0, le=10)] = 0.67

    @model_validator(mode="after")
    def _within_history(self) -> Self:
        if self.recent_hours + self.antecedent_hours > MAX_WINDOW_HOURS:
            raise ValueError(
                f"recent_hours and antecedent_hours may add up to {MAX_WINDOW_HOURS:g} at most; "
                "shorten one"
            )
        return self

    def _wording(self) -> str:
        return (
            f"{self.depth_mm:g} mm in {self.recent_hours:g} h, less {self.antecedent_weight:g} "
            f"of the {self.antecedent_hours:g} h before"
        )


class PrecipitationIndexRule(_Rule):
    """The antecedent precipitation index: each day, decay × yesterday's index + today's rain."""

    kind: Literal["precipitation_index"] = "precipitation_index"
    index_mm: Depth
    decay_per_day: Annotated[float, Field(ge=0.1, le=0.999)] = 0.9
    window_hours: Hours = MAX_WINDOW_HOURS

    def _wording(self) -> str:
        return f"antecedent precipitation index of {self.index_mm:g} mm"


class SoilWaterRule(_Rule):
    """Japan's Soil Water Index."""

    kind: Literal["soil_water_index"] = "soil_water_index"
    index_mm: Depth

    def _wording(self) -> str:
        return f"Soil Water Index of {self.index_mm:g} mm"


class CombinedRule(_Rule):
    """Crossed when all, or any, of its parts are."""

    kind: Literal["all_of", "any_of"]
    rules: Annotated[tuple["RainRule", ...], Field(min_length=1, max_length=20)]

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if any(rule.level not in (Level.WARNING, self.level) for rule in self.rules):
            raise ValueError(f"the parts of {self.kind} have no level; set it on the whole rule")
        return self

    @property
    def joining_word(self) -> str:
        return "and" if self.kind == "all_of" else "or"

    def _wording(self) -> str:
        return f" {self.joining_word} ".join(
            f"({rule.label})" if isinstance(rule, CombinedRule) else rule.label
            for rule in self.rules
        )


RainRule = Annotated[
    TotalRule
    | IntensityDurationRule
    | AntecedentRule
    | PrecipitationIndexRule
    | SoilWaterRule
    | CombinedRule,
    Field(discriminator="kind"),
]
