"""The page and the map for road users."""

import gzip
import hashlib
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse

from slopewatch.api.console.maps import Pin, places
from slopewatch.api.console.pages import PageNumber, Search, one_page, render
from slopewatch.api.console.public_notices import Notices, RoadNotice
from slopewatch.api.console.site_summary import SiteSummary, named, summaries
from slopewatch.api.query_queue import QueryQueue
from slopewatch.api.security.access import TheService, reads
from slopewatch.domain.states import Level, RoadState
from slopewatch.runtime.service import Service

ROADS_ON_A_PAGE = 20
_MOST_SLOPES = 50  # on a page; with more, a route lists only those that have something in force
_RELOAD_S = 300  # a page left open on a phone must not go on showing the morning's state
_MAP_KEPT_S = 1.0

router = APIRouter(prefix="/public", dependencies=[Depends(reads("public_page"))])


class Road(NamedTuple):
    """A route with its slopes, or a slope by itself."""

    notice: RoadNotice
    slopes: Sequence[RoadNotice]
    left_out: int


class PublicMap:
    """Every open page polls this, so a crowd shares one drawing of it."""

    def __init__(self, service: Service) -> None:
        self._service, self._drawn_s = service, -math.inf
        self.drawing = b"", b"", ""  # plain, gzipped, and its ETag

    @property
    def old(self) -> bool:
        return time.monotonic() - self._drawn_s > _MAP_KEPT_S

    def renew(self) -> None:
        if not self.old:
            return
        everything = summaries(self._service)
        notices = Notices(self._service, everything)
        pins = (
            Pin(each, notice.map_tone, notice.in_brief, f"/public/{each.site.id}")
            for each, notice in zip(everything, map(notices.of, everything), strict=True)
        )
        body = bytes(JSONResponse(places(self._service.settings.topology, pins)).body)
        self.drawing = body, gzip.compress(body, 3), f'W/"{hashlib.sha256(body).hexdigest()[:16]}"'
        self._drawn_s = time.monotonic()


@router.get("")
async def public_page(
    request: Request, service: TheService, q: Search = "", page: PageNumber = 1
) -> Response:
    return await _queue(request).run(lambda: _page(request, service, q, page))


@router.get("/map.json")
async def public_map(request: Request) -> Response:
    shared: PublicMap = request.app.state.public_map
    if shared.old:
        await _queue(request).run(shared.renew)
    body, gzipped, tag = shared.drawing
    headers = {"ETag": tag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        body, headers["Content-Encoding"] = gzipped, "gzip"
    return Response(body, headers=headers, media_type="application/json")


@router.get("/{site}")
async def public_road(request: Request, service: TheService, site: str) -> Response:
    chosen = service.settings.site(site).id
    return await _queue(request).run(lambda: _page(request, service, "", 1, chosen))


def _queue(request: Request) -> QueryQueue:
    """The feeds' queue, so that this page and operators' long queries never wait for each other."""
    queue: QueryQueue = request.app.state.feed_queue
    return queue


def _page(request: Request, service: Service, q: str, page: int, chosen: str = "") -> Response:
    everything, topology = summaries(service), service.settings.topology
    notices = Notices(service, everything)
    if chosen:
        wanted = {chosen}
    else:  # a slope is found under its routes
        wanted = set()
        for site_id in (each.site.id for each in named(everything, q)):
            wanted |= {route.id for route in topology.routes_of(site_id)} or {site_id}
    found = sorted((each for each in everything if each.site.id in wanted), key=_most_severe_first)
    shown, pager = one_page(found, page, ROADS_ON_A_PAGE)
    in_full = chosen or sum(len(notices.members(each)) for each in shown) <= _MOST_SLOPES

    def road(summary: SiteSummary) -> Road:
        members = notices.members(summary)
        slopes = [notices.of(each) for each in members]
        if not in_full:
            asked = {each.site.id for each in named(members, q)} if q else ()
            notable = (each for each in slopes if each.is_news or each.site.id in asked)
            slopes = list(notable)[: _MOST_SLOPES // 5]
        return Road(notices.of(summary), slopes, len(members) - len(slopes))

    return render(
        request,
        None,
        "public.html",
        mapped=True,
        headers={"Refresh": str(_RELOAD_S)},
        roads=[road(summary) for summary in shown],
        chosen=chosen,
        searchable=len(everything) > ROADS_ON_A_PAGE // 2,
        search=q,
        **pager,
    )


def _most_severe_first(summary: SiteSummary) -> tuple[bool, bool, int, str]:
    """The sort key. A watch is not public, so it sorts the same as normal."""
    rank = max(summary.level.rank, Level.WATCH.rank)
    closed = summary.road_state is RoadState.CLOSED
    return not closed, not summary.restricted, -rank, summary.site.name
