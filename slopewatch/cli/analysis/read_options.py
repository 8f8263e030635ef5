"""The options that settle how a file is read, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Reading files")


Kind = Annotated[
    Literal["rain", "displacement"] | None, _option("--kind", "What the file measures.")
]

# By field of `ReadOptions`: the type of the option's value, its flag, its help and its metavar.
_OPTIONS: dict[str, tuple[Any, *tuple[str, ...]]] = {
    "column": (str, "--column", "The column of values, by name or number.", "NAME"),
    "time_column": (str, "--time-column", "The column of times, by name or number.", "NAME"),
    "timezone": (
        str,
        "--timezone",
        "Zone of times that have no offset: Europe/London, UTC-6.",
        "ZONE",
    ),
    "unit": (str, "--unit", "Unit of the values: mm, cm, m, in or ft.", "UNIT"),
    "mode": (
        Literal["interval", "counter", "rate", "events"],
        "--mode",
        "Rain as a depth per row, a running total, a rate an hour, or a row per tip.",
    ),
    "tip_mm": (float, "--tip", "Values count tips of this depth.", "MM"),
    "date_order": (Literal["dmy", "mdy", "ymd"], "--date-order", "How to read 01/02/03."),
    "decimal": (Literal["point", "comma"], "--decimal", "The decimal mark, as in 1,234."),
    "stamp": (
        Literal["start", "end"],
        "--stamp",
        "Which end of its interval a rain row's time marks.",
    ),
    "interval_minutes": (float, "--interval", "The time that each row covers.", "MINUTES"),
    "resets": (str, "--resets", "When a total restarts: daily at 09:00, yearly on 10-01.", "WHEN"),
    "rollover": (float, "--rollover", "The count at which a counter wraps to 0.", "COUNT"),
    "max_daily_mm": (float, "--max-daily-mm", "The most rain believed in a day.", "MM"),
    "sheet": (str, "--sheet", "The workbook's sheet to read.", "NAME"),
    "encoding": (str, "--encoding", "The text's encoding: cp1251.", "NAME"),
}

# What the user gave, as keywords for `ReadOptions`.
Reading = dict[str, Any]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Put every option above but --kind in the place of a command's `reading` parameter."""

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        reading = {name: given.pop(name) for name in _OPTIONS}
        command(**given, reading=reading)

    own = inspect.signature(command).parameters
    parameters = [parameter for name, parameter in own.items() if name != "reading"]
    for name, (kind, *option) in _OPTIONS.items():
        keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        parameters.append(keyword.replace(annotation=Annotated[kind | None, _option(*option)]))
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
