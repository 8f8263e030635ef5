"""Routes that list alerts, deliveries of messages and quarantined input."""

from datetime import datetime

from fastapi import APIRouter

from slopewatch.api.query_queue import HEAVY
from slopewatch.api.routes.history import check_site
from slopewatch.api.schemas import Cursor, Limit, Number, Page, SiteFilter, page
from slopewatch.api.security.access import SIGNED_IN, TheService
from slopewatch.domain.alerts import Acknowledgement, AlertKind, Delivery, DeliveryState, Topic
from slopewatch.domain.states import Level
from slopewatch.domain.status import Override, View
from slopewatch.store import alerts, outbox, quarantine

router = APIRouter(prefix="/api/v1", tags=["Alerts"], dependencies=[SIGNED_IN])


# The public fields of `domain.alerts.StoredAlert`, whose others must stay free to change.
class Alert(View):
    """Something that a person should know of, until its cause ends."""

    id: int
    kind: AlertKind
    site: str | None
    subject: str
    topics: list[Topic]
    level: Level
    summary: str
    opened: datetime
    closed: datetime | None
    acknowledged: Acknowledgement | None
    shelved: Override | None
    escalations: int
    covered_by: int | None  # the id of an outage alert that was sent in place of this one
    sites: dict[str, Level]  # of a route's alert: those that it stands for, in driving order


@router.get("/alerts", name="alerts")
def list_alerts(
    service: TheService,
    site: SiteFilter = None,
    unacknowledged: bool = False,
    include_closed: bool = False,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Page[Alert]:
    """Open alerts, newest first. `unacknowledged` leaves out the shelved too.

    Those of a site include its routes' alerts that name it.
    """
    check_site(service, site)
    with service.database.read() as db:
        found = alerts.find(
            db,
            site_id=site,
            include_closed=include_closed,
            unacknowledged=unacknowledged,
            before_id=cursor,
            limit=limit + 1,
        )
    return page([Alert(**dict(each)) for each in found], limit, lambda alert: alert.id)


@router.get("/alerts/{alert}", name="alert")
def one_alert(alert: Number, service: TheService) -> Alert:
    """One alert, open or closed. Its `id` is the `seq` of the log entry that opened it."""
    with service.database.read() as db:
        return Alert(**dict(alerts.get(db, alert)))


@router.get("/deliveries", dependencies=[HEAVY])
def deliveries(
    service: TheService,
    state: DeliveryState | None = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Page[Delivery]:
    """Messages to channels, newest first. `state=failed` gives those that never arrived."""
    with service.database.read() as db:
        found = outbox.find(db, state=state, before_id=cursor, limit=limit + 1)
    return page(found, limit, lambda delivery: delivery.id)


@router.get("/quarantine", name="quarantine", dependencies=[HEAVY])
def list_quarantine(
    service: TheService, site: SiteFilter = None, cursor: Cursor = None, limit: Limit = 100
) -> Page[quarantine.Quarantined]:
    """Messages that could not become readings, with the reason, newest first."""
    check_site(service, site)
    with service.database.read() as db:
        found = quarantine.listing(db, site, cursor, limit + 1)
    return page(found, limit, lambda entry: entry.id)
