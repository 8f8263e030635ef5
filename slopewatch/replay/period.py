"""The part of a record that a replay or a calibration is judged on."""

import math
from typing import NamedTuple, Self

from slopewatch.domain.errors import InputError
from slopewatch.domain.times import parse_instant
from slopewatch.domain.zones import time_zone


class StudyPeriod(NamedTuple):
    """Days are local to `timezone`. Rows before `from_s` are used only as antecedent history."""

    timezone: str
    from_s: float = -math.inf
    until_s: float = math.inf

    @classmethod
    def parse(cls, timezone: str, start: str | None, until: str | None) -> Self:
        zone = time_zone(timezone)
        from_s = parse_instant(start, zone) if start else -math.inf
        until_s = parse_instant(until, zone) if until else math.inf
        if from_s >= until_s:
            raise InputError("--from must come before --until")
        return cls(timezone, from_s, until_s)
