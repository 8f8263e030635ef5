"""A route's long-term risk: the sums over its sites, and the verdict on them."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate, zip_longest

from pydantic import Field

from slopewatch.domain.status import View
from slopewatch.riskengine.criteria import individual_zone, leading_criterion, societal_zone, worst
from slopewatch.riskengine.results import Figures, FnPoint, Verdict, Zone
from slopewatch.riskengine.site_risk import (
    Headline,
    SharedPreset,
    headline,
    notes_on_sites,
    ratio,
    shared_presets,
    site_risk,
)
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.risk.criteria import Criterion
from slopewatch.settings.site import Site

ROUTE_NOTES = (
    "A route's annual PIR adds up the most exposed user of each site. It is an upper bound where "
    "they are different people.",
    "A route's F-N curve is the sum of its sites'. The societal lines are applied to it whole, "
    "which is strict for a long road: Hong Kong's are stated per 500 m of slope.",
)


class RouteVerdict(Verdict):
    individual: Zone | None  # of the route's `pir_per_year`


class Member(Headline):
    share_of_pir: float | None  # of the route's `pir_per_year`


class RouteFigures(View):
    """None where no site has a life-safety model."""

    pir_per_trip: float | None = None
    pir_per_year: float | None = None
    pll_per_year: float | None = None
    users: dict[str, float] = Field(default_factory=dict)  # each over the sites that list them
    annual_fatality_probability: float | None = None
    fn: list[FnPoint] = Field(default_factory=list)
    verdicts: list[RouteVerdict] = Field(default_factory=list)
    # The worst of those verdicts
    individual: Zone | None = None
    societal: Zone | None = None
    sites: list[Member]  # in driving order


class RouteAssessment(RouteFigures):
    """As a site's: before mitigation, and again under `mitigated` with the measures in place."""

    site_id: str
    name: str
    settings_version: str  # of the route and its sites together
    mitigated: RouteFigures
    events_per_year: float | None
    criteria: list[Criterion]
    left_out: list[str]  # the sites with no life-safety model
    presets: list[SharedPreset]
    notes: list[str]


def assess_route(route: Site, members: Sequence[Site]) -> RouteAssessment:
    """`members` are the route's sites, in driving order."""
    assessed = [(site, site_risk(site)) for site in members]
    rates = [risk.events_per_year for _, risk in assessed if risk.events_per_year is not None]
    versions = "".join(each.settings_version for each in (route, *members))
    return RouteAssessment(
        site_id=route.id,
        name=route.name,
        settings_version=hashlib.sha256(versions.encode()).hexdigest()[:12],
        **dict(route_figures([(site, risk.unmitigated) for site, risk in assessed])),
        mitigated=route_figures([(site, risk.mitigated) for site, risk in assessed]),
        events_per_year=sum(rates) if rates else None,
        criteria=criteria_of(members),
        left_out=[site.id for site in members if not site.risk.hazards],
        presets=shared_presets(assessed),
        notes=[*notes_on_sites(assessed), *(ROUTE_NOTES if rates else ())],
    )


def criteria_of(sites: Iterable[Site]) -> list[Criterion]:
    """All that any of the sites is judged by, or else the defaults."""
    used = (each for site in sites if site.risk.hazards for each in site.risk.all_criteria)
    return list(dict.fromkeys(used) or RiskSettings().all_criteria)


def route_figures(members: Sequence[tuple[Site, Figures]]) -> RouteFigures:
    counted = [(site, found) for site, found in members if site.risk.hazards]
    pll = sum(found.pll_per_year or 0 for _, found in counted)
    pir = sum(max(found.users.values()) for _, found in counted)
    lines = [headline(site, found, pll) for site, found in members]
    sites = [Member(**dict(each), share_of_pir=ratio(each.pir_per_year, pir)) for each in lines]
    if not counted:
        return RouteFigures(sites=sites)

    users: defaultdict[str, float] = defaultdict(float)
    public, public_pir = set(), 0.0
    for site, found in counted:
        for user, annual in found.users.items():
            users[user] += annual
        here = [user.id for user in site.risk.users if not user.worker]
        public.update(here)
        public_pir += max((found.users[user] for user in here), default=0)
    criteria = criteria_of(site for site, _ in counted)
    fn = _summed_curve([found.fn for _, found in counted], leading_criterion(criteria))

    def verdict(criterion: Criterion) -> RouteVerdict:
        points = [societal_zone(criterion.societal, point.n, point.f) for point in fn]
        # Where a worker is the most exposed, the public's own sum must still meet their limit.
        sums = (pir, pir > public_pir), (public_pir, False)
        return RouteVerdict(
            criterion=criterion.id,
            individual=worst(individual_zone(criterion, *each) for each in sums),
            users={u: individual_zone(criterion, users[u], u not in public) for u in users},
            fn=points,
            societal=worst(points),
        )

    verdicts = list(map(verdict, criteria))
    # As if the sites were independent, which gives the most: slopes that share storms give less.
    no_accident = math.prod(1 - (found.annual_fatality_probability or 0) for _, found in counted)
    return RouteFigures(
        pir_per_trip=sum(found.pir_per_trip or 0 for _, found in counted),
        pir_per_year=pir,
        pll_per_year=pll,
        users=users,
        annual_fatality_probability=1 - no_accident,
        fn=fn,
        verdicts=verdicts,
        individual=worst(each.individual for each in verdicts),
        societal=worst(each.societal for each in verdicts),
        sites=sites,
    )


def _summed_curve(curves: Iterable[list[FnPoint]], leading: Criterion | None) -> list[FnPoint]:
    """Each accident happens at one site, so frequencies add even where slopes share a storm."""
    exactly: defaultdict[float, float] = defaultdict(float)
    for curve in curves:
        for point, larger in zip_longest(curve, curve[1:]):
            exactly[point.n] += point.f - (larger.f if larger else 0)
    falling, limits = sorted(exactly, reverse=True), leading.societal if leading else None
    at_least = zip(falling, accumulate(exactly[n] for n in falling), strict=True)
    return [FnPoint(n=n, f=f, zone=societal_zone(limits, n, f)) for n, f in at_least][::-1]
