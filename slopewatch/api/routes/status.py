"""What each site is doing now. Anyone may read it, less what operators wrote."""

from collections.abc import Callable, Iterable
from typing import Literal

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse

from slopewatch.api.security.access import Anyone, StatusReader, TheService, reads
from slopewatch.api.site_stream import Brief, brief
from slopewatch.domain.errors import SlopewatchError
from slopewatch.domain.status import Override, SiteStatus, View
from slopewatch.runtime.service import Health, Service

router = APIRouter(tags=["Status"])


class Point(View):
    type: Literal["Point"] = "Point"
    coordinates: tuple[float, float]  # longitude, then latitude


class LineString(View):
    type: Literal["LineString"] = "LineString"
    coordinates: list[tuple[float, float]]


class Feature(View):
    type: Literal["Feature"] = "Feature"
    id: str
    geometry: Point | LineString
    properties: Brief


class FeatureCollection(View):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Feature]


class GeoJson(JSONResponse):
    media_type = "application/geo+json"


def for_anyone(status: SiteStatus) -> SiteStatus:
    """Without names and notes, and without the signs' details, which give relays' addresses."""

    def unsigned(override: Override | None) -> Override | None:
        return override and Override(operator="", reason="", until=override.until)

    held_off = unsigned(status.road.closure_held_off)
    road = status.road.model_copy(
        update={"operator": None, "note": "", "closure_held_off": held_off}
    )
    signs = [
        sign.model_copy(update={"detail": "", "override": unsigned(sign.override)})
        if sign.detail or sign.override
        else sign
        for sign in status.signs
    ]
    return status.model_copy(update={"road": road, "signs": signs})


@router.get("/api/v1/sites", response_model=list[SiteStatus])
async def sites(request: Request, service: TheService, who: StatusReader) -> Response:
    """Every site's status."""
    return await statuses(request, service, service.settings.slopes, bool(who))


@router.get(
    "/api/v1/sites.geojson",
    response_class=GeoJson,
    response_model=FeatureCollection,
    dependencies=[Depends(reads("status"))],
)
async def sites_as_geojson(request: Request, service: TheService) -> Response:
    """A point for each site, with its status in brief (RFC 7946)."""
    return await features(request, service, service.settings.slopes)


@router.get("/api/v1/sites/{site}")
def site(site: str, service: TheService, who: StatusReader) -> SiteStatus:
    """One site's level and its reasons, its risk, its road, its sensors and its signs."""
    if _never_evaluated(service, site):
        raise SlopewatchError(f"site {site} cannot be evaluated; the service's log says why")
    status = service.status(site)
    return status if who else for_anyone(status)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"model": Health}})
async def health(service: TheService, response: Response, who: Anyone) -> Health:
    """200 only while evaluation is really running and readings can be stored; else 503."""
    health = service.health()
    response.status_code = 200 if health.healthy else 503
    if who or "health" in service.settings.deployment.http.anonymous:
        return health
    return Health(healthy=health.healthy, problems=[], faults=[])  # a supervisor holds no token


async def statuses(request: Request, service: Service, ids: Iterable[str], whole: bool) -> Response:
    form, shown = ("whole", _whole) if whole else ("anonymous", for_anyone)
    listed = await _listed(request, service, ids, form, shown)
    return Response(listed, media_type="application/json")


async def features(request: Request, service: Service, ids: Iterable[str]) -> Response:
    settings = service.settings

    def feature(status: SiteStatus) -> Feature:
        line = settings.topology.line(status.id) if status.id in settings.routes else ()
        point = Point(coordinates=settings.site(status.id).position)
        geometry = LineString(coordinates=list(line)) if line else point
        return Feature(id=status.id, geometry=geometry, properties=brief(status))

    listed = await _listed(request, service, ids, "feature", feature)
    collection = b'{"type":"FeatureCollection","features":%b}' % listed
    return Response(collection, media_type=GeoJson.media_type)


def _whole(status: SiteStatus) -> SiteStatus:
    return status


def _never_evaluated(service: Service, site_id: str) -> bool:
    site = service.snapshot.site(site_id)
    return site.failing and site.status is None


async def _listed(
    request: Request,
    service: Service,
    ids: Iterable[str],
    form: str,
    shown: Callable[[SiteStatus], View],
) -> bytes:
    """A JSON list, in which only the sites that have changed are written afresh."""
    state = request.app.state

    def each_site() -> Iterable[bytes]:
        kept: dict[str, tuple[SiteStatus, bytes]] = state.site_json.setdefault(form, {})
        running = service.snapshot.sites  # a reload may be under way
        for site_id in (each for each in ids if each in running):
            if _never_evaluated(service, site_id):
                continue  # /healthz names it; the other sites must still be seen
            status = service.status(site_id)
            if site_id not in kept or kept[site_id][0] is not status:
                kept[site_id] = status, shown(status).model_dump_json().encode()
            yield kept[site_id][1]

    return bytes(await state.status_queue.run(lambda: b"[%b]" % b",".join(each_site())))
