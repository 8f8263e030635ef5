"""Faults in settings that only show once the models are run, or the environment is read."""

import difflib
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from pydantic import BaseModel

from slopewatch.decision.evaluator import Evaluator
from slopewatch.domain.errors import InputError
from slopewatch.riskengine.limits import MEASURES, figure, measured
from slopewatch.settings.deployment import Settings
from slopewatch.settings.route import Route
from slopewatch.settings.signs import Sign
from slopewatch.settings.site import Site


def check_settings(settings: Settings) -> None:
    """Raise an InputError that lists everything that would keep the service from working."""
    problems = [
        f"{settings.site_files.get(site.id, site.id)}: {problem}"
        for site in settings.sites.values()
        for problem in limit_problems(site, settings.topology.members(site.id))
    ]
    problems += [
        f"{settings.path}: the environment variable {name} is not set; the settings name it"
        for name in unset_secrets(settings)
    ]
    problems += [*_routes_to_nowhere(settings), *shared_relays(settings)]
    if problems:
        raise InputError("\n".join(problems[:50]))


def _routes_to_nowhere(settings: Settings) -> Iterator[str]:
    """The people on a route to a site that does not exist would never be told."""
    for number, route in enumerate(settings.deployment.notifications.routes, start=1):
        for site_id in route.sites:
            if site_id not in settings.sites:
                close = difflib.get_close_matches(site_id, settings.sites, n=1)
                yield (
                    f"{settings.path}: notifications.routes: route {number} names the site "
                    f"{site_id!r}, which has no site file"
                    + (f"; did you mean {close[0]}?" if close else "")
                )


def shared_relays(settings: Settings) -> Iterator[str]:
    """Each would switch the other's sign off, and read its own write back as proof."""
    first: dict[object, tuple[Site, Sign]] = {}
    for site in settings.sites.values():
        for sign in site.signs:
            if sign.relay:
                other_site, other = first.setdefault(sign.relay.output, (site, sign))
                if (other_site.id, other.kind) != (site.id, sign.kind):
                    yield (
                        f"{settings.site_files.get(site.id, site.id)}: {sign.id} has the same "
                        f"relay output as {other.id} of site {other_site.id}; they would overrule "
                        "each other, so give each its own"
                    )


def limit_problems(site: Site, members: Sequence[Site] = ()) -> Iterator[str]:
    """A route may set a limit that dry weather passes: `check` notes it."""
    is_route, evaluator = isinstance(site, Route), Evaluator(site)
    dry = evaluator.dry_week()
    for measure in MEASURES:
        values = measured(dry, measure)
        limits = {
            level: limit
            for level, each in evaluator.limits.by_level.items()
            if (limit := getattr(each, measure)) is not None
        }
        for level, limit in limits.items():
            key = f"ladder.{level}.{measure}"
            if is_route:
                if values is None and members and not any(each.risk.hazards for each in members):
                    yield f"{key}: none of its sites has a life-safety model; use times_average"
            elif values is None:
                yield f"{key}: this site has no life-safety model; use times_average"
            elif values.max() >= limit * site.ladder.release_ratio:
                least = values.max() / site.ladder.release_ratio
                yield (
                    f"{key}: dry weather gives {figure(measure, values.max())}, so {level} would "
                    f"never end at a limit of {figure(measure, limit)}; set it above {least:.2g}"
                )
        for (lower, low), (higher, high) in combinations(limits.items(), 2):
            if low >= high:
                yield f"ladder.{lower}.{measure}: {low:g} must be below {higher}'s limit, {high:g}"


def unset_secrets(settings: Settings, environment: Mapping[str, str] = os.environ) -> list[str]:
    named = _secret_names((settings.deployment, *settings.sites.values()))
    return sorted({name for name in named if not environment.get(name)})


def _secret_names(value: object) -> Iterator[str]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from _secret_names(item)
    elif isinstance(value, BaseModel):
        for key, item in value:
            if key.endswith("_env") and isinstance(item, str):
                yield item
            elif key != "risk":
                yield from _secret_names(item)
