"""A network's sites and routes by their risk to life, as `network rank --json` prints them.

All figures are with the measures in place, since only the risk that is left can be saved.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from slopewatch.domain.errors import first_few
from slopewatch.domain.status import View
from slopewatch.riskengine.results import MeasureFigures
from slopewatch.riskengine.route_assessment import ROUTE_NOTES, criteria_of, route_figures
from slopewatch.riskengine.site_risk import (
    Assessed,
    Headline,
    SharedPreset,
    SiteRisk,
    headline,
    notes_on_sites,
    ratio,
    shared_presets,
)
from slopewatch.settings.deployment import Settings
from slopewatch.settings.risk.criteria import Criterion
from slopewatch.settings.route import Route


class RankedSite(Headline):
    cumulative_share_of_pll: float | None  # with all the sites above it
    unmitigated_pir_per_year: float | None
    unmitigated_pll_per_year: float | None
    length_m: float | None
    pll_per_year_per_m: float | None
    routes: list[str]
    presets: list[str]  # the keys of those inputs


class RankedRoute(Headline):
    sites: list[str]
    left_out: list[str]  # those of them with no life-safety model


class SiteMeasure(MeasureFigures):
    site_id: str
    currency: str


class Ranking(View):
    name: str
    pll_per_year: float | None  # of the network, with each site counted once
    sites: list[RankedSite]
    routes: list[RankedRoute]
    measures: list[SiteMeasure]  # options first, and the cheapest life first in each currency
    criteria: list[Criterion]
    presets: list[SharedPreset]
    notes: list[str]
    failed: dict[str, str]  # each cause, by the name of the site, route or file


def rank(settings: Settings, risks: Mapping[str, SiteRisk], failed: Mapping[str, str]) -> Ranking:
    """`risks` holds the sites that did not fail. A route that lacks one of its sites fails too."""
    assessed = [(settings.slopes[name], risk) for name, risk in risks.items()]
    assessed.sort(key=lambda pair: _order(pair[0].id, pair[1].mitigated.pll_per_year))
    known = [pll for _, risk in assessed if (pll := risk.mitigated.pll_per_year) is not None]
    total = sum(known) if known else None
    routes, failed = [], dict(failed)
    for route in settings.routes.values():
        if missing := [name for name in route.sites if name not in risks]:
            failed[route.id] = f"its sums would be too low without {first_few(missing)}"
        else:
            members = [(settings.slopes[name], risks[name]) for name in route.sites]
            routes.append(_route(route, members, total))
    measures = [
        SiteMeasure(**dict(measure), site_id=site.id, currency=site.risk.currency)
        for site, risk in assessed
        for measure in risk.measures
    ]
    return Ranking(
        name=settings.deployment.name,
        pll_per_year=total,
        sites=list(_sites(settings, assessed, total)),
        routes=sorted(routes, key=lambda route: _order(route.id, route.pll_per_year)),
        measures=sorted(measures, key=_best_buy_first),
        criteria=criteria_of(site for site, _ in assessed),
        presets=shared_presets(assessed),
        notes=[*notes_on_sites(assessed), *(ROUTE_NOTES if routes else ())],
        failed=dict(sorted(failed.items())),
    )


def _sites(
    settings: Settings, assessed: Sequence[Assessed], total: float | None
) -> Iterator[RankedSite]:
    so_far = 0.0
    for site, risk in assessed:
        pll, length_m = risk.mitigated.pll_per_year, site.risk.length_m
        so_far += pll or 0
        yield RankedSite(
            **dict(headline(site, risk.mitigated, total)),
            cumulative_share_of_pll=None if pll is None else ratio(so_far, total),
            unmitigated_pir_per_year=max(risk.unmitigated.users.values(), default=None),
            unmitigated_pll_per_year=risk.unmitigated.pll_per_year,
            length_m=length_m,
            pll_per_year_per_m=ratio(pll, length_m),
            routes=[route.id for route in settings.topology.routes_of(site.id)],
            presets=[preset.key for preset in risk.presets],
        )


def _route(route: Route, members: Sequence[Assessed], total: float | None) -> RankedRoute:
    sums = route_figures([(site, risk.mitigated) for site, risk in members])
    return RankedRoute(
        id=route.id,
        name=route.name,
        pir_per_trip=sums.pir_per_trip,
        pir_per_year=sums.pir_per_year,
        pll_per_year=sums.pll_per_year,
        share_of_pll=ratio(sums.pll_per_year, total),
        individual=sums.individual,
        societal=sums.societal,
        sites=list(route.sites),
        left_out=[site.id for site, _ in members if not site.risk.hazards],
    )


def _order(name: str, pll_per_year: float | None) -> tuple[float, str]:
    return math.inf if pll_per_year is None else -pll_per_year, name


def _best_buy_first(each: SiteMeasure) -> tuple[object, ...]:
    cost = each.cost_per_life_saved
    price = (True, "", 0.0) if cost is None else (False, each.currency, cost)
    return each.in_place, *price, -each.lives_saved_per_year
