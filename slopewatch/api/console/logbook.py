"""The log, one entry with the inputs behind it, and the report of an incident or a shift."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from slopewatch.api.console.alerts import card
from slopewatch.api.console.pages import LARGEST_SEQ, Search, home_zone, render
from slopewatch.api.console.periods import SHIFT_S, checked_period, incident_period
from slopewatch.api.console.site_summary import SiteSummary
from slopewatch.api.query_queue import HEAVY
from slopewatch.api.routes.history import find_entry
from slopewatch.api.security.access import SIGNED_IN, TheService, Viewer
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import MINUTE_S, parse_instant
from slopewatch.settings.site import Site
from slopewatch.store import alerts, digests, log
from slopewatch.store.database import Connection

ENTRIES_ON_A_PAGE = 100
MOST_IN_A_REPORT = 1000
_MOST_ALERTS_IN_A_REPORT = 30
_FEW_SITES = 20  # with more sites than this, a report leaves out the quiet ones

Seq = Annotated[int | None, Query(ge=1, le=LARGEST_SEQ)]

router = APIRouter()


@router.get("/log")
def log_page(
    request: Request, service: TheService, who: Viewer, site: Search = "", before: Seq = None
) -> Response:
    with service.database.read() as db:
        events = log.find(
            db,
            site_id=service.settings.site(site).id if site else None,
            before_seq=before,
            newest_first=True,
            limit=ENTRIES_ON_A_PAGE + 1,
        )
    return render(
        request,
        who,
        "log.html",
        live=True,
        events=events[:ENTRIES_ON_A_PAGE],
        more=len(events) > ENTRIES_ON_A_PAGE,
        sites=service.settings.sites.values(),
        site_id=site,
    )


@router.get("/log/{seq}")
def decision_page(
    request: Request,
    service: TheService,
    who: Viewer,
    seq: Annotated[int, Path(ge=1, le=LARGEST_SEQ)],
) -> Response:
    with service.database.read() as db:
        event = find_entry(db, seq)
    summary = event.status and SiteSummary(
        service.settings.sites.get(event.status.id) or _placeholder_site(event.status.id),
        event.status,
        stalled=False,
        now_s=event.time_s,
    )
    return render(request, who, "decision.html", event=event, summary=summary)


@router.get("/report", dependencies=[SIGNED_IN, HEAVY])
def report_page(
    request: Request,
    service: TheService,
    who: Viewer,
    site: Search = "",
    start: Annotated[str, Query(alias="from", max_length=40)] = "",
    until: Annotated[str, Query(max_length=40)] = "",
    incident: Seq = None,
) -> Response:
    settings, now_s = service.settings, service.clock()
    with service.database.read() as db:
        event = find_entry(db, incident) if incident else None
        if event and not (site := event.site_id or ""):
            raise InputError(f"log entry {incident} concerns no site, so it has no incident")
        chosen = settings.site(site) if site else None
        zone = chosen.zone if chosen else home_zone(settings)
        until_s = parse_instant(until, zone) if until else now_s
        from_s = parse_instant(start, zone) if start else until_s - SHIFT_S
        if event:
            from_s, until_s = incident_period(db, event, now_s)
        from_s, until_s = checked_period(from_s // MINUTE_S * MINUTE_S, until_s)
        # The report shows times to the minute, so include the whole of its last minute.
        span_s = from_s, (until_s // MINUTE_S + 1) * MINUTE_S
        events = log.find(
            db,
            site_id=site or None,
            from_s=span_s[0],
            until_s=span_s[1],
            limit=MOST_IN_A_REPORT + 1,
        )
        sites = [chosen] if chosen else list(settings.sites.values())
        worst = _peak_by_site(db, sites, span_s)
        listed = {each.id for each, _ in worst}
        kind = "Incident report" if event else "Shift report"
        pressing = digests.pressing_alerts(db, site or None, _MOST_ALERTS_IN_A_REPORT)
        return render(
            request,
            who,
            "report.html",
            plotted=bool(chosen),
            title=f"{kind}: {chosen.name}" if chosen else kind,
            site=chosen,
            sites=settings.sites.values(),
            zone=zone,
            from_s=from_s,
            until_s=until_s,
            worst=worst,
            quiet=len(({each.id for each in sites} - listed) & settings.slopes.keys()),
            events=events[:MOST_IN_A_REPORT],
            cut=len(events) > MOST_IN_A_REPORT,
            cards=[card(db, service, alert) for alert in pressing],
            open_alerts=alerts.count(db, site_id=site or None),
        )


def _placeholder_site(site_id: str) -> Site:
    """A stand-in for a site whose file has been removed, so that its log entries still open."""
    return Site.model_validate(
        {"id": site_id, "name": site_id, "latitude_deg": 0, "longitude_deg": 0, "risk": {}}
    )


def _peak_by_site(
    db: Connection, sites: list[Site], span_s: tuple[float, float]
) -> list[tuple[Site, digests.EvaluationPeak | None]]:
    """Each site's peak in the period, highest level first; None if it was not evaluated."""
    found = [(site, next(iter(digests.peaks(db, site.id, *span_s, 1)), None)) for site in sites]
    found.sort(key=lambda pair: (-pair[1].level.rank if pair[1] else 1, pair[0].name))
    return [
        (site, peak)
        for site, peak in found
        if len(sites) <= _FEW_SITES or not peak or peak.level.rank or peak.restricted or peak.blind
    ]
