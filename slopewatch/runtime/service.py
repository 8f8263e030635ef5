"""The wiring: the one place where the store, the broker, the signs and the jobs are joined up."""

import json
import logging
import secrets
import threading
from contextlib import ExitStack, suppress
from typing import Self

from slopewatch.alerts.notifications.outbox_worker import OutboxWorker
from slopewatch.alerts.signs.board import SignBoard
from slopewatch.domain.errors import InputError, SlopewatchError
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.status import OutlookStep, SiteStatus, View
from slopewatch.domain.times import Clock, iso
from slopewatch.mqtt.link import BrokerLink
from slopewatch.runtime.checks import check_settings
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.fallback_subscriber import FallbackSubscriber
from slopewatch.runtime.jobs.scheduler import Jobs
from slopewatch.runtime.loop import Loop
from slopewatch.runtime.monitor import Monitor
from slopewatch.runtime.operations import Operations
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import load_settings
from slopewatch.store import state
from slopewatch.store.database import Database
from slopewatch.store.lock import sole_use

logger = logging.getLogger(__name__)

# Sections of the deployment file that are read only when the service starts.
_FIXED_WHILE_RUNNING = ("name", "exercise", "mqtt", "http", "influx")


class Health(View):
    healthy: bool
    problems: list[str]  # each makes it unhealthy
    faults: list[str]  # in parts that warnings do not depend on


