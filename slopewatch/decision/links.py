"""What a route takes from its sites, and what a site takes from its routes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from slopewatch.decision.road import Road
from slopewatch.domain.states import Level, RoadState
from slopewatch.settings.topology import Topology


class Standing(NamedTuple):
    """The part of a site's or route's state that bears on others."""

    level: Level
    order: Road  # its own, whatever others impose on it
    closure_advised: bool
    closure_in_doubt: bool


@dataclass(frozen=True, slots=True)
class Links:
    """Each is by the other's id, and leaves out those with nothing to say."""

    levels: dict[str, Level] = field(default_factory=dict)  # of a route's sites
    orders: dict[str, Road] = field(default_factory=dict)
    advising: tuple[str, ...] = ()  # a route's sites at which closing is advised
    in_doubt: tuple[str, ...] = ()  # those at `closure` that must not close it automatically

    @property
    def at_closure(self) -> set[str]:
        found = {name for name, level in self.levels.items() if level is Level.CLOSURE}
        return found.difference(self.in_doubt)

    def worse_than(self, before: "Links") -> bool:
        """Whether a site has newly come to need the signs, or to need them more."""
        return any(
            level.rank > max(before.levels.get(name, Level.NORMAL).rank, Level.WATCH.rank)
            for name, level in self.levels.items()
        ) or any(
            order.state is RoadState.CLOSED
            and before.orders.get(name, Road()).state is not RoadState.CLOSED
            for name, order in self.orders.items()
        )


def links_of(site_id: str, topology: Topology, standing: Callable[[str], Standing]) -> Links:
    """Only own orders are passed on, so one closed site never closes the next."""
    members = {site.id: standing(site.id) for site in topology.members(site_id)}
    # A route is also stopped by another route's order, where the two share a site.
    routes = {r.id for name in (site_id, *members) for r in topology.routes_of(name)} - {site_id}
    others = members | {name: standing(name) for name in sorted(routes)}
    return Links(
        {name: each.level for name, each in members.items() if each.level.rank},
        {name: each.order for name, each in others.items() if each.order.state.rank},
        tuple(name for name, each in members.items() if each.closure_advised),
        tuple(name for name, each in members.items() if each.closure_in_doubt),
    )


def dependants(site_id: str, topology: Topology, before: Standing, after: Standing) -> list[str]:
    """Those whose links change with this site's or route's standing."""
    if routes := topology.routes_of(site_id):
        return [route.id for route in routes] if before != after else []
    if before.order == after.order:
        return []
    members = [site.id for site in topology.members(site_id)]
    crossing = {route.id for name in members for route in topology.routes_of(name)} - {site_id}
    return [*members, *sorted(crossing)]
