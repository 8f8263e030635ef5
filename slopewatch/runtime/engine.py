"""The live decisions for every site: commit, acknowledge, evaluate, record, then act.

Everything here runs on the decision thread (see `loop`), which never waits for a network.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.alerts.signs.board import SignBoard
from slopewatch.decision.catch_up import unnoticed
from slopewatch.decision.state import MEMORY, Memory
from slopewatch.decision.status import with_instructions
from slopewatch.domain.errors import InputError, StoreError
from slopewatch.domain.events import Event
from slopewatch.domain.rainfall import RainForecast
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import CLOCK_SKEW_S, MINUTE_S, Clock
from slopewatch.ingest.forecasts.pushed import parse_pushed
from slopewatch.ingest.messages import Decoder
from slopewatch.mqtt.link import Message
from slopewatch.runtime.monitor import REFRESH_S, Monitor
from slopewatch.runtime.outlook import Forecasts
from slopewatch.runtime.unit_of_work import WAIT_S, Journal
from slopewatch.settings.deployment import Settings
from slopewatch.store import evaluations, state
from slopewatch.store.database import Database

logger = logging.getLogger(__name__)

_SLICE_S = 0.01  # the longest that evaluation keeps new messages waiting


class Link(Protocol):
    def acknowledge(self, *messages: Message) -> None: ...
    def publish(self, topic: str, payload: bytes) -> None: ...


class Engine:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        link: Link,
        board: SignBoard,
        clock: Clock,
        on_events: Callable[[], None],
        on_unstored: Callable[[Sequence[Event]], None] = lambda _: None,
    ) -> None:
        self.database, self.board, self.clock = database, board, clock
        self._link, self.on_events = link, on_events
        self._on_unstored = on_unstored
        self._journal = journal = Journal(database, clock)
        self.inflow, self.ledger, self.report = journal.inflow, journal.ledger, journal.report
        self.monitors: dict[str, Monitor] = {}
        self.on_standby = False  # while `overhear` is given every message
        self.failing_sites: set[str] = set()
        self.evaluations = 0
        # Sites waiting, as ordered sets: with rain or movement; for routine; with a new forecast.
        self._touched: dict[str, None] = {}
        self._due: dict[str, None] = {}
        self._to_project: dict[str, None] = {}
        self._to_announce: dict[str, None] = {}
        self._last_rows: dict[str, evaluations.Row] = {}
        self.configure(settings)
        self._notice_other_writers()

    @property
    def busy(self) -> bool:
        return bool(self._touched or self._due or self._to_project)

    @property
    def store_problem(self) -> str | None:
        return self._journal.problem

    @property
    def faults(self) -> dict[str, str]:
        return self._journal.faults

    def configure(self, settings: Settings) -> None:
        """Take up settings. A site whose own have not changed carries on untouched."""
        decoder, notifier = Decoder(settings.sites.values()), Notifier(settings)
        with self.database.read() as db:
            memories, forecasts = state.every(db, "site"), state.every(db, "forecast")
        monitors, exercise = {}, settings.deployment.exercise
        for site in settings.sites.values():
            old = self.monitors.get(site.id)
            if old and old.site.settings_version == site.settings_version:
                monitors[site.id] = old
                continue
            memory = old.memory if old else MEMORY.validate_json(memories.get(site.id, "{}"))
            monitors[site.id] = monitor = Monitor(site, self.database, memory, exercise)
            if old:
                monitor.status, monitor.forecasts = old.status, old.forecasts
            elif site.id in forecasts:
                monitor.forecasts = Forecasts.from_json(forecasts[site.id])
        self.settings, self.decoder, self.notifier = settings, decoder, notifier
        self.monitors = monitors
        self.failing_sites &= monitors.keys()
        waiting = [each for each in monitors.values() if each.due_s == -math.inf]
        waiting.sort(key=lambda monitor: -monitor.memory.level.rank)
        self._due.update(dict.fromkeys(monitor.site.id for monitor in waiting))

    @property
    def topics(self) -> list[str]:
        own = ("signs/+/state", "forecast")
        return [
            *self.decoder.topics,
            *(f"slopewatch/{site_id}/{topic}" for site_id in self.monitors for topic in own),
        ]

    def receive(self, message: Message, received_s: float) -> None:
        parts = message.topic.split("/")
        ours = parts[0] == "slopewatch" and len(parts) > 2 and parts[1] in self.monitors
        if ours and parts[2] == "signs":
            rejection = self.board.hear(message.topic, message.payload, message.retained)
            self.take((), [rejection] if rejection else (), received_s)
        elif ours and parts[2:] == ["forecast"]:
            try:
                if message.payload:  # an empty one only clears the retained message
                    self.set_forecast(parts[1], parse_pushed(message.payload, received_s))
            except InputError as error:
                rejection = Rejection(message.topic, message.payload, str(error), parts[1])
                self.take((), [rejection], received_s)
        else:
            decoded = self.decoder.decode(
                message.topic, message.payload, received_s, message.retained
            )
            self.take(*decoded, received_s, overheard=self.on_standby)
        if message.qos:
            self.inflow.unacknowledged.append(message)

    def overhear(self, message: Message, received_s: float) -> None:
        """Act on a copy from the standby link. The original is stored when the broker sends it."""
        topic, payload, retained = message[:3]
        if not self.store_problem:
            return
        if topic.startswith("slopewatch/") and topic.split("/")[2:3] == ["signs"]:
            self.board.hear(topic, payload, retained)
        else:
            self._note(self.decoder.decode(topic, payload, received_s, retained)[0], stored=False)

    def take(
        self,
        new: Sequence[Reading],
        rejections: Sequence[Rejection],
        received_s: float,
        overheard: bool = False,
    ) -> None:
        self.inflow.readings += new
        for each in rejections:
            self.inflow.rejections.append((received_s, each))
            monitor = self.monitors.get(each.site_id or "")
            if each.clock_fault and each.sensor_id and monitor:
                monitor.history.clock_faults[each.sensor_id] = received_s
                self._due[monitor.site.id] = None
        if self.store_problem:
            self._note(() if overheard else new, stored=False)
            self.inflow.shed()

    def set_forecast(self, site_id: str, forecast: RainForecast) -> None:
        monitor = self.monitors.get(site_id)
        if monitor and not (
            monitor.forecasts and monitor.forecasts.latest.issued_s > forecast.issued_s
        ):
            monitor.forecasts = Forecasts.after(monitor.forecasts, forecast)
            self.ledger.documents["forecast", site_id] = monitor.forecasts.to_json()
            self._to_project[site_id] = None

    def refresh(self, site_id: str) -> None:
        self._due[site_id] = None

    def reconnected(self) -> None:
        """The broker may have lost its retained messages."""
        self.board.reassert()
        self._to_announce.update(dict.fromkeys(self.monitors))

    def tick(self) -> None:
        """Whatever time alone changes."""
        now_s = self.clock()
        for site_id, monitor in self.monitors.items():
            if now_s >= monitor.due_s or now_s < monitor.evaluated_s - CLOCK_SKEW_S:
                self._due[site_id] = None
        # Leases and relay watchdogs are fed from here alone, so they lapse if decisions stop.
        if not self.monitors.keys() <= self.failing_sites:
            self.board.tick()
        try:
            self._notice_other_writers()
            with self.database.read() as db:
                escalate = self.notifier.due(db, now_s)
            if escalate and not self.store_problem:
                statuses = {key: m.status for key, m in self.monitors.items() if m.status}
                with self.database.write(WAIT_S) as db:
                    self.notifier.escalate(db, now_s, statuses)
                self.on_events()
        except StoreError as error:
            self._store_failed(error)

    def commit(self, at_once: bool = False) -> int:
        """Write all that waits, acknowledge it and act on it. Counts the new readings."""
        new: list[Reading] = []
        if at_once or self._journal.due:
            try:
                new = self._write()
            except StoreError as error:
                self._store_failed(error)
        self._announce()
        if refused := self._journal.newly_refused():
            self._on_unstored(refused)
        return len(new)

    def evaluate_some(self) -> None:
        """Evaluate waiting sites for a short slice of time, those with rain or movement first."""
        # One that is due goes first, so that no flood of readings can keep it waiting for ever.
        # It is outside the slice, or slow ones would keep a new reading behind them all.
        if self._due:
            self._evaluate_next(self._due)
        deadline_s = time.monotonic() + _SLICE_S
        while queue := self._touched or ({} if self.ledger.urgent else self._due):
            self._evaluate_next(queue)
            if time.monotonic() >= deadline_s:
                break
        if self._to_project and not (self._touched or self.ledger.urgent):
            site_id = next(iter(self._to_project))
            del self._to_project[site_id]
            if monitor := self.monitors.get(site_id):
                self._evaluate_guarded(monitor, project=True)

    def evaluate(self, monitor: Monitor, before: Memory | None = None) -> SiteStatus:
        """`before` is the site's memory before an operator changed it."""
        site_id, before, now_s = monitor.site.id, before or monitor.memory, self.clock()
        signs = self.board.statuses(site_id)
        status, events, missed = monitor.evaluate(now_s, signs, not self.store_problem, before)
        self.evaluations += 1
        if monitor.memory != before:
            self.ledger.memories[site_id] = monitor.memory
        for event in events:
            self.ledger.add_event(event)
        row, last = evaluations.row_of(status), self._last_rows.get(site_id)
        if last is None or row[3:] != last[3:] or abs(row.time_s - last.time_s) > 55 * MINUTE_S:
            self._last_rows[site_id] = row
            self.ledger.add_row(status)
        if monitor.outlook and abs(now_s - monitor.projected_s) >= REFRESH_S:
            self._to_project[site_id] = None
        self._to_announce[site_id] = None
        if missed:
            with self.database.read() as db:
                if late := unnoticed(db, missed, status, monitor.site.zone):
                    self.ledger.add_event(late)
        return status

    def obey(self, monitor: Monitor, before: Memory) -> SiteStatus:
        """Carry out an operator's action at a site that cannot be evaluated."""
        site_id = monitor.site.id
        status, events, _ = monitor.obey(self.clock(), self.board.statuses(site_id), before)
        self.ledger.memories[site_id] = monitor.memory
        for event in events:
            self.ledger.add_event(event)
        self._to_announce[site_id] = None
        return status

    def _evaluate_next(self, queue: dict[str, None]) -> None:
        site_id = next(iter(queue))
        if monitor := self.monitors.get(site_id):
            self._evaluate_guarded(monitor)
        self._touched.pop(site_id, None)
        self._due.pop(site_id, None)

    def _evaluate_guarded(self, monitor: Monitor, project: bool = False) -> None:
        """A fault at one site stops no other, and leaves its own signs as they are."""
        site_id, before = monitor.site.id, monitor.memory
        if project:
            try:
                monitor.project(self.clock())
                self.report("outlook", None, site_id)
            except Exception as error:
                logger.exception("projecting the forecast for %s failed", site_id)
                self.report("outlook", repr(error), site_id)
        try:
            self.evaluate(monitor)
        except Exception as error:
            logger.exception("evaluating %s failed", site_id)
            if site_id not in self._to_announce:
                monitor.memory = before
            self._to_announce[site_id] = None
            monitor.history.forget()
            monitor.evaluated_s = self.clock()
            monitor.due_s = monitor.evaluated_s + 10
            self.failing_sites.add(site_id)
            self.report("evaluation", repr(error), site_id)
        else:
            self.failing_sites.discard(site_id)
            self.report("evaluation", None, site_id)

    def _write(self) -> list[Reading]:
        had_events, had_failed = bool(self.ledger.events), self.store_problem
        new = self._journal.write(self.notifier, all_evaluated=not self._touched)
        self._link.acknowledge(*self.inflow.stored(len(new)))
        self._note(new, stored=True)
        if had_failed:
            for monitor in self.monitors.values():
                monitor.history.unstored.clear()
                monitor.history.forget()
                self._due[monitor.site.id] = None
        if had_events:
            self.on_events()
        return new

    def _store_failed(self, error: StoreError) -> None:
        if not self.store_problem:
            self._note(self.inflow.readings, stored=False)  # warnings go on from memory
        self._journal.failed(error)

    def _note(self, new: Sequence[Reading], stored: bool) -> None:
        for reading in new:
            if monitor := self.monitors.get(reading.site_id):
                monitor.history.add(reading, stored)
                # Loggers report together and most are dry: those must not hold up the wet ones.
                (self._touched if reading.value else self._due)[reading.site_id] = None

    def _notice_other_writers(self) -> None:
        for site_id, earliest_s in self._journal.written_by_others():
            if monitor := self.monitors.get(site_id):
                monitor.history.forget(earliest_s)
                self._touched[site_id] = None

    def _announce(self) -> None:
        """Signs first, then status. What is not on disk may light a sign, but never darkens one."""
        sites = [self.monitors[key] for key in self._to_announce if key in self.monitors]
        for monitor in sites:
            wanted = monitor.memory.wanted
            if self.store_problem or monitor.site.id in self.ledger.memories:
                wanted = {sign: switch for sign, switch in wanted.items() if switch == "on"}
            self.board.want(monitor.site.id, wanted)
        for monitor in sites:
            if monitor.status:
                signs = with_instructions(self.board.statuses(monitor.site.id), monitor.memory)
                if signs != monitor.status.signs:
                    monitor.status = monitor.status.model_copy(update={"signs": signs})
                payload = monitor.status.model_dump_json().encode()
                self._link.publish(f"slopewatch/{monitor.site.id}/status", payload)
        self._to_announce.clear()
