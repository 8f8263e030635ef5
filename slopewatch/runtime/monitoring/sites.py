"""Which sites have their turn, and when: after a reading, a forecast or the passing of time."""

import json
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

from slopewatch.decision.state import SiteState
from slopewatch.domain.events import EventKind
from slopewatch.domain.rainfall import DeadSpell, RainForecast
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import CLOCK_TOLERANCE_S, Clock
from slopewatch.runtime.monitoring.base_monitor import REFRESH_S
from slopewatch.runtime.monitoring.monitor import Monitor
from slopewatch.runtime.monitoring.network import AnyMonitor, Network
from slopewatch.runtime.monitoring.route_monitor import RouteMonitor
from slopewatch.runtime.monitoring.site_queue import SiteQueue
from slopewatch.runtime.monitoring.turns import Turns
from slopewatch.runtime.outputs import Outputs
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.settings.deployment import Settings
from slopewatch.store import state
from slopewatch.store.database import Database
from slopewatch.thresholds.forecasts import Forecasts

logger = logging.getLogger(__name__)

_NEWS = (EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED, EventKind.ROAD_CHANGED)
_MOST_IN_ONE_MESSAGE = 50  # further sites; new readings wait while they are evaluated


class Sites:
    def __init__(
        self, database: Database, work: UnitOfWork, outputs: Outputs, clock: Clock
    ) -> None:
        self._database, self._work, self._clock = database, work, clock
        self.turns = Turns(database, work, outputs, clock, self._follow_up)
        self.network: Network  # from the first `configure`
        self.monitors: dict[str, Monitor] = {}  # of the sites alone
        self.routes: dict[str, RouteMonitor] = {}
        self.every: dict[str, AnyMonitor] = {}
        self.queue = SiteQueue()
        self._to_project: dict[str, None] = {}
        # Routes whose sums are out of date. Each is added up once after a burst, or once a second.
        self._to_add_up: dict[str, None] = {}
        # For each site with readings still to decide on, the store's sequence number before them.
        self._undecided: dict[str, int] = {}

    @property
    def busy(self) -> bool:
        return bool(self.queue or self._to_project or self._to_add_up)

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
        self.turns.configure(network)
        self._undecided = {key: seq for key, seq in self._undecided.items() if key in self.monitors}
        waiting = (each for each in self.every.values() if each.due_s == -math.inf)
        for each in sorted(waiting, key=lambda each: -each.snapshot.state.level.rank):
            self.queue.add(each.site.id)

    def store_under_new_ids(self) -> None:
        """Once their readings have been moved."""
        renamed = [each for each in self.every.values() if each.logged and each.site.formerly]
        self.turns.evaluate(each.site.id for each in renamed)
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
        self._queue_routes()
        now_s = self._clock()
        for site_id, monitor in self.every.items():
            if now_s >= monitor.due_s or now_s < monitor.evaluated_s - CLOCK_TOLERANCE_S:
                self.queue.add(site_id)

    def evaluate_some(self) -> None:
        """Evaluate a slice of the queue, and then one forecast if nothing more urgent waits."""
        if not self.queue:
            self._queue_routes()
        logged = len(self._work.events)
        self.turns.evaluate(self.queue.next_slice())
        self._finish_routes(logged)
        if self._to_project and not (self.queue.urgent or self._work.has_decisions):
            site_id = next(iter(self._to_project))
            del self._to_project[site_id]
            if monitor := self.monitors.get(site_id):
                self._project(monitor)
                self.turns.evaluate([site_id])

    def _finish_routes(self, logged: int) -> None:
        """Decide the rest of each route that has news, so that its message gives the whole storm.

        Its signs are lit by now. `logged` is the number of events from before.
        """
        events = self._work.events
        changed = {each.site_id or "" for each in events[logged:] if each.kind in _NEWS}
        routes = [r for name in changed for r in self.network.routes_of(name)]
        routes += filter(None, map(self.routes.get, changed))
        routes = list(dict.fromkeys(routes))
        members = (each.site.id for route in routes for each in route.members)
        if not (waiting := list(islice(self.queue.take_among(members), _MOST_IN_ONE_MESSAGE))):
            return
        self.turns.evaluate([*waiting, *(route.site.id for route in routes)])
        for route in routes:
            if (status := route.snapshot.status) is None:
                continue
            if behind := sum(each.site.id in self.queue for each in route.members):
                note = f"the sums are not yet up to date at {behind} of its sites"
                status = status.model_copy(update={"data_notes": [note, *status.data_notes]})
            for at, event in enumerate(events[logged:], start=logged):
                was = event.status
                if was and (was.id, was.level, was.road) == (status.id, status.level, status.road):
                    events[at] = replace(event, status=status)

    def _queue_routes(self) -> None:
        waiting, self._to_add_up = self._to_add_up, {}
        for route in filter(None, map(self.routes.get, waiting)):
            self.queue.add(route.site.id, urgent=route.sums)

    def _follow_up(self, site_id: str, last: SiteStatus | None) -> None:
        """What can wait until the rest of a burst of readings has been decided on."""
        if not (monitor := self.monitors.get(site_id)):
            self._to_add_up.pop(site_id, None)
            return
        snapshot = monitor.snapshot
        outdated = abs(self._clock() - monitor.projected_s) >= REFRESH_S
        if snapshot.outlook and outdated and not snapshot.failing:
            self._to_project[site_id] = None
        if monitor.history.settled:
            self._undecided.pop(site_id, None)
        for route in self.network.routes_of(site_id):
            self._to_add_up[route.site.id] = None
        for owner in self.network.owners(monitor.site):
            if owner.site.id in self.routes:
                self._to_add_up[owner.site.id] = None
            elif _states(last) != _states(snapshot.status):  # two may use each other's sensors
                self.queue.add(owner.site.id)

    def _project(self, monitor: Monitor) -> None:
        problem = None
        try:
            monitor.project(self._clock())
        except Exception as error:
            logger.exception("projecting the forecast for %s failed", monitor.site.id)
            problem = repr(error)
        self._work.report("outlook", problem, monitor.site.id)


def _readable(stored: Mapping[str, str], site_id: str) -> SiteState | None:
    """A state that is damaged counts as none, which `Memory` then puts right."""
    with suppress(KeyError, ValueError):
        return SiteState.from_json(stored[site_id])
    return None


def _states(status: SiteStatus | None) -> list[SensorState]:
    return [sensor.state for sensor in status.sensors] if status else []
