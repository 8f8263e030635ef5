"""The public feeds, each cached until a level or a road changes, and for 30 s at most."""

import hashlib
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from slopewatch.alerts.feeds import builder
from slopewatch.api.routes.status import GeoJson
from slopewatch.api.security.access import TheService, reads
from slopewatch.domain.events import EventKind
from slopewatch.runtime.service import Service
from slopewatch.settings.deployment import Settings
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

OneRoute = Annotated[str | None, Query(description="Only the route with this id.")]


class Atom(Response):
    media_type = "application/atom+xml"


class Cap(Response):
    media_type = "application/cap+xml"


class Xml(Response):
    media_type = "application/xml"


@router.head("/cap.atom", include_in_schema=False)
@router.get("/cap.atom", response_class=Atom)
async def cap_feed(request: Request, service: TheService, route: OneRoute = None) -> Response:
    """An Atom feed that links to the current CAP 1.2 message of each route, or site on none."""

    def build(db: Connection, settings: Settings, now_s: float, route_id: str | None) -> bytes:
        return builder.cap_atom(db, settings, _BASE_URL, now_s, route_id)

    feed = await _cached(request, service, build, route)
    base_url = f"{request.url.scheme}://{request.url.netloc}"
    return _with_etag(request, Atom(feed.replace(_BASE_URL.encode(), base_url.encode())))


@router.get("/cap/{identifier}.xml", response_class=Cap)
async def cap_message(identifier: str, request: Request, service: TheService) -> Response:
    """One CAP 1.2 message, current or superseded."""

    def build() -> bytes:
        with service.database.read() as db:
            return builder.cap_alert(db, _settings(service), identifier, service.clock())

    return _with_etag(request, Cap(await request.app.state.feed_queue.run(build)))


@router.head("/datex2.xml", include_in_schema=False)
@router.get("/datex2.xml", response_class=Xml)
async def datex_feed(request: Request, service: TheService, route: OneRoute = None) -> Response:
    """DATEX II v3 situations: all that is in force."""
    return _with_etag(request, Xml(await _cached(request, service, builder.datex, route)))


@router.head("/cifs.json", include_in_schema=False)
@router.get("/cifs.json", response_model=dict[str, list[dict[str, dict[str, str]]]])
async def cifs_feed(request: Request, service: TheService, route: OneRoute = None) -> Response:
    """Closures and warnings for navigation apps, in Waze's CIFS. It is empty in an exercise."""
    feed = await _cached(request, service, builder.cifs, route)
    return _with_etag(request, Response(feed, media_type="application/json"))


@router.head("/stretches.geojson", include_in_schema=False)
@router.get("/stretches.geojson", response_class=GeoJson, response_model=dict[str, object])
async def geojson_feed(request: Request, service: TheService, route: OneRoute = None) -> Response:
    """A line for each stretch of road that has a warning or a restriction (RFC 7946)."""
    feed = await _cached(request, service, builder.geojson, route)
    return _with_etag(request, Response(feed, media_type=GeoJson.media_type))


async def _cached(
    request: Request,
    service: Service,
    build: Callable[[Connection, Settings, float, str | None], bytes],
    route_id: str | None,
) -> bytes:
    feeds, key = request.app.state.feeds, (request.url.path, route_id)

    def latest() -> bytes:
        with service.database.read() as db:
            version = pages.last_logged(db, _INVALIDATING_EVENTS), service.clock() // _FRESH_S
            if key not in feeds or feeds[key][0] != version:
                feeds[key] = version, build(db, _settings(service), service.clock(), route_id)
        return bytes(feeds[key][1])

    return bytes(await request.app.state.feed_queue.run(latest))


def _settings(service: Service) -> Settings:
    """Those of the decision loop, which has them before it logs their routes."""
    return service.snapshot.setup.settings


def _with_etag(request: Request, response: Response) -> Response:
    tag = f'"{hashlib.sha256(response.body).hexdigest()[:32]}"'
    if tag in request.headers.get("if-none-match", ""):
        response = Response(status_code=304)
    response.headers.update({"ETag": tag, "Cache-Control": "no-cache"})
    return response
