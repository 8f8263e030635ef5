"""The lowest limits that keep a site's signs and closures within a budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slopewatch.decision.ladder import Levels, climb
from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import Level
from slopewatch.domain.status import View
from slopewatch.domain.times import HOUR_S, YEAR_S, probability_within
from slopewatch.domain.triggers import Triggers
from slopewatch.ingest.records import Record
from slopewatch.replay.run import Replay, replay, with_model
from slopewatch.settings.rain.model import RainModel
from slopewatch.settings.site import Site

_YEAR_HOURS = YEAR_S / HOUR_S
_WARM_UP_S = YEAR_S / 4


@dataclass(frozen=True)
class Budget:
    lit_percent: float | None = None
    closed_hours_per_year: float | None = None

    def __post_init__(self) -> None:
        if self.lit_percent is not None and not 0 < self.lit_percent < 100:
            raise InputError("--max-lit-percent must be above 0 and under 100: say 10")
        hours = self.closed_hours_per_year
        if hours is not None and not 0 <= hours < _YEAR_HOURS:
            raise InputError("--max-closed-hours is the hours in a year, from 0 to 8,765: say 48")
        if hours and self.lit_percent and hours / _YEAR_HOURS > self.lit_percent / 100:
            raise InputError(
                "--max-closed-hours is more time than --max-lit-percent, and the signs are lit "
                "during a closure; lower the first or raise the second"
            )


class Recommendation(View):
    """A limit for one level, and what it would have cost over the record."""

    level: Level
    # The ladder's key and its value, or None where the site's P(Event) is not known.
    key: str | None
    limit: float | None
    times_average: float  # the same limit, as a hazard rate over P(Event)
    share_of_time: float
    hours_per_year: float
    within_budget: bool
    # Where the rain rules overspend by themselves: the limit if they raised only watch.
    limit_without_rules: float | None = None
    note: str = ""


def recommend_limits(
    model: RainModel,
    rain: Record,
    budget: Budget,
    site: Site | None = None,
    events_per_year: float | None = None,
    from_s: float = -math.inf,
    until_s: float = math.inf,
) -> list[Recommendation]:
    """Time at a level is the ladder's own: it counts the hold, the release and the site's rules.

    A site with a life-safety model gets limits on PIR. Otherwise they are on the chance of an event
    in 24 hours, if `events_per_year` says how often one comes.
    """
    period_s = from_s, until_s
    limits = _limits(model, rain, budget, site, events_per_year, *period_s)
    if not (site and site.rain and site.rain.rules) or all(each.within_budget for each in limits):
        return limits
    ruleless = site.model_copy(update={"rain": site.rain.model_copy(update={"rules": ()})})
    others = _limits(model, rain, budget, ruleless, events_per_year, *period_s)
    for row, (limit, other) in enumerate(zip(limits, others, strict=True)):
        if other.key and other.within_budget and not limit.within_budget:
            note = (
                f"{limit.note} With its rain rules lowered to watch, {other.key} = "
                f"{other.limit:g} would take {other.share_of_time:.2%}."
            )
            limits[row] = limit.model_copy(
                update={"limit_without_rules": other.limit, "note": note}
            )
    return limits


def _limits(
    model: RainModel,
    rain: Record,
    budget: Budget,
    site: Site | None,
    events_per_year: float | None,
    from_s: float,
    until_s: float,
) -> list[Recommendation]:
    allowed = {}
    if budget.closed_hours_per_year is not None:
        allowed[Level.CLOSURE] = budget.closed_hours_per_year / _YEAR_HOURS
    if budget.lit_percent is not None:
        allowed[Level.WARNING] = budget.lit_percent / 100
    rain = replace(rain, series=rain.series.between(from_s - _WARM_UP_S))
    run = replay(_without_limits(site, model, list(allowed)), rain, from_s=from_s, until_s=until_s)
    long_term_pir = run.evaluator.risk.long_term_pir_per_year
    pir = run.evidence.risk.pir_per_year if long_term_pir else None
    values = run.evidence.factor if pir is None else pir
    triggers = run.evidence.triggers["rain"]
    ceiling = (
        math.inf if pir is None else run.evaluator.limits.by_level[Level.CLOSURE].pir_per_year or 1
    )

    recommendations = []
    for level, share in allowed.items():
        limit, taken = _lowest_limit(run, triggers, values, level, share)
        note = ""
        if (spent := _share_of_time(run, triggers, level)) > share:
            note = f"The site's rules and other limits take {spent:.2%} by themselves."
        elif limit > values.max():
            note = "Nothing in the record reaches this limit."
        if limit >= ceiling:
            note = (
                f"{note if spent > share else ''} It has to stay under the closure limit.".strip()
            )
            limit = _rounded_up(0.98 * ceiling)
            taken = _share_of_time(run, _with_limit(run, triggers, values, level, limit), level)
        triggers, ceiling = _with_limit(run, triggers, values, level, limit), limit
        key, value = None, None
        if long_term_pir:
            key, value = "pir_per_year", limit
        elif events_per_year and site is None:
            chance = probability_within(limit * events_per_year, 24 * HOUR_S)
            key, value = "event_probability_24h", min(_rounded_up(chance), 0.999)
        recommendations.append(
            Recommendation(
                level=level,
                key=key,
                limit=value,
                times_average=limit / (long_term_pir or 1),
                share_of_time=taken,
                hours_per_year=taken * _YEAR_HOURS,
                within_budget=taken <= share,
                note=note,
            )
        )
    return recommendations[::-1]


def _without_limits(site: Site | None, model: RainModel, levels: list[Level]) -> Site:
    """The site on this model, with the PIR limits that are to be found put out of reach."""
    site = site or Site.model_validate(
        {"id": "any", "name": "Any site", "latitude_deg": 0, "longitude_deg": 0, "risk": {}}
    )
    lifted = {
        level.value: getattr(site.ladder, level).model_copy(update={"pir_per_year": 1.0})
        for level in levels
    }
    ladder = site.ladder.model_copy(update=lifted)
    return with_model(site, model).model_copy(update={"ladder": ladder})


def _lowest_limit(
    run: Replay, triggers: Triggers, values: Floats, level: Level, share: float
) -> tuple[float, float]:
    def taken(limit: float) -> float:
        return _share_of_time(run, _with_limit(run, triggers, values, level, limit), level)

    # A limit that dry weather would hold is of no use, and one over the record's peak is enough.
    low = float(values.min()) / run.site.ladder.release_ratio
    high = _rounded_up(1.01 * max(float(values.max()) / run.site.ladder.release_ratio, low))
    if taken(high) > share:
        # No limit can help, so give one that adds little to what is already spent.
        share = 1.01 * taken(high)
    limit = _bisect(low, high, lambda limit: taken(limit) <= share)
    return limit, taken(limit)


def _bisect(low: float, high: float, enough: Callable[[float], bool]) -> float:
    while (middle := _rounded_up(math.sqrt(low * high))) < high:
        low, high = (low, middle) if enough(middle) else (middle * (1 + 1e-9), high)
    return high


def _rounded_up(value: float) -> float:
    """To three figures, as it will be written in a site file."""
    exponent = math.floor(math.log10(value)) - 2
    return float(f"{math.ceil(value / 10**exponent)}e{exponent}")


def _with_limit(
    run: Replay, triggers: Triggers, values: Floats, level: Level, limit: float
) -> Triggers:
    rank = level.rank * run.by_rain.reported
    return triggers._replace(
        raised=np.maximum(triggers.raised, rank * (values >= limit)),
        held=np.maximum(triggers.held, rank * (values >= limit * run.site.ladder.release_ratio)),
    )


def _share_of_time(run: Replay, triggers: Triggers, level: Level) -> float:
    climbs = (Levels(climb(triggers, run.site.ladder.hold_s)), run.climbs["blind"])
    times_s = np.union1d(climbs[0].times_s, climbs[1].times_s)
    reached = np.maximum(*(each.rank_at(times_s) for each in climbs)) >= level.rank
    lasted_s = np.diff(np.append(times_s, run.until_s).clip(run.from_s, run.until_s))
    return float(lasted_s[reached].sum() / (run.until_s - run.from_s))
