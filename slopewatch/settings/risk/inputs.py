"""A number in a risk assessment: how well it is known, and where it comes from."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import Field, StrictFloat, model_validator

from slopewatch.domain.readings import Floats
from slopewatch.settings.base import Positive, Section, Text

Shape = Literal["uniform", "triangular", "log_uniform", "normal", "lognormal"]
Count = Annotated[int, Field(ge=0, le=10**9)]
# An input's best estimate, or its samples.
Value = TypeVar("Value", float, Floats)

# Printed shares are rounded, so their sum may be this far from 1.
SHARES_TOLERANCE = 0.002
_LARGEST = 1e12


class Sourced(Section):
    """A table whose `source` is the default source of every input in it."""

    source: Text | None = None


class Input(Sourced):
    """Zero or more: written as `5`, as a range `[4, 6]`, or as a table of these keys."""

    least: ClassVar[float] = 0.0
    most: ClassVar[float] = _LARGEST
    wanted: ClassVar[str] = "a number from 0 to 1e12"

    value: StrictFloat | None = None
    low: StrictFloat | None = None
    high: StrictFloat | None = None
    distribution: Shape | None = None
    standard_deviation: Positive | None = None
    error_factor: Annotated[float, Field(gt=1, le=1000)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, dict | Input):
            return given
        if isinstance(given, list | tuple) and len(given) == 2:
            return {"low": given[0], "high": given[1]}
        if isinstance(given, int | float) and not isinstance(given, bool):
            return {"value": given}
        raise ValueError(
            f"{repr(given)[:60]} is not a number; write 5, [4, 6] or {{ value = 5, low = 4, "
            "high = 6 }"
        )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.model_fields_set - {"source"}) != 1 or self.value is None:
            self._check_spread()
        for number in (self.value, self.low, self.high, self.best):
            if number is not None and not self.least <= number <= self.most:
                raise ValueError(f"{number:g} is not allowed; give {self.wanted}")
        return self

    def _check_spread(self) -> None:
        shape = self.shape
        for key, owner in (("standard_deviation", "normal"), ("error_factor", "lognormal")):
            if (getattr(self, key) is None) == (shape == owner):
                raise ValueError(f'{key} and distribution = "{owner}" go together; give both')
        if shape in ("normal", "lognormal") or shape is None:
            if self.value is None and not self.counts:
                raise ValueError("give a value, or low and high")
        elif self.low is None or self.high is None:
            raise ValueError(f"a {shape} range needs both low and high")
        if shape and self.counts:
            raise ValueError("counts carry their own interval; leave out the range")
        low, high = self.extent
        if shape and low >= high:
            raise ValueError(f"low ({low:g}) must be under high ({high:g})")
        if (shape == "log_uniform" and low <= 0) or (shape == "lognormal" and self.best <= 0):
            raise ValueError(f"a {shape} distribution needs numbers above 0")
        if shape and not low <= self.best <= high:
            raise ValueError(f"the value {self.best:g} must lie from {low:g} to {high:g}")

    @property
    def counts(self) -> tuple[int, float] | None:
        """What was counted, and out of how many years or trials."""
        return None

    @property
    def shape(self) -> Shape | None:
        if self.distribution or (self.low is None and self.high is None):
            return self.distribution
        return "uniform" if self.value is None else "triangular"

    @property
    def is_uncertain(self) -> bool:
        return bool(self.shape or self.counts)

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        if not self.is_uncertain:
            return self.best, self.best
        return (
            self.least if self.low is None else self.low,
            self.most if self.high is None else self.high,
        )

    @property
    def best(self) -> float:
        """The figure that the assessment and the live service use."""
        if self.value is not None:
            return self.value
        if counts := self.counts:
            return counts[0] / counts[1]
        low, high = self.extent
        return math.sqrt(low * high) if self.shape == "log_uniform" else (low + high) / 2


class Size(Input):
    least = 1e-6
    wanted = "a number above 0, up to 1e12"


class Chance(Input):
    """A probability, which may be a count: `{ successes = 15, trials = 17 }`."""

    most = 1.0
    wanted = "a probability from 0 to 1 (80% is 0.8)"

    successes: Count | None = None
    trials: Annotated[Count, Field(gt=0)] | None = None

    @property
    def counts(self) -> tuple[int, float] | None:
        if self.successes is None and self.trials is None:
            return None
        if self.successes is None or self.trials is None or self.successes > self.trials:
            raise ValueError(
                "give successes and trials together, and no more successes than trials"
            )
        return self.successes, self.trials


class Rate(Input):
    """Events a year, which may be a count: `{ events = 10, years = 12 }`."""

    events: Count | None = None
    years: Positive | None = None

    @property
    def counts(self) -> tuple[int, float] | None:
        if self.events is None and self.years is None:
            return None
        if self.events is None or self.years is None:
            raise ValueError("give events and years together")
        if self.events == 0 and self.value is None:
            raise ValueError("a record with no events does not make the rate 0; add a value")
        return self.events, self.years


def default(value: float, source: str | None = None) -> Any:
    """The default of an input."""
    return Field(default={"value": value, "source": source}, validate_default=True)


def refuse_unless_whole(what: str, shares: Iterable[float]) -> None:
    total = sum(shares)
    if abs(total - 1) > SHARES_TOLERANCE:
        raise ValueError(f"the shares of {what} add up to {total:.4g}; they must add up to 1")
