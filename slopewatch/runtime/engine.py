"""What the decision thread can be asked to do: take messages in, commit them, and act on them.

Every method runs on that thread (see `loop`), which never waits for a network.
"""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Protocol

from slopewatch.alerts.signs.board import SignBoard
from slopewatch.decision.actions import Action
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError, RefusedError, StoreError
from slopewatch.domain.events import Event
from slopewatch.domain.rainfall import DeadSpell, RainForecast
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import Clock
from slopewatch.domain.topics import split_topic
from slopewatch.ingest.forecasts.pushed import parse_pushed
from slopewatch.mqtt.link import Message
from slopewatch.runtime.intake.screening import Screening
from slopewatch.runtime.monitoring.sites import Sites
from slopewatch.runtime.outputs import Messenger, Outputs
from slopewatch.runtime.recovery import changes
from slopewatch.runtime.recovery.memory import Memory
from slopewatch.runtime.recovery.retained import Retained
from slopewatch.runtime.snapshots import Setup, Snapshot, Vitals
from slopewatch.runtime.unit_of_work import WAIT_S, UnitOfWork
from slopewatch.store.database import Database
from slopewatch.store.last_known import LastDecisions

# Ends the error for an action that was carried out while the store was failing.
ACTION_STANDS = ". The action stands, and is recorded when the store recovers"
DAMAGE = "database damage"  # the subject of a fault
_DAMAGE_ADVICE = (
    "Warnings go on from what can be read. Stop the service and run `slopewatch repair`"
)


class Link(Protocol):
    def acknowledge(self, *messages: Message) -> None: ...
    def publish(self, topic: str, payload: bytes) -> None: ...


