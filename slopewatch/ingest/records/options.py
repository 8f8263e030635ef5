"""What a user can say about a file that the file does not say itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from slopewatch.domain.errors import InputError
from slopewatch.domain.zones import time_zone

Kind = Literal["rain", "displacement"]
Mode = Literal["interval", "counter", "rate", "events"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]
StampedAt = Literal["start", "end"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """Each is the command-line option of the same name. None leaves it to the file."""

    kind: Kind | None = None
    column: str | None = None
    time_column: str | None = None
    timezone: str | None = None
    default_timezone: str | None = None  # the site's: used, with a note, if nothing else says
    unit: str | None = None
    mode: Mode | None = None
    tip_mm: float | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    stamp: StampedAt | None = None
    interval_minutes: float | None = None
    resets: str | None = None
    rollover: float | None = None
    max_daily_mm: float | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.tip_mm is not None and not 0 < self.tip_mm <= 10:
            raise InputError("--tip is the depth of one tip in mm, above 0 and up to 10: say 0.2")
        for option, number in (
            ("interval", self.interval_minutes),
            ("rollover", self.rollover),
            ("max-daily-mm", self.max_daily_mm),
        ):
            if number is not None and not 0.001 <= number <= 1e12:
                raise InputError(f"--{option} takes a number above 0, not {number:g}")
        if self.timezone is not None:
            time_zone(self.timezone)


class UnsettledError(InputError):
    """The file can be read in more than one way, and an option says which."""

    def __init__(self, cause: str, option: str, values: str) -> None:
        super().__init__(f"{cause}; give --{option} {values}")
        self.cause, self.option, self.values = cause, option, values


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
