"""At a restart, a site whose new settings cannot be used goes on with its last good ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from slopewatch.decision.findings import SUM
from slopewatch.decision.links import Links
from slopewatch.decision.reconcile import Reconcile
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError, first_few
from slopewatch.domain.events import SYSTEM
from slopewatch.domain.states import Level
from slopewatch.runtime.checks import check_settings, limit_problems, shared_relays, unset_secrets
from slopewatch.runtime.recovery import changes
from slopewatch.runtime.recovery.store import has_run, last_states
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site
from slopewatch.store.last_known import LastGoodSites


class Start(NamedTuple):
    settings: Settings
    problem: str | None  # what is wrong with the files, and what was done about it
    renamed: dict[str, str]  # see `changes.unannounced`


def settings_to_start_on(files: Settings, last_good: LastGoodSites) -> Start:
    """`files` has the sites that could be read. A first start raises InputError for any fault."""
    sites, problems = dict(files.sites), list(files.problems)
    try:
        check_settings(files)
    except InputError as error:
        if unset_secrets(replace(files, sites={})):
            raise
        problems.append(str(error))
        sites = {key: site for key, site in sites.items() if _works_alone(files, site)}
    if problems and not (last_good.versions or has_run(files.deployment.store.path)):
        raise InputError("\n".join(problems))
    states = cache(partial(last_states, files.deployment.store.path))
    summed = cache(lambda: _summed_levels(last_good, states()))
    invalid, renamed = bool(files.problems) or len(sites) < len(files.sites), dict[str, str]()
    newcomers = changes.newcomers(sites, last_good.versions)
    for site_id in last_good.versions:
        unchanged = site_id in sites and last_good.has_same_devices(sites[site_id])
        if unchanged or not (old := last_good.get(site_id)):
            continue
        new = changes.successor(old, sites)
        known = states().get(site_id, [])
        links = next((each.links for each in known if each.links != Links()), Links())
        state = Reconcile(SYSTEM, known).merged(SiteState(links=links))
        # A file that cannot be read does not say which site it is, so no missing site is let go.
        unread = invalid and new is None
        if refused := list(changes.refusals(old, sites, newcomers, state, summed().get(site_id))):
            doubles = [new] if new else changes.lookalikes(old, newcomers)
            problems += refused if doubles or not unread else []
            for site in doubles:
                sites.pop(site.id, None)
        if refused or unread:
            sites[site_id] = old
        else:
            renamed |= changes.unannounced(old, new, newcomers)
    if not problems:
        return Start(files, None, renamed)
    mixed = replace(files, sites=sites)
    if any(shared_relays(mixed)) or (last_good.versions and not _fit_together(mixed)):
        sites = {site.id: site for site in filter(None, map(last_good.get, last_good.versions))}
    if not sites:
        raise InputError("\n".join(problems))
    kept = [key for key, site in sites.items() if site is not files.sites.get(key)]
    outcome = f"These run on their last good settings: {first_few(kept)}. " if kept else ""
    outcome += "A site that has none is not watched"
    problem = "\n".join([*problems[:20], outcome])
    return Start(replace(files, sites=sites, problems=()), problem, renamed)


def _summed_levels(
    last_good: LastGoodSites, states: Mapping[str, Sequence[SiteState]]
) -> dict[str, Level]:
    raised = [
        (key, each)
        for key in last_good.versions
        for each in states.get(key, ())
        if SUM in each.ladders
    ]
    return changes.summed_levels((last_good.get(key), state) for key, state in raised)


def _fit_together(settings: Settings) -> bool:
    """Whether every route has its sites, and every used sensor its owner."""
    sites = settings.sites.values()
    owned = {(site.id, sensor.id) for site in sites for sensor in site.own_sensors}
    members = settings.topology.members
    return all(len(members(key)) == len(r.sites) for key, r in settings.routes.items()) and all(
        site.sensor_key(sensor.id) in owned for site in sites for sensor in site.sensors
    )


def _works_alone(files: Settings, site: Site) -> bool:
    return not (any(limit_problems(site)) or unset_secrets(replace(files, sites={site.id: site})))
