"""One site's page, its plots and its long-term assessment."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse

from slopewatch.api.assessments import Assessments
from slopewatch.api.console.alerts import unanswered_cards
from slopewatch.api.console.pages import CSP, page_of, render
from slopewatch.api.console.periods import LONGEST_DAYS, checked_period
from slopewatch.api.console.plots.site_plots import Subject, past_plots, present_plots
from slopewatch.api.console.site_summary import SiteSummary, summary_of
from slopewatch.api.query_queue import HEAVY
from slopewatch.api.security.access import SIGNED_IN, TheService, Viewer
from slopewatch.domain.errors import InputError
from slopewatch.domain.events import EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import DAY_S
from slopewatch.reports.qra.findings import findings
from slopewatch.reports.qra.page import assessment_html
from slopewatch.runtime.service import Service
from slopewatch.store import alerts, digests, log

# A report's scripts are inline, so it runs as a stranger: with no cookie and no way to reach us.
SANDBOXED = {
    CSP: "sandbox allow-scripts allow-downloads allow-modals; default-src 'none'; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
}
_RECENT_ENTRIES = 12
_MOST_PLACES = 4  # whose alerts a page shows; the rest are counted

Days = Annotated[int, Query(ge=1, le=LONGEST_DAYS)]

router = APIRouter(prefix="/sites/{site}")


def choices_at(request: Request, summary: SiteSummary) -> dict[str, Any]:
    """The risk of each choice, and which of them is in force."""
    if (status := summary.status) is None or summary.is_route:
        return {"choices": []}
    signs_on = status.road_state is RoadState.OPEN and status.level.rank >= Level.WARNING.rank
    return {
        "choices": request.app.state.assessments.choices(summary.site.id),
        "present_choice": "signs_on" if signs_on else status.road_state,
    }


def recent_at(service: Service, site_id: str) -> dict[str, Any]:
    """A site's or route's log, and the alerts that wait there, on its routes or at its sites."""
    topology = service.settings.topology
    with service.database.read() as db:
        unanswered = digests.unanswered_by_site(db)
        members = [site for site in topology.members(site_id) if site.id in unanswered]
        ids = [site_id, *(each.id for each in (*topology.routes_of(site_id), *members))]
        latest = partial(log.find, db, site_id=site_id, newest_first=True)
        incidents = latest(kinds=[EventKind.LEVEL_RAISED, EventKind.ROAD_CHANGED], limit=1)
        # By id, since a route's alert is also found under the sites that it names.
        cards = {
            card.alert.id: card
            for at in ids[:_MOST_PLACES]
            for card in unanswered_cards(db, service, at)
        }
        waiting = {a.id for at in ids for a in alerts.find(db, site_id=at, unacknowledged=True)}
        return {
            "cards": list(cards.values()),
            "waiting": len(waiting),
            "events": latest(limit=_RECENT_ENTRIES),
            "incident": incidents[0].seq if incidents else None,
        }


@router.get("")
def site_page(
    request: Request, service: TheService, who: Viewer, site: str, days: Days = 3
) -> Response:
    summary = summary_of(service, site)
    if summary.is_route:
        return RedirectResponse(page_of(service.settings, site))
    try:
        found = list(findings(request.app.state.assessments.long_term(site), digits=2))
        assessed = True
    except InputError as error:
        found, assessed = [f"There is no assessment: {error}."], False
    routes = service.settings.topology.routes_of(site)
    return render(
        request,
        who,
        "site.html",
        live=True,
        plotted=True,
        summary=summary,
        routes=[summary_of(service, route.id) for route in routes],
        findings=found,
        assessed=assessed,
        days=days,
        **recent_at(service, site),
        **choices_at(request, summary),
    )


@router.get("/plots", dependencies=[SIGNED_IN, HEAVY])
def site_plots(
    service: TheService,
    site: str,
    days: Days = 3,
    from_s: Annotated[int | None, Query(alias="from")] = None,
    until_s: Annotated[int | None, Query(alias="until")] = None,
) -> Response:
    subject, now_s = Subject.of(service.snapshot, site), service.clock()
    with service.database.read() as db:
        if from_s is None or until_s is None:
            plots = present_plots(db, subject, now_s - days * DAY_S, now_s)
        else:
            plots = past_plots(db, subject, *checked_period(from_s, until_s))
    return JSONResponse([plot._asdict() for plot in plots])


@router.get("/assessment", dependencies=[SIGNED_IN, HEAVY])
def site_assessment(request: Request, site: str) -> Response:
    assessments: Assessments = request.app.state.assessments
    return HTMLResponse(assessment_html(assessments.long_term(site)), headers=SANDBOXED)
