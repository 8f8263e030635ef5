"""What an operator can do at a site or a route. Each action has a page that asks first."""

from dataclasses import replace
from typing import Literal

from fastapi import APIRouter, Request, Response

from slopewatch.api.console.confirming import Form, carry_out, end_time_s
from slopewatch.api.console.pages import page_of, render
from slopewatch.api.console.site import choices_at
from slopewatch.api.console.site_summary import SiteSummary, members_of, summary_of
from slopewatch.api.security.access import Operator, Principal, TheService
from slopewatch.decision import actions
from slopewatch.domain.errors import InputError, NotFoundError, RefusedError
from slopewatch.domain.events import EventKind
from slopewatch.domain.states import Level, RoadState, SensorState
from slopewatch.runtime.service import Service
from slopewatch.store import log

# Whoever eases a restriction must have seen every one of these.
_NEWS = (
    EventKind.LEVEL_RAISED,
    EventKind.ROAD_CHANGED,
    EventKind.LANDSLIDE_REPORTED,
    EventKind.FIELD_CHECK_REQUESTED,
)
_EASING = ("restrict", "reopen", "decline", "inspected", "override")
_SUBJECTS = {"override": "sign", "release": "sign", "suspend": "sensor", "restore": "sensor"}

Name = Literal[
    "close", "restrict", "reopen", "decline", "inspected", "landslide",
    "override", "release", "suspend", "restore",
]  # fmt: skip

router = APIRouter(prefix="/sites/{site}/actions/{action}")


@router.get("")
def ask_to_act(request: Request, who: Operator, site: str, action: Name) -> Response:
    return _ask(request, who, site, action, {})


@router.post("")
def act(
    request: Request, service: TheService, who: Operator, form: Form, site: str, action: Name
) -> Response:
    subject = request.query_params.get(_SUBJECTS.get(action, ""), "")
    service.settings.site(site)

    def obey() -> None:
        if action in _EASING and form.get("seen") != _last_news(service, site):
            raise RefusedError(
                "nothing was done, because the level or the road changed while you were writing. "
                "Read the present state above, then confirm again"
            )
        service.operations.act(site, _action(service, site, action, who.name, subject, form))

    back = _back(service, site, action)
    return carry_out(obey, back, lambda *refusal: _ask(request, who, site, action, form, *refusal))


def _action(
    service: Service, site_id: str, name: Name, operator: str, subject: str, form: dict[str, str]
) -> actions.Action:
    """What a filled-in form asks for. `subject` is its sign or sensor."""
    note, ticks = form.get("note", ""), ("diversion" in form, "accept_risk" in form)

    def chosen(*allowed: str) -> str:
        if (state := form.get("state", "")) not in allowed:
            raise InputError(f"choose one of: {', '.join(allowed).replace('_', ' ')}")
        return state

    match name:
        case "close":
            return actions.SetRoad(operator, RoadState.CLOSED, note, *ticks)
        case "restrict" if service.snapshot.site(site_id).state.road.state is RoadState.CLOSED:
            raise RefusedError("the road is closed; reopen it, with an inspection note")
        case "restrict" | "reopen":
            state = chosen(*["open"] * (name == "reopen"), "single_lane", "convoy")
            return actions.SetRoad(operator, RoadState(state), note, *ticks)
        case "decline":
            return actions.DeclineClosure(operator, note, end_time_s(form, service.clock()))
        case "inspected":
            return actions.RecordInspection(operator, note)
        case "landslide":
            return actions.ReportLandslide(operator, note, form.get("time") or None)
        case "override":
            on, until_s = chosen("on", "off") == "on", end_time_s(form, service.clock())
            return actions.OverrideSign(operator, subject, "on" if on else "off", note, until_s)
        case "release":
            return actions.ReleaseSign(operator, subject)
        case "suspend":
            return actions.SuspendSensor(operator, subject, note, end_time_s(form, service.clock()))
        case _:
            return actions.RestoreSensor(operator, subject)


def _ask(
    request: Request,
    who: Principal,
    site_id: str,
    action: Name,
    form: dict[str, str],
    error: str = "",
    status_code: int = 200,
) -> Response:
    service: Service = request.app.state.service
    topology = service.settings.topology
    seen = _last_news(service, site_id) if action in _EASING else ""
    summary = summary_of(service, site_id)
    status = summary.status or service.status(site_id)
    details = choices_at(request, summary) if action == "restrict" else {}
    if kind := _SUBJECTS.get(action):
        known = {each.id: each for each in getattr(status, f"{kind}s")}
        if (name := request.query_params.get(kind, "")) not in known:
            raise NotFoundError(f"{summary.site.name} has no {kind} {name[:64]!r}")
        details[kind] = known[name]
        if kind == "sensor":
            readers = topology.readers(*summary.site.sensor_key(name))
            details["readers"] = [summary_of(service, each.site_id) for each in readers]
            details["left_blind"] = [
                reader.site.name
                for reader, key in zip(details["readers"], readers, strict=True)
                if not _has_another(reader, key.sensor_id)
            ]
    return render(
        request,
        who,
        f"actions/{action}.html",
        live=True,
        status_code=status_code,
        summary=replace(summary, status=status),
        site=summary.site,
        status=status,
        members=members_of(service, site_id),
        routes=[summary_of(service, each.id) for each in topology.routes_of(site_id)],
        high=status.level.rank >= Level.WARNING.rank,
        seen=seen,
        form=form,
        error=error,
        back=_back(service, site_id, action),
        **details,
    )


def _has_another(summary: SiteSummary, sensor_id: str) -> bool:
    """Whether another sensor of the same kind is working there."""
    kind = summary.site.sensor(sensor_id).kind
    return any(
        each.kind == kind and each.id != sensor_id and each.state is SensorState.OK
        for each in (summary.status.sensors if summary.status else ())
    )


def _last_news(service: Service, site_id: str) -> str:
    with service.database.read() as db:
        found = log.find(db, site_id=site_id, kinds=_NEWS, newest_first=True, limit=1)
    return str(found[0].seq if found else 0)


def _back(service: Service, site_id: str, action: Name) -> str:
    part = f"#{_SUBJECTS[action]}s" if action in _SUBJECTS else ""
    return page_of(service.settings, site_id) + part
