"""The part of a site's assessment that routes and rankings add up. It takes no Monte Carlo run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from slopewatch.domain.errors import first_few
from slopewatch.domain.status import View
from slopewatch.riskengine.assessment import SOURCE_CAVEATS, refuse_beyond_the_model
from slopewatch.riskengine.criteria import worst
from slopewatch.riskengine.exposure import RoadModel
from slopewatch.riskengine.inputs import listed, presets
from slopewatch.riskengine.life import figures
from slopewatch.riskengine.options import compare_measures
from slopewatch.riskengine.results import Figures, MeasureFigures, Preset, Zone
from slopewatch.settings.site import Site


class SiteRisk(NamedTuple):
    """Empty for a site with no life-safety model."""

    unmitigated: Figures = Figures()
    mitigated: Figures = Figures()
    events_per_year: float | None = None
    measures: Sequence[MeasureFigures] = ()
    presets: Sequence[Preset] = ()
    caveats: Sequence[str] = ()  # what the sources say of some of its inputs


Assessed = tuple[Site, SiteRisk]


class Headline(View):
    """A site's or a route's risk to life. None where there is no model, or no limit."""

    id: str
    name: str
    pir_per_trip: float | None
    pir_per_year: float | None  # of the most exposed user
    pll_per_year: float | None
    share_of_pll: float | None  # of its route's, or of the network's
    # The worst verdicts that any of its criteria give
    individual: Zone | None
    societal: Zone | None


class SharedPreset(View):
    """One input for which several sites take a preset from the same source."""

    input: str
    kinds: list[str]  # of hazard; none for an input of the traffic or its users
    sites: list[str]
    lowest_value: float
    highest_value: float
    # From the lowest of the sites' ranges to the highest
    low: float
    high: float
    source: str


def site_risk(site: Site) -> SiteRisk:
    risk = site.risk
    if not risk.hazards:
        return SiteRisk()
    road = RoadModel(risk)
    before = figures(road, ())
    refuse_beyond_the_model(f"site {site.id}", before.users)
    after = figures(road, risk.measures_in_place) if risk.measures_in_place else before
    # The operator's choices have illustrative defaults, and bear on none of these figures.
    sources = {each.source for each in listed(risk) if not each.key.startswith("choices.")}
    said = " ".join(filter(None, sources)).lower()
    unused: dict[str, object] = {"scenarios": {}, "fn_lee_jones": []}  # most of their bulk
    return SiteRisk(
        before.model_copy(update=unused),
        after.model_copy(update=unused),
        float(sum(event.rate_per_year for event in road.events)),
        compare_measures(road),
        presets(risk),
        [meaning for mark, meaning in SOURCE_CAVEATS.items() if mark in said],
    )


def headline(site: Site, found: Figures, whole_pll_per_year: float | None) -> Headline:
    return Headline(
        id=site.id,
        name=site.name,
        pir_per_trip=found.pir_per_trip,
        pir_per_year=max(found.users.values(), default=None),
        pll_per_year=found.pll_per_year,
        share_of_pll=ratio(found.pll_per_year, whole_pll_per_year),
        individual=worst(zone for each in found.verdicts for zone in each.users.values()),
        societal=worst(each.societal for each in found.verdicts),
    )


def ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


def shared_presets(sites: Iterable[Assessed]) -> list[SharedPreset]:
    groups: defaultdict[tuple[str, str], list[tuple[str, Preset]]] = defaultdict(list)
    kinds: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for site, risk in sites:
        for preset in risk.presets:
            table, _, name = preset.key.rpartition(".")
            groups[name, preset.source].append((site.id, preset))
            kinds[name, preset.source].update(
                each.kind for each in site.risk.hazards if table == f"hazards.{each.id}"
            )
    return [
        SharedPreset(
            input=name,
            kinds=sorted(kinds[name, source]),
            sites=list(dict(uses)),
            lowest_value=min(each.value for _, each in uses),
            highest_value=max(each.value for _, each in uses),
            low=min(each.value if each.low is None else each.low for _, each in uses),
            high=max(each.value if each.high is None else each.high for _, each in uses),
            source=source,
        )
        for (name, source), uses in sorted(groups.items())
    ]


def notes_on_sites(sites: Sequence[Assessed]) -> Iterator[str]:
    if names := [site.id for site, _ in sites if not site.risk.hazards]:
        yield f"Left out of the sums, since they have no life-safety model: {first_few(names)}."
    for meaning in SOURCE_CAVEATS.values():
        if names := [site.id for site, risk in sites if meaning in risk.caveats]:
            yield f"Some inputs of these sites {meaning}: {first_few(names)}."
