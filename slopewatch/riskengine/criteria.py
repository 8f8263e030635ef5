"""Verdicts on individual and societal risk."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from slopewatch.riskengine.results import FnPoint, Verdict, Zone
from slopewatch.settings.risk.criteria import Criterion, SocietalLimits
from slopewatch.settings.risk.traffic import User


def individual_zone(criterion: Criterion, pir_per_year: float, worker: bool) -> Zone | None:
    limit = (worker and criterion.tolerable_worker_pir_per_year) or criterion.tolerable_pir_per_year
    return _zone(pir_per_year, limit, criterion.acceptable_pir_per_year) if limit else None


def tolerable_frequency(limits: SocietalLimits | None, n: float) -> float | None:
    """The tolerable frequency of N or more deaths; None where the criterion has no line."""
    if limits is None or n < limits.from_n:
        return None
    if limits.most_n and n > limits.most_n:
        return 0.0
    return limits.tolerable_per_year / math.pow(n, limits.slope)


def societal_zone(limits: SocietalLimits | None, n: float, f: float) -> Zone | None:
    tolerable = tolerable_frequency(limits, n)
    if limits is None or tolerable is None:
        return None
    zone = _zone(f, tolerable, (limits.acceptable_per_year or 0) / n**limits.slope)
    if zone != "unacceptable" and limits.scrutiny_from_n and n >= limits.scrutiny_from_n:
        return "intense_scrutiny"
    return zone


def leading_criterion(criteria: Iterable[Criterion]) -> Criterion | None:
    """The one whose zones the F-N diagram shows: the first whose line starts at the lowest N."""
    starts = [(each.societal.from_n, each) for each in criteria if each.societal]
    return min(starts, key=lambda pair: pair[0])[1] if starts else None


def worst(zones: Iterable[Zone | None]) -> Zone | None:
    """The most severe zone, since one point over the line fails a whole F-N curve."""
    return max(filter(None, zones), key=get_args(Zone).index, default=None)


def verdict(
    criterion: Criterion, users: Sequence[User], pir: Mapping[str, float], fn: Sequence[FnPoint]
) -> Verdict:
    zones = [societal_zone(criterion.societal, point.n, point.f) for point in fn]
    return Verdict(
        criterion=criterion.id,
        users={user.id: individual_zone(criterion, pir[user.id], user.worker) for user in users},
        fn=zones,
        societal=worst(zones),
    )


def _zone(risk: float, tolerable: float, acceptable: float | None) -> Zone:
    if risk > tolerable:
        return "unacceptable"
    return "broadly_acceptable" if acceptable and risk < acceptable else "alarp"
