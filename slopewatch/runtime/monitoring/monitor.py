"""One site, live: it takes the site's readings through the evaluator to a decision."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from slopewatch.decision.actions import Action
from slopewatch.decision.decide import Decision, decide, next_change_s
from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.events import changes
from slopewatch.decision.findings import Findings
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import TREND_S, LiveEvaluation, describe, describe_briefly
from slopewatch.domain.events import Event
from slopewatch.domain.rainfall import DeadSpell, DeadSpells
from slopewatch.domain.status import SignStatus
from slopewatch.domain.times import HOUR_S, MINUTE_S
from slopewatch.runtime.monitoring.history import History
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.settings.site import Site
from slopewatch.store.database import Database
from slopewatch.thresholds.forecasts import Forecasts, Outlook
from slopewatch.thresholds.hazard import Context

# A status is never older than this, whatever happens or does not.
REFRESH_S = 5 * MINUTE_S
_RETRY_S = 10.0


class Monitor:
    """Used from the decision thread alone. The site's state changes here and nowhere else."""

    def __init__(self, site: Site, database: Database, state: SiteState, exercise: bool) -> None:
        self.site, self._exercise = site, exercise
        self._evaluator = Evaluator(site)
        self.history = History(site, self._evaluator.hazards, database)
        self.snapshot = SiteSnapshot(site, state)
        self.forecasts: Forecasts | None = None
        self.dead_spells: DeadSpells = {}
        # Just after a rename: the site as the log, and so the feeds and alerts, have it by this id.
        self.logged: SiteState | None = None
        self.due_s = self.evaluated_s = self.projected_s = -math.inf
        self._outlook: Outlook | None = None

    def take_over(self, old: "Monitor") -> None:
        """From the monitor of the site's earlier settings."""
        if old.site.id == self.site.id:
            self.snapshot = replace(
                old.snapshot, site=self.site, state=self.snapshot.state, outlook=None
            )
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
        times_s = np.array((at_s - TREND_S, at_s))
        if arrival.new:
            from_s = min(at_s, *(arrival.assess_from_s(at_s, name) for name in arrival.new))
            times_s = np.union1d(times_s, self._evaluator.turning_points(states, from_s, at_s))
        evidence = self._evaluator.weigh(states, times_s, context)
        self._outlook = evidence.outlook  # which is None once its forecast is stale
        return LiveEvaluation(evidence, evidence.findings(arrival), context, behind)

    def decide(
        self, evaluation: LiveEvaluation | None, now_s: float, command: Action | None = None
    ) -> Decision:
        """With no evaluation, as when it fails, an operator's command is still carried out."""
        if evaluation:
            findings = evaluation.findings
        else:
            status = self.snapshot.status
            rate = status and (status.hazard_rate_per_year or status.times_average)
            findings = Findings(now_s, rate or 1.0)
        decision = decide(self.site, self.snapshot.state, findings, command, now_s)
        if self.logged and not command:
            events = changes(self.logged, decision.state, findings.at_s, None)
            decision = replace(decision, events=[replace(e, site_id=self.site.id) for e in events])
            self.logged = None
        self.snapshot = replace(self.snapshot, state=decision.state)
        if evaluation:
            self.history.decided()
        return decision

    def describe(
        self,
        evaluation: LiveEvaluation,
        decision: Decision,
        signs: Sequence[SignStatus],
        now_s: float,
    ) -> list[Event]:
        """Make the site's new status, and complete the decision's events with it."""
        state, status, events = describe(
            self._evaluator, evaluation, decision, signs, self._exercise
        )
        evidence = evaluation.evidence
        rates = float(evidence.factor[-1]), float(evidence.added_rate_per_year[-1])
        self.due_s, self.evaluated_s = self._next_change_s(evaluation), now_s
        self.snapshot = SiteSnapshot(self.site, state, status, evidence.outlook, rates)
        return events

    def describe_briefly(self, decision: Decision, signs: Sequence[SignStatus]) -> list[Event]:
        _, status, events = describe_briefly(decision, self.snapshot.status, signs)
        self.snapshot = replace(self.snapshot, status=status)
        return events

    def describe_without_data(self, signs: Sequence[SignStatus], now_s: float) -> None:
        """A first status for a site that cannot be evaluated, so that it is listed all the same."""
        context, hazards = Context(), self._evaluator.hazards
        states = {
            name: hazard.advance(None, {}, now_s, context) for name, hazard in hazards.items()
        }
        evidence = self._evaluator.weigh(states, np.array((now_s - TREND_S, now_s)), context)
        findings = replace(evidence.findings(), triggers=None)
        decision = Decision(self.snapshot.state, self.snapshot.state, [], {}, [])
        evaluation = LiveEvaluation(evidence, findings, context, clock_behind=False)
        status = describe(self._evaluator, evaluation, decision, signs, self._exercise).status
        why = "the site cannot be evaluated, so the risk is unknown; see the service's log"
        words = {"summary": why.capitalize(), "reasons": [why], "data_notes": [why]}
        self.snapshot = replace(self.snapshot, status=status and status.model_copy(update=words))

    def failed(self, now_s: float) -> None:
        self.history.forget()
        self.snapshot = replace(self.snapshot, failing=True)
        self.evaluated_s, self.due_s = now_s, now_s + _RETRY_S

    def project(self, now_s: float) -> None:
        """An ensemble takes tens of milliseconds, so this is done when nothing else waits."""
        if not (states := self.history.states):
            self.projected_s = -math.inf  # the next evaluation rebuilds them, and then does this
            return
        self.projected_s = now_s
        outlooks = (
            hazard.project(states[name], now_s, self._context)
            for name, hazard in self._evaluator.hazards.items()
        )
        self._outlook = next(filter(None, outlooks), None)

    @property
    def _context(self) -> Context:
        spans = self.snapshot.state.out_of_service
        return Context(
            spans,
            dead_spells=self.dead_spells,
            inspected_s=self.snapshot.state.inspection.done_s,
            forecasts=self.forecasts,
            outlook=self._outlook,
        )

    def _next_change_s(self, evaluation: LiveEvaluation) -> float:
        """When time alone may next change something."""
        now_s = evaluation.findings.at_s
        context = replace(evaluation.context, out_of_service=self.snapshot.state.out_of_service)
        times_s = [
            now_s + REFRESH_S,
            (now_s // HOUR_S + 1) * HOUR_S,
            next_change_s(self.site, self.snapshot.state, now_s),
        ]
        for name, hazard in self._evaluator.hazards.items():
            times_s += (context.health(sensor).next_change_s(now_s) for sensor in hazard.sensors)
            for heard in hazard.heard(self.history.states[name]):
                times_s += heard.stale_s[-1:].tolist()
        backlogs_end_s = evaluation.catching_up.values()
        return min([*backlogs_end_s, *(time_s for time_s in times_s if time_s > now_s)])
