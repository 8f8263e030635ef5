"""What an operator can do. Each action names who did it, is logged, and is on disk on return."""

from collections.abc import Callable
from dataclasses import replace
from sqlite3 import Connection
from typing import NamedTuple

from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import Memory, SignOverride, Suspension
from slopewatch.domain.errors import InputError, RefusedError, StoreError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import SiteStatus, Switch
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S, HOUR_S, duration_text, iso
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.loop import Loop
from slopewatch.runtime.monitor import Monitor
from slopewatch.store import quarantine

MAX_NOTE_LENGTH = 2000
LONGEST_OVERRIDE_S = 7 * DAY_S
LONGEST_OUT_OF_SERVICE_S = 366 * DAY_S

# Given a site's monitor and the time: its new memory, and what to log beside what follows from it.
Change = Callable[[Monitor, float], tuple[Memory, Event | None]]


class Rerun(NamedTuple):
    messages: int
    readings: int
    still_refused: int


class Operations:
    """Safe to call from any thread."""

    def __init__(self, engine: Engine, loop: Loop) -> None:
        self._engine, self._loop = engine, loop

    def set_road(
        self,
        site_id: str,
        operator: str,
        state: RoadState,
        note: str,
        *,
        diversion: bool = False,
        accept_risk: bool = False,
    ) -> SiteStatus:
        """Close the road, as advised or not, work it single-lane or in convoy, or reopen it."""

        def change(monitor: Monitor, now_s: float) -> tuple[Memory, None]:
            memory, old = monitor.memory, monitor.memory.road
            reopening = old.state is RoadState.CLOSED and state is not RoadState.CLOSED
            text = _words(note, "an inspection note" if reopening else "a note")
            if (state, diversion) == (old.state, old.diversion):
                raise RefusedError(f"the road is already {state}")
            if diversion and state is RoadState.OPEN:
                raise InputError("an open road has no diversion")
            if reopening and not accept_risk and site_id in self._engine.failing_sites:
                raise RefusedError(
                    "the site cannot be evaluated; to reopen all the same, confirm with accept_risk"
                )
            old.check_change(state, memory.level, accept_risk)
            road = Road(state, now_s, operator, text, diversion)
            if memory.level is Level.CLOSURE and state is not RoadState.CLOSED:
                road = _held_off(monitor, road, operator, text, now_s, None)
            return replace(memory, road=road), None

        return self._change(site_id, change)

    def decline_closure(
        self, site_id: str, operator: str, reason: str, until_s: float | None = None
    ) -> SiteStatus:
        def change(monitor: Monitor, now_s: float) -> tuple[Memory, Event]:
            text = _words(reason, "a reason")
            if not monitor.memory.road.closure_advised:
                raise RefusedError("no closure is advised at present")
            road = _held_off(monitor, monitor.memory.road, operator, text, now_s, until_s)
            event = Event(now_s, EventKind.CLOSURE_DECLINED, f"closure declined: {text}")
            return replace(monitor.memory, road=road), replace(event, actor=operator)

        return self._change(site_id, change)

    def report_landslide(
        self, site_id: str, operator: str, note: str, when: Landslide | None = None
    ) -> SiteStatus:
        """Close the road, and add the landslide to the site's event list. By default it is now."""

        def change(monitor: Monitor, now_s: float) -> tuple[Memory, Event]:
            summary = f"landslide reported: {_words(note, 'a note')}"
            start_s, end_s = (when.start_s, when.end_s) if when else (now_s, now_s)
            if start_s > now_s + CLOCK_SKEW_S:
                raise InputError(f"the landslide's time, {iso(start_s)}, is in the future")
            overrides = monitor.memory.sign_overrides.items()
            lit = {sign_id: each for sign_id, each in overrides if each.state == "on"}
            memory = replace(monitor.memory, sign_overrides=lit)
            if memory.road.state is not RoadState.CLOSED:
                memory = replace(memory, road=Road(RoadState.CLOSED, now_s, operator, summary))
            event = Event(now_s, EventKind.LANDSLIDE_REPORTED, summary, actor=operator)
            return memory, replace(event, detail={"start": iso(start_s), "end": iso(end_s)})

        return self._change(site_id, change)

    def override_sign(
        self, site_id: str, sign_id: str, operator: str, state: Switch, reason: str, until_s: float
    ) -> SiteStatus:
        """Hold a sign on or off. One held off is released by a rise in level, or a closure."""

        def change(monitor: Monitor, now_s: float) -> tuple[Memory, Event]:
            monitor.site.sign(sign_id)
            by = _instruction(operator, reason, now_s, until_s, LONGEST_OVERRIDE_S)
            overrides = monitor.memory.sign_overrides | {sign_id: SignOverride(state, by)}
            event = _override_set(now_s, sign_id, f"held {state}", by)
            return replace(monitor.memory, sign_overrides=overrides), event

        return self._change(site_id, change)

    def release_sign(self, site_id: str, sign_id: str, operator: str) -> SiteStatus:
        def change(monitor: Monitor, now_s: float) -> tuple[Memory, None]:
            monitor.site.sign(sign_id)
            overrides = dict(monitor.memory.sign_overrides)
            if overrides.pop(sign_id, None) is None:
                raise RefusedError(f"{sign_id} is not overridden")
            return replace(monitor.memory, sign_overrides=overrides), None

        return self._change(site_id, change, released={sign_id: operator})

    def suspend_sensor(
        self, site_id: str, sensor_id: str, operator: str, reason: str, until_s: float
    ) -> SiteStatus:
        """Take a sensor out of service. Its readings are still stored, but not used."""

        def change(monitor: Monitor, now_s: float) -> tuple[Memory, Event]:
            monitor.site.sensor(sensor_id)
            by = _instruction(operator, reason, now_s, until_s, LONGEST_OUT_OF_SERVICE_S)
            others, current = _suspensions(monitor.memory, sensor_id)
            suspension = Suspension(sensor_id, current.from_s if current else now_s, by)
            monitor.history.forget()
            event = _override_set(now_s, sensor_id, "out of service", by)
            return replace(monitor.memory, suspensions=(*others, suspension)), event

        return self._change(site_id, change)

    def restore_sensor(self, site_id: str, sensor_id: str, operator: str) -> SiteStatus:
        def change(monitor: Monitor, now_s: float) -> tuple[Memory, None]:
            monitor.site.sensor(sensor_id)
            others, current = _suspensions(monitor.memory, sensor_id)
            if current is None:
                raise RefusedError(f"{sensor_id} is not out of service")
            ended = replace(current, by=replace(current.by, until_s=now_s))
            monitor.history.forget()
            return replace(monitor.memory, suspensions=(*others, ended)), None

        return self._change(site_id, change, released={sensor_id: operator})

    def acknowledge(self, alert_id: int, operator: str, note: str = "") -> None:
        text = _words(note, "a note") if note.strip() else ""
        self._write(
            lambda db, now_s: self._engine.notifier.acknowledge(db, alert_id, operator, text, now_s)
        )

    def shelve(self, alert_id: int, operator: str, reason: str, until_s: float) -> None:
        text = _words(reason, "a reason")
        self._write(
            lambda db, now_s: self._engine.notifier.shelve(
                db, alert_id, operator, text, until_s, now_s
            )
        )

    def rerun_quarantine(self, operator: str, trust_times: bool = False) -> Rerun:
        """Decode the quarantine again with today's settings.

        `trust_times` admits messages taken for future-dated, where it was our clock that erred.
        """
        engine = self._engine
        with engine.database.read() as db:
            messages = quarantine.messages(db)
        readings: list[Reading] = []
        admitted = []
        for key, received_s, origin, payload in messages:
            decoded, refused = engine.decoder.decode(origin, payload, received_s)
            if trust_times and any(each.clock_fault for each in refused):
                decoded, refused = engine.decoder.decode(origin, payload, engine.clock())
            readings += decoded
            if decoded and not refused:
                admitted.append(key)
        rerun = Rerun(len(admitted), self._loop.commit(readings), len(messages) - len(admitted))
        self._write(lambda db, _: quarantine.remove(db, admitted))
        summary = f"quarantine re-run: {rerun.readings} stored, {rerun.still_refused} still refused"
        self.record(Event(engine.clock(), EventKind.DATA_CHANGED, summary, actor=operator))
        return rerun

    def record(self, event: Event) -> None:
        """Add to the audit trail."""

        def add() -> None:
            self._engine.ledger.add_event(event)
            self._commit()

        self._loop.call(add)

    def _write(self, action: Callable[[Connection, float], object]) -> None:
        with self._engine.database.write() as db:
            action(db, self._engine.clock())
        self._engine.on_events()

    def _change(
        self, site_id: str, change: Change, released: dict[str, str] | None = None
    ) -> SiteStatus:
        """`released` gives the operator who is ending the override of a sign or sensor."""
        engine = self._engine

        def apply() -> SiteStatus:
            monitor = engine.monitors[engine.settings.site(site_id).id]
            failing = site_id in engine.failing_sites
            if not failing:
                engine.evaluate(monitor)  # so that the action is judged against this moment's level
            elif monitor.status is None:
                raise RefusedError(f"site {site_id} has never been evaluated; see the log")
            before, first = monitor.memory, len(engine.ledger.events)
            monitor.memory, event = change(monitor, engine.clock())
            monitor.released = released or {}
            try:
                status = (engine.obey if failing else engine.evaluate)(monitor, before)
            except Exception:
                monitor.memory = before
                raise
            finally:
                monitor.released = {}
            if event:
                events = engine.ledger.events
                engine.ledger.add_event(replace(event, site_id=site_id, status=status))
                events.insert(first, events.pop())  # the cause, before what followed from it
            self._commit()
            return monitor.status or status

        return self._loop.call(apply)

    def _commit(self) -> None:
        self._engine.commit(at_once=True)
        if problem := self._engine.store_problem:
            raise StoreError(
                f"{problem}. The action stands, and is recorded when the store recovers"
            )


