"""A route whose sites all move to one new route has been renamed, and keeps its devices."""

from collections import defaultdict

from slopewatch.inventory.drafts import Draft, tables_in
from slopewatch.inventory.network import Network
from slopewatch.inventory.record import ImportRecord
from slopewatch.inventory.rows import Problems, Row, id_for


def rename_routes(
    rows: list[Row], network: Network, record: ImportRecord, problems: Problems, notes: list[str]
) -> None:
    by_name = defaultdict(list)
    for row in rows:
        if row.route:
            by_name[id_for(row.route).casefold()].append(row)
    unnamed = {}
    for route in network.routes.values():
        names = [route.id, *(str(route.get(key) or route.id) for key in ("formerly", "name"))]
        if taken := {id_for(name).casefold() for name in names} & by_name.keys():
            for name in taken:
                by_name[name] = []
        elif record.routes.keys() & names[:2] and (members := network.members(route)):
            unnamed[route] = members
    for name, group in by_name.items():
        sites = {found[1].id for row in group if (found := network.named(row.id))}
        # Of several routes that are joined, nothing says whose devices stay.
        moved = [route for route, members in unnamed.items() if members <= sites]
        if len(moved) != 1 or network.named(name):
            continue
        route, old = moved[0], moved[0].id
        if former := route.get("formerly"):
            problem = (
                f"this renames the route {old}, whose devices may still use its former id, "
                f"{former}; once none does, take `formerly` out of {route.path}"
            )
            problems.add(group[0].place, "route", problem)
            continue
        _rename(route, str(group[0].route), network, record)
        notes.append(
            f'the route {old} is renamed {route.id}, with formerly = "{old}" in {route.path}, so '
            f"it keeps its history, gauges and signs. Their topics are now slopewatch/{route.id}/"
            f"..., and slopewatch/{old}/... works only while `formerly` is there"
        )


def _rename(route: Draft, name: str, network: Network, record: ImportRecord) -> None:
    """All that names it follows, so that `formerly` can be taken out later."""
    old, new = route.id, id_for(name)
    if id_for(str(route.get("name") or old)) == old:  # an engineer's own name for it stays
        route.set("name", name)
    network.rename(route, new)
    sensors = (each for draft in network for each in tables_in(draft.get("sensors")))
    for table, keys in (
        *((each, ["use"]) for each in sensors),
        *((each, ["route", "gauge"]) for each in record.sites.values()),
        (record.gauges, list(record.gauges)),
    ):
        for key in table.keys() & keys:
            if str(table[key]).partition("/")[0] == old:
                table[key] = new + table[key].removeprefix(old)
    record.routes[new] = record.routes.pop(old)
