"""The monitors of every site and route, and what each must know of the others."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from slopewatch.decision.actions import (
    Action,
    DeclineClosure,
    ReleaseSign,
    ReportLandslide,
    RestoreSensor,
    SetRoad,
    SuspendSensor,
)
from slopewatch.decision.decide import Decision
from slopewatch.decision.links import Links, dependants, links_of
from slopewatch.decision.reconcile import carried_over
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import RefusedError
from slopewatch.runtime.monitoring.base_monitor import BaseMonitor
from slopewatch.runtime.monitoring.monitor import Monitor, Readers
from slopewatch.runtime.monitoring.route_monitor import RouteMonitor
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site
from slopewatch.store.database import Database

AnyMonitor = BaseMonitor[Any]


class Network:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        stored: Callable[[str], SiteState | None],
        old: Mapping[str, AnyMonitor],
    ) -> None:
        """A site whose own settings have not changed keeps the monitor that it has in `old`."""
        self._topology, exercise = settings.topology, settings.deployment.exercise
        self._stored, self._running = stored, old
        self.slopes: dict[str, Monitor] = {}
        self.routes: dict[str, RouteMonitor] = {}
        for site in settings.slopes.values():
            was = next(filter(None, map(self._running.get, site.ids)), None)
            if isinstance(was, Monitor) and was.site.settings_version == site.settings_version:
                self.slopes[site.id] = was
                continue
            self.slopes[site.id] = monitor = Monitor(site, database, self._state(site), exercise)
            self._carry_on(monitor)
            if isinstance(was, Monitor):
                monitor.take_over(was)
        for route in settings.routes.values():
            members = [self.slopes[site.id] for site in self._topology.members(route.id)]
            readers = {each.id: self.readers(route.id, each.id) for each in route.own_sensors}
            state = self._state(route)
            self.routes[route.id] = RouteMonitor(route, state, exercise, members, readers)
            self._carry_on(self.routes[route.id])
        self.every: dict[str, AnyMonitor] = {**self.slopes, **self.routes}
        self._running = {}
        for monitor in self.slopes.values():
            self._connect(monitor)

    def readers(self, owner_id: str, sensor_id: str) -> Readers:
        keys = self._topology.readers(owner_id, sensor_id)
        return [(self.slopes[site_id], name) for site_id, name in keys]

    def links(self, site_id: str) -> Links:
        return links_of(site_id, self._topology, lambda n: self.every[n].snapshot.state.standing)

    def routes_of(self, site_id: str) -> list[RouteMonitor]:
        return [self.routes[route.id] for route in self._topology.routes_of(site_id)]

    def owners(self, site: Site) -> list[AnyMonitor]:
        """Those whose sensors it uses."""
        names = (site.sensor_key(each.id).site_id for each in site.sensors if each.use)
        return list(filter(None, map(self.every.get, names)))

    def affected(self, site_id: str, decision: Decision) -> Iterator[str]:
        """Those that must be decided again, and stored together with this decision."""
        before, after = decision.before, decision.state
        yield from dependants(site_id, self._topology, before.standing, after.standing)
        if before.suspensions != after.suspensions:
            for sensor in self.every[site_id].site.own_sensors:
                users = (reader.site.id for reader, _ in self.readers(site_id, sensor.id))
                yield from (name for name in users if name != site_id)

    def addressed(self, site_id: str, action: Action) -> Iterator[tuple[str, Action]]:
        """Where an action is really carried out, and then what follows from it elsewhere.

        Carry each out before asking for the next.
        """
        monitor = self.every[site_id]
        state = monitor.snapshot.state
        if isinstance(action, SuspendSensor | RestoreSensor):
            owner_id, sensor_id = monitor.site.sensor_key(action.sensor_id)
            if owner_id not in self.every:
                raise RefusedError(f"its owner, {owner_id}, is not running; mend its settings")
            yield owner_id, replace(action, sensor_id=sensor_id)
        elif isinstance(action, DeclineClosure) and state.links.advising:
            yield from self._declined([*state.links.advising, site_id], action)
        else:
            yield site_id, action
        if isinstance(action, SetRoad):
            # Working a route is an answer to its sites' advice, which must come again in time.
            yield from self._declined(
                state.links.advising, DeclineClosure(action.operator, action.note)
            )
        if isinstance(action, ReportLandslide):
            for other in (*self._topology.routes_of(site_id), *self._topology.members(site_id)):
                for sign_id, held in self.every[other.id].snapshot.state.sign_overrides.items():
                    if held.state == "off":
                        yield other.id, ReleaseSign(action.operator, sign_id)

    def _declined(self, ids: Iterable[str], action: Action) -> Iterator[tuple[str, Action]]:
        return (
            (name, action) for name in ids if self.every[name].snapshot.state.road.closure_advised
        )

    def _state(self, site: Site) -> SiteState:
        return carried_over(site, self._known(site.id), self._known(site.formerly))

    def _known(self, site_id: str | None) -> SiteState | None:
        if site_id is None:
            return None
        if site_id in self._running:
            return self._running[site_id].snapshot.state
        return self._stored(site_id)

    def _carry_on(self, monitor: AnyMonitor) -> None:
        site, suspensions = monitor.site, monitor.snapshot.state.suspensions
        if self._known(site.formerly):
            monitor.logged = self._known(site.id) or SiteState(suspensions=suspensions)
        if was := self._running.get(site.id):
            monitor.keep_status_of(was.snapshot)

    def _connect(self, monitor: Monitor) -> None:
        site, routes = monitor.site, self.routes_of(monitor.site.id)
        names = [route.site.id for route in routes]
        keys = {each.id: site.sensor_key(each.id) for each in site.sensors if each.use}
        # A new route monitor has heard nothing from its sites, and may have an order for them.
        if routes or keys or monitor.routes:
            monitor.due_s = -math.inf
        monitor.routes = names
        monitor.used = {
            name: (self.every.get(key.site_id), key.sensor_id) for name, key in keys.items()
        }
        others = {
            each.id: [pair for pair in self.readers(site.id, each.id) if pair[0] is not monitor]
            for each in site.own_sensors
        }
        monitor.lent = {name: readers for name, readers in others.items() if readers}
