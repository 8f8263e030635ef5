"""What `check` says of each route: its limits on the sum, and what can never act."""

from collections.abc import Iterator

import numpy as np

from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.route import RouteEvaluator
from slopewatch.domain.errors import first_few
from slopewatch.reports.numbers import counted
from slopewatch.reports.site_checks import Check, notes_on_signs
from slopewatch.riskengine.limits import figure, limit_text, measured
from slopewatch.settings.deployment import Settings
from slopewatch.settings.route import Route
from slopewatch.thresholds.reach import route_fault


class RouteCheck(Check):
    sites: list[str]
    limits: list[str]  # on the sum, in words

    def __str__(self) -> str:
        counts = counted(len(self.sites), "site"), counted(self.sensors, "sensor")
        head = f"route {self.id}: {', '.join(counts)}, {counted(self.signs, 'sign')}"
        return "\n  ".join([head, "level: its worst site's", *self.limits])


def check_route(route: Route, settings: Settings) -> RouteCheck:
    members = [Evaluator(site) for site in settings.topology.members(route.id)]
    summing = RouteEvaluator(route, [each.risk for each in members])
    fault = route_fault(route, [each.reach for each in members])
    notes = [*_notes_on_limits(route, summing, members), *_notes_on_equipment(route, settings)]
    if route.signs and not fault and (dark := [m.site.id for m in members if m.reach.why_dark]):
        notes.append(f"these sites can never light its signs: {first_few(dark)}")
    return RouteCheck(
        id=route.id,
        sites=list(route.sites),
        sensors=len(route.sensors),
        signs=len(route.signs),
        limits=[
            f"{level}: {limit_text(measure, limit)}, summed over its sites"
            for level, measure, limit in summing.limits.each
        ],
        faults=[fault] if fault else [],
        notes=notes,
    )


def _notes_on_limits(
    route: Route, summing: RouteEvaluator, members: list[Evaluator]
) -> Iterator[str]:
    if not summing.limits.each:
        return
    weeks = [(m.risk, m.dry_week(), m.reach.worst_week()) for m in members]
    figures = np.sum([(summing.figures(m, a), summing.figures(m, b)) for m, a, b in weeks], axis=0)
    dry, worst = map(summing.risk, figures)
    moves = any(each.reach.watches_the_slope for each in members)
    for level, measure, limit in summing.limits.each:
        key = f"ladder.{level}.{measure}"
        least, most = measured(dry, measure), measured(worst, measure)
        if least is not None and least.max() >= limit * route.ladder.release_ratio:
            gives = figure(measure, least.max())
            yield f"{key}: dry weather gives {gives}, so {level} would never end"
        elif most is not None and most.max() < limit and not moves:
            yield f"{key} can never act: the worst credible storm at every site does not reach it"


def _notes_on_equipment(route: Route, settings: Settings) -> Iterator[str]:
    topology = settings.topology
    members = topology.members(route.id)
    for sensor in route.sensors:
        key = route.sensor_key(sensor.id)
        if not topology.readers(*key):
            yield f'no site uses {sensor.id}; give each a sensor with use = "{"/".join(key)}"'
    if route.rain and route.rain.rules and not any(each.rain == route.rain for each in members):
        yield "its rain rules never act: only a site with no [rain] of its own takes them"
    yield from notes_on_signs(route, members)
