"""The first screen: what waits for an answer, the map, then the sites under their routes."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from slopewatch.api.console.alerts import unanswered_cards
from slopewatch.api.console.pages import PageNumber, Search, one_page, render
from slopewatch.api.console.site_summary import GROUPS, SiteSummary, named, summaries
from slopewatch.api.security.access import Principal, StatusReader
from slopewatch.domain.alerts import Delivery
from slopewatch.domain.errors import StoreError
from slopewatch.domain.times import DAY_S
from slopewatch.runtime.service import Service
from slopewatch.settings.topology import Topology
from slopewatch.store import alerts, digests, outbox
from slopewatch.store.database import Connection

SITES_ON_A_PAGE = 50
_MOST_OF_A_ROUTE = 10  # when the sites would not all fit on one page
_MOST_FAILURES = 3

Group = Literal["", "closure", "warning", "watch", "unknown", "normal", "restricted", "faulty"]

router = APIRouter()


class Listing(NamedTuple):
    """A route and those of its sites that are shown, or else sites that are on no route."""

    route: SiteSummary | None
    sites: list[SiteSummary]
    folded: int = 0  # how many more of its sites are left to the route's page


@router.get("/")
async def overview(
    request: Request, who: StatusReader, q: Search = "", show: Group = "", page: PageNumber = 1
) -> Response:
    # An operator never queues behind a heavy query, and a crowd of strangers takes one thread.
    run = to_thread.run_sync if who else request.app.state.status_queue.run
    response: Response = await run(partial(_overview, request, who, q, show, page))
    return response


def _overview(
    request: Request, who: Principal | None, search: str, show: str, page: int
) -> Response:
    service: Service = request.app.state.service
    private: dict[str, Any] = {"waiting": None, "cards": [], "faults": [], "failed": []}
    unanswered: dict[str | None, int] = {}
    if who:
        private["faults"] = list(service.snapshot.vitals.faults.items())
        with suppress(StoreError), service.database.read() as db:
            unanswered = digests.unanswered_by_site(db)
            private |= {
                "waiting": sum(unanswered.values()),
                "open_alerts": alerts.count(db),
                "cards": unanswered_cards(db, service),
                "failed": _undelivered(db, service.clock()),
            }
    everything = sorted(summaries(service), key=lambda each: each.site.name)
    everything.sort(key=lambda each: each.urgency(each.site.id in unanswered), reverse=True)
    slopes, topology = [each for each in everything if not each.is_route], service.settings.topology
    found = {each.site.id for each in named(everything, search)}
    found |= {site.id for each in found for site in topology.members(each)}
    matching = [each for each in slopes if each.site.id in found and GROUPS.get(show, bool)(each)]
    needy = [each for each in slopes if _needs_attention(each, unanswered)]
    fold = len(slopes) > SITES_ON_A_PAGE and not (search or show)
    listings = _listings(topology, everything, matching, needy if fold else None)
    # A route with no site shown still takes a row.
    none: Sequence[SiteSummary | None] = [None]
    rows = [(each, site) for each in listings for site in each.sites or none]
    shown, pager = one_page(rows, page, SITES_ON_A_PAGE)
    return render(
        request,
        who,
        "overview.html",
        live=True,
        mapped=True,
        headline=_headline(needy or [e for e in everything if _needs_attention(e, unanswered)]),
        counts={name: sum(map(belongs, slopes)) for name, belongs in GROUPS.items()},
        total=len(slopes),
        route_count=len(everything) - len(slopes),
        matching=len(matching),
        listings=[
            listing._replace(sites=[site for _, site in same if site])
            for listing, same in groupby(shown, key=itemgetter(0))
        ],
        search=search,
        show=show,
        **pager,
        **private,
    )


def _listings(
    topology: Topology,
    everything: Sequence[SiteSummary],
    matching: Sequence[SiteSummary],
    fold_to: Sequence[SiteSummary] | None,
) -> list[Listing]:
    """All three come most urgent first. With `fold_to`, a route lists only its first of those."""
    listed = matching if fold_to is None else fold_to
    places = {each.site.id: place for place, each in enumerate(listed)}
    alone = {each.site.id: each for each in matching if not topology.routes_of(each.site.id)}
    listings: list[Listing] = []
    for summary in everything:
        if summary.level.rank or summary.restricted:  # no calmer route may bury a site on none
            _add_alone(listings, alone.pop(summary.site.id, None))
        if not summary.is_route:
            continue
        members = topology.members(summary.site.id)
        found = [places[site.id] for site in members if site.id in places]
        if fold_to is not None:
            worst = sorted(found)[:_MOST_OF_A_ROUTE]
            sites = [listed[place] for place in found if place in worst]
            listings.append(Listing(summary, sites, len(members) - len(sites)))
        elif found:
            listings.append(Listing(summary, [listed[place] for place in found]))
    for site in alone.values():
        _add_alone(listings, site)
    return listings


def _add_alone(listings: list[Listing], site: SiteSummary | None) -> None:
    if site:
        if not listings or listings[-1].route:
            listings.append(Listing(None, []))
        listings[-1].sites.append(site)


def _needs_attention(each: SiteSummary, unanswered: dict[str | None, int]) -> bool:
    return bool(each.level.rank or each.restricted or each.unknown or each.site.id in unanswered)


def _headline(needy: Sequence[SiteSummary]) -> str:
    if len(needy) > 1:
        return f"{len(needy):,} {'routes' if needy[0].is_route else 'sites'} need attention"
    return f"{needy[0].site.name} needs attention" if needy else "No site is above normal"


def _undelivered(db: Connection, now_s: float) -> list[Delivery]:
    """Messages that are being retried, and those given up on in the last day."""
    failed = outbox.find(db, state="failed", limit=_MOST_FAILURES)
    oldest = (outbox.oldest_pending(db, channel) for channel in outbox.pending_channels(db))
    return [
        *(found[0] for found in oldest if found and found[0].error),
        *(each for each in failed if each.finished and now_s - each.finished.timestamp() < DAY_S),
    ][:_MOST_FAILURES]
