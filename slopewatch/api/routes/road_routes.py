"""A route's status, and what an operator can do to it as one."""

from fastapi import APIRouter, Depends, Request, Response

from slopewatch.api.query_queue import HEAVY
from slopewatch.api.routes import actions, status
from slopewatch.api.routes.actions import Lapsing, RoadChange, SignOverride
from slopewatch.api.routes.status import FeatureCollection, GeoJson
from slopewatch.api.security.access import SIGNED_IN, Operator, StatusReader, TheService, reads
from slopewatch.domain.status import SiteStatus
from slopewatch.riskengine.route_assessment import RouteAssessment, assess_route

router = APIRouter(prefix="/api/v1", tags=["Routes"])


def _known(route: str, service: TheService) -> str:
    return service.settings.route(route).id


@router.get("/routes", response_model=list[SiteStatus])
async def routes(request: Request, service: TheService, who: StatusReader) -> Response:
    """Every route's status. Its PIR and PLL are the sums over its `sites`."""
    return await status.statuses(request, service, service.settings.routes, bool(who))


@router.get(
    "/routes.geojson",
    response_class=GeoJson,
    response_model=FeatureCollection,
    dependencies=[Depends(reads("status"))],
)
async def routes_as_geojson(request: Request, service: TheService) -> Response:
    """A line for each route, with its status in brief. One that lies at one place is a point."""
    return await status.features(request, service, service.settings.routes)


@router.get("/routes/{route}")
def route(route: str, service: TheService, who: StatusReader) -> SiteStatus:
    """One route's level and its reasons, its summed risk, its road, its sites and its signs."""
    return status.site(_known(route, service), service, who)


@router.get("/routes/{route}/assessment", dependencies=[SIGNED_IN, HEAVY])
def route_assessment(route: str, service: TheService) -> RouteAssessment:
    """As `qra --json`: the long-term sums, and the verdict on them."""
    settings = service.settings
    return assess_route(settings.route(route), settings.topology.members(route))


@router.post("/routes/{route}/road")
def set_route_road(route: str, body: RoadChange, service: TheService, who: Operator) -> SiteStatus:
    """Close, work or reopen it with all its sites. A site's own closure stays."""
    return actions.set_road(_known(route, service), body, service, who)


@router.post("/routes/{route}/road/decline")
def decline_route_closure(
    route: str, body: Lapsing, service: TheService, who: Operator
) -> SiteStatus:
    """Decline each closure that is advised on it."""
    return actions.decline_closure(_known(route, service), body, service, who)


@router.put("/routes/{route}/signs/{sign}/override")
def override_route_sign(
    route: str, sign: str, body: SignOverride, service: TheService, who: Operator
) -> SiteStatus:
    """As for a site. A rise at any of its sites releases a sign that is held off."""
    return actions.override_sign(_known(route, service), sign, body, service, who)


@router.delete("/routes/{route}/signs/{sign}/override")
def release_route_sign(route: str, sign: str, service: TheService, who: Operator) -> SiteStatus:
    """Let a sign follow the route again."""
    return actions.release_sign(_known(route, service), sign, service, who)


@router.put("/routes/{route}/sensors/{sensor}/suspension")
def suspend_route_sensor(
    route: str, sensor: str, body: Lapsing, service: TheService, who: Operator
) -> SiteStatus:
    """Take a sensor out of service at every site that uses it."""
    return actions.suspend_sensor(_known(route, service), sensor, body, service, who)


@router.delete("/routes/{route}/sensors/{sensor}/suspension")
def restore_route_sensor(route: str, sensor: str, service: TheService, who: Operator) -> SiteStatus:
    """Put a sensor back in service."""
    return actions.restore_sensor(_known(route, service), sensor, service, who)
