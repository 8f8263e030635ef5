"""Which rain gauge each row uses, and the one file that declares it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from slopewatch.inventory.drafts import Draft, tables_in
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import listed
from slopewatch.inventory.record import ImportRecord
from slopewatch.inventory.rows import Problems, id_for, is_id
from slopewatch.inventory.slopes import Slope
from slopewatch.settings.toml_file import Table

STAND_IN_MM = 1000
STAND_IN = re.compile(rf"^mean_annual_mm = {STAND_IN_MM} +# a stand-in", re.MULTILINE)
_DEFAULT_ID = "rain-1"


class Gauge(NamedTuple):
    owner: Draft
    id: str

    def __str__(self) -> str:
        return f"{self.owner.id}/{self.id}"


class Gauges:
    def __init__(self, network: Network, record: ImportRecord, problems: Problems) -> None:
        self._network, self._record, self._problems = network, record, problems
        self._declared: list[str] = []
        self._unnamed: list[str] = []
        self._existing = defaultdict(list)
        examples = network.examples()
        for draft in network:
            for entry in tables_in(draft.get("sensors")) if draft not in examples else ():
                if entry.get("kind") == "rain":
                    name = str(entry.get("id"))
                    self._existing[name.casefold()].append(Gauge(draft, name))

    def merge(self, slopes: list[Slope], notes: list[str]) -> None:
        # A route owns a gauge in preference to a site, so its rows come first.
        in_turn = sorted((s for s in slopes if s.row.gauge), key=lambda slope: not slope.route)
        named = {slope.row.id: self._named(slope) for slope in in_turn}
        nearby: dict[Draft | None, Gauge | None] = {}
        for slope in reversed(in_turn):
            nearby[slope.route] = named[slope.row.id]
        for slope in slopes:
            if slope.row.gauge:
                gauge = nearby[slope.route] = named[slope.row.id]
            else:
                gauge = self._default(slope, nearby.get(slope.route) if slope.route else None)
            if gauge:
                self._give(slope, gauge)
        if self._declared:
            notes.append(
                f"new gauges: {listed(self._declared)}. Each is to report every 15 minutes on "
                "slopewatch/OWNER/sensors/ID; if yours differs, edit its owner's [[sensors]]"
            )
        if self._unnamed:
            notes.append(
                f"no gauge is named for {listed(self._unnamed)}, so each uses its route's, or has "
                "its own if it is on no route"
            )

    def _named(self, slope: Slope) -> Gauge | None:
        owner_id, _, name = slope.row.gauge.partition("/")
        if not name:
            return self._by_bare_name(slope, id_for(owner_id))
        owner = self._file(owner_id.strip()) or self._file(id_for(owner_id.strip()))
        if not (owner and is_id(name := name.strip())):
            problem = f"{slope.row.gauge[:80]!r} is not a known site or route, and its gauge"
        elif self._entry(owner, name, "rain") or not owner.found:
            return Gauge(owner, name)
        else:
            known = ", ".join(str(each.get("id")) for each in self._gauges(owner)) or "none"
            problem = f"{owner.id} has no gauge {name!r}; it has: {known}"
        self._problems.add(slope.row.place, "gauge", problem)
        return None

    def _by_bare_name(self, slope: Slope, name: str) -> Gauge | None:
        found = self._existing[name.casefold()]
        if not found:
            found.append(Gauge(slope.route or slope.site, name))
        if len(found) > 1:
            known = self._record.gauges.get(name.casefold())
            found = [each for each in found if each.owner.id == known] or found
        if len(found) == 1:
            self._record.gauges[name.casefold()] = found[0].owner.id
            return found[0]
        if near := [each for each in found if each.owner in (slope.site, slope.route)]:
            return near[-1]
        problem = f"several gauges are named {name!r}; give one of: {listed(list(map(str, found)))}"
        self._problems.add(slope.row.place, "gauge", problem)
        return None

    def _default(self, slope: Slope, neighbours: Gauge | None) -> Gauge | None:
        """For a row that names none. A site that has a gauge keeps it, unless it left its route."""
        old_route = slope.last.get("route")
        moved = old_route != slope.given.get("route")
        follows = moved and str(slope.last.get("gauge")).startswith(f"{old_route}/")
        if not follows and ("gauge" in slope.last or self._gauges(slope.site)):
            return None
        self._unnamed.append(slope.site.id)
        owner = slope.route or slope.site
        own = [each["id"] for each in self._gauges(slope.route)] if slope.route else []
        return neighbours or Gauge(owner, own[0] if own else _DEFAULT_ID)

    def _give(self, slope: Slope, gauge: Gauge) -> None:
        site, last = slope.site, slope.last.get("gauge")
        has = {self._key(site, each): each for each in self._gauges(site)}
        wanted = str(gauge) if gauge.owner is site else self._key(site, {"use": str(gauge)})
        if last:
            last = slope.last["gauge"] = self._key(site, {"use": last})
        in_file = next((key for key in (wanted, last) if key in has), None)
        if last and not in_file:
            in_file = next(iter(has), "none")
        if slope.takes("gauge", in_file, wanted, "sensors"):
            if wanted not in has and (lender := self._lends_rules(site, has)):
                problem = f"{site.id} would lose the rain rules of {lender}; give it its own [rain]"
                self._problems.add(slope.row.place, "gauge", problem)
            self._use(site, gauge, has.get(str(last)))
        elif in_file == wanted != last and "use" in has.get(str(last), {}):
            site.set("sensors", [each for each in site.get("sensors") if each != has[str(last)]])
        if slope.given.get("gauge") == wanted and (in_file in (wanted, last)):
            self._declare(gauge)
            if not any("rain" in self._network.file(each).table for each in (site, gauge.owner)):
                gauge.owner.set("rain.mean_annual_mm", STAND_IN_MM, "a stand-in: give your own")

    def _lends_rules(self, site: Draft, gauges: Iterable[str]) -> str | None:
        """A site with no [rain] has that of the first owner of its gauges that has one."""
        for draft in filter(None, [site, *(self._file(key.split("/")[0]) for key in gauges)]):
            if isinstance(rain := self._network.file(draft).table.get("rain"), dict):
                return draft.id if draft is not site and rain.get("rules") else None
        return None

    def _use(self, site: Draft, gauge: Gauge, replaced: Table | None) -> None:
        """It comes first, as the one preferred. A gauge that the site owns stays as a backup."""
        entries = list(site.get("sensors") or ())
        at = 0
        if replaced and "use" in replaced and replaced in entries:
            entries.pop(at := entries.index(replaced))
        if gauge.owner is not site:
            taken = {each.get("id") for each in tables_in(entries)}
            name = f"{gauge.owner.id}-{gauge.id}"[:64] if gauge.id in taken else gauge.id
            entries.insert(at, {"id": name, "use": str(gauge)})
        site.set("sensors", entries)

    def _declare(self, gauge: Gauge) -> None:
        if not self._entry(gauge.owner, gauge.id):
            entries = gauge.owner.get("sensors") or ()
            gauge.owner.set("sensors", [*entries, {"id": gauge.id, "kind": "rain"}])
            self._declared.append(str(gauge))

    def _key(self, draft: Draft, entry: Table) -> str:
        """An entry's gauge as `owner/sensor`, by their present ids."""
        if "use" not in entry:
            return f"{draft.id}/{entry.get('id')}"
        owner_id, _, name = str(entry["use"]).partition("/")
        owner = self._file(owner_id)
        owned = owner and self._entry(owner, name)
        return f"{owner.id if owner else owner_id}/{owned['id'] if owned else name}"

    def _file(self, name: str) -> Draft | None:
        found = self._network.named(name)
        return found[1] if found else None

    def _sensors(self, draft: Draft) -> list[Table]:
        return tables_in(self._network.file(draft).table.get("sensors"))

    def _entry(self, draft: Draft, name: str, kind: str | None = None) -> Table | None:
        entries = self._gauges(draft) if kind else self._sensors(draft)
        return next((e for e in entries if name in (e.get("id"), e.get("formerly"))), None)

    def _gauges(self, draft: Draft) -> list[Table]:
        """Its own and its template's, and those that it uses."""
        return [each for each in self._sensors(draft) if self._kind(each) == "rain"]

    def _kind(self, entry: Table) -> object:
        if "use" not in entry:
            return entry.get("kind")
        owner_id, _, name = str(entry["use"]).partition("/")
        owner = self._file(owner_id)
        return ((owner and self._entry(owner, name)) or {}).get("kind", "rain")
