"""A deployment's own history of a site, or of each site on a route."""

from collections.abc import Callable, Sequence

from slopewatch.domain.errors import InputError
from slopewatch.gauge_history import Neighbours
from slopewatch.ingest.records import Record
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.stored import from_operators, stored_inputs
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import SensorKey, Site


def stored_by_site(
    settings: Settings,
    site: Site,
    members: Sequence[Site],
    influx: bool,
    gauge_id: str | None,
    progress: Callable[[str], None],
) -> dict[str, Inputs]:
    """A route's site may have no readings, so long as another has some."""
    deployment, near = settings.deployment, Neighbours(settings.sites.values())
    if not members:
        own = stored_inputs(deployment, site, influx=influx, gauge_id=gauge_id, neighbours=near)
        return {site.id: own}
    if gauge_id:
        raise InputError(f"with --config, --gauge chooses for one site, and {site.id} is a route")
    inputs, causes = {site.id: Inputs(reported=from_operators(deployment, site)[0])}, []
    rains: dict[tuple[SensorKey, ...], Record | None] = {}
    for each in members:
        progress(f"reading the history of {each.id}")
        try:
            inputs[each.id] = its = stored_inputs(deployment, each, influx=influx, neighbours=near)
        except InputError as error:
            causes.append(str(error))
            inputs[each.id] = Inputs(reported=from_operators(deployment, each)[0])
            inputs[each.id].notes.append(str(error))
            continue
        # One copy of the rain is kept for all the sites that have the same gauges.
        its.rain = rains.setdefault(tuple(each.sensor_key(g.id) for g in each.gauges), its.rain)
    if len(causes) == len(members):
        raise InputError("\n".join([*dict.fromkeys(causes)][:10]))
    return inputs
