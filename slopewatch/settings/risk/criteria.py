"""The limits by which a risk is judged."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from slopewatch.settings.base import Id, NonNegative, Positive, Section, Text
from slopewatch.settings.risk.inputs import Sourced

Limit = Annotated[float, Field(gt=0, le=1)]
CriterionName = Literal["hse", "geo", "geo_new", "ags", "ags_new"]


class SocietalLimits(Section):
    """Lines on the F-N diagram: F = limit / N^slope, for N from `from_n`."""

    tolerable_per_year: Positive
    acceptable_per_year: Positive | None = None
    slope: Annotated[NonNegative, Field(le=4)] = 1.0
    from_n: Annotated[float, Field(ge=1, le=1e6)] = 1.0
    scrutiny_from_n: Positive | None = None
    most_n: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.acceptable_per_year or 0) > self.tolerable_per_year:
            raise ValueError("acceptable_per_year must not be above tolerable_per_year")
        return self


class Criterion(Sourced):
    id: Id
    name: Text
    tolerable_pir_per_year: Limit | None = None
    tolerable_worker_pir_per_year: Limit | None = None
    acceptable_pir_per_year: Limit | None = None
    societal: SocietalLimits | None = None

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if not (self.tolerable_pir_per_year or self.societal):
            raise ValueError("add tolerable_pir_per_year, or a societal table")
        if (self.acceptable_pir_per_year or 0) > (self.tolerable_pir_per_year or 0):
            raise ValueError("acceptable_pir_per_year needs a tolerable_pir_per_year above it")
        return self


_GEO = {
    "societal": {
        "tolerable_per_year": 1e-3,
        "acceptable_per_year": 1e-5,
        "scrutiny_from_n": 1000,
        "most_n": 5000,
    },
    "source": "Hong Kong Geotechnical Engineering Office. Stated per 500 m of slope, and applied "
    "here to the whole site. The broadly acceptable line and the intense scrutiny zone were not "
    "checked against GEO's own report.",
}
_AGS = {"source": "Australian Geomechanics Society 2000, for the person most at risk."}
_PUBLISHED: dict[CriterionName, dict[str, Any]] = {
    "hse": {
        "name": "UK HSE",
        "tolerable_pir_per_year": 1e-4,
        "tolerable_worker_pir_per_year": 1e-3,
        "acceptable_pir_per_year": 1e-6,
        "societal": {"tolerable_per_year": 2e-4, "slope": 0, "from_n": 50},
        "source": "UK Health and Safety Executive. Its societal limit is for 50 or more deaths.",
    },
    "geo": {"name": "Hong Kong GEO (existing slopes)", "tolerable_pir_per_year": 1e-4, **_GEO},
    "geo_new": {"name": "Hong Kong GEO (new slopes)", "tolerable_pir_per_year": 1e-5, **_GEO},
    "ags": {"name": "AGS 2000 (existing slopes)", "tolerable_pir_per_year": 1e-4, **_AGS},
    "ags_new": {"name": "AGS 2000 (new slopes)", "tolerable_pir_per_year": 1e-5, **_AGS},
}


@cache
def published_criterion(name: CriterionName) -> Criterion:
    return Criterion(id=name, **_PUBLISHED[name])
