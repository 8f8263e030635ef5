"""What an operator can do at a site. The console, the API and the command line all send these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from datetime import date, timedelta

from slopewatch.decision.findings import Findings
from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import HeldSign, SiteState, Suspension
from slopewatch.domain.errors import InputError, RefusedError, first_few
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import Switch
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S, HOUR_S, duration_text, iso, parse_instant
from slopewatch.settings.site import Site

MAX_NOTE_LENGTH = 2000
LONGEST_OVERRIDE_S = 7 * DAY_S
LONGEST_OUT_OF_SERVICE_S = 366 * DAY_S
_EARLIEST_S, _LATEST_S = parse_instant("1900-01-01"), parse_instant("9999-01-01")

# The state as the action leaves it, and its own entry in the log if the change does not say all.
Applied = tuple[SiteState, Event | None]


@dataclass(frozen=True)
class Action(ABC):
    operator: str

    @abstractmethod
    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied: ...

    def releases(self, subject: str) -> bool:
        """Whether it ends the override of this sign or sensor."""
        return False


@dataclass(frozen=True)
class SetRoad(Action):
    """Close the road, as advised or not, work it single-lane or in convoy, or reopen it."""

    state: RoadState
    note: str
    diversion: bool = False
    accept_risk: bool = False

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        old, level = state.road, state.level
        reopening = old.state is RoadState.CLOSED and self.state is not RoadState.CLOSED
        note = checked_text(self.note, "an inspection note" if reopening else "a note")
        if (self.state, self.diversion) == (old.state, old.diversion):
            if others := first_few(state.imposed_by):
                in_force = state.road_in_force.state
                raise RefusedError(
                    f"the road is {in_force} by the order of {others}; change it there"
                )
            raise RefusedError(f"the road is already {self.state}")
        if self.diversion and self.state is RoadState.OPEN:
            raise InputError("an open road has no diversion")
        unknown = first_few(findings.unevaluated) or (
            "the site" if findings.triggers is None else ""
        )
        if reopening and not self.accept_risk and (unknown or level.rank >= Level.WARNING.rank):
            why = f"{unknown} cannot be evaluated" if unknown else f"the level is still {level}"
            raise RefusedError(f"{why}; to reopen all the same, confirm with accept_risk")
        if reopening:  # its note is of an inspection
            state = replace(state, inspection=state.inspection.recorded(findings.at_s))
        state = replace(state, road=Road(self.state, now_s, self.operator, note, self.diversion))
        if level is Level.CLOSURE and self.state is not RoadState.CLOSED:
            state = DeclineClosure(self.operator, note).held_off(site, state, findings, now_s)
        return state, None


@dataclass(frozen=True)
class DeclineClosure(Action):
    """By default for the site's `hold_off_hours`. The signs stay lit."""

    reason: str
    until_s: float | None = None

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        summary = f"closure declined: {checked_text(self.reason, 'a reason')}"
        if not state.road.closure_advised:
            raise RefusedError("no closure is advised at present")
        event = Event(now_s, EventKind.CLOSURE_DECLINED, summary, actor=self.operator)
        return self.held_off(site, state, findings, now_s), event

    def held_off(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> SiteState:
        policy = site.closure
        until_s = now_s + policy.hold_off_hours * HOUR_S if self.until_s is None else self.until_s
        road = replace(
            state.road,
            closure_advised=False,
            hold_off=_instruction(self.operator, self.reason, now_s, until_s, LONGEST_OVERRIDE_S),
            hold_off_until_rate_per_year=findings.hazard_rate_per_year * policy.further_rise_factor,
        )
        return replace(state, road=road)


@dataclass(frozen=True)
class RecordInspection(Action):
    """Release each level that waits for an inspection. It reopens no road."""

    note: str

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        summary = f"inspected: {checked_text(self.note, 'an inspection note')}"
        if not state.inspection.awaited:
            raise RefusedError("no level is waiting for an inspection at present")
        event = Event(now_s, EventKind.INSPECTED, summary, actor=self.operator)
        return replace(state, inspection=state.inspection.recorded(findings.at_s)), event


@dataclass(frozen=True)
class ReportLandslide(Action):
    """Close the road, and add the landslide to the site's event list."""

    note: str
    when: str | None = None  # a time or a date, in the site's zone; by default now

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        start_s, end_s = (now_s, now_s) if self.when is None else _span_s(self.when, site)
        summary = f"landslide reported: {checked_text(self.note, 'a note')}"
        if start_s > now_s + CLOCK_SKEW_S:
            raise InputError(f"the landslide's time, {iso(start_s)}, is in the future")
        state = replace(state, sign_overrides=held_on(state))
        if state.road.state is not RoadState.CLOSED:
            state = replace(state, road=Road(RoadState.CLOSED, now_s, self.operator, summary))
        event = Event(now_s, EventKind.LANDSLIDE_REPORTED, summary, actor=self.operator)
        return state, replace(event, detail={"start": iso(start_s), "end": iso(end_s)})


@dataclass(frozen=True)
class OverrideSign(Action):
    """Hold a sign on or off. One held off is released by a rise in level, or a closure."""

    sign_id: str
    state: Switch
    reason: str
    until_s: float

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        site.sign(self.sign_id)
        by = _instruction(self.operator, self.reason, now_s, self.until_s, LONGEST_OVERRIDE_S)
        overrides = state.sign_overrides | {self.sign_id: HeldSign(self.state, by)}
        event = _override_set(now_s, self.sign_id, f"held {self.state}", by)
        return replace(state, sign_overrides=overrides), event


@dataclass(frozen=True)
class ReleaseSign(Action):
    sign_id: str

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        site.sign(self.sign_id)
        overrides = dict(state.sign_overrides)
        if overrides.pop(self.sign_id, None) is None:
            raise RefusedError(f"{self.sign_id} is not overridden")
        return replace(state, sign_overrides=overrides), None

    def releases(self, subject: str) -> bool:
        return subject == self.sign_id


@dataclass(frozen=True)
class SuspendSensor(Action):
    """Take a sensor out of service. Its readings are still stored, but not used."""

    sensor_id: str
    reason: str
    until_s: float

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        others, current = _suspensions(site, state, self.sensor_id)
        by = _instruction(self.operator, self.reason, now_s, self.until_s, LONGEST_OUT_OF_SERVICE_S)
        suspension = Suspension(self.sensor_id, current.from_s if current else now_s, by)
        event = _override_set(now_s, self.sensor_id, "out of service", by)
        return replace(state, suspensions=(*others, suspension)), event


@dataclass(frozen=True)
class RestoreSensor(Action):
    sensor_id: str

    def apply(self, site: Site, state: SiteState, findings: Findings, now_s: float) -> Applied:
        others, current = _suspensions(site, state, self.sensor_id)
        if current is None:
            raise RefusedError(f"{self.sensor_id} is not out of service")
        ended = replace(current, by=replace(current.by, until_s=now_s))
        return replace(state, suspensions=(*others, ended)), None

    def releases(self, subject: str) -> bool:
        return subject == self.sensor_id


def checked_text(text: str, what: str) -> str:
    text = text.strip().encode(errors="replace").decode()
    if not text:
        raise InputError(f"{what} is required")
    if len(text) > MAX_NOTE_LENGTH:
        raise InputError(f"{what} may be {MAX_NOTE_LENGTH} characters long at most")
    return text


def _instruction(
    operator: str, reason: str, now_s: float, until_s: float, longest_s: float
) -> Instruction:
    if not now_s < until_s <= now_s + longest_s:
        raise InputError(
            f"the end time must be in the future, and within {duration_text(longest_s)}"
        )
    return Instruction(operator, checked_text(reason, "a reason"), until_s)


def _span_s(when: str, site: Site) -> tuple[float, float]:
    """An instant, or the whole of a date."""
    start_s = parse_instant(when, site.zone)
    if not _EARLIEST_S <= start_s < _LATEST_S:
        raise InputError(f"the landslide's time, {when}, is before 1900 or in the future")
    try:
        next_day = date.fromisoformat(when.strip()) + timedelta(days=1)
    except ValueError:
        return start_s, start_s
    return start_s, parse_instant(next_day.isoformat(), site.zone)


def held_on(state: SiteState) -> dict[str, HeldSign]:
    return {sign_id: each for sign_id, each in state.sign_overrides.items() if each.state == "on"}


def _override_set(now_s: float, subject: str, what: str, by: Instruction) -> Event:
    summary = f"{subject} is {what} until {iso(by.until_s)}: {by.reason}"
    event = Event(now_s, EventKind.OVERRIDE_SET, summary, subject=subject, actor=by.operator)
    return replace(event, detail={"until": iso(by.until_s)})


def _suspensions(
    site: Site, state: SiteState, sensor_id: str
) -> tuple[list[Suspension], Suspension | None]:
    """All the other suspensions, and the sensor's present one if it has one."""
    site.sensor(sensor_id)
    current = [s for s in state.suspensions if s.sensor_id == sensor_id and not s.over]
    return [s for s in state.suspensions if s not in current], next(iter(current), None)
