"""Every site's turn: decide, light its signs, describe the decision, and hand it to be stored."""

import json
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import cast

from slopewatch.decision.actions import Action
from slopewatch.decision.decide import Decision
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import LiveEvaluation
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.rainfall import DeadSpell, RainForecast
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import CLOCK_TOLERANCE_S, MINUTE_S, Clock
from slopewatch.runtime.monitoring.base_monitor import REFRESH_S, Evaluation
from slopewatch.runtime.monitoring.missed import missed_event
from slopewatch.runtime.monitoring.monitor import Monitor
from slopewatch.runtime.monitoring.network import AnyMonitor, Network
from slopewatch.runtime.monitoring.route_monitor import RouteMonitor
from slopewatch.runtime.monitoring.site_queue import SiteQueue
from slopewatch.runtime.outputs import Outputs
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.settings.deployment import Settings
from slopewatch.store import evaluations, state
from slopewatch.store.database import Database
from slopewatch.thresholds.forecasts import Forecasts

logger = logging.getLogger(__name__)

_ROW_AT_LEAST_EVERY_S = 55 * MINUTE_S
_NEWS = (EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED, EventKind.ROAD_CHANGED)
_MOST_IN_ONE_MESSAGE = 50  # further sites; new readings wait while they are evaluated


class Sites:
    """A fault at one site stops no other, and leaves its own signs as they are."""

    def __init__(
        self, database: Database, work: UnitOfWork, outputs: Outputs, clock: Clock
    ) -> None:
        self._database, self._work, self._outputs, self._clock = database, work, outputs, clock
        self.network: Network  # from the first `configure`
        self.monitors: dict[str, Monitor] = {}  # of the sites alone
        self.routes: dict[str, RouteMonitor] = {}
        self.every: dict[str, AnyMonitor] = {}
        self.snapshots: dict[str, SiteSnapshot] = {}
        self.queue = SiteQueue()
        self.evaluations = 0
        self._to_project: dict[str, None] = {}
        self._to_publish: dict[str, None] = {}
        self._last_rows: dict[str, evaluations.Row] = {}
        # For each site with readings still to decide on, the store's sequence number before them.
        self._undecided: dict[str, int] = {}

    @property
    def busy(self) -> bool:
        return bool(self.queue or self._to_project)

    @property
    def decided_seq(self) -> int:
        """Every stored reading up to this one has been decided on."""
        return next(iter(self._undecided.values()), self._work.seen_seq)

    def configure(self, settings: Settings) -> None:
        with self._database.read() as db:
            stored = {kind: state.every(db, kind) for kind in ("site", "forecast", "dead_spells")}
        old = self.every
        self.network = network = Network(
            settings, self._database, partial(_readable, stored["site"]), old
        )
        self.monitors, self.routes, self.every = network.slopes, network.routes, network.every
        for site_id, monitor in self.monitors.items():
            if old.keys().isdisjoint(monitor.site.ids):
                monitor.resume(stored["forecast"].get(site_id), stored["dead_spells"].get(site_id))
        for site in (each.site for each in self.every.values()):
            changed = (
                site.id not in old or old[site.id].site.settings_version != site.settings_version
            )
            if changed and (site.formerly or any(sensor.formerly for sensor in site.sensors)):
                self._work.renamed.append(site)
        self.snapshots = {
            site_id: replace(self.snapshots.get(site_id, each.snapshot), site=each.site)
            for site_id, each in self.every.items()
        }
        self._undecided = {key: seq for key, seq in self._undecided.items() if key in self.monitors}
        waiting = (each for each in self.every.values() if each.due_s == -math.inf)
        for each in sorted(waiting, key=lambda each: -each.snapshot.state.level.rank):
            self.queue.add(each.site.id)

    def store_under_new_ids(self) -> None:
        """Once their readings have been moved."""
        renamed = [each for each in self.every.values() if each.logged and each.site.formerly]
        self.evaluate(each.site.id for each in renamed)
        for each in renamed:
            self._work.states[each.site.id] = each.snapshot.state
            self._work.documents["site", str(each.site.formerly)] = None

    def add(self, readings: Iterable[Reading], seq_before: int | None) -> None:
        """`seq_before` is the store's sequence number before them; None if they are not stored."""
        for reading in readings:
            for monitor, name in self.network.readers(reading.site_id, reading.sensor_id):
                site_id = monitor.site.id
                own = reading if name == reading.sensor_id else reading._replace(sensor_id=name)
                monitor.history.add(own, stored=seq_before is not None)
                # Loggers report together and most send a zero, which must not hold up the others.
                self.queue.add(site_id, urgent=bool(reading.value))
                if seq_before is not None:
                    self._undecided.setdefault(site_id, seq_before)

    def notice_other_writers(self) -> None:
        seq_before = self._work.seen_seq
        for site_id, sensor_id, earliest_s in self._work.written_by_others():
            for monitor, name in self.network.readers(site_id, sensor_id):
                monitor.history.changed(name, earliest_s)
                self.queue.add(monitor.site.id, urgent=True)
                self._undecided.setdefault(monitor.site.id, seq_before)

    def set_forecast(self, site_id: str, forecast: RainForecast) -> bool:
        """False if the site has one that was issued later."""
        monitor = self.monitors.get(site_id)
        if not monitor or (monitor.forecasts and monitor.forecasts.newer_than(forecast)):
            return False
        monitor.forecasts = Forecasts.after(monitor.forecasts, forecast)
        self._work.documents["forecast", site_id] = monitor.forecasts.to_json()
        self._to_project[site_id] = None
        return True

    def set_dead_spells(self, gauge: tuple[str, str], spells: Sequence[DeadSpell]) -> None:
        """For every site that reads the gauge, which is named by its owner and its id there."""
        for monitor, name in self.network.readers(*gauge):
            if spells != monitor.dead_spells.get(name, []):
                kept = {k: v for k, v in {**monitor.dead_spells, name: spells}.items() if v}
                monitor.dead_spells, site_id = kept, monitor.site.id
                self._work.documents["dead_spells", site_id] = json.dumps(kept) if kept else None
                self.queue.add(site_id)

    def queue_those_due(self) -> None:
        now_s = self._clock()
        for site_id, monitor in self.every.items():
            if now_s >= monitor.due_s or now_s < monitor.evaluated_s - CLOCK_TOLERANCE_S:
                self.queue.add(site_id)

    def evaluate_some(self) -> None:
        """Evaluate a slice of the queue, and then one forecast if nothing more urgent waits."""
        logged = len(self._work.events)
        self.evaluate(self.queue.next_slice())
        # A route's signs are lit by now. Its message should tell of all that one reading changed.
        changed = {e.site_id or "" for e in self._work.events[logged:] if e.kind in _NEWS}
        routes = {route for name in changed for route in self.network.routes_of(name)}
        routes.update(self.routes[name] for name in changed if name in self.routes)
        members = (each.site.id for route in routes for each in route.members)
        self.evaluate(islice(self.queue.take_among(members), _MOST_IN_ONE_MESSAGE))
        if self._to_project and not (self.queue.urgent or self._work.has_decisions):
            site_id = next(iter(self._to_project))
            del self._to_project[site_id]
            if monitor := self.monitors.get(site_id):
                self._project(monitor)
                self.evaluate([site_id])

    def evaluate(self, site_ids: Iterable[str]) -> None:
        """These, and then any on which their decisions bear, so that all are stored together."""
        while site_ids := self._round(site_ids):
            pass

    def act(self, site_id: str, action: Action) -> None:
        self.evaluate([site_id])  # so that the action is judged against this moment's level
        for target, each in self.network.addressed(site_id, action):
            monitor = self.every[target]
            evaluation = None if monitor.snapshot.failing else self._evaluation(monitor)
            decision = self._decide(monitor, evaluation, each)
            self._record(monitor, evaluation, decision)
            # The action may have changed which sensors count.
            self.evaluate(dict.fromkeys([target, *self.network.affected(target, decision)]))
        if target != site_id:
            self.evaluate([site_id])

    def catch_up(self, site_id: str) -> None:
        """Evaluate it if it has not yet had its turn, and so too the sites of a route."""
        members = self.routes[site_id].members if site_id in self.routes else ()
        waiting = [each.site.id for each in members if each.evaluated_s == -math.inf]
        snapshot = self.every[site_id].snapshot
        if waiting or snapshot.superseded or snapshot.status is None:
            self.evaluate([*waiting, site_id])

    def publish_all_again(self) -> None:
        self._to_publish = dict.fromkeys(self.every)

    def command_and_publish(self) -> None:
        """After a commit: command the signs of the sites evaluated, then publish their statuses."""
        waiting, self._to_publish = self._to_publish, {}
        monitors = list(filter(None, map(self.every.get, waiting)))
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
            monitor = self.every[site_id]
            evaluation = self._evaluation(monitor)
            try:
                if evaluation or self.network.links(site_id) != monitor.snapshot.state.links:
                    decided.append((monitor, evaluation, self._decide(monitor, evaluation)))
                    waiting.update(dict.fromkeys(self.network.affected(site_id, decided[-1][2])))
            except Exception as error:
                self._failed(monitor, error)

        for site_id in site_ids:
            if site_id in self.monitors:
                take_turn(site_id)
            elif site_id in self.routes:
                waiting[site_id] = None
        for route_id in [name for name in waiting if name in self.routes]:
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
                route.hear(self.monitors[monitor.site.id], cast(LiveEvaluation, evaluation))
            except Exception as error:
                self._failed(route, error)
        return evaluation

    def _decide(
        self, monitor: AnyMonitor, evaluation: Evaluation | None, action: Action | None = None
    ) -> Decision:
        links = self.network.links(monitor.site.id)
        decision = monitor.decide(evaluation, self._clock(), action, links)
        site_id = monitor.site.id
        if decision.state != decision.before:
            self._work.states[site_id] = decision.state
        if decision.signs != decision.before.wanted:
            self.snapshots[site_id] = replace(self.snapshots[site_id], superseded=True)
        self._outputs.light(site_id, decision.signs)
        return decision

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
        if site_id in self.monitors:
            self._follow_up(self.monitors[site_id], last)
        self._to_publish[site_id] = None
        self.evaluations += 1

    def _follow_up(self, monitor: Monitor, last: SiteStatus | None) -> None:
        """What can wait until the rest of a burst of readings has been decided on."""
        site_id, snapshot = monitor.site.id, monitor.snapshot
        outdated = abs(self._clock() - monitor.projected_s) >= REFRESH_S
        if snapshot.outlook and outdated and not snapshot.failing:
            self._to_project[site_id] = None
        if monitor.history.settled:
            self._undecided.pop(site_id, None)
        for route in self.network.routes_of(site_id):
            self.queue.add(route.site.id, urgent=route.sums)
        for owner in self.network.owners(monitor.site):
            # Two sites may use each other's sensors, so a site is told only of a change.
            if owner.site.id in self.routes or _states(last) != _states(snapshot.status):
                self.queue.add(owner.site.id)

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

    def _project(self, monitor: Monitor) -> None:
        problem = None
        try:
            monitor.project(self._clock())
        except Exception as error:
            logger.exception("projecting the forecast for %s failed", monitor.site.id)
            problem = repr(error)
        self._work.report("outlook", problem, monitor.site.id)

    def _failed(self, monitor: AnyMonitor, error: Exception) -> None:
        logger.exception("evaluating %s failed", monitor.site.id)
        monitor.failed(self._clock())
        self._work.report("evaluation", repr(error), monitor.site.id)
        if monitor.snapshot.status is None:
            with suppress(Exception):  # the cause has just been logged
                monitor.describe_without_data(self._outputs.signs(monitor.site.id), self._clock())
        self._to_publish[monitor.site.id] = None
        for route in self.network.routes_of(monitor.site.id):
            self.queue.add(route.site.id)


def _readable(stored: Mapping[str, str], site_id: str) -> SiteState | None:
    """A state that is damaged counts as none, which `Memory` then puts right."""
    with suppress(KeyError, ValueError):
        return SiteState.from_json(stored[site_id])
    return None


def _states(status: SiteStatus | None) -> list[SensorState]:
    return [sensor.state for sensor in status.sensors] if status else []
