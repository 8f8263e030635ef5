"""What every section of a settings file shares."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    StringConstraints,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from slopewatch.domain.errors import InputError
from slopewatch.domain.zones import time_zone


class Section(BaseModel):
    """A table of a settings file. A validator's ValueError is shown with the file and key."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        protected_namespaces=(),
    )

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_bool_as_number(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Pydantic would read `true` as 1."""
        section = validate(table)
        if isinstance(table, dict):
            for key, value in table.items():
                if isinstance(value, bool) and type(getattr(section, key, None)) in (int, float):
                    raise ValueError(f"{key} cannot be {str(value).lower()}; give a number")
        return section


def _known_zone(name: str) -> str:
    try:
        time_zone(name)
    except InputError as error:
        raise ValueError(str(error)) from None
    return name


class TemplateText(str):
    """Text from a template. If it is a path, it starts at the template's folder."""

    folder: Path

    def __new__(cls, text: str, folder: Path) -> Self:
        self = super().__new__(cls, text)
        self.folder = folder
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str, Path]]:
        """A case keeps such text, and the `network` commands pickle it for their workers."""
        return type(self), (str(self), self.folder)


def _relative_to_file(given: Any, validate: Callable[[Any], Path], info: ValidationInfo) -> Path:
    if isinstance(given, TemplateText):
        return given.folder / validate(str(given)).expanduser()
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / validate(given).expanduser()


# Ids go into topics, addresses and file names, so they hold nothing that those treat specially.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
SENSOR_PATTERN = f"{ID_PATTERN[:-1]}/{ID_PATTERN[1:]}"  # its site or route, and then its id
Text = Annotated[str, StringConstraints(min_length=1, max_length=500)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
RelativePath = Annotated[Path, WrapValidator(_relative_to_file)]
# Keys that end in `_env` name the environment variable that holds a secret.
EnvName = Annotated[str, StringConstraints(pattern=r"^[A-Z_][A-Z0-9_]*$")]


class Renamable(Section):
    """A sensor or a sign."""

    id: Id
    formerly: Id | None = None

    @property
    def ids(self) -> tuple[str, ...]:
        """Its id, and then its former one if it has been renamed."""
        return (self.id, self.formerly) if self.formerly else (self.id,)


def secret(variable: str) -> str:
    """The value of a secret, read from the environment when it is needed."""
    if value := os.environ.get(variable):
        return value
    raise InputError(f"the environment variable {variable} is not set; the settings name it")


def read_limited(path: Path, most_bytes: int, what: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: {what} may hold {most_bytes:,} bytes at most")
    return data


def refuse_repeats(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} {what} are named {name!r}; give each its own name")
