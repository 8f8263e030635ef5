"""A site's or route's turn: decide, light its signs, describe that, and hand it to be stored."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

from slopewatch.decision.actions import Action
from slopewatch.decision.decide import Decision
from slopewatch.decision.status import LiveEvaluation
from slopewatch.domain.events import Event
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import MINUTE_S, Clock
from slopewatch.runtime.monitoring.base_monitor import Evaluation
from slopewatch.runtime.monitoring.missed import missed_event
from slopewatch.runtime.monitoring.network import AnyMonitor, Network
from slopewatch.runtime.outputs import Outputs
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.store import evaluations
from slopewatch.store.database import Database

logger = logging.getLogger(__name__)

_ROW_AT_LEAST_EVERY_S = 55 * MINUTE_S


class Turns:
    """A fault at one site stops no other, and leaves its own signs as they are."""

    def __init__(
        self,
        database: Database,
        work: UnitOfWork,
        outputs: Outputs,
        clock: Clock,
        follow_up: Callable[[str, SiteStatus | None], None],
    ) -> None:
        """`follow_up` is given each one that has had its turn, with its status before that."""
        self._database, self._work, self._outputs, self._clock = database, work, outputs, clock
        self._follow_up = follow_up
        self.network: Network  # from the first `configure`
        self.snapshots: dict[str, SiteSnapshot] = {}
        self.evaluations = 0
        self._to_publish: dict[str, None] = {}
        self._last_rows: dict[str, evaluations.Row] = {}

    def configure(self, network: Network) -> None:
        self.network = network
        self.snapshots = {
            site_id: replace(self.snapshots.get(site_id, each.snapshot), site=each.site)
            for site_id, each in network.every.items()
        }

    def evaluate(self, site_ids: Iterable[str]) -> None:
        """These, and then any on which their decisions bear, so that all are stored together."""
        while site_ids := self._round(site_ids):
            pass

    def act(self, site_id: str, action: Action) -> None:
        self.evaluate([site_id])  # so that the action is judged against this moment's level
        for target, each in self.network.addressed(site_id, action):
            monitor = self.network.every[target]
            evaluation = None if monitor.snapshot.failing else self._evaluation(monitor)
            decision, affected = self._decide(monitor, evaluation, each)
            self._record(monitor, evaluation, decision)
            # The action may have changed which sensors count.
            self.evaluate(dict.fromkeys([target, *affected]))
        if site_id in self.network.routes:  # its status is made from those of its sites
            self.evaluate([site_id])

    def catch_up(self, site_id: str) -> None:
        """Evaluate it if it has not yet had its turn, and so too the sites of a route."""
        members = self.network.routes[site_id].members if site_id in self.network.routes else ()
        waiting = [each.site.id for each in members if each.evaluated_s == -math.inf]
        snapshot = self.network.every[site_id].snapshot
        if waiting or snapshot.superseded or snapshot.status is None:
            self.evaluate([*waiting, site_id])

    def publish_all_again(self) -> None:
        self._to_publish = dict.fromkeys(self.network.every)

    def command_and_publish(self) -> None:
        """After a commit: command the signs of the sites evaluated, then publish their statuses."""
        waiting, self._to_publish = self._to_publish, {}
        monitors = list(filter(None, map(self.network.every.get, waiting)))
        for monitor in monitors:
            stored = not self._work.problem and monitor.site.id not in self._work.states
            self._outputs.command(monitor.snapshot, stored)
        for monitor in monitors:
            status = self._outputs.publish(monitor.snapshot)
            self.snapshots[monitor.site.id] = replace(monitor.snapshot, status=status)

    def _round(self, site_ids: Iterable[str]) -> list[str]:
        """Sites and then routes, each once. All their signs are lit before any status is built.

        Gives those that these decisions bear on, and that were not decided after them.
        """
        decided: list[tuple[AnyMonitor, Evaluation | None, Decision]] = []
        waiting: dict[str, None] = {}

        def take_turn(site_id: str) -> None:
            waiting.pop(site_id, None)
            monitor = self.network.every[site_id]
            evaluation = self._evaluation(monitor)
            try:
                if evaluation or self.network.links(site_id) != monitor.snapshot.state.links:
                    decision, affected = self._decide(monitor, evaluation)
                    decided.append((monitor, evaluation, decision))
                    waiting.update(dict.fromkeys(affected))
            except Exception as error:
                self._failed(monitor, error)

        for site_id in site_ids:
            if site_id in self.network.slopes:
                take_turn(site_id)
            elif site_id in self.network.routes:
                waiting[site_id] = None
        for route_id in [name for name in waiting if name in self.network.routes]:
            take_turn(route_id)
        for each in decided:
            self._record(*each)
        return list(waiting)

    def _evaluation(self, monitor: AnyMonitor) -> Evaluation | None:
        try:
            evaluation: Evaluation = monitor.evaluate(self._clock(), not self._work.problem)
        except Exception as error:
            self._failed(monitor, error)
            return None
        for route in self.network.routes_of(monitor.site.id):
            try:
                route.hear(self.network.slopes[monitor.site.id], cast(LiveEvaluation, evaluation))
            except Exception as error:
                self._failed(route, error)
        return evaluation

    def _decide(
        self, monitor: AnyMonitor, evaluation: Evaluation | None, action: Action | None = None
    ) -> tuple[Decision, list[str]]:
        """Also gives the others on which the decision bears."""
        links = self.network.links(monitor.site.id)
        decision = monitor.decide(evaluation, self._clock(), action, links)
        site_id = monitor.site.id
        if decision.state != decision.before:
            self._work.states[site_id] = decision.state
        affected = list(self.network.affected(site_id, decision))
        # Whoever has seen a sign change must not be given the status from before, and a site
        # may change the signs of its route.
        if decision.signs != decision.before.wanted or affected:
            self.snapshots[site_id] = replace(self.snapshots[site_id], superseded=True)
        self._outputs.light(site_id, decision.signs)
        return decision, affected

    def _record(
        self, monitor: AnyMonitor, evaluation: Evaluation | None, decision: Decision
    ) -> None:
        """A decision is stored even if it cannot be put into words."""
        site_id, events, last = monitor.site.id, None, monitor.snapshot.status
        signs = self._outputs.signs(site_id)
        if evaluation:
            try:
                events = monitor.describe(evaluation, decision, signs, self._clock())
                events += self._missed(monitor, decision)
                self._work.report("evaluation", None, site_id)
            except Exception as error:
                self._failed(monitor, error)
        for event in monitor.describe_briefly(decision, signs) if events is None else events:
            self._work.add_event(event)
        snapshot = monitor.snapshot
        if snapshot.state != decision.state:  # `describe` has added its words
            self._work.states[site_id] = snapshot.state
        if snapshot.status:
            self._add_row(evaluations.row_of(snapshot.status))
            self._work.report("limits", "; ".join(snapshot.status.faults) or None, site_id)
        self._follow_up(site_id, last)
        self._to_publish[site_id] = None
        self.evaluations += 1

    def _missed(self, monitor: AnyMonitor, decision: Decision) -> Sequence[Event]:
        if not (decision.missed and (status := monitor.snapshot.status)):
            return []
        with self._database.read() as db:
            events = (missed_event(db, each, status, monitor.site.zone) for each in decision.missed)
            return list(filter(None, events))

    def _add_row(self, row: evaluations.Row) -> None:
        last = self._last_rows.get(row.site_id)
        if not last or row[3:] != last[3:] or abs(row.time_s - last.time_s) > _ROW_AT_LEAST_EVERY_S:
            self._last_rows[row.site_id] = row
            self._work.add_row(row)

    def _failed(self, monitor: AnyMonitor, error: Exception) -> None:
        logger.exception("evaluating %s failed", monitor.site.id)
        monitor.failed(self._clock())
        self._work.report("evaluation", repr(error), monitor.site.id)
        if monitor.snapshot.status is None:
            with suppress(Exception):  # the cause has just been logged
                monitor.describe_without_data(self._outputs.signs(monitor.site.id), self._clock())
        self._to_publish[monitor.site.id] = None
        self._follow_up(monitor.site.id, monitor.snapshot.status)
