"""What the last import gave each file, which tells an engineer's edit from the sheet's."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from slopewatch.domain.errors import InputError
from slopewatch.settings.base import read_limited

_MOST_BYTES = 200_000_000


class ImportRecord(BaseModel):
    format_version: Literal[1] = 1
    template: str | None = None  # as a site file's `extends` gives it
    sites: dict[str, dict[str, Any]] = {}  # by the row's id, and then by column or key
    routes: dict[str, list[str]] = {}  # the sheet's sites, in its order
    gauges: dict[str, str] = {}  # the owner of each that the sheet gave by a bare name

    @classmethod
    def read(cls, path: Path) -> "ImportRecord":
        if not path.exists():
            return cls()
        try:
            return cls.model_validate_json(read_limited(path, _MOST_BYTES, "an import's record"))
        except ValidationError:
            raise InputError(
                f"{path}: this record of the last import is damaged, or from a newer Slopewatch. "
                "Restore it, or delete it: the sheet's values then replace those edited by hand"
            ) from None

    def text(self) -> str:
        return self.model_dump_json(indent=1) + "\n"
