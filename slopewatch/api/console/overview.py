"""The first screen: what waits for an answer, then every site by urgency."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from slopewatch.api.console.alerts import unanswered_cards
from slopewatch.api.console.pages import PageNumber, Search, render
from slopewatch.api.console.site_summary import GROUPS, SiteSummary, named, summaries
from slopewatch.api.security.access import Principal, StatusReader
from slopewatch.domain.alerts import Delivery
from slopewatch.domain.errors import StoreError
from slopewatch.domain.times import DAY_S
from slopewatch.runtime.service import Service
from slopewatch.store import alerts, digests, outbox
from slopewatch.store.database import Connection

SITES_ON_A_PAGE = 50
_MOST_FAILURES = 3

Group = Literal["", "closure", "warning", "watch", "unknown", "normal", "restricted", "faulty"]

router = APIRouter()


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
    rows = [each for each in named(everything, search) if not show or GROUPS[show](each)]
    page = min(page, max(len(rows) - 1, 0) // SITES_ON_A_PAGE + 1)
    return render(
        request,
        who,
        "overview.html",
        live=True,
        headline=_headline(everything, unanswered),
        counts={name: sum(map(belongs, everything)) for name, belongs in GROUPS.items()},
        total=len(everything),
        matching=len(rows),
        rows=rows[(page - 1) * SITES_ON_A_PAGE : page * SITES_ON_A_PAGE],
        page_number=page,
        more=len(rows) > page * SITES_ON_A_PAGE,
        search=search,
        show=show,
        **private,
    )


def _headline(everything: Sequence[SiteSummary], unanswered: dict[str | None, int]) -> str:
    needy = [
        each.site.name
        for each in everything
        if each.level.rank or each.restricted or each.unknown or each.site.id in unanswered
    ]
    if len(needy) > 1:
        return f"{len(needy):,} sites need attention"
    return f"{needy[0]} needs attention" if needy else "No site is above normal"


def _undelivered(db: Connection, now_s: float) -> list[Delivery]:
    """Messages that are being retried, and those given up on in the last day."""
    failed = outbox.find(db, state="failed", limit=_MOST_FAILURES)
    oldest = (outbox.oldest_pending(db, channel) for channel in outbox.pending_channels(db))
    return [
        *(found[0] for found in oldest if found and found[0].error),
        *(each for each in failed if each.finished and now_s - each.finished.timestamp() < DAY_S),
    ][:_MOST_FAILURES]
