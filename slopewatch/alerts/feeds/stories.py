"""One story for each storm on a route, or at a site on no route, told from the log.

A story is one CAP alert with its updates, and one DATEX II situation. Its stretches are the
route's sites and, under the route's own id, the route's whole length.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from pydantic import JsonValue

from slopewatch.alerts.feeds.bulletins import Episode, news
from slopewatch.domain.bulletins import Bulletin, Layout
from slopewatch.domain.states import Level, RoadState
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site
from slopewatch.store import bulletins
from slopewatch.store.database import Connection

_SLACK_S = 60.0  # looked back beyond need, which saves reading a route's sites twice


@dataclass(frozen=True, slots=True)
class Step:
    """One change in what the public is told."""

    seq: int
    time_s: float
    changes: Mapping[str, Episode]  # by stretch; empty for one that is no longer in force
    exercise: bool
    ends: bool
    regrouped: bool  # it comes of a change of the routes, and not of the weather or the road


@dataclass(frozen=True, slots=True)
class Story:
    id: str  # of the route or site
    name: str
    is_route: bool
    steps: Sequence[Step]

    def stretches(self, count: int | None = None) -> dict[str, Episode]:
        """Those in force after that many steps, or now. Real news leaves out an exercise's."""
        latest = {key: each for step in self.steps[:count] for key, each in step.changes.items()}
        in_force = {key: episode for key, episode in latest.items() if episode}
        return {key: each for key, each in in_force.items() if not each[-1].exercise} or in_force

    def blocked(self, count: int | None = None) -> bool:
        """Whether the road is closed to through traffic, as it is by any one closed stretch."""
        episodes = self.stretches(count).values()
        return any(each[-1].road_state is RoadState.CLOSED for each in episodes)

    def places(self, settings: Settings) -> list[tuple[Site, Episode]]:
        """The stretches now in force, as far as the settings still say where they are."""
        found = self.stretches().items()
        return [(settings.sites[key], episode) for key, episode in found if key in settings.sites]


class _Scope(NamedTuple):
    """The stretches that a route or site speaks for, from one entry of the log onwards."""

    seq: int
    time_s: float
    ids: frozenset[str]


def layout_detail(settings: Settings) -> dict[str, JsonValue]:
    """Logged at each start and reload, so that past messages keep the routes of their time."""
    routes: dict[str, JsonValue] = {
        key: {"name": route.name, "sites": [site.id for site in settings.topology.members(key)]}
        for key, route in settings.routes.items()
    }
    return {"routes": routes} if routes else {}


