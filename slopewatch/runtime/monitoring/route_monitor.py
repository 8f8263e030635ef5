"""One route, live: it adds up its sites as they are evaluated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from slopewatch.decision.decide import Decision, next_change_s
from slopewatch.decision.findings import LONG_SILENCE_S, SUM, Arrival, NewReadings
from slopewatch.decision.route import RouteEvaluator, Share
from slopewatch.decision.route_status import Parts, RouteEvaluation, describe_route
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import LiveEvaluation
from slopewatch.domain.events import Event
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SensorStatus, SignStatus
from slopewatch.runtime.monitoring.base_monitor import REFRESH_S, BaseMonitor
from slopewatch.runtime.monitoring.monitor import Monitor, Readers, as_read, undecided
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.settings.route import Route
from slopewatch.thresholds.reach import route_fault

_NOTHING_NEW = NewReadings(math.inf, math.inf)


class RouteMonitor(BaseMonitor[RouteEvaluation]):
    """It holds its sites' monitors, so it is made afresh whenever the settings change."""

    def __init__(
        self,
        route: Route,
        state: SiteState,
        exercise: bool,
        members: Sequence[Monitor],
        readers: Mapping[str, Readers],
    ) -> None:
        super().__init__(route, state, exercise)
        self._route, self.members, self._readers = route, members, readers
        self._evaluator = RouteEvaluator(route, [each.evaluator.risk for each in members])
        present = {name for each in members for name in each.site.ids}
        self._missing = [name for name in route.sites if name not in present]
        # Each site's recent risk, as one site's late readings must be added to the others' past.
        self._shares: dict[str, Share] = {}
        self._new = _NOTHING_NEW

    @property
    def sums(self) -> bool:
        """Whether the sum bears on its level."""
        return bool(self._evaluator.limits.each) or SUM in self.snapshot.state.ladders

    def hear(self, member: Monitor, evaluation: LiveEvaluation) -> None:
        if not self.sums:
            return
        share = self._evaluator.share(member.evaluator, evaluation.evidence)
        now_s, arrival = evaluation.findings.at_s, evaluation.findings.arrival or Arrival()
        from_s = arrival.assess_all_from_s(now_s)
        if old := self._shares.get(member.site.id):
            new = share.at(share.at_s[share.at_s >= min(from_s, now_s)])
            share = old.then(new, keep_from_s=now_s - LONG_SILENCE_S)
        self._shares[member.site.id] = share
        heard_s = min([self._new.heard_s, *(each.heard_s for each in arrival.new.values())])
        self._new = NewReadings(heard_s, min(self._new.earliest_s, from_s))

    def evaluate(self, now_s: float, may_fall: bool) -> RouteEvaluation:
        shares, from_s = self._shares.values(), self._new.earliest_s
        # A site's reading may be stamped a moment ahead of our clock.
        at_s = max([now_s, *(each.at_s[-1] for each in shares if each.at_s[-1] < now_s + 5)])
        times_s = np.unique(np.concatenate([[at_s], *(each.at_s for each in shares)]))
        times_s = times_s[(times_s >= min(from_s, at_s)) & (times_s <= at_s)]
        total = self._evaluator.summed(times_s, shares)
        failing = [each.site.id for each in self.members if each.snapshot.failing]
        if failing or self._missing or (self.sums and len(shares) < len(self.members)):
            total = total._replace(fresh_since_s=np.full(len(times_s), np.inf))
        # What the sum showed is taken back only for times at which every site's risk is known.
        heard_s = max([from_s, self._new.heard_s, *(each.at_s[0] for each in shares)])
        new = {SUM: NewReadings(heard_s, from_s)} if from_s < math.inf else {}
        may_fall = may_fall and all(each.may_fall for each in self.members)
        findings = self._evaluator.findings(total, Arrival(new, {}, may_fall, self.evaluated_s))
        rate, unknown = sum(each.severity for each in self.members), [*failing, *self._missing]
        findings = replace(findings, hazard_rate_per_year=rate, unevaluated=unknown)
        return RouteEvaluation(total, findings)

    def describe(
        self,
        evaluation: RouteEvaluation,
        decision: Decision,
        signs: Sequence[SignStatus],
        now_s: float,
    ) -> list[Event]:
        members = {
            each.site.id: None if each.snapshot.failing else each.snapshot.status
            for each in self.members
        }
        catching_up = [name for name, readers in self._readers.items() if undecided(readers)]
        sensors = [self._sensor(each.id, each.kind) for each in self._route.own_sensors]
        members |= dict.fromkeys(self._missing)
        parts = Parts(members, sensors, catching_up, signs, self._faults, self._exercise)
        state, status, events = describe_route(
            self._route, self._evaluator, evaluation, decision, parts
        )
        self.due_s = min(now_s + REFRESH_S, next_change_s(self.site, state, now_s))
        self.evaluated_s = now_s
        waiting = any(each.evaluated_s == -math.inf for each in self.members)
        self.snapshot = SiteSnapshot(self.site, state, status, superseded=waiting)
        return events

    def describe_without_data(self, signs: Sequence[SignStatus], now_s: float) -> None:
        state, total = self.snapshot.state, self._evaluator.summed(np.array([now_s]), ())
        evaluation = RouteEvaluation(total, self._evaluator.findings(total))
        parts = Parts(dict.fromkeys(self._route.sites), (), (), signs, (), self._exercise)
        decision = Decision(state, state, [], {}, [])
        status = describe_route(self._route, self._evaluator, evaluation, decision, parts).status
        self.snapshot = replace(self.snapshot, status=status)

    @cached_property
    def _faults(self) -> list[str]:
        fault = route_fault(self._route, [each.evaluator.reach for each in self.members])
        return [fault] if fault else []

    def _decided(self) -> None:
        self._new = _NOTHING_NEW
        if not self.sums:
            self._shares = {}

    def _sensor(self, sensor_id: str, kind: str) -> SensorStatus:
        readers = self._readers[sensor_id]
        if status := as_read(sensor_id, readers):
            return status
        if readers:
            return SensorStatus(id=sensor_id, kind=kind, state=SensorState.NEVER_REPORTED)
        why = "no site uses it"
        return SensorStatus(id=sensor_id, kind=kind, state=SensorState.OUT_OF_SERVICE, detail=why)
