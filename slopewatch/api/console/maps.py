"""What a map draws, and the console's map. The public one is in `public.py`."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from slopewatch.api.console.pages import Search, page_of
from slopewatch.api.console.site_summary import SiteSummary, members_of, summaries, summary_of
from slopewatch.api.security.access import StatusReader, TheService
from slopewatch.domain.states import RoadState
from slopewatch.runtime.service import Service
from slopewatch.settings.topology import Topology

_MOST_POINTS = 1000  # of one line, which is sent again with every update
_ROAD = {
    RoadState.OPEN: "road open",
    RoadState.SINGLE_LANE: "single lane",
    RoadState.CONVOY: "convoy",
    RoadState.CLOSED: "road closed",
}

router = APIRouter()


class Pin(NamedTuple):
    """A site or route, in the words and the tone that the map's reader may know."""

    summary: SiteSummary
    tone: str
    text: str
    href: str


def places(topology: Topology, pins: Iterable[Pin]) -> list[dict[str, Any]]:
    """As map.js reads them. A point is longitude and then latitude."""
    found = []
    for summary, tone, text, href in pins:
        site = summary.site
        line = topology.line(site.id) if summary.is_route or site.line else ()
        step = math.ceil(len(line) / _MOST_POINTS) or 1
        found.append(
            {
                "id": site.id,
                "name": site.name,
                "is_route": summary.is_route,
                "point": site.position,
                "line": [*line[:-1:step], *line[-1:]],
                "tone": tone,
                "road": summary.road_state,
                "unknown": summary.unknown,
                "text": text,
                "href": href,
            }
        )
    return found


@router.get("/console/map")
async def console_map(
    request: Request, service: TheService, who: StatusReader, route: Search = ""
) -> Response:
    run = to_thread.run_sync if who else request.app.state.status_queue.run
    response: Response = await run(partial(_console_map, service, route))
    return response


def _console_map(service: Service, route_id: str) -> Response:
    settings = service.settings
    if route_id:
        shown = [summary_of(service, settings.route(route_id).id), *members_of(service, route_id)]
    else:
        shown = summaries(service)
    pins = (Pin(each, each.tone, _text(each), page_of(settings, each.site.id)) for each in shown)
    return JSONResponse(places(settings.topology, pins))


def _text(summary: SiteSummary) -> str:
    road = "closed to through traffic" if summary.cut else _ROAD[summary.road_state]
    return f"{summary.tone.capitalize()}, {road}{', no data' if summary.unknown else ''}"