class Engine:
    def __init__(
        self,
        setup: Setup,
        database: Database,
        link: Link,
        board: SignBoard,
        messenger: Messenger,
        clock: Clock,
    ) -> None:
        self._setup, self._database, self._clock = setup, database, clock
        self._link, self._board = link, board
        self._work = UnitOfWork(database, clock)
        self._outputs = Outputs(board, link.publish, messenger)
        self._sites = Sites(database, self._work, self._outputs, clock)
        self._copying_since_s = math.inf
        self._memory = Memory(LastDecisions(database.path), self._work, self._sites)
        self._sites.configure(setup.settings)
        self._screening = Screening(database, self._work, self._sites, clock)
        self._screening.configure(setup.settings)
        self._carry_over()
        self._sites.notice_other_writers()
        self._memory.compare_with_copy()
        self._outputs.may_darken = not self._memory.blank
        if not setup.settings.deployment.mqtt.url:
            self.compare_with_broker(Retained())  # the embedded one keeps nothing
        self._take_snapshot()

    @property
    def busy(self) -> bool:
        return self._sites.busy

    def receive(self, message: Message, received_s: float) -> None:
        topic, payload, retained = message[:3]
        topic = self._setup.present_topics.get(topic, topic)
        match split_topic(topic):
            case ["_service", *_]:
                pass  # `Presence` has heard it
            case [site_id, "signs", *_] if site_id in self._sites.every:
                rejection = self._board.hear(topic, payload, retained)
                self._take((), [rejection] if rejection else (), received_s)
            case [site_id, "forecast"] if site_id in self._sites.monitors:
                try:
                    if payload:  # an empty one only clears the retained message
                        self.set_forecast(site_id, parse_pushed(payload, received_s))
                except InputError as error:
                    self._take((), [Rejection(topic, payload, str(error), site_id)], received_s)
            case _:
                decoded = self._setup.decoder.decode(topic, payload, received_s, retained)
                self._take(*decoded, received_s, copied=received_s >= self._copying_since_s)

    def acknowledge_when_stored(self, messages: Sequence[Message]) -> None:
        self._work.unacknowledged += messages

    def receive_copy(self, message: Message, received_s: float) -> None:
        """Act on a copy from the fallback subscriber. The original is stored when it comes."""
        topic, payload, retained = message[:3]
        topic = self._setup.present_topics.get(topic, topic)
        if not self._work.problem:
            return
        if split_topic(topic)[1:2] == ["signs"]:
            self._board.hear(topic, payload, retained)
        else:
            readings, _ = self._setup.decoder.decode(topic, payload, received_s, retained)
            self._sites.add(self._screening.without_rivals(readings), None)

    def set_copying(self, copying: bool) -> None:
        """Whether `receive_copy` is being given every message."""
        self._copying_since_s = self._clock() if copying else math.inf

    def store(self, readings: Sequence[Reading], rejections: Sequence[Rejection]) -> int:
        """Store readings that did not come from the broker, and count those that were new."""
        self.commit()
        self._take(readings, rejections, self._clock())
        return self.commit_or_raise()

    def note_dropped(self, rejections: Sequence[Rejection]) -> None:
        """Readings that were refused, and are not kept in the quarantine."""
        self._screening.screen((), rejections, self._clock())

    def set_forecast(self, site_id: str, forecast: RainForecast) -> None:
        self._sites.set_forecast(site_id, forecast)

    def store_forecast(self, site_id: str, forecast: RainForecast) -> None:
        if not self._sites.set_forecast(site_id, forecast):
            raise RefusedError(f"site {site_id} already has a forecast that was issued later")
        self.commit_or_raise()

    def set_dead_spells(self, gauge: tuple[str, str], spells: Sequence[DeadSpell]) -> None:
        self._sites.set_dead_spells(gauge, spells)

    def act(self, site_id: str, action: Action) -> SiteStatus:
        self._sites.turns.act(self._setup.settings.site(site_id).id, action)
        self.commit_or_raise(ACTION_STANDS)
        return self.status(site_id)

    def status(self, site_id: str) -> SiteStatus:
        self._sites.turns.catch_up(self._setup.settings.site(site_id).id)
        self.commit()
        if status := self.snapshot.site(site_id).status:
            return status
        raise RefusedError(f"site {site_id} has never been evaluated; see the log")

    def record(self, event: Event, documents: dict[tuple[str, str], str] | None = None) -> None:
        """Add to the log, with any documents that the entry refers to."""
        self._work.documents |= documents or {}
        self._work.add_event(event)

    def report(self, subject: str, problem: str | None, site_id: str | None = None) -> None:
        self._work.report(subject, problem, site_id)

    def refresh(self, site_id: str) -> None:
        self._sites.queue.add(site_id)

    def compare_with_broker(self, retained: Retained) -> None:
        """Once, before we connect to the broker and so overwrite what it has kept."""
        self._memory.compare_with_broker(retained)
        self._outputs.may_darken = True

    def reconnected(self) -> None:
        """The broker may have lost its retained messages."""
        self._board.reassert()
        self._sites.turns.publish_all_again()
        for site in self._setup.settings.sites.values():
            if site.formerly:
                self._outputs.withdraw(site.formerly)

    def configure(self, setup: Setup) -> None:
        """Raises InputError, with nothing changed, if that would darken or forget too much."""
        old, new = dict(self._sites.every), setup.settings.sites
        renamed = changes.review([(m.site, m.snapshot.state) for m in old.values()], new)
        self.commit()  # what has arrived is stored under the ids that it came by
        self._sites.configure(setup.settings)
        self._screening.configure(setup.settings)
        self._setup = setup
        self._board.reconfigure(new.values())
        self._carry_over()
        self.commit()
        for site_id in old.keys() - new.keys():
            self._outputs.withdraw(site_id)
            self._work.states.pop(site_id, None)
            self._memory.keep({site_id: SiteState()})
        self.report_renames(renamed)
        self._take_snapshot()

    def report_renames(self, problems: Mapping[str, str]) -> None:
        for site_id in self._sites.every:
            self.report(changes.RENAME, problems.get(site_id), site_id)

    def evaluate_some(self) -> None:
        self._sites.evaluate_some()

    def tick(self) -> None:
        """Whatever time alone changes."""
        self._keep(*self._screening.review(), self._clock())
        self._sites.queue_those_due()
        # Leases and relay watchdogs are fed from here alone, so they lapse if decisions stop.
        if not all(each.snapshot.failing for each in self._sites.monitors.values()):
            self._board.tick()
        self._memory.note_readings()
        if damage := self._database.damage:
            self.report(DAMAGE, f"{damage}. {_DAMAGE_ADVICE}")
        try:
            self._sites.notice_other_writers()
            self._escalate()
        except StoreError as error:
            self._store_failed(error)

    def commit(self, at_once: bool = False) -> int:
        """Store all that waits, acknowledge it, and send what follows. Counts new readings."""
        new: list[Reading] = []
        decided = self._work.states
        if at_once or self._work.due:
            try:
                new = self._write()
            except StoreError as error:
                self._store_failed(error)
        self._memory.keep(decided)
        self._sites.turns.command_and_publish()
        if refused := self._work.newly_unstored():
            self._outputs.messenger.tell_unstored(refused)
        self._take_snapshot()
        return len(new)

    def commit_or_raise(self, if_failing: str = "") -> int:
        new = self.commit(at_once=True)
        if self._work.problem:
            raise StoreError(self._work.problem + if_failing)
        return new

    def _carry_over(self) -> None:
        """Move what was stored under former ids."""
        if self._work.renamed:
            self.commit(at_once=True)
            self._sites.store_under_new_ids()

    def _take(
        self,
        readings: Sequence[Reading],
        rejections: Sequence[Rejection],
        received_s: float,
        copied: bool = False,
    ) -> None:
        self._keep(*self._screening.screen(readings, rejections, received_s), received_s, copied)

    def _keep(
        self,
        readings: Sequence[Reading],
        rejections: Sequence[Rejection],
        received_s: float,
        copied: bool = False,
    ) -> None:
        self._work.readings += readings
        self._work.rejections += ((received_s, each) for each in rejections)
        if self._work.problem:
            # A copy may have been missed. Only a reading stamped on arrival would count twice.
            timed = (each for each in readings if not -0.001 < each.time_s - received_s < 1)
            self._sites.add(timed if copied else readings, None)
            self._work.drop_oldest()

    def _write(self) -> list[Reading]:
        work = self._work
        had_events, had_failed, seq_before = bool(work.events), work.problem, work.seen_seq
        renamed = {site.id for site in work.renamed}
        new, messages = work.commit(self._setup.notifier, self._sites.decided_seq)
        self._link.acknowledge(*messages)
        self._sites.add(new, seq_before)
        if had_failed:
            for site_id, monitor in self._sites.monitors.items():
                owners = {each.site.id for each in self._sites.network.owners(monitor.site)}
                monitor.history.store_recovered(not renamed.isdisjoint({site_id, *owners}))
            for site_id in self._sites.every:
                self.refresh(site_id)
        if had_events:
            self._outputs.messenger.wake()
        return new

    def _store_failed(self, error: StoreError) -> None:
        if not self._work.problem:
            self._sites.add(self._work.readings, None)  # warnings go on from memory
        self._work.failed(error)

    def _escalate(self) -> None:
        notifier, now_s = self._setup.notifier, self._clock()
        with self._database.read() as db:
            due = notifier.due(db, now_s)
        if due and not self._work.problem:
            sites = self._sites.turns.snapshots
            statuses = {key: each.status for key, each in sites.items() if each.status}
            with self._database.write(WAIT_S) as db:
                notifier.escalate(db, now_s, statuses)
            self._outputs.messenger.wake()

    def _take_snapshot(self) -> None:
        work, turns = self._work, self._sites.turns
        vitals = Vitals(turns.evaluations, work.totals.copy(), work.faults, work.problem)
        self.snapshot = Snapshot(self._setup, MappingProxyType(turns.snapshots), vitals)
