"""Alerts: the open ones, with what to do about each, and answering them."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Query, Request, Response

from slopewatch.alerts.notifications.advice import fault_advice
from slopewatch.api.console.confirming import Form, carry_out, end_time_s
from slopewatch.api.console.pages import PageNumber, page_of, render
from slopewatch.api.console.site_summary import summary_of, to_close
from slopewatch.api.security.access import Operator, Principal, TheService, Viewer
from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.errors import RefusedError
from slopewatch.domain.states import RoadState
from slopewatch.runtime.service import Service
from slopewatch.store import alerts, digests, log
from slopewatch.store.database import Connection

ALERTS_ON_A_PAGE = 50
_MOST_ABOVE_THE_SITES = 4

_HEADLINES = {
    AlertKind.CLOSURE: "the road was closed",
    AlertKind.LANDSLIDE: "landslide reported",
    AlertKind.FIELD_CHECK: "field check needed",
    AlertKind.MISSED_EXCEEDANCE: "a limit was passed unseen",
    AlertKind.BLIND: "no usable data",
    AlertKind.SENSOR: "sensor fault",
    AlertKind.SIGN: "sign fault",
    AlertKind.SERVICE: "service fault",
    AlertKind.DELIVERY: "message not delivered",
}

Answer = Literal["acknowledge", "shelve"]
Ids = Annotated[list[int], Query(alias="alert", min_length=1, max_length=ALERTS_ON_A_PAGE)]
Back = Literal["", "alerts", "site"]

router = APIRouter()


class Card(NamedTuple):
    alert: StoredAlert
    headline: str
    why: str
    advice: list[str]
    to_close: Sequence[str] = ()  # the sites or the route at which closing is advised


def card(db: Connection, service: Service, alert: StoredAlert) -> Card:
    site_id = alert.site or ""
    summary = summary_of(service, site_id) if site_id in service.settings.sites else None
    if alert.kind is not AlertKind.LEVEL:
        opening = log.get(db, alert.id)
        advice = fault_advice([opening] if opening else [], summary.status if summary else None)
        return Card(alert, _HEADLINES[alert.kind], alert.summary, advice)
    if alert.closed or summary is None or (status := summary.status) is None:
        return Card(alert, f"was at {alert.level} level", alert.summary, [])
    headline = f"at {status.level} level"
    if status.road.closure_advised:
        headline = "closing the road is advised"
    elif summary.cut:
        headline = "closed to through traffic"
    elif status.road_state is RoadState.CLOSED:
        headline = "the road is closed"
    why = f"{alert.summary}. {summary.why_in_full}" if alert.sites else summary.why_in_full
    return Card(alert, headline, why, summary.advice, to_close(service, summary))


def unanswered_cards(db: Connection, service: Service, site_id: str | None = None) -> list[Card]:
    pressing = digests.pressing_alerts(db, site_id, _MOST_ABOVE_THE_SITES)
    return [card(db, service, each) for each in pressing if not each.answered]


@router.get("/alerts")
def open_alerts(
    request: Request, service: TheService, who: Viewer, page: PageNumber = 1
) -> Response:
    with service.database.read() as db:
        found = digests.pressing_alerts(db, None, ALERTS_ON_A_PAGE, (page - 1) * ALERTS_ON_A_PAGE)
        count = alerts.count(db)
        return render(
            request,
            who,
            "alerts.html",
            live=True,
            cards=[card(db, service, alert) for alert in found],
            open_alerts=count,
            waiting=alerts.count(db, unacknowledged=True),
            page_number=page,
            more=count > page * ALERTS_ON_A_PAGE,
        )


@router.get("/alerts/{answer}")
def ask_to_answer(
    request: Request, who: Operator, answer: Answer, ids: Ids, back: Back = ""
) -> Response:
    return _ask(request, who, answer, ids, back, {})


@router.post("/alerts/{answer}")
def give_answer(
    request: Request,
    service: TheService,
    who: Operator,
    form: Form,
    answer: Answer,
    ids: Ids,
    back: Back = "",
) -> Response:
    def act() -> None:
        """One that has closed, or that a colleague has answered, holds up none of the rest."""
        operations, note, refusals = service.operations, form.get("note", ""), []
        for alert_id in ids:
            try:
                if answer == "acknowledge":
                    operations.acknowledge(alert_id, who.name, note)
                else:
                    operations.shelve(alert_id, who.name, note, end_time_s(form, service.clock()))
            except RefusedError as refusal:
                refusals.append(refusal)
        if len(refusals) == len(ids):
            raise refusals[0]

    with service.database.read() as db:
        known = [alerts.get(db, alert_id) for alert_id in ids]  # all, before any is answered
    address = _address(service, back, known[0])
    return carry_out(
        act, address, lambda *refusal: _ask(request, who, answer, ids, back, form, *refusal)
    )


def _ask(
    request: Request,
    who: Principal,
    answer: Answer,
    ids: list[int],
    back: Back,
    form: dict[str, str],
    error: str = "",
    status_code: int = 200,
) -> Response:
    service: Service = request.app.state.service
    with service.database.read() as db:
        cards = [card(db, service, alerts.get(db, alert_id)) for alert_id in dict.fromkeys(ids)]
    return render(
        request,
        who,
        f"actions/{answer}.html",
        live=True,
        status_code=status_code,
        cards=cards,
        form=form,
        error=error,
        back=_address(service, back, cards[0].alert),
        longest_hours=service.settings.deployment.notifications.max_shelf_hours,
    )


def _address(service: Service, back: Back, alert: StoredAlert) -> str:
    if back == "site":
        return page_of(service.settings, alert.site) if alert.site else "/"
    return f"/{back}"
