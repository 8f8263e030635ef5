"""The page for road users. It is built from states alone, so no operator's note reaches it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from fastapi import APIRouter, Depends, Request, Response

from slopewatch.alerts.feeds.bulletins import episodes, hazard_text, instruction_text, road_text
from slopewatch.api.console.pages import PageNumber, Search, render
from slopewatch.api.console.site_summary import SiteSummary, named, summaries
from slopewatch.api.query_queue import QueryQueue
from slopewatch.api.security.access import TheService, reads
from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.errors import StoreError
from slopewatch.domain.states import Level, RoadState
from slopewatch.runtime.service import Service
from slopewatch.settings.site import Site
from slopewatch.store import bulletins

ROADS_ON_A_PAGE = 20
_RELOAD_S = 300  # a page left open on a phone must not go on showing the morning's state

router = APIRouter()


class RoadNotice(NamedTuple):
    site: Site
    doubt: str
    tone: str = ""
    state: str = ""
    lines: tuple[str, ...] = ()
    time: datetime | None = None
    last_reading: datetime | None = None


@router.get("/public", dependencies=[Depends(reads("public_page"))])
async def public_page(
    request: Request, service: TheService, q: Search = "", page: PageNumber = 1
) -> Response:
    # Use the feeds' queue, so that this page and operators' long queries never wait for each other.
    queue: QueryQueue = request.app.state.feed_queue
    return await queue.run(lambda: _page(request, service, q, page))


def _page(request: Request, service: Service, q: str, page: int) -> Response:
    everything = summaries(service)
    found = sorted(named(everything, q), key=_most_severe_first)
    page = min(page, max(len(found) - 1, 0) // ROADS_ON_A_PAGE + 1)
    shown = found[(page - 1) * ROADS_ON_A_PAGE : page * ROADS_ON_A_PAGE]
    return render(
        request,
        None,
        "public.html",
        headers={"Refresh": str(_RELOAD_S)},
        roads=[_notice(service, summary) for summary in shown],
        searchable=len(everything) > ROADS_ON_A_PAGE // 2,
        search=q,
        page_number=page,
        more=len(found) > page * ROADS_ON_A_PAGE,
    )


def _most_severe_first(summary: SiteSummary) -> tuple[bool, bool, int, str]:
    """The sort key. A watch is not public, so it sorts the same as normal."""
    closed = summary.status is not None and summary.status.road_state is RoadState.CLOSED
    rank = max(summary.level.rank, Level.WATCH.rank)
    return not closed, not summary.restricted, -rank, summary.site.name


def _notice(service: Service, summary: SiteSummary) -> RoadNotice:
    if (status := summary.status) is None:
        return RoadNotice(summary.site, "We have no information on this road at present.")
    bulletin = Bulletin(
        0, summary.now_s, status.level, status.road_state, status.road.diversion, False, False
    )
    if summary.restricted:
        with suppress(StoreError), service.database.read() as db:
            for episode in episodes(bulletins.since(db, status.id, summary.now_s))[-1:]:
                bulletin = replace(bulletin, landslide=episode[-1].landslide)

    doubt, state = "", road_text(bulletin)
    if summary.stalled:
        doubt = "This information is out of date. Conditions may have changed."
        state = f"Last known: {state[0].lower()}{state[1:]}"
    elif summary.unknown:
        doubt = "Measurements from this slope are missing, so we may not be able to warn you."
    lines, tone = [hazard_text(bulletin)], ""
    if bulletin.is_active:
        lines.append(instruction_text(bulletin))
        tone = "closed" if status.road_state is RoadState.CLOSED else "warning"
    elif not doubt:
        lines.append("No landslide warning is in force.")
    heard = max(filter(None, (sensor.last_reading for sensor in status.sensors)), default=None)
    return RoadNotice(
        summary.site, doubt, tone, state, tuple(filter(None, lines)), status.time, heard
    )
