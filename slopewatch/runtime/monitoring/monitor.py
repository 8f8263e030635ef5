"""One site, live: it takes the site's readings through the evaluator to a decision."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from slopewatch.decision.decide import Decision, next_change_s
from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import TREND_S, LiveEvaluation, Shared, describe
from slopewatch.decision.troubles import sensor_at_fault
from slopewatch.domain.events import Event
from slopewatch.domain.rainfall import DeadSpell, DeadSpells
from slopewatch.domain.status import SensorStatus, SignStatus
from slopewatch.domain.times import HOUR_S
from slopewatch.runtime.monitoring.base_monitor import REFRESH_S, BaseMonitor
from slopewatch.runtime.monitoring.history import History
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.settings.site import Site
from slopewatch.store.database import Database
from slopewatch.thresholds.forecasts import Forecasts, Outlook
from slopewatch.thresholds.hazard import Context
from slopewatch.thresholds.health import Spans

# The sites that read one sensor, each with its own id for it.
Readers = Sequence[tuple["Monitor", str]]


class Monitor(BaseMonitor[LiveEvaluation]):
    def __init__(self, site: Site, database: Database, state: SiteState, exercise: bool) -> None:
        super().__init__(site, state, exercise)
        self.evaluator = Evaluator(site)
        self.history = History(site, self.evaluator.hazards, database)
        self.forecasts: Forecasts | None = None
        self.dead_spells: DeadSpells = {}
        self.projected_s = -math.inf
        self._outlook: Outlook | None = None
        # As at its last evaluation.
        self.may_fall, self.severity = True, 0.0
        self.catching_up: Collection[str] = ()
        # `Network` sets these. The last two are by its own ids for the sensors.
        self.routes: Sequence[str] = ()
        self.used: Mapping[str, tuple[BaseMonitor[Any] | None, str]] = {}  # the owner, and its id
        self.lent: Mapping[str, Readers] = {}

    def take_over(self, old: "Monitor") -> None:
        """From the monitor of the site's earlier settings."""
        self.forecasts, self.dead_spells = old.forecasts, old.dead_spells
        self.history.take_over(old.history)

    def resume(self, forecasts: str | None, dead_spells: str | None) -> None:
        """From the store. Both come again by themselves, so one that is damaged is passed over."""
        with suppress(ValueError, TypeError, LookupError):
            self.forecasts = Forecasts.from_json(forecasts) if forecasts else None
            by_gauge = json.loads(dead_spells or "{}").items()
            self.dead_spells = {key: [DeadSpell(*row) for row in rows] for key, rows in by_gauge}

    def evaluate(self, now_s: float, may_fall: bool) -> LiveEvaluation:
        """Bring the hazards up to date, and weigh them at every time that new readings bear on."""
        at_s, arrival, context, behind = self.history.advance(now_s, self._context)
        states = self.history.states
        if self.forecasts and self.projected_s == -math.inf:
            # Without an outlook, as after a restart, a level raised on a forecast would seem calm.
            self.project(at_s)
            context = replace(context, outlook=self._outlook)
        may_fall = may_fall and not behind and not arrival.catching_up
        arrival = replace(arrival, may_fall=may_fall, evaluated_s=self.evaluated_s)
        self.may_fall, self.catching_up = may_fall, arrival.catching_up
        times_s = np.array((at_s - TREND_S, at_s))
        if arrival.new:
            from_s = min(at_s, arrival.assess_all_from_s(at_s))
            times_s = np.union1d(times_s, self.evaluator.turning_points(states, from_s, at_s))
        evidence = self.evaluator.weigh(states, times_s, context)
        self.severity = float(evidence.severity[-1])
        self._outlook = evidence.outlook  # which is None once its forecast is stale
        return LiveEvaluation(evidence, evidence.findings(arrival), context, behind)

    def describe(
        self,
        evaluation: LiveEvaluation,
        decision: Decision,
        signs: Sequence[SignStatus],
        now_s: float,
    ) -> list[Event]:
        elsewhere = {name: as_read(name, readers) for name, readers in self.lent.items()}
        faults = {name: s for name, s in elsewhere.items() if s and sensor_at_fault(s)}
        awaited = [name for name, readers in self.lent.items() if undecided(readers)]
        shared = Shared(self.routes, self._owners_spans, faults, awaited)
        state, status, events = describe(
            self.evaluator, evaluation, decision, signs, self._exercise, shared
        )
        evidence = evaluation.evidence
        rates = float(evidence.factor[-1]), float(evidence.added_rate_per_year[-1])
        self.due_s, self.evaluated_s = self._next_change_s(evaluation), now_s
        self.snapshot = SiteSnapshot(self.site, state, status, evidence.outlook, rates)
        return events

    def describe_without_data(self, signs: Sequence[SignStatus], now_s: float) -> None:
        context, hazards = Context(), self.evaluator.hazards
        states = {
            name: hazard.advance(None, {}, now_s, context) for name, hazard in hazards.items()
        }
        evidence = self.evaluator.weigh(states, np.array((now_s - TREND_S, now_s)), context)
        findings = replace(evidence.findings(), triggers=None)
        decision = Decision(self.snapshot.state, self.snapshot.state, [], {}, [])
        evaluation = LiveEvaluation(evidence, findings, context, clock_behind=False)
        shared = Shared(self.routes)
        _, status, _ = describe(self.evaluator, evaluation, decision, signs, self._exercise, shared)
        why = "the site cannot be evaluated, so the risk is unknown; see the service's log"
        words = {"summary": why.capitalize(), "reasons": [why], "data_notes": [why]}
        self.snapshot = replace(self.snapshot, status=status and status.model_copy(update=words))

    def failed(self, now_s: float) -> None:
        self.history.forget()
        super().failed(now_s)

    def project(self, now_s: float) -> None:
        """An ensemble takes tens of milliseconds, so this is done when nothing else waits."""
        if not (states := self.history.states):
            self.projected_s = -math.inf  # the next evaluation rebuilds them, and then does this
            return
        self.projected_s = now_s
        outlooks = (
            hazard.project(states[name], now_s, self._context)
            for name, hazard in self.evaluator.hazards.items()
        )
        self._outlook = next(filter(None, outlooks), None)

    def _decided(self) -> None:
        self.history.decided()

    @property
    def _owners_spans(self) -> dict[str, Spans]:
        return {
            name: owner.snapshot.state.out_of_service.get(sensor_id, ()) if owner else ()
            for name, (owner, sensor_id) in self.used.items()
        }

    @property
    def _out_of_service(self) -> dict[str, Spans]:
        spans = {**self.snapshot.state.out_of_service, **self._owners_spans}
        return {name: each for name, each in spans.items() if each}

    @property
    def _context(self) -> Context:
        return Context(
            self._out_of_service,
            dead_spells=self.dead_spells,
            inspected_s=self.snapshot.state.inspection.done_s,
            forecasts=self.forecasts,
            outlook=self._outlook,
        )

    def _next_change_s(self, evaluation: LiveEvaluation) -> float:
        """When time alone may next change something."""
        now_s = evaluation.findings.at_s
        context = replace(evaluation.context, out_of_service=self._out_of_service)
        times_s = [
            now_s + REFRESH_S,
            (now_s // HOUR_S + 1) * HOUR_S,
            next_change_s(self.site, self.snapshot.state, now_s),
        ]
        for name, hazard in self.evaluator.hazards.items():
            times_s += (context.health(sensor).next_change_s(now_s) for sensor in hazard.sensors)
            for heard in hazard.heard(self.history.states[name]):
                times_s += heard.stale_s[-1:].tolist()
        backlogs_end_s = evaluation.catching_up.values()
        return min([*backlogs_end_s, *(time_s for time_s in times_s if time_s > now_s)])


def undecided(readers: Readers) -> bool:
    """Whether a reader has yet to judge the sensor, as at a start or during a backlog."""
    return any(each.evaluated_s == -math.inf or name in each.catching_up for each, name in readers)


def as_read(sensor_id: str, readers: Readers) -> SensorStatus | None:
    """A shared sensor as its readers last found it: at fault if any of them says so."""
    found = [
        sensor
        for reader, name in readers
        for sensor in (reader.snapshot.status.sensors if reader.snapshot.status else ())
        if sensor.id == name
    ]
    worst = max(found, key=sensor_at_fault, default=None)
    return worst and worst.model_copy(update={"id": sensor_id})
