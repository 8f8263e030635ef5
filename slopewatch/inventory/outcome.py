"""What an import did, or would do."""

from collections.abc import Sequence

from pydantic import BaseModel, JsonValue

_MOST_NAMED = 8


class Changes(BaseModel):
    """Ids of sites, or of routes."""

    created: list[str] = []
    updated: list[str] = []
    unchanged: list[str] = []
    not_in_sheet: list[str] = []  # imported before, and left as they are


class Conflict(BaseModel):
    """A value that was changed both by hand and in the sheet. The file's is kept."""

    id: str
    file: str
    key: str
    in_file: JsonValue
    in_sheet: JsonValue


class Outcome(BaseModel):
    dry_run: bool
    template: str = ""
    sites: Changes = Changes()
    routes: Changes = Changes()
    around: str = ""  # the middle of the rows, as "56.2° N, 4.8° W"
    on_no_route: list[str] = []
    conflicts: list[Conflict] = []
    files: list[str] = []  # written
    notes: list[str] = []


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
