"""What a route's replay came to, and each site's part in it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from slopewatch.domain.states import Level
from slopewatch.domain.times import HOUR_S
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.route import Member, RouteReplay, replay_route
from slopewatch.replay.scoring.scores import check_hindsight
from slopewatch.replay.summary import Summary, scored, summarise
from slopewatch.settings.site import Site


class SitePart(Summary):
    """The site's own summary over the route's period, scored on the landslides listed for it."""

    id: str
    name: str
    has_record: bool
    hours_lit_alone: float  # when no other site wanted the signs
    # Of the route's PIR summed over the period; of its hazard rate if no site has a PIR.
    share_of_route_risk: float | None


class RouteSummary(Summary):
    hours_raised_by_sum: float  # at a level above every site's
    sites: list[SitePart]  # in driving order


def replay_and_summarise_route(
    route: Site,
    sites: Sequence[Site],
    inputs: Mapping[str, Inputs],
    period: StudyPeriod,
    hindsight_hours: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> tuple[RouteReplay, RouteSummary]:
    """`inputs` are by id. The route's own hold the landslides that are placed at no site."""
    lists = [each.landslides(period.from_s, period.until_s) for each in inputs.values()]
    landslides = None
    if any(each is not None for each in lists):
        landslides = sorted(landslide for each in lists for landslide in each or ())
    check_hindsight(hindsight_hours, bool(landslides) and any(i.rain for i in inputs.values()))
    run = replay_route(route, sites, inputs, period, progress)
    notes, required = list(run.notes), any(each.listed is not None for each in inputs.values())
    scores = scored(run, landslides, required, period.timezone, hindsight_hours, notes, progress)

    times_s = np.union1d(run.worst.times_s, run.at_s)
    hours = np.diff(np.append(times_s, run.until_s).clip(run.from_s)) / HOUR_S
    lit_sites = sum(each.spells[Level.WARNING].covers(times_s) * 1 for each in run.members)
    risks = _mean_risks(run.members)
    parts = [
        SitePart(
            **dict(each.summary),
            id=each.records.site.id,
            name=each.records.site.name,
            has_record=each.records.has_values,
            hours_lit_alone=hours @ (each.spells[Level.WARNING].covers(times_s) & (lit_sites == 1)),
            share_of_route_risk=risk and risk / sum(filter(None, risks)),
        )
        for each, risk in zip(run.members, risks, strict=True)
    ]
    return run, RouteSummary(
        **dict(summarise(run, period.timezone, scores, notes)),
        hours_raised_by_sum=hours @ (run.rank_at(times_s) > run.worst.at(times_s).rank),
        sites=parts,
    )


def _mean_risks(members: Sequence[Member]) -> list[float | None]:
    pirs = [each.mean_pir_per_year for each in members]
    return pirs if any(pirs) else [each.summary.mean_hazard_rate_per_year for each in members]
