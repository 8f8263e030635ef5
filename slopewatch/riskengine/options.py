"""The benefit of each measure: event trees, and the cost of saving a life."""

import math

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.riskengine.criteria import worst
from slopewatch.riskengine.exposure import ONE, EventClass, RoadModel
from slopewatch.riskengine.life import figures, totals
from slopewatch.riskengine.mitigation import (
    Branch,
    Residual,
    Stage,
    fatality_per_trip,
    in_order,
    stages,
)
from slopewatch.riskengine.results import MeasureFigures, TreeNode
from slopewatch.settings.risk.hazards import Measure


def event_tree(road: RoadModel, event: EventClass) -> TreeNode:
    """The branches of each measure in place, in turn. With no measure, the event's outcomes."""
    in_place = road.risk.measures_in_place

    def node(
        measure: str | None, branch: Branch, rate: float, deaths: Floats, tree: list[Stage]
    ) -> TreeNode:
        """`rate` and `deaths` (per event, by strike and by collision) are before `branch`."""
        rate *= float(branch.probability)
        deaths = deaths * (branch.strike, branch.collision)
        branches = [] if in_place else _outcomes(rate, deaths, road.mean_occupants)
        if tree and deaths.any():
            name = tree[0].measure.name or tree[0].measure.id
            branches = [node(name, each, rate, deaths, tree[1:]) for each in tree[0].branches]
        return TreeNode(
            measure=measure,
            label=branch.label,
            probability=float(branch.probability),
            events_per_year=rate,
            pll_per_year=sum(b.pll_per_year for b in branches) if branches else rate * deaths.sum(),
            branches=branches,
        )

    deaths = np.array(fatality_per_trip(event, road.usual, Residual())) * road.people_per_year
    root = Branch(event.name, ONE)
    return node(None, root, float(event.rate_per_year), deaths, stages(event, in_place))


def compare_measures(road: RoadModel) -> list[MeasureFigures]:
    """Those in place, in the order in which an event meets them; then options, cheapest first."""
    rows = [_cost_and_benefit(road, measure) for measure in in_order(road.risk.measures)]
    options = sorted(
        (row for row in rows if not row.in_place),
        key=lambda row: (
            math.inf if row.cost_per_life_saved is None else row.cost_per_life_saved,
            row.pll_with_per_year,
        ),
    )
    return [row for row in rows if row.in_place] + options


def _cost_and_benefit(road: RoadModel, measure: Measure) -> MeasureFigures:
    others = [each for each in road.risk.measures_in_place if each is not measure]
    without = float(totals(road, others).pll_per_year)
    result = figures(road, [*others, measure])
    assert result.pll_per_year is not None
    saved = without - result.pll_per_year
    cost = measure.cost_per_year.best if measure.cost_per_year else None
    avoided = measure.losses_avoided_per_year.best if measure.losses_avoided_per_year else 0.0
    return MeasureFigures(
        id=measure.id,
        name=measure.name or measure.id,
        in_place=measure.in_place,
        pll_without_per_year=without,
        pll_with_per_year=result.pll_per_year,
        highest_pir_with_per_year=max(result.users.values()),
        societal_with=worst(point.zone for point in result.fn),
        lives_saved_per_year=saved,
        cost_per_year=cost,
        # The adjusted cost to save a statistical life, never below 0 (Hungr et al., eds., 2005).
        cost_per_life_saved=(
            max(cost - avoided, 0) / saved if cost is not None and saved > 1e-12 * without else None
        ),
    )


def _outcomes(rate: float, deaths: Floats, occupants: float) -> list[TreeNode]:
    strike, collision = deaths.tolist()
    shares = {"kills by striking": strike / occupants, "kills by collision": collision / occupants}
    shares["kills nobody"] = max(1 - sum(shares.values()), 0)
    return [
        TreeNode(
            measure=None,
            label=label,
            probability=min(share, 1),
            events_per_year=rate * share,
            pll_per_year=rate * lives,
            branches=[],
        )
        for (label, share), lives in zip(shares.items(), (strike, collision, 0), strict=True)
    ]
