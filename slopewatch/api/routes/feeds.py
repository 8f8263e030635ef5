"""The public feeds, each cached until a level or a road changes, and for 30 s at most."""

import hashlib
from collections.abc import Callable

from fastapi import APIRouter, Depends, Request, Response

from slopewatch.alerts.feeds import builder
from slopewatch.api.security.access import TheService, reads
from slopewatch.domain.events import EventKind
from slopewatch.runtime.service import Service
from slopewatch.store import pages
from slopewatch.store.database import Connection

router = APIRouter(prefix="/feeds", tags=["Public feeds"], dependencies=[Depends(reads("feeds"))])

_FRESH_S = 30.0
_INVALIDATING_EVENTS = (
    EventKind.LEVEL_RAISED,
    EventKind.LEVEL_LOWERED,
    EventKind.ROAD_CHANGED,
    EventKind.LANDSLIDE_REPORTED,
    EventKind.SETTINGS_LOADED,
)
# A placeholder in the cached feed. Each reply swaps in the address that its own reader used, so
# that one reader's Host header never reaches another.
_BASE_URL = "http://base.invalid"


class Atom(Response):
    media_type = "application/atom+xml"


class Cap(Response):
    media_type = "application/cap+xml"


class Xml(Response):
    media_type = "application/xml"


@router.head("/cap.atom", include_in_schema=False)
@router.get("/cap.atom", response_class=Atom)
async def cap_feed(request: Request, service: TheService) -> Response:
    """An Atom feed that links to each site's current CAP 1.2 message."""
    feed = await _cached(
        request,
        service,
        lambda db: builder.cap_atom(db, service.settings, _BASE_URL, service.clock()),
    )
    base_url = f"{request.url.scheme}://{request.url.netloc}"
    return _with_etag(request, Atom(feed.replace(_BASE_URL.encode(), base_url.encode())))


@router.get("/cap/{identifier}.xml", response_class=Cap)
async def cap_message(identifier: str, request: Request, service: TheService) -> Response:
    """One CAP 1.2 message, current or superseded."""

    def build() -> bytes:
        with service.database.read() as db:
            return builder.cap_alert(db, service.settings, identifier, service.clock())

    return _with_etag(request, Cap(await request.app.state.feed_queue.run(build)))


@router.head("/datex2.xml", include_in_schema=False)
@router.get("/datex2.xml", response_class=Xml)
async def datex_feed(request: Request, service: TheService) -> Response:
    """DATEX II v3 situations: all that is in force."""
    feed = await _cached(
        request, service, lambda db: builder.datex(db, service.settings, service.clock())
    )
    return _with_etag(request, Xml(feed))


async def _cached(
    request: Request, service: Service, build: Callable[[Connection], bytes]
) -> bytes:
    state, path = request.app.state, request.url.path

    def latest() -> bytes:
        with service.database.read() as db:
            version = pages.last_logged(db, _INVALIDATING_EVENTS), service.clock() // _FRESH_S
            if path not in state.feeds or state.feeds[path][0] != version:
                state.feeds[path] = version, build(db)
        return bytes(state.feeds[path][1])

    return bytes(await state.feed_queue.run(latest))


def _with_etag(request: Request, response: Response) -> Response:
    tag = f'"{hashlib.sha256(response.body).hexdigest()[:32]}"'
    if tag in request.headers.get("if-none-match", ""):
        response = Response(status_code=304)
    response.headers.update({"ETag": tag, "Cache-Control": "no-cache"})
    return response
