"""The options that settle how a file is read, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

_PANEL = "Reading files"


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=_PANEL)


Kind = Annotated[
    Literal["rain", "displacement"] | None, _option("--kind", "What the file measures.")
]
Column = Annotated[
    str | None, _option("--column", "The column of values, by name or number.", "NAME")
]
TimeColumn = Annotated[
    str | None, _option("--time-column", "The column of times, by name or number.", "NAME")
]
Timezone = Annotated[
    str | None,
    _option("--timezone", "Zone of times that have no offset: Europe/London, UTC-6.", "ZONE"),
]
Unit = Annotated[str | None, _option("--unit", "Unit of the values: mm, cm, m, in or ft.", "UNIT")]
Mode = Annotated[
    Literal["interval", "counter", "rate", "events"] | None,
    _option(
        "--mode", "Rain as a depth per row, a running total, a rate an hour, or a row per tip."
    ),
]
Tip = Annotated[float | None, _option("--tip", "Values count tips of this depth.", "MM")]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, _option("--date-order", "How to read 01/02/03.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, _option("--decimal", "The decimal mark, as in 1,234.")
]
Stamp = Annotated[
    Literal["start", "end"] | None,
    _option("--stamp", "Which end of its interval a rain row's time marks."),
]
Interval = Annotated[
    float | None, _option("--interval", "The time that each row covers.", "MINUTES")
]
Resets = Annotated[
    str | None,
    _option("--resets", "When a total restarts: daily at 09:00, yearly on 10-01.", "WHEN"),
]
Rollover = Annotated[
    float | None, _option("--rollover", "The count at which a counter wraps to 0.", "COUNT")
]
MaxDaily = Annotated[
    float | None, _option("--max-daily-mm", "The most rain believed in a day.", "MM")
]
Sheet = Annotated[str | None, _option("--sheet", "The workbook's sheet to read.", "NAME")]
Encoding = Annotated[str | None, _option("--encoding", "The text's encoding: cp1251.", "NAME")]

_OPTIONS = {
    "column": Column,
    "time_column": TimeColumn,
    "timezone": Timezone,
    "unit": Unit,
    "mode": Mode,
    "tip_mm": Tip,
    "date_order": DateOrder,
    "decimal": Decimal,
    "stamp": Stamp,
    "interval_minutes": Interval,
    "resets": Resets,
    "rollover": Rollover,
    "max_daily_mm": MaxDaily,
    "sheet": Sheet,
    "encoding": Encoding,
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
    parameters = [parameter for name, parameter in own.items() if name != "reading"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=alias)
        for name, alias in _OPTIONS.items()
    ]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
