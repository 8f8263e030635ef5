"""The benefit of each measure: event trees, and the cost of saving a life."""

import math

from slopewatch.riskengine.criteria import worst
from slopewatch.riskengine.exposure import EventClass, RoadModel
from slopewatch.riskengine.life import figures, totals
from slopewatch.riskengine.mitigation import Residual, Stage, fatality_per_trip, in_order, stages
from slopewatch.riskengine.results import MeasureFigures, TreeNode
from slopewatch.settings.risk.hazards import Measure


def event_tree(road: RoadModel, event: EventClass) -> TreeNode:
    """The branches of each measure in place, in turn. With no measure, the event's outcomes."""
    strike, collision = (
        float(per_trip * road.people_per_year)
        for per_trip in fatality_per_trip(event, road.usual, Residual())
    )

    def subtree(rate: float, strike: float, collision: float, tree: list[Stage]) -> list[TreeNode]:
        """`strike` and `collision` are the expected deaths per event on this branch."""
        nodes = []
        for branch in tree[0].branches if tree and strike + collision else ():
            events = rate * float(branch.probability)
            lives = strike * float(branch.strike), collision * float(branch.collision)
            branches = subtree(events, *lives, tree[1:])
            nodes.append(
                TreeNode(
                    measure=tree[0].measure.name or tree[0].measure.id,
                    label=branch.label,
                    probability=float(branch.probability),
                    events_per_year=events,
                    pll_per_year=_pll(branches, events * sum(lives)),
                    branches=branches,
                )
            )
        return nodes

    rate = float(event.rate_per_year)
    branches = subtree(rate, strike, collision, stages(event, road.risk.measures_in_place))
    if not road.risk.measures_in_place:
        branches = _outcomes(rate, strike, collision, road.mean_occupants)
    return TreeNode(
        measure=None,
        label=event.name,
        probability=1,
        events_per_year=rate,
        pll_per_year=_pll(branches, rate * (strike + collision)),
        branches=branches,
    )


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


def _outcomes(rate: float, strike: float, collision: float, occupants: float) -> list[TreeNode]:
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


def _pll(branches: list[TreeNode], at_leaf: float) -> float:
    return sum(branch.pll_per_year for branch in branches) if branches else at_leaf
