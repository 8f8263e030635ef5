"""The wiring: the one place where the store, the broker, the signs and the jobs are joined up."""

import logging
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import Self

from slopewatch.alerts.feeds.stories import layout_detail
from slopewatch.alerts.notifications.outbox_worker import OutboxWorker
from slopewatch.alerts.signs.board import SignBoard
from slopewatch.domain.errors import InputError, SlopewatchError
from slopewatch.domain.events import SYSTEM, Event, EventKind
from slopewatch.domain.status import OutlookStep, SiteStatus, View
from slopewatch.domain.times import Clock
from slopewatch.mqtt.link import BrokerLink
from slopewatch.runtime.checks import check_settings
from slopewatch.runtime.engine import DAMAGE, Engine
from slopewatch.runtime.fallback_subscriber import FallbackSubscriber
from slopewatch.runtime.jobs.scheduler import Jobs
from slopewatch.runtime.loop import Loop
from slopewatch.runtime.operations import Operations
from slopewatch.runtime.presence import Presence
from slopewatch.runtime.recovery.last_good import settings_to_start_on
from slopewatch.runtime.recovery.memory import MEMORY
from slopewatch.runtime.recovery.store import REPAIR, repair_if_damaged, session_id
from slopewatch.runtime.snapshots import Setup, Snapshot
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import load_settings
from slopewatch.store import state
from slopewatch.store.database import Database
from slopewatch.store.last_known import LastGoodSites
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
        """`settings` may lack sites whose files are invalid, unless this is the first start."""
        self._last_good = LastGoodSites(settings.deployment.store.path)
        self._start_on = settings_to_start_on(settings, self._last_good)
        self.settings, self.clock = self._start_on.settings, clock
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
        repaired = repair_if_damaged(deployment.store.path, self.clock())
        self.database = stack.enter_context(Database(deployment.store.path))
        self.broker_address = deployment.mqtt.address
        if deployment.mqtt.url is None:
            from slopewatch.mqtt.embedded_broker import EmbeddedBroker

            broker = EmbeddedBroker(deployment.mqtt.embedded_port)
            stack.callback(broker.close)
            self.broker_address = broker.address

        self.loop = loop = Loop(self.clock)
        self.presence = presence = Presence(
            deployment, loop, self.clock, lambda: self.health().healthy
        )
        asked = presence.ask()
        client_id = session_id(deployment, self.database)
        self._link = BrokerLink(
            deployment.mqtt, client_id, presence.will, loop.receive, self._linked
        )
        board = SignBoard(
            settings.sites.values(), self._link.publish, self._sign_changed, self.clock
        )
        stack.callback(board.close)
        self._outbox = OutboxWorker(settings, self.database, self.clock)
        setup = Setup.of(settings)
        engine = Engine(setup, self.database, self._link, board, self, self.clock)
        self.operations = Operations(loop, self.database, self.clock, self.wake)
        loop.post(Engine.record, *self._settings_event(settings, "started", SYSTEM))
        loop.report("settings", self._start_on.problem)
        loop.report(DAMAGE, None)
        loop.report(REPAIR, None)
        loop.report(REPAIR, repaired)
        loop.post(Engine.report_renames, self._start_on.renamed)
        self._end_outdated_faults(engine.snapshot.vitals.faults)

        self._outbox.start()
        stack.callback(lambda: self._outbox.close())
        loop.attach(engine)
        stack.callback(self._link.close, presence.will)
        loop.start()
        stack.callback(self._stop_deciding)
        loop.call(Engine.commit)
        self._keep_last_good()
        stack.callback(presence.close)
        presence.join(self._link, asked, self._connect)
        stack.callback(FallbackSubscriber(loop, self.broker_address[1], self.clock).close)
        self.jobs = Jobs(settings, self.database, loop, self.clock, presence.show_life)
        stack.callback(self.jobs.close)

    @property
    def snapshot(self) -> Snapshot:
        return self.loop.snapshot

    def status(self, site_id: str) -> SiteStatus:
        """This waits for a site's first status, and for the one that explains a sign just lit."""
        site = self.snapshot.site(site_id)
        if site.status and not site.superseded:
            return site.status
        return self.loop.call(Engine.status, site_id)

    def statuses(self) -> list[SiteStatus]:
        return [self.status(site_id) for site_id in self.snapshot.sites]

    def outlook(self, site_id: str) -> list[OutlookStep]:
        outlook = self.snapshot.site(site_id).outlook
        return outlook.steps() if outlook else []

    def wake(self) -> None:
        """This and `tell_unstored` go to the outbox's worker, which a reload replaces."""
        self._outbox.wake()

    def tell_unstored(self, events: Sequence[Event]) -> None:
        self._outbox.tell_unstored(events)

    def health(self) -> Health:
        _, sites, vitals = self.snapshot
        problems = [f"site {key} cannot be evaluated" for key, s in sites.items() if s.failing]
        if not self.loop.running:
            problems.append("the decision loop has stopped")
        if vitals.store_problem:
            problems.append(
                f"readings cannot be stored: {vitals.store_problem.rpartition(': ')[2]}"
            )
        if self._link.problem:
            problems.append(self._link.problem)
        faults = [key for key in vitals.faults if key not in ("broker", "store")]
        faults.sort(key=lambda key: ": " in key)  # the whole service's, before those of many sites
        return Health(healthy=not problems, problems=problems[:20], faults=faults[:20])

    def reload(self, operator: str = SYSTEM) -> None:
        """Take up the settings files as they are now. If they are invalid, the old ones stay."""
        with self._reloading:
            try:
                settings = load_settings(self.settings.path)
                check_settings(settings)
                self._refuse_fixed_changes(settings)
                self._take_up(settings, operator)
            except SlopewatchError as error:
                self._not_reloaded(str(error))
                raise
            except Exception as error:  # a fault of ours in reading a file must not stop warnings
                logger.exception("reloading the settings failed")
                self._not_reloaded(repr(error))
                raise SlopewatchError(f"the settings were not reloaded: {error!r}") from error
            self._outbox.close()
            self._outbox = OutboxWorker(settings, self.database, self.clock)
            self._outbox.start()
            self.jobs.reschedule(settings)

    def _not_reloaded(self, why: str) -> None:
        problem = f"not reloaded, so the old ones stay in force: {why}"
        if "settings" in self.snapshot.vitals.faults:  # a fault that stands is not logged again
            logger.warning("settings: %s", problem)
        self.loop.report("settings", problem)

    def _take_up(self, settings: Settings, operator: str) -> None:
        setup = Setup.of(settings)
        entry = self._settings_event(settings, "settings reloaded", operator)

        def take_up(engine: Engine) -> None:
            engine.configure(setup)
            engine.record(*entry)

        self.loop.call(take_up)
        self.settings = settings
        self._link.listen_to(setup.topics)
        for subject in ("settings", MEMORY, REPAIR):  # a reload says that they have been seen to
            self.loop.report(subject, None)
        self._end_outdated_faults(self.snapshot.vitals.faults)
        self.loop.call(Engine.commit)
        self._keep_last_good()

    def _keep_last_good(self) -> None:
        problem = None
        try:
            self._last_good.keep(self.settings.sites.values())
        except OSError as error:
            problem = f"{error.filename or 'the disk'}: {error.strerror}"
        self.loop.report("copy of the settings", problem)

    def _end_outdated_faults(self, faults: Iterable[str]) -> None:
        """Faults outlive a restart, and a part that has left the settings never ends its own."""
        deployment = self.settings.deployment
        for key in faults:
            site_id, of_a_site, subject = key.partition(": ")
            if of_a_site and site_id not in self.settings.sites:
                self.loop.report(subject, None, site_id)
            elif (key == "heartbeat" and not deployment.notifications.heartbeat) or (
                key.startswith("InfluxDB") and not deployment.influx
            ):
                self.loop.report(key, None)

    def _stop_deciding(self) -> None:
        """First take in what has arrived: the broker repeats nothing that it sent at QoS 0."""
        if self.loop.running:
            with suppress(SlopewatchError):
                self.loop.call(Engine.commit)
        self.loop.stop()

    def _refuse_fixed_changes(self, settings: Settings) -> None:
        old, new = self.settings.deployment, settings.deployment
        changed = [key for key in _FIXED_WHILE_RUNNING if getattr(old, key) != getattr(new, key)]
        changed += ["store.path"] * (old.store.path != new.store.path)
        if changed:
            raise InputError(f"{settings.path}: a change to {', '.join(changed)} needs a restart")

    def _settings_event(
        self, settings: Settings, what: str, operator: str
    ) -> tuple[Event, dict[tuple[str, str], str]]:
        """Each version of a site's settings is kept, so that a decision can be traced to it."""
        with self.database.read() as db:
            versions = {
                ("settings", site.settings_version): site.model_dump_json()
                for site in settings.sites.values()
                if state.get(db, "settings", site.settings_version) is None
            }
        summary = f"{what} with {len(settings.slopes)} site(s)"
        summary += f" and {len(settings.routes)} route(s)" if settings.routes else ""
        kind, detail = EventKind.SETTINGS_LOADED, layout_detail(settings)
        return Event(self.clock(), kind, summary, actor=operator, detail=detail), versions

    def _connect(self) -> None:
        self._link.start(self.broker_address, self.snapshot.setup.topics)

    def _sign_changed(self, site_id: str) -> None:
        self.loop.post(Engine.refresh, site_id)

    def _linked(self, problem: str | None) -> None:
        self.loop.report("broker", problem)
        if problem is None:
            self.loop.post(Engine.reconnected)
            self.presence.show_life()
