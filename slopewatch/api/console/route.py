"""One route's page: its own state and devices, and its sites in driving order."""

from fastapi import APIRouter, Request, Response

from slopewatch.api.console.pages import PageNumber, one_page, render
from slopewatch.api.console.site import Days, recent_at
from slopewatch.api.console.site_summary import members_of, summary_of, to_close
from slopewatch.api.security.access import TheService, Viewer

SITES_ON_A_PAGE = 100

router = APIRouter()


@router.get("/routes/{route}")
def route_page(
    request: Request,
    service: TheService,
    who: Viewer,
    route: str,
    days: Days = 3,
    page: PageNumber = 1,
) -> Response:
    summary = summary_of(service, service.settings.route(route).id)
    members = members_of(service, route)
    rows, pager = one_page(members, page, SITES_ON_A_PAGE)
    return render(
        request,
        who,
        "route.html",
        live=True,
        plotted=True,
        mapped=True,
        summary=summary,
        members=members,
        to_close=to_close(service, summary),
        rows=rows,
        # From the same statuses as the rows, so that the shares add up.
        summed_pir=sum(each.status.pir_per_year or 0 for each in members if each.status),
        choices=[],
        days=days,
        **pager,
        **recent_at(service, route),
    )