class Service:
    """Runs while it is entered as a context. Its methods are safe to call from any thread."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        check_settings(settings)
        self.settings, self.clock = settings, clock
        self._will_topic = settings.deployment.service_topic
        self._reloading = threading.Lock()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._reloading:
            self._stack.close()

    def _start(self, stack: ExitStack) -> None:
        settings, deployment = self.settings, self.settings.deployment
        stack.enter_context(sole_use(deployment.store.path))
        self.database = stack.enter_context(Database(deployment.store.path))
        self.broker_address = deployment.mqtt.address
        if deployment.mqtt.url is None:
            from slopewatch.mqtt.embedded_broker import EmbeddedBroker

            broker = EmbeddedBroker(deployment.mqtt.embedded_port)
            stack.callback(broker.close)
            self.broker_address = broker.address

        self.loop = loop = Loop()
        will = (self._will_topic, b'{"state": "offline"}')
        self._link = BrokerLink(
            deployment.mqtt, self._client_id(), will, loop.receive, self._linked
        )
        board = SignBoard(
            settings.sites.values(), self._link.publish, self._sign_changed, self.clock
        )
        stack.callback(board.close)
        self._courier = OutboxWorker(settings, self.database, self.clock)
        self.engine = Engine(
            settings,
            self.database,
            self._link,
            board,
            self.clock,
            lambda: self._courier.wake(),
            lambda events: self._courier.tell_unstored(events),
        )
        self.operations = Operations(self.engine, loop)
        self.engine.ledger.add_event(self._settings_event("started", SYSTEM))
        self._end_outdated_faults()

        self._courier.start()
        stack.callback(lambda: self._courier.close())
        self._link.start(self.broker_address, self.engine.topics)
        stack.callback(self._link.close, will)
        loop.start(self.engine)
        stack.callback(self._stop_deciding)
        stack.callback(FallbackSubscriber(self.engine, loop, self.broker_address[1]).close)
        self.jobs = Jobs(settings, self.database, loop, self.clock, self._show_life)
        stack.callback(self.jobs.close)

    def status(self, site_id: str) -> SiteStatus:
        monitor = self._monitor(site_id)
        return monitor.status or self.loop.call(lambda: self.engine.evaluate(monitor))

    def statuses(self) -> list[SiteStatus]:
        """Every site. Just after a start, this waits for those not yet evaluated."""
        return [self.status(site_id) for site_id in self.engine.monitors]

    def outlook(self, site_id: str) -> list[OutlookStep]:
        outlook = self._monitor(site_id).outlook
        return outlook.steps() if outlook else []

    def health(self) -> Health:
        engine = self.engine
        problems = [
            f"site {site_id} cannot be evaluated" for site_id in engine.failing_sites.copy()
        ]
        if not self.loop.running:
            problems.append("the decision loop has stopped")
        if engine.store_problem:
            problems.append(
                f"readings cannot be stored: {engine.store_problem.rpartition(': ')[2]}"
            )
        if self._link.problem:
            problems.append(self._link.problem)
        faults = [key for key in engine.faults if key not in ("broker", "store")]
        return Health(healthy=not problems, problems=problems[:20], faults=faults[:20])

    def reload(self, operator: str = SYSTEM) -> None:
        """Take up the settings files as they are now. If they are invalid, the old ones stay."""
        with self._reloading:
            try:
                settings = load_settings(self.settings.path)
                check_settings(settings)
                self._refuse_fixed_changes(settings)
                self.loop.call(lambda: self._take_up(settings, operator))
            except SlopewatchError as error:
                self._not_reloaded(str(error))
                raise
            except Exception as error:  # a fault of ours in reading a file must not stop warnings
                logger.exception("reloading the settings failed")
                self._not_reloaded(repr(error))
                raise SlopewatchError(f"the settings were not reloaded: {error!r}") from error
            self._courier.close()
            self._courier = OutboxWorker(settings, self.database, self.clock)
            self._courier.start()
            self.jobs.reschedule(settings)

    def _not_reloaded(self, why: str) -> None:
        problem = f"not reloaded, so the old ones stay in force: {why}"
        if "settings" in self.engine.faults:  # a fault that stands is not logged again
            logger.warning("settings: %s", problem)
        self.loop.report("settings", problem)

    def _take_up(self, settings: Settings, operator: str) -> None:
        for site_id, monitor in self.engine.monitors.items():
            if site_id not in settings.sites and "on" in monitor.memory.wanted.values():
                raise InputError(f"site {site_id} cannot be removed while its signs are on")
        removed = self.engine.monitors.keys() - settings.sites.keys()
        self.engine.configure(settings)
        self.engine.board.reconfigure(settings.sites.values())
        self._link.listen_to(self.engine.topics)
        self.settings = settings
        for site_id in removed:  # or the broker would show its last level for ever
            self._link.publish(f"slopewatch/{site_id}/status", b"")
        self.engine.ledger.add_event(self._settings_event("settings reloaded", operator))
        self._end_outdated_faults()

    def _end_outdated_faults(self) -> None:
        """Faults outlive a restart, and a part that has left the settings never ends its own."""
        deployment = self.settings.deployment
        for key in self.engine.faults:
            site_id, of_a_site, subject = key.partition(": ")
            if of_a_site and site_id not in self.settings.sites:
                self.engine.report(subject, None, site_id)
            elif (
                key == "settings"
                or (key == "heartbeat" and not deployment.notifications.heartbeat)
                or (key.startswith("InfluxDB") and not deployment.influx)
            ):
                self.engine.report(key, None)

    def _stop_deciding(self) -> None:
        """First take in what has arrived: the broker repeats nothing that it sent at QoS 0."""
        if self.loop.running:
            with suppress(SlopewatchError):
                self.loop.call(lambda: None)
        self.loop.stop()

    def _refuse_fixed_changes(self, settings: Settings) -> None:
        old, new = self.settings.deployment, settings.deployment
        changed = [key for key in _FIXED_WHILE_RUNNING if getattr(old, key) != getattr(new, key)]
        changed += ["store.path"] * (old.store.path != new.store.path)
        if changed:
            raise InputError(f"{settings.path}: a change to {', '.join(changed)} needs a restart")

    def _settings_event(self, what: str, operator: str) -> Event:
        """Each version of a site's settings is kept, so that a decision can be traced to it."""
        with self.database.read() as db:
            for site in self.settings.sites.values():
                if state.get(db, "settings", site.settings_version) is None:
                    key = "settings", site.settings_version
                    self.engine.ledger.documents[key] = site.model_dump_json()
        summary = f"{what} with {len(self.settings.sites)} site(s)"
        return Event(self.clock(), EventKind.SETTINGS_LOADED, summary, actor=operator)

    def _monitor(self, site_id: str) -> Monitor:
        return self.engine.monitors[self.engine.settings.site(site_id).id]

    def _client_id(self) -> str:
        """The broker's session belongs with the data, so its name is kept there."""
        deployment = self.settings.deployment
        if deployment.mqtt.client_id:
            return deployment.mqtt.client_id
        with self.database.read() as db:
            client_id = state.get(db, "service", "client_id")
        if client_id is None:
            client_id = f"slopewatch-{secrets.token_hex(5)}"
            with self.database.write() as db:
                state.put(db, "service", "client_id", client_id)
        return client_id

    def _sign_changed(self, site_id: str) -> None:
        self.loop.post(lambda: self.engine.refresh(site_id))

    def _linked(self, problem: str | None) -> None:
        self.loop.report("broker", problem)
        if problem is None:
            self.loop.post(self.engine.reconnected)
            self._show_life()

    def _show_life(self) -> bool:
        """Tell the broker how we are, and say whether all is well."""
        healthy = self.health().healthy
        message = {"state": "online" if healthy else "failing", "time": iso(self.clock())}
        self._link.publish(self._will_topic, json.dumps(message).encode())
        return healthy
