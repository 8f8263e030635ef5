"""Each row with its site and route files, once it is sure which those are."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from slopewatch.inventory.drafts import Draft
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import Conflict
from slopewatch.inventory.record import ImportRecord
from slopewatch.inventory.rows import Problems, Row, id_for
from slopewatch.settings.route import MOST_SITES


@dataclass
class Slope:
    row: Row
    site: Draft
    route: Draft | None
    is_first_import: bool
    last: dict[str, Any]  # what the last import gave it
    given: dict[str, Any]  # the same, as this import leaves it
    conflicts: list[Conflict]

    def takes(self, name: str, in_file: object, in_sheet: object, key: str) -> bool:
        """Whether the sheet's value should replace the file's: a three-way merge."""
        last = self.last.get(name)
        if in_file not in (last, in_sheet) and last != in_sheet:
            # The record keeps the old value, so that each import tells of this until it is settled.
            self.conflict(key, in_file, in_sheet)
            return False
        self.given[name] = in_sheet
        if in_sheet is None:
            del self.given[name]
        return in_file == last != in_sheet

    def merge(self, name: str, key: str, value: object, remark: str | None = None) -> None:
        if self.takes(name, self.site.get(key), value, key):
            self.site.set(key, value, remark)

    def conflict(self, key: str, in_file: Any, in_sheet: Any) -> None:
        self.conflicts.append(conflict(self.site, key, in_file, in_sheet))


def conflict(draft: Draft, key: str, in_file: Any, in_sheet: Any) -> Conflict:
    return Conflict(id=draft.id, file=str(draft.path), key=key, in_file=in_file, in_sheet=in_sheet)


def match_rows(
    rows: list[Row], network: Network, record: ImportRecord, problems: Problems
) -> list[Slope]:
    """Starts a draft for each site and route that is new."""
    by_name = {str(each.get("name")).casefold(): each for each in network.routes.values()}
    routes: dict[str | None, Draft | None] = {"": None, None: None}
    for row in rows:
        if row.route not in routes:
            routes[row.route] = _route(row, network, by_name, problems)
    slopes, first, counts = [], dict[str, Row](), defaultdict[str, int](int)
    for row in rows:
        if not (row.id and (site := _site(row, network, first, problems))):
            continue
        first[site.id] = row
        if route := routes[row.route]:
            counts[route.id] += 1
            if counts[route.id] == MOST_SITES + 1:
                problems.add(row.place, "route", f"a route may have {MOST_SITES:,} sites at most")
        last = (record.sites.get(row.id) or record.sites.get(site.get("formerly"))) or {}
        last = last if site.found else {}
        slopes.append(Slope(row, site, route, not last, dict(last), dict(last), []))
    return slopes


def _route(
    row: Row, network: Network, by_name: dict[str, Draft], problems: Problems
) -> Draft | None:
    assert row.route
    name = id_for(row.route)
    found = network.named(name)
    if found and network.is_route(found[1]):
        return found[1]
    if route := by_name.get(row.route.casefold()):
        return route
    if found:
        problem = f"{name!r} is the id of the site in {found[1].path}; give the route another"
        problems.add(row.place, "route", problem)
        return None
    route = network.create(name, route=True)
    route.set("name", row.route)
    return route


def _site(row: Row, network: Network, first: dict[str, Row], problems: Problems) -> Draft | None:
    if not (found := network.named(row.id)):
        return network.create(row.id)
    spelling, site = found
    other = first.get(site.id)
    where = f"on {other.place}" if other else f"in {site.path}"
    if network.is_route(site):
        problem = f"{row.id!r} is also the id of the route {spelling!r}; give the slope another"
    elif spelling != row.id:
        problem = f"{row.id!r} differs only in case from {spelling!r} {where}"
    elif other:
        problem = f"{row.id!r} is already {where}; give each row its own id"
    else:
        return site
    problems.add(row.place, "id", problem)
    return None
