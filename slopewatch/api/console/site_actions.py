"""What an operator can do at a site. Each action has a page that asks, and a form that does it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

from fastapi import APIRouter, Request, Response

from slopewatch.api.console.confirming import Form, carry_out, end_time_s
from slopewatch.api.console.pages import render
from slopewatch.api.console.site import choices_at
from slopewatch.api.console.site_summary import summary_of
from slopewatch.api.security.access import Operator, Principal, TheService
from slopewatch.domain.errors import InputError, NotFoundError, RefusedError
from slopewatch.domain.events import EventKind
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import parse_instant
from slopewatch.runtime.service import Service
from slopewatch.settings.site import Site
from slopewatch.store import log

# Whoever eases a restriction must have seen every one of these.
_NEWS = (EventKind.LEVEL_RAISED, EventKind.ROAD_CHANGED, EventKind.LANDSLIDE_REPORTED)
_EASING = ("restrict", "reopen", "decline", "override")
_SUBJECTS = {"override": "sign", "release": "sign", "suspend": "sensor", "restore": "sensor"}

Name = Literal[
    "close", "restrict", "reopen", "decline", "landslide",
    "override", "release", "suspend", "restore",
]  # fmt: skip

router = APIRouter(prefix="/sites/{site}/actions/{action}")


class Order(NamedTuple):
    """A filled-in form, and the methods that carry out each action."""

    service: Service
    site: Site
    operator: str
    subject: str  # the sign or sensor
    form: dict[str, str]

    def close(self) -> None:
        self._set_road(RoadState.CLOSED)

    def restrict(self) -> None:
        if (status := summary_of(self.service, self.site.id).status) and (
            status.road_state is RoadState.CLOSED
        ):
            raise RefusedError("the road is closed; reopen it, with an inspection note")
        self._set_road(RoadState(self._state("single_lane", "convoy")))

    def reopen(self) -> None:
        self._set_road(RoadState(self._state("open", "single_lane", "convoy")))

    def decline(self) -> None:
        self.service.operations.decline_closure(
            self.site.id, self.operator, self._note, self._until_s
        )

    def landslide(self) -> None:
        typed = self.form.get("time")
        time_s = parse_instant(typed, self.site.zone) if typed else None
        when = None if time_s is None else Landslide(time_s, time_s)
        self.service.operations.report_landslide(self.site.id, self.operator, self._note, when)

    def override(self) -> None:
        on = self._state("on", "off") == "on"
        self.service.operations.override_sign(
            self.site.id,
            self.subject,
            self.operator,
            "on" if on else "off",
            self._note,
            self._until_s,
        )

    def release(self) -> None:
        self.service.operations.release_sign(self.site.id, self.subject, self.operator)

    def suspend(self) -> None:
        self.service.operations.suspend_sensor(
            self.site.id, self.subject, self.operator, self._note, self._until_s
        )

    def restore(self) -> None:
        self.service.operations.restore_sensor(self.site.id, self.subject, self.operator)

    @property
    def _note(self) -> str:
        return self.form.get("note", "")

    @property
    def _until_s(self) -> float:
        return end_time_s(self.form, self.service.clock())

    def _state(self, *allowed: str) -> str:
        if (state := self.form.get("state", "")) not in allowed:
            raise InputError(f"choose one of: {', '.join(allowed).replace('_', ' ')}")
        return state

    def _set_road(self, state: RoadState) -> None:
        ticks = {name: name in self.form for name in ("diversion", "accept_risk")}
        self.service.operations.set_road(self.site.id, self.operator, state, self._note, **ticks)


@router.get("")
def ask_to_act(request: Request, who: Operator, site: str, action: Name) -> Response:
    return _ask(request, who, site, action, {})


@router.post("")
def act(
    request: Request, service: TheService, who: Operator, form: Form, site: str, action: Name
) -> Response:
    subject = request.query_params.get(_SUBJECTS.get(action, ""), "")
    order = Order(service, service.settings.site(site), who.name, subject, form)

    def obey() -> None:
        if action in _EASING and form.get("seen") != _last_news(service, site):
            raise RefusedError(
                "nothing was done, because the level or the road changed while you were writing. "
                "Read the present state above, then confirm again"
            )
        method: Callable[[], None] = getattr(order, action)
        method()

    return carry_out(
        obey, _back(site, action), lambda *refusal: _ask(request, who, site, action, form, *refusal)
    )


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
    seen = _last_news(service, site_id) if action in _EASING else ""
    summary = summary_of(service, site_id)
    status = summary.status or service.status(site_id)
    details = choices_at(request, summary) if action == "restrict" else {}
    if kind := _SUBJECTS.get(action):
        known = {each.id: each for each in getattr(status, f"{kind}s")}
        if (name := request.query_params.get(kind, "")) not in known:
            raise NotFoundError(f"{summary.site.name} has no {kind} {name[:64]!r}")
        details[kind] = known[name]
    return render(
        request,
        who,
        f"actions/{action}.html",
        live=True,
        status_code=status_code,
        summary=replace(summary, status=status),
        site=summary.site,
        status=status,
        high=status.level.rank >= Level.WARNING.rank,
        seen=seen,
        form=form,
        error=error,
        back=_back(site_id, action),
        **details,
    )


def _last_news(service: Service, site_id: str) -> str:
    with service.database.read() as db:
        found = log.find(db, site_id=site_id, kinds=_NEWS, newest_first=True, limit=1)
    return str(found[0].seq if found else 0)


def _back(site_id: str, action: Name) -> str:
    return f"/sites/{site_id}" + (f"#{_SUBJECTS[action]}s" if action in _SUBJECTS else "")
