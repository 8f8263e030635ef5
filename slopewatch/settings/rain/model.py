"""The rain model: leaky stores of rain, weighted into a hazard rate. It is also a JSON file."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, JsonValue, ValidationError

from slopewatch.domain.errors import InputError
from slopewatch.settings.base import Section, Text, read_limited
from slopewatch.settings.problems import explain, named

MODEL_VERSION = 1
MAX_MODEL_BYTES = 1_000_000

# The bounds on these and on a store keep the hazard rate finite, whatever rain is reported.
MIN_ANNUAL_MM, MAX_ANNUAL_MM = 1, 30_000
MAX_NORMALISER = 1e12
AnnualRain = Annotated[float, Field(ge=MIN_ANNUAL_MM, le=MAX_ANNUAL_MM)]
Normaliser = Annotated[float, Field(ge=1e-3, le=MAX_NORMALISER)]

ModelName = Literal["four-store", "four-store-2"]


class Store(Section):
    """One term of the model: weight × ln(1 + store / scale)."""

    time_constant_hours: Annotated[float, Field(ge=0.5, le=1440)]
    scale_mm: Annotated[float, Field(ge=1e-6, le=1e6)]
    weight: Annotated[float, Field(ge=0, le=20)]


class RainModel(Section):
    """λ / P(Event) = floor + (1 − floor) × exp(sum of the stores' terms) / normaliser."""

    format_version: Literal[1] = 1
    name: Text
    mean_annual_mm: AnnualRain
    stores: Annotated[tuple[Store, ...], Field(min_length=1, max_length=12)]
    floor: Annotated[float, Field(gt=0, lt=1)]
    normaliser: Normaliser
    # False while the normaliser is a typical one, and not from this site's own rain.
    calibrated: bool
    # What `calibrate` found, for people to read. Nothing is computed from it.
    calibration: dict[str, JsonValue] | None = None


class _Recipe(NamedTuple):
    time_constants_hours: tuple[float, ...]
    weights: tuple[float, ...]
    scale_share: float  # of mean annual rain, for a store of 24 h
    floor: float
    typical_normaliser: float


# Site files hold normalisers that were fitted to these, so never edit a recipe: add another.
_RECIPES: dict[ModelName, _Recipe] = {
    "four-store": _Recipe((6, 24, 96, 360), (1, 1.5, 1, 1), 0.01, 0.05, 13.0),
    # Fitted to five records by benchmarks/rain_default.py.
    "four-store-2": _Recipe((6, 24, 96, 360), (0.66, 0.99, 0.66, 0.66), 0.0017, 0.05, 120.0),
}
DEFAULT_MODEL: ModelName = "four-store-2"


def named_model(
    name: ModelName, mean_annual_mm: float, normaliser: float | None = None
) -> RainModel:
    """A built-in model, scaled to a climate."""
    recipe = _RECIPES[name]
    scale_mm = recipe.scale_share * mean_annual_mm
    return RainModel(
        name=name,
        mean_annual_mm=mean_annual_mm,
        stores=tuple(
            Store(time_constant_hours=hours, scale_mm=scale_mm * (hours / 24) ** 0.5, weight=weight)
            for hours, weight in zip(recipe.time_constants_hours, recipe.weights, strict=True)
        ),
        floor=recipe.floor,
        normaliser=normaliser or recipe.typical_normaliser,
        calibrated=normaliser is not None,
    )


def load_model(path: Path) -> RainModel:
    """Read a model that `slopewatch calibrate` wrote."""
    data = read_limited(path, MAX_MODEL_BYTES, "a rain model")
    advice = "make one with `slopewatch calibrate`"
    try:
        table = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a rain model in JSON ({error}); {advice}") from None
    version = table.get("format_version") if isinstance(table, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: not a rain model: no format_version as a whole number; {advice}")
    if version > MODEL_VERSION:
        raise InputError(
            f"{path}: format_version {version} is from a newer Slopewatch, and this one reads "
            f"up to {MODEL_VERSION}; upgrade Slopewatch, or calibrate again with this one"
        )
    try:
        return RainModel.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, RainModel, table, partial(named, path))) from None
