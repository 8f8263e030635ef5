"""A site's climate, its rain model and its rain rules."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    ValidationInfo,
    field_validator,
    model_validator,
)

from slopewatch.domain.errors import InputError
from slopewatch.settings.base import RelativePath, Section
from slopewatch.settings.rain.model import (
    DEFAULT_MODEL,
    MIN_ANNUAL_MM,
    AnnualRain,
    ModelName,
    Normaliser,
    RainModel,
    load_model,
    named_model,
)
from slopewatch.settings.rain.rules import RainRule


class RainSettings(Section):
    mean_annual_mm: AnnualRain
    normaliser: Normaliser | None = None
    model_name: ModelName | None = None
    model_file: RelativePath | None = None
    # Read from `model_file`, and kept here so that a changed file is a new settings version.
    model_content: RainModel | None = Field(default=None, validate_default=True)
    rules: Annotated[tuple[RainRule, ...], Field(max_length=50)] = ()

    @field_validator("model_content")
    @classmethod
    def _read_model(cls, content: RainModel | None, info: ValidationInfo) -> RainModel | None:
        if content or not (path := info.data.get("model_file")):
            return content
        try:
            return load_model(path)
        except InputError as error:
            raise ValueError(f"model_file: {error}") from None

    @model_validator(mode="wrap")
    @classmethod
    def _climate_from_model(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A model file carries the climate, so a site that names one need not repeat it."""
        if not (isinstance(table, dict) and table.get("model_file")) or "mean_annual_mm" in table:
            return validate(table)
        # Only validation reads the model file, so validate with a placeholder and then replace it.
        settings = validate(table | {"mean_annual_mm": MIN_ANNUAL_MM})
        return settings.model_copy(update={"mean_annual_mm": settings.model.mean_annual_mm})

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.model_content and (self.normaliser or self.model_name):
            raise ValueError(
                "model_file holds a whole model with its own normaliser; "
                "remove model_name and normaliser, or remove model_file"
            )
        return self

    @cached_property
    def model(self) -> RainModel:
        if self.model_content:
            return self.model_content
        # A normaliser fits only one model. One given with no name is for "four-store", and must
        # stay with it whatever the default model is.
        name = self.model_name or ("four-store" if self.normaliser else DEFAULT_MODEL)
        return named_model(name, self.mean_annual_mm, self.normaliser)

    def with_model(self, model: RainModel) -> "RainSettings":
        """The same rules, with another model and its climate."""
        return RainSettings(
            mean_annual_mm=model.mean_annual_mm, model_content=model, rules=self.rules
        )
