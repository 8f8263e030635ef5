"""What has happened: evaluations, readings, the log, and exports of them."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from slopewatch.admin import audit
from slopewatch.api.query_queue import HEAVY
from slopewatch.api.schemas import (
    AnyPeriod,
    Cursor,
    Limit,
    Number,
    Page,
    SiteFilter,
    Span,
    page,
)
from slopewatch.api.security.access import SIGNED_IN, TheService
from slopewatch.domain.alerts import LogEntry
from slopewatch.domain.errors import NotFoundError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import DataState, Level, RoadState
from slopewatch.domain.status import View
from slopewatch.domain.times import to_datetime
from slopewatch.runtime.service import Service
from slopewatch.store import log, pages, state
from slopewatch.store.database import Connection

router = APIRouter(prefix="/api/v1", tags=["History"], dependencies=[SIGNED_IN])

Rows = Annotated[int, Query(ge=1, le=5000)]
Kinds = Annotated[
    list[EventKind] | None, Query(max_length=len(EventKind), description="Repeatable.")
]


class Evaluation(View):
    seq: int
    time: datetime
    level: Level
    data_state: DataState
    road_state: RoadState
    rain_24h_mm: float | None
    hazard_rate_per_year: float | None
    pir_per_trip: float | None
    pir_per_year: float | None


class StoredReading(View):
    time: datetime
    value: float


class Download(StreamingResponse):
    media_type = "text/csv"


@router.get("/sites/{site}/evaluations", dependencies=[HEAVY])
def evaluations(
    site: str, service: TheService, span: Span, cursor: Cursor = None, limit: Rows = 1000
) -> Page[Evaluation]:
    """Hazard rate, risk and level, oldest first. By default the last 7 days; 366 at most."""
    service.settings.site(site)
    with service.database.read() as db:
        rows = pages.evaluations(db, site, span, cursor, limit + 1)
    found = [Evaluation(time=to_datetime(row.time_s), **row._asdict()) for row in rows]
    return page(found, limit, lambda row: row.seq)


@router.get("/sites/{site}/sensors/{sensor}/readings", dependencies=[HEAVY])
def readings(
    site: str,
    sensor: str,
    service: TheService,
    span: Span,
    cursor: Cursor = None,
    limit: Rows = 1000,
) -> Page[StoredReading]:
    """As the sensor sent them, oldest first. By default the last 7 days; 366 at most."""
    key = service.settings.site(site).sensor_key(sensor)
    with service.database.read() as db:
        rows = pages.readings(db, *key, span, cursor, limit + 1)
    found = [StoredReading(time=to_datetime(time_s), value=value) for time_s, value in rows]
    return page(found, limit, lambda row: round(row.time.timestamp() * 1000))


@router.get("/log", dependencies=[HEAVY])
def log_entries(
    service: TheService,
    period: AnyPeriod,
    site: SiteFilter = None,
    kind: Kinds = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Page[LogEntry]:
    """Decisions, faults and what people did, newest first."""
    check_site(service, site)
    with service.database.read() as db:
        events = log.find(
            db,
            site_id=site,
            kinds=kind or (),
            before_seq=cursor,
            newest_first=True,
            limit=limit + 1,
            **period._asdict(),
        )
    return page([LogEntry.of(event) for event in events], limit, lambda entry: entry.seq)


@router.get("/log/{seq}")
def log_entry(seq: Number, service: TheService) -> audit.AuditEntry:
    """One entry, with the site's whole status at that moment: the inputs behind a decision."""
    with service.database.read() as db:
        return audit.entry(find_entry(db, seq))


@router.get("/settings/{version}", response_model=dict[str, object])
def settings_version(version: str, service: TheService) -> Response:
    """Every value of a site's settings, by the `settings_version` of a status or a decision."""
    with service.database.read() as db:
        values = state.get(db, "settings", version)
    if values is None:
        raise NotFoundError(f"there is no settings version {version[:40]!r}")
    return Response(values, media_type="application/json")


def _trail(
    service: TheService, period: AnyPeriod, site: SiteFilter = None, kind: Kinds = None
) -> Iterator[Event]:
    check_site(service, site)
    return audit.trail(service.database, site_id=site, kinds=kind or (), **period._asdict())


Trail = Annotated[Iterator[Event], Depends(_trail)]


@router.get("/audit.csv", dependencies=[HEAVY], response_class=Download)
def audit_as_csv(request: Request, events: Trail) -> Response:
    """The log as a file for a spreadsheet, oldest first."""
    return _download(request, audit.as_csv(events), "audit.csv")


@router.get("/audit.json", dependencies=[HEAVY], response_model=list[audit.AuditEntry])
def audit_as_json(request: Request, events: Trail) -> Response:
    """The log as a file, oldest first, with the site's status at each entry."""
    return _download(request, audit.as_json(events), "audit.json", "application/json")


@router.get("/sites/{site}/landslides.csv", dependencies=[HEAVY], response_class=Download)
def reported_landslides(site: str, request: Request, service: TheService) -> Response:
    """An events file for `calibrate` and `replay`. Dates are in the site's time zone."""
    zone = service.settings.site(site).zone
    reports = audit.trail(service.database, site_id=site, kinds=[EventKind.LANDSLIDE_REPORTED])
    return _download(request, audit.as_event_list(reports, zone), f"{site}-landslides.csv")


def find_entry(db: Connection, seq: int) -> Event:
    if (event := log.get(db, seq)) is None:
        raise NotFoundError(f"there is no log entry {seq}")
    return event


def check_site(service: Service, site_id: str | None) -> None:
    """Refuse a site that is in neither the settings nor the log, or it would just look quiet."""
    if site_id is not None and site_id not in service.settings.sites:
        with service.database.read() as db:
            if not log.find(db, site_id=site_id, limit=1):
                service.settings.site(site_id)


def _download(
    request: Request, pieces: Iterator[str], name: str, kind: str | None = None
) -> Response:
    # Start reading before the reply begins, so that a store fault is a 503 and not a short file.
    start = [next(pieces), next(pieces, "")]
    mark = [] if kind else ["\ufeff"]  # Excel needs a byte-order mark to read a CSV as UTF-8
    body = request.app.state.query_queue.stream(chain(mark, start, pieces))
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Download(body, headers=headers, media_type=kind)