def _words(text: str, what: str) -> str:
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
    return Instruction(operator, _words(reason, "a reason"), until_s)


def _held_off(
    monitor: Monitor, road: Road, operator: str, reason: str, now_s: float, until_s: float | None
) -> Road:
    policy = monitor.site.closure
    if until_s is None:
        until_s = now_s + policy.hold_off_hours * HOUR_S
    rate = monitor.status.hazard_rate_per_year if monitor.status else 0.0
    by = _instruction(operator, reason, now_s, until_s, LONGEST_OVERRIDE_S)
    return road.held_off(by, rate * policy.further_rise_factor)


def _override_set(now_s: float, subject: str, what: str, by: Instruction) -> Event:
    summary = f"{subject} is {what} until {iso(by.until_s)}: {by.reason}"
    event = Event(now_s, EventKind.OVERRIDE_SET, summary, subject=subject, actor=by.operator)
    return replace(event, detail={"until": iso(by.until_s)})


def _suspensions(memory: Memory, sensor_id: str) -> tuple[list[Suspension], Suspension | None]:
    """The sensor's present suspension, if any, apart from all the others."""
    current = [s for s in memory.suspensions if s.sensor_id == sensor_id and not s.over]
    return [s for s in memory.suspensions if s not in current], next(iter(current), None)
