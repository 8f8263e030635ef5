"""Each site's status in a few keys, and a stream of those that change."""

import json
import math
import time
from datetime import datetime
from typing import Literal

from fastapi import APIRouter, Request, Response
from sse_starlette import ServerSentEvent

from slopewatch.api.security.access import StatusReader, TheService
from slopewatch.api.streams import POLL_S, Stream
from slopewatch.domain.states import DataState, Level, RoadState
from slopewatch.domain.status import SiteStatus, View
from slopewatch.domain.times import iso
from slopewatch.runtime.service import Service
from slopewatch.settings.route import Route

HEARTBEAT_S = 5.0

router = APIRouter(tags=["Status"])


class Brief(View):
    id: str
    name: str
    time: datetime
    level: Level
    road_state: RoadState
    closure_advised: bool
    data_state: DataState
    hazard_rate_per_year: float | None
    times_average: float | None
    pir_per_year: float | None
    trend: Literal["rising", "steady", "falling"]
    signs_on: int  # as sensed
    sign_faults: int
    exercise: bool


def brief(status: SiteStatus) -> Brief:
    return Brief(
        **{key: value for key, value in status if key in Brief.model_fields},
        closure_advised=status.road.closure_advised,
        signs_on=sum(sign.sensed == "on" for sign in status.signs),
        sign_faults=sum(sign.fault for sign in status.signs),
    )


class SiteStream:
    """Looks for changes once for all readers. Used from the event loop alone."""

    def __init__(self, service: Service, kind: str) -> None:
        self._service, self._of_routes = service, kind == "routes"
        self._statuses: dict[str, SiteStatus] = {}
        # The edition in which each site last changed, and its JSON; None once it is removed.
        self._changes: dict[str, tuple[int, str | None]] = {}
        self._looked_s = -math.inf
        self.edition = 0

    def since(self, edition: int) -> str | None:
        if time.monotonic() - self._looked_s >= POLL_S / 2:
            self._look()
        changed, removed = [], []
        for site_id, (when, text) in reversed(self._changes.items()):
            if when <= edition:
                break
            if text:
                changed.append(text)
            elif edition:
                removed.append(site_id)
        if not (changed or removed):
            return None
        return f'{{"changed":[{",".join(changed[::-1])}],"removed":{json.dumps(removed)}}}'

    def _look(self) -> None:
        self._looked_s = time.monotonic()
        self.edition += 1
        sites, before = self._service.snapshot.sites, self._statuses
        self._statuses = {
            key: each.status
            for key, each in sites.items()
            if each.status and isinstance(each.site, Route) == self._of_routes
        }
        for site_id in before.keys() - self._statuses.keys():
            self._note(site_id, None)
        for site_id, status in self._statuses.items():
            if status is not before.get(site_id):
                self._note(site_id, brief(status).model_dump_json())

    def _note(self, site_id: str, text: str | None) -> None:
        if self._changes.get(site_id, (0, None))[1] != text:
            self._changes.pop(site_id, None)  # so that the newest stay at the end
            self._changes[site_id] = self.edition, text


@router.get(
    "/api/v1/stream",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}},
)
async def stream(request: Request, service: TheService, who: StatusReader) -> Response:
    """Server-sent events. `sites` has every site in brief at first, and then those that change.

    `routes` is the same for routes. `heartbeat` comes every 5 seconds, and `signed_out` ends
    a stream whose access has ended.
    """
    streams: dict[str, SiteStream] = request.app.state.site_streams
    editions, beat_s = dict.fromkeys(streams, 0), -math.inf

    async def news() -> list[ServerSentEvent]:
        nonlocal beat_s
        events = []
        for kind, stream in streams.items():
            changes, editions[kind] = stream.since(editions[kind]), stream.edition
            events += [ServerSentEvent(changes, event=kind)] if changes else []
        if time.monotonic() - beat_s >= HEARTBEAT_S:
            beat_s = time.monotonic()
            beat = {"time": iso(service.clock()), "healthy": service.health().healthy}
            events.append(ServerSentEvent(json.dumps(beat), event="heartbeat"))
        return events

    return Stream(request, who, news)
