"""The sheet's driving order, merged into each route's list of sites."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from slopewatch.inventory.drafts import Draft, tables_in
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import Outcome, listed
from slopewatch.inventory.record import ImportRecord
from slopewatch.inventory.rows import Problems
from slopewatch.inventory.slopes import Slope, conflict
from slopewatch.settings.toml_file import Table

SIGN_IDS = ("start", "end")


def merge_routes(
    slopes: list[Slope], network: Network, record: ImportRecord, outcome: Outcome
) -> None:
    def present(name: object) -> str:
        found = network.named(str(name))
        return found[1].id if found and found[0] == name else str(name)

    on_route = defaultdict(list)
    for slope in slopes:
        if slope.route:
            on_route[slope.route.id].append(slope)
    by_id = {slope.site.id: slope for slope in slopes}

    def has_left(slope: Slope | None, route: Draft) -> bool:
        if not slope or slope.route is route or slope.row.route is None:
            return False
        if "route" in slope.last:
            return present(slope.last["route"]) == route.id
        return bool(slope.route) and route.id in on_route

    for route in network.routes.values():
        names = network.file(route).table.get("sites", [])
        if not isinstance(names, list):
            continue  # validation reports it
        before = list(map(present, names))
        members = [name for name in before if not has_left(by_id.get(name), route)]
        if wanted := on_route.get(route.id):
            order = [slope.site.id for slope in wanted]
            last = record.routes.get(route.id) or record.routes.get(route.get("formerly"), [])
            last = list(map(present, last))
            if _same_order(last, members):
                if not (last and _same_order(last, order)):
                    members = _reordered(members, order)
                record.routes[route.id] = order
            elif _same_order(last, order) or _same_order(members, order):
                record.routes[route.id] = order
            else:
                outcome.conflicts.append(conflict(route, "sites", members, order))
            # One that an engineer took off the route stays off.
            gone = {s.site.id for s in wanted if present(s.last.get("route")) == route.id}
            members = _joined(members, order, gone if route.found else set())
        if members != before:
            route.set("sites", members)
            outcome.notes += _changes(route, before, members)
        was = _street([site.found.own if site.found else {} for site in _sites(before, network)])
        street = _street([site.table for site in _sites(members, network)])
        if street != was and route.get("street") in (was, None):
            route.set("street", street)
        elif street and street not in (was, route.get("street")):
            outcome.conflicts.append(conflict(route, "street", route.get("street"), street))
    for slope in slopes:
        if slope.row.route is not None:
            slope.given["route"] = slope.route.id if slope.route else ""


def remove_emptied(slopes: list[Slope], network: Network, problems: Problems) -> list[Draft]:
    """A route that has lost its last site must go, but not with an engineer's additions."""
    emptied = [r for r in network.routes.values() if r.is_changed and r.get("sites") == []]
    for route in emptied:
        if _is_as_imported(route):
            network.remove(route)
            continue
        assert route.found
        moved = [s for s in slopes if s.site.id in route.found.own.get("sites", ())] or slopes
        problems.add(
            moved[-1].row.place,
            "route",
            f"this leaves the route {route.id} with no site, but {route.path} has been edited; "
            "if the route has a new name, put that in the file, and otherwise delete the file",
        )
    return emptied


def add_signs(slopes: list[Slope], network: Network, outcome: Outcome) -> None:
    """A pair for each new route, and each site that is newly on none. No sign is ever removed."""

    def has_signs(slope: Slope) -> bool:
        drafts = filter(None, (slope.site, slope.route))
        return any(network.file(draft).table.get("signs") for draft in drafts)

    added = []
    for slope in slopes:
        owner = slope.route or slope.site
        is_due = not owner.found or (
            not slope.route and slope.last.get("route") and slope.row.route == ""
        )
        if is_due and not has_signs(slope):
            owner.set("signs", [{"id": name} for name in SIGN_IDS])
            added.append(owner.id)
    if added:
        outcome.notes.append(
            f"a pair of signs, {' and '.join(SIGN_IDS)}, stands in for the real ones at "
            f"{listed(added)}; edit [[signs]] in their files to match the road"
        )
    unsigned = {slope.route.id for slope in slopes if slope.route and not has_signs(slope)}
    if unsigned:
        outcome.notes.append(
            f"some warnings on {listed(sorted(unsigned))} have no sign to light; add [[signs]] "
            "to the route's file"
        )


def _changes(route: Draft, before: list[str], members: list[str]) -> Iterator[str]:
    stayed = set(before) & set(members)
    if left := [name for name in before if name not in stayed]:
        yield (
            f"{listed(left)} left the route {route.id}, so the signs on slopewatch/{route.id}/... "
            "no longer warn of them. A route that is only renamed keeps its topics and history "
            f'with formerly = "{route.id}" beside its new id'
        )
    orders = ([name for name in each if name in stayed] for each in (before, members))
    if moved := [now for was, now in zip(*orders, strict=False) if was != now]:
        yield (
            f"the driving order of {route.id} changed to follow the sheet's rows; "
            f"in new places, in this order: {listed(moved)}"
        )


def _sites(names: list[str], network: Network) -> list[Draft]:
    return [network.sites[name] for name in names if name in network.sites]


def _street(sites: list[Table]) -> Any:
    """The one that they all give, if any."""
    streets = [site.get("street") for site in sites]
    return streets[0] if streets and streets.count(streets[0]) == len(streets) else None


def _is_as_imported(route: Draft) -> bool:
    return (
        route.table.keys() <= {"id", "name", "street", "sites", "sensors", "signs", "rain"}
        and route.get("signs") in (None, [{"id": name} for name in SIGN_IDS])
        and all(each.keys() == {"id", "kind"} for each in tables_in(route.get("sensors")))
    )


def _same_order(one: list[str], other: list[str]) -> bool:
    """Of the sites that both have."""
    both = set(one) & set(other)
    return [name for name in one if name in both] == [name for name in other if name in both]


def _reordered(members: list[str], order: list[str]) -> list[str]:
    """Sites that the sheet does not list keep their places."""
    both = set(members) & set(order)
    ordered = iter(name for name in order if name in both)
    return [next(ordered, name) if name in both else name for name in members]


def _joined(members: list[str], order: list[str], passed_over: set[str]) -> list[str]:
    """Each new site goes in after the one that it follows in the sheet."""
    there, after = set(members), defaultdict[str | None, list[str]](list)
    previous = None
    for name in order:
        if name in there:
            previous = name
        elif name not in passed_over:
            after[previous].append(name)
    first = next((name for name in order if name in there), None)
    joined = []
    for name in members:
        joined += [*(after[None] if name == first else ()), name, *after[name]]
    return joined if first else joined + after[None]
