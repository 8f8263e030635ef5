"""Changes of settings that would make the service forget something: refused, or else told."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product

from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError
from slopewatch.domain.states import Level, RoadState
from slopewatch.settings.base import Renamable
from slopewatch.settings.route import Route
from slopewatch.settings.site import SensorKey, Site

RENAME = "rename"  # the subject of the fault that tells of one


def review(running: Sequence[tuple[Site, SiteState]], new: Mapping[str, Site]) -> dict[str, str]:
    """For a reload: raise InputError with the `refusals`, or else give the `unannounced`."""
    added = newcomers(new, {site.id for site, _ in running})
    summed = summed_levels(running)
    problems, renamed = list[str](), dict[str, str]()
    for site, state in running:
        after = successor(site, new)
        if after is None or after.settings_version != site.settings_version:
            problems += refusals(site, new, added, state, summed.get(site.id))
            renamed |= unannounced(site, after, added)
    if problems:
        raise InputError("\n".join(problems[:50]))
    return renamed


def summed_levels(running: Iterable[tuple[Site | None, SiteState]]) -> dict[str, Level]:
    """By site: a level at which its risk helps to hold a route."""
    raised = ((r, state) for r, state in running if isinstance(r, Route) and state.ladders)
    return {name: state.own_level for route, state in raised for name in route.sites}


def successor(old: Site, sites: Mapping[str, Site]) -> Site | None:
    return sites.get(old.id) or next((s for s in sites.values() if s.formerly == old.id), None)


def newcomers(sites: Mapping[str, Site], old_ids: Collection[str]) -> list[Site]:
    return [site for site in sites.values() if not any(each in old_ids for each in site.ids)]


def lookalikes(old: Site, newcomers: Collection[Site]) -> list[Site]:
    """New sites that may be this one under another id."""
    place = old.latitude_deg, old.longitude_deg
    return [
        site
        for site in newcomers
        if type(site) is type(old)
        and (site.name == old.name or (site.latitude_deg, site.longitude_deg) == place)
    ]


def refusals(
    old: Site,
    sites: Mapping[str, Site],
    newcomers: Collection[Site],
    state: SiteState,
    summed: Level | None,
) -> Iterator[str]:
    """Why a site or route in this state must stay as it is."""
    new = successor(old, sites)
    lit = {sign.id for sign in old.signs if state.wants(sign.id, sign.kind) == "on"}
    if new is None:
        if lit:
            why = "its signs are on"
        elif state.road.state is not RoadState.OPEN:
            why = "its road is not open"
        elif state.level.rank and lookalikes(old, newcomers):
            why = f"it is at {state.level}"
        else:
            return
        yield f"site {old.id} cannot be removed while {why}; {_how(old.id)}"
        return
    for sign_id in sorted(lit.intersection(_dropped(old.signs, new.signs))):
        yield f"site {old.id}: {sign_id} cannot be removed while it is on; {_how(sign_id)}"
    if isinstance(old, Route):
        yield from _sites_kept(old, new, sites, state)
        return
    gauges = [each.id for each in old.gauges]
    kept = {key for each in new.gauges for key in _histories(new, each, sites)}
    raised = (
        f"it is at {state.level}" if state.level.rank else summed and f"its route is at {summed}"
    )
    moved = [
        sensor.id
        for sensor in new.sensors
        for was in old.sensors
        if was.id in sensor.ids and old.sensor_key(was.id) not in _histories(new, sensor, sites)
    ]
    if raised and moved:
        yield (
            f"site {old.id}: the readings of {moved[0]} would be forgotten while {raised}; "
            "if its owner or the sensor was renamed say so with formerly, or else wait for calm"
        )
    elif raised and kept and gauges and kept.isdisjoint(map(old.sensor_key, gauges)):
        yield (
            f"site {old.id}: its rain would be forgotten while {raised}; "
            f"keep {gauges[0]} in the list, or {_how(gauges[0])}"
        )


def unannounced(old: Site, new: Site | None, newcomers: Collection[Site]) -> dict[str, str]:
    """By site: ids that seem to have changed with no `formerly`, so that history is left behind."""
    if new is None:
        return {site.id: _replaced(old.id, [site.id]) for site in lookalikes(old, newcomers)}
    found = []
    for before, after in ((old.sensors, new.sensors), (old.signs, new.signs)):
        known = {each.id for each in before}
        for gone in (each for each in before if each.id in _dropped(before, after)):
            added = [
                each.id for each in after if each.kind == gone.kind and known.isdisjoint(each.ids)
            ]
            found += [_replaced(gone.id, added)] if added else []
    return {new.id: "; ".join(found)} if found else {}


def _sites_kept(
    old: Route, new: Site, sites: Mapping[str, Site], state: SiteState
) -> Iterator[str]:
    """A site that left would lose the signs that warn of it, or the order that closes it."""
    members = filter(None, map(sites.get, new.sites if isinstance(new, Route) else ()))
    kept = {name for site in members for name in site.ids}
    for name in (each for each in old.sites if each not in kept):
        level = state.links.levels.get(name, Level.NORMAL)
        if state.road_in_force.state.rank:
            yield f"site {name} cannot leave route {old.id} while its road is not open"
        elif old.signs and level.rank >= Level.WARNING.rank:
            yield f"site {name} cannot leave route {old.id} while it is at {level}"


def _histories(site: Site, sensor: Renamable, sites: Mapping[str, Site]) -> Iterator[SensorKey]:
    """Each name that a sensor's stored readings may have had."""
    owner_id, sensor_id = site.sensor_key(sensor.id)
    yield SensorKey(owner_id, sensor_id)
    owner = site if owner_id == site.id else sites.get(owner_id)
    for each in owner.sensors if owner else ():
        if owner and each.id == sensor_id:
            yield from (SensorKey(*pair) for pair in product(owner.ids, each.ids))


def _dropped(before: Collection[Renamable], after: Collection[Renamable]) -> list[str]:
    kept = {name for each in after for name in each.ids}
    return [each.id for each in before if each.id not in kept]


def _how(old_id: str) -> str:
    return f'to rename it, put formerly = "{old_id}" beside its new id'


def _replaced(old_id: str, new_ids: list[str]) -> str:
    return (
        f"{' or '.join(new_ids)} has taken the place of {old_id}, without its history or its "
        f'topics. If it is the same, add formerly = "{old_id}". Reload to end this fault'
    )