class Stories:
    def __init__(self, db: Connection, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._layouts = bulletins.layouts(db)
        self._routed = [
            {key for route in layout.routes.values() for key in route["sites"]}
            for layout in self._layouts
        ]
        # A route that has been removed must still end its alert.
        self.route_names = {
            key: route["name"]
            for layout in self._layouts
            for key, route in layout.routes.items()
            if key not in settings.sites
        } | {key: route.name for key, route in settings.routes.items()}

    def every(self, from_s: float) -> list[Story]:
        keys = {**self._settings.sites, **self.route_names}
        return [story for key in keys for story in self.of(key, from_s)]

    def of(self, key: str, from_s: float) -> list[Story]:
        """Those of a route or site that are in force, or that ended at or after `from_s`."""
        is_route = key in self.route_names
        if not is_route and key not in self._settings.sites:
            return []
        name = self.route_names[key] if is_route else self._settings.sites[key].name
        scopes = self._scopes(key, is_route)
        found: list[list[Step]] = []
        for step in _steps(key, scopes, self._entries(key, scopes, from_s)):
            if not found or found[-1][-1].ends:
                found.append([])
            found[-1].append(step)
        wanted = (steps for steps in found if not steps[-1].ends or steps[-1].time_s >= from_s)
        return [Story(key, name, is_route, steps) for steps in wanted]

    def _scopes(self, key: str, is_route: bool) -> list[_Scope]:
        """A site speaks for itself only while it is on no route."""
        alone = frozenset(() if is_route else (key,))

        def ids(layout: Layout, routed: set[str]) -> frozenset[str]:
            if key in layout.routes:
                return frozenset((key, *layout.routes[key]["sites"]))
            return frozenset() if key in routed else alone

        scopes = [_Scope(0, 0.0, alone)]
        for layout, routed in zip(self._layouts, self._routed, strict=True):
            if (now := ids(layout, routed)) != scopes[-1].ids:
                scopes.append(_Scope(layout.seq, layout.time_s, now))
        return scopes

    def _entries(
        self, key: str, scopes: Sequence[_Scope], from_s: float
    ) -> dict[str, list[Bulletin]]:
        """By stretch, from a time before `from_s` at which none of them was in force."""
        ids = frozenset().union(*(scope.ids for scope in scopes))
        found = {}
        for each in sorted(ids, key=lambda each: each != key):  # a route's own go back furthest
            found[each] = bulletins.since(self._db, each, from_s)
            began_s = min((one.time_s for one in found[each] if one.is_active), default=from_s)
            if began_s < from_s and any(len(scope.ids) > 1 for scope in scopes):
                return self._entries(key, scopes, began_s - _SLACK_S)
        if (route := self._settings.routes.get(key)) and route.has_limits and key in found:
            # They may have been set since its last entry.
            found[key] = [replace(each, has_limits=True) for each in found[key]]
        return found


def _steps(
    key: str, scopes: Sequence[_Scope], entries: Mapping[str, Sequence[Bulletin]]
) -> Iterator[Step]:
    """A step for each transaction that changed what the route or site `key` tells the public."""
    logged: dict[str, Bulletin] = {}
    episodes: dict[str, Episode] = {}  # kept outside the scope too, for their ids
    told: dict[str, Episode] = {}
    ids, exercise = scopes[0].ids, False
    for seq, time_s, happening in _in_order(scopes[1:], entries):
        if isinstance(happening, frozenset):
            ids, fresh, regrouped = happening, {}, True
        else:
            fresh, regrouped = happening, False
            exercise = all(entry.exercise for entry in fresh.values())
        logged |= fresh
        changes = {}
        # A route's entry bears on all its sites, and any site's on the route.
        for each in logged if regrouped or key in fresh else [*fresh, *{key} & logged.keys()]:
            entry = fresh.get(each) or replace(
                logged[each], seq=seq, time_s=time_s, landslide=False
            )
            episode = episodes.get(each, [])
            in_force = episode[-1] if episode else None
            if bulletin := news(_own(each, entry, key, ids, logged), in_force):
                episode = episodes[each] = [*episode, bulletin] if bulletin.is_active else []
            if episode and each in ids:
                if told.get(each) is not episode:
                    changes[each] = told[each] = episode
            elif told.pop(each, None):
                changes[each] = []
        if changes:
            drill = all(each[-1].exercise for each in told.values()) if told else exercise
            yield Step(seq, time_s, changes, drill, not told, regrouped)


def _in_order(
    scopes: Iterable[_Scope], entries: Mapping[str, Sequence[Bulletin]]
) -> list[tuple[int, float, frozenset[str] | dict[str, Bulletin]]]:
    """Each change of scope, and each transaction with the last entry of each stretch in it."""
    found: list[tuple[int, float, frozenset[str] | dict[str, Bulletin]]] = [*scopes]
    rows = sorted((one.seq, key, one) for key, each in entries.items() for one in each)
    for _, batch in groupby(rows, lambda row: row[2].batch or row[0]):
        fresh: dict[str, Bulletin] = {}
        for _, key, entry in batch:
            landslide = entry.landslide or (key in fresh and fresh[key].landslide)
            fresh[key] = replace(entry, landslide=landslide)
        found.append((entry.seq, entry.time_s, fresh))
    return sorted(found, key=lambda each: each[0])


def _own(
    stretch: str, entry: Bulletin, key: str, ids: frozenset[str], logged: Mapping[str, Bulletin]
) -> Bulletin:
    """What is published of a stretch. A site's state is never less strict than its route's."""
    if stretch == key:
        if ids == {key}:
            return entry
        # The whole length has a level only where the summed risk is worse than any one site.
        may_sum = entry.has_limits and entry.level.rank >= Level.WARNING.rank
        at_a_site = not may_sum or any(
            each != key and each in ids and other.level.rank >= entry.level.rank
            for each, other in logged.items()
        )
        level = Level.NORMAL if at_a_site else entry.level
        return replace(entry, level=level, road_state=_order(entry))
    by_route = _order(logged[key]) if key in logged and stretch in ids else RoadState.OPEN
    if by_route is RoadState.OPEN or entry.road_state.rank > by_route.rank:
        return entry  # its own order, or that of another route that it lies on
    if not (alone := replace(entry, road_state=_order(entry))).is_active:
        return alone  # not published: the route's whole length says all that there is to say
    return replace(entry, road_state=by_route, diversion=entry.diversion or logged[key].diversion)


def _order(entry: Bulletin) -> RoadState:
    return entry.ordered or entry.road_state
