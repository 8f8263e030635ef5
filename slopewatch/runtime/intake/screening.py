"""Between decoding and storing: weighs each sensor's readings against what it sent before."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product

from pydantic import ValidationError

from slopewatch.domain.errors import StoreError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.times import CLOCK_SKEW_S, CLOCK_TOLERANCE_S, Clock, iso
from slopewatch.ingest.extractors import RETAINED_MARK, Decoded
from slopewatch.runtime.intake.devices import Devices, Sorted
from slopewatch.runtime.intake.early import ClockSetting, EarlyReadings, follows
from slopewatch.runtime.intake.missing import Gap, joined
from slopewatch.runtime.intake.notes import SensorNotes
from slopewatch.runtime.monitoring.sites import Sites
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.settings.deployment import Settings
from slopewatch.settings.sensors import BaseSensor, RainGauge
from slopewatch.settings.sources import MqttSource
from slopewatch.settings.topology import Topology
from slopewatch.store import readings as stored
from slopewatch.store import state
from slopewatch.store.database import Database

logger = logging.getLogger(__name__)

_KIND = "sensor_notes"
_Key = tuple[str, str]  # a sensor's owner, and its id there


class Screening:
    """A sensor has one set of notes, under its owner, which every site that reads it is shown."""

    def __init__(self, database: Database, work: UnitOfWork, sites: Sites, clock: Clock) -> None:
        self._database, self._work, self._sites, self._clock = database, work, sites, clock
        self._sensors: dict[_Key, BaseSensor] = {}
        self._topology = Topology({})
        self._notes: dict[_Key, SensorNotes] = {}
        self._holding: set[_Key] = set()  # sensors with readings that wait for evidence
        try:
            with database.read() as db:
                for name, text in state.every(db, _KIND).items():
                    site_id, _, sensor_id = name.partition("/")
                    self._notes[site_id, sensor_id] = SensorNotes.model_validate_json(text)
        except (StoreError, ValidationError):
            logger.exception("the notes on sensors' messages cannot be read, and start afresh")

    def configure(self, settings: Settings) -> None:
        """Once `Sites` has taken up the same settings. Notes follow a rename."""
        before, self._notes, self._sensors = self._notes, {}, {}
        self._topology = settings.topology
        for site in settings.sites.values():
            for sensor in site.own_sensors:
                self._sensors[site.id, sensor.id] = sensor
                if known := [key for key in product(site.ids, sensor.ids) if key in before]:
                    self._share((site.id, sensor.id), before[known[0]])
        self._holding = set(self._notes)

    def screen(
        self, readings: Sequence[Reading], rejections: Sequence[Rejection], received_s: float
    ) -> Decoded:
        """The readings to store, which may include some that were held, and what to quarantine."""
        fast_s = received_s + CLOCK_TOLERANCE_S
        good: dict[_Key, list[Reading]] = {}
        own, refused = [], list(rejections)
        for each in readings:
            if each.topic or each.time_s > fast_s or each[:2] in self._holding:
                good.setdefault(each[:2], []).append(each)
            else:
                own.append(each)
        if not (good or rejections):
            return own, refused
        bad: dict[_Key, list[Rejection]] = defaultdict(list)
        for one in rejections:
            if one.site_id and one.sensor_id:
                bad[one.site_id, one.sensor_id].append(one)
        for key in {**good, **bad}:
            accepted = good.get(key, [])
            if not (found := self._find(key)):  # a poll may outlast its sensor's removal
                own += accepted
                continue
            sensor, notes = found
            before = self._shown(notes, received_s, sensor)
            passed = self._judge_early(key, sensor, notes, accepted, received_s) + accepted
            passed += self._note_refused(key, sensor, notes, bad[key], received_s)
            if passed and (newest_s := max(each.time_s for each in passed)) > fast_s:
                notes.fast = received_s, newest_s - received_s
            passed, rivals = self._by_device(sensor, notes, passed, received_s)
            own += _under(key, passed)
            refused += _refusals(notes, rivals)
            self._save(key, notes, refresh=before != self._shown(notes, received_s, sensor))
        return own, refused

    def review(self) -> Decoded:
        """What time alone settles: our clock has been put right, or a wait is over."""
        own: list[Reading] = []
        refused: list[Rejection] = []
        now_s = self._clock()
        clock = ClockSetting.at(now_s)
        for key in list(self._holding):
            if not (found := self._find(key)):
                self._holding.remove(key)
                continue
            sensor, notes = found
            early, devices = notes.early, notes.devices_of(sensor)
            settled = [devices.review(sensor, now_s)] if devices else []
            if early and early.explained_by(clock.step_s(early.clock)):
                admitted = self._admit(key, notes, early.due(now_s))
                settled.append(self._by_device(sensor, notes, admitted, now_s))
            elif early:
                early.clock = clock
            elif not (devices and devices.others):
                self._holding.remove(key)
            for each in filter(None, settled):
                own += _under(key, each.own)
                refused += _refusals(notes, each.rivals)
                self._save(key, notes, refresh=True)
        return own, refused

    def without_rivals(self, readings: Iterable[Reading]) -> list[Reading]:
        """For copies of messages, which must change no notes: their originals will."""

        def is_rival(reading: Reading) -> bool:
            found = self._find(reading[:2]) if reading.topic else None
            devices = found and found[1].devices_of(found[0])
            return bool(devices and reading.topic in devices.rivals)

        return [each for each in readings if not is_rival(each)]

    def _judge_early(
        self,
        key: _Key,
        sensor: BaseSensor,
        notes: SensorNotes,
        accepted: Sequence[Reading],
        received_s: float,
    ) -> list[Reading]:
        """A new reading that agrees with our clock shows which clock was wrong before."""
        if not (early := notes.early):
            return []
        times_s = [each.time_s for each in accepted if each.time_s > (early.heard_s or 0)]
        if not times_s:
            return []
        stepped = early.explained_by(ClockSetting.at(received_s).step_s(early.clock))
        if stepped or any(early.continued_by(sensor, time_s) for time_s in times_s):
            return self._admit(key, notes, early.due(received_s))
        if follows(sensor, max(times_s), early.readings[0].time_s):  # a backlog, newest first
            early.heard_s = max(times_s)
            return []
        notes.early = None
        if isinstance(sensor, RainGauge):
            notes.gaps = joined(
                [*notes.gaps, Gap.unstamped(sensor, early.heard_s, early.received_s)]
            )
        return []

    def _admit(self, key: _Key, notes: SensorNotes, readings: list[Reading]) -> list[Reading]:
        notes.early = notes.clock_fault_s = notes.fast = None
        summary = (
            f"{len(readings):,} reading(s) of {key[1]} that were quarantined as dated in the future"
            " now count: it was this machine's clock that was slow"
        )
        self._work.add_event(Event(self._clock(), EventKind.DATA_CHANGED, summary, *key))
        return readings

    def _note_refused(
        self,
        key: _Key,
        sensor: BaseSensor,
        notes: SensorNotes,
        rejections: Sequence[Rejection],
        received_s: float,
    ) -> list[Reading]:
        """Returns those from the future that count at once, as our clock is known to be slow."""
        counted: list[Reading] = []
        early: list[Reading] = []
        gaps = []
        heard_s = self._stored_before_s(key, received_s + CLOCK_SKEW_S) if rejections else None
        vouched = self._vouched(key, sensor, rejections, received_s)
        for each in rejections:
            if each.early and vouched.issuperset(each.early):
                counted += each.early
                continue
            if each.clock_fault:
                notes.clock_fault_s = received_s
            if not each.lost or each.origin.endswith(RETAINED_MARK):
                continue
            early += each.early
            if each.lost == len(each.early):
                continue
            if isinstance(sensor, RainGauge) and each.stamps_s:
                gaps.append(Gap.stamped(sensor, *each.stamps_s))
            elif isinstance(sensor, RainGauge):
                gaps.append(Gap.unstamped(sensor, heard_s, received_s))
        notes.gaps = joined([*notes.gaps, *{each for each in gaps if each.expires_s > received_s}])
        if early:
            clock = ClockSetting.at(self._clock())
            heard_s = self._stored_before_s(key, min(each.time_s for each in early))
            notes.early = notes.early or EarlyReadings(
                heard_s=heard_s, received_s=received_s, clock=clock
            )
            notes.early.add(sensor, early, received_s)
            notes.early.clock = clock
        return counted

    def _vouched(
        self, key: _Key, sensor: BaseSensor, rejections: Sequence[Rejection], received_s: float
    ) -> set[Reading]:
        """Those that follow on from a stored reading which is itself in our future.

        That one was on time when it came, so our clock has since gone back.
        """
        early = sorted((r for each in rejections for r in each.early), key=lambda r: r.time_s)
        last_s = self._stored_before_s(key, early[0].time_s) if early else None
        if last_s is None or last_s <= received_s + CLOCK_SKEW_S:
            return set()
        vouched = set()
        for each in early:
            if each.time_s != last_s and not follows(sensor, last_s, each.time_s):
                break
            vouched.add(each)
            last_s = each.time_s
        return vouched

    def _stored_before_s(self, key: _Key, until_s: float) -> float | None:
        """The time of the sensor's last reading up to then, stored or about to be."""
        until_s += 0.0005
        waiting = self._work.readings[-2000:]
        times_s = [each.time_s for each in waiting if each[:2] == key and each.time_s < until_s]
        try:
            with self._database.read() as db:
                times_s.append(stored.latest_time_s(db, *key, min(until_s, 1e12)) or 0.0)
        except StoreError:
            logger.warning("the last reading of %s/%s cannot be read", *key)
        return max(times_s, default=0.0) or None

    def _by_device(
        self, sensor: BaseSensor, notes: SensorNotes, readings: list[Reading], received_s: float
    ) -> Sorted:
        found = Sorted([], [])
        for each in readings:
            if not (each.topic and isinstance(sensor.source, MqttSource)):
                found.own.append(each)
                continue
            replaced_s = notes.devices.replaced_s if notes.devices else []
            notes.devices = notes.devices_of(sensor) or Devices(
                wildcard=sensor.source.topic, replaced_s=replaced_s
            )
            own, rivals = notes.devices.hear(sensor, each, received_s)
            found.own.extend(own)
            found.rivals.extend(rivals)
        return found

    def _shown(self, notes: SensorNotes, now_s: float, sensor: BaseSensor) -> object:
        """The parts of the notes that the site's status depends on."""
        fault = notes.devices and notes.devices.fault(sensor, now_s)
        return notes.clock_fault_s, notes.fast, notes.gaps, bool(notes.early), fault

    def _find(self, key: _Key) -> tuple[BaseSensor, SensorNotes] | None:
        if key not in self._sensors:
            return None
        if key not in self._notes:
            self._share(key, SensorNotes())
        return self._sensors[key], self._notes[key]

    def _share(self, key: _Key, notes: SensorNotes) -> None:
        self._notes[key] = notes
        for site_id, sensor_id in self._topology.readers(*key):
            self._sites.monitors[site_id].history.notes.by_sensor[sensor_id] = notes

    def _save(self, key: _Key, notes: SensorNotes, refresh: bool) -> None:
        self._work.documents[_KIND, "/".join(key)] = notes.model_dump_json()
        if notes.early or (notes.devices and notes.devices.others):
            self._holding.add(key)
        if refresh:
            for reader in self._topology.readers(*key):
                self._sites.queue.add(reader.site_id)


def _under(key: _Key, readings: Iterable[Reading]) -> list[Reading]:
    """Some may have been held since before their sensor was renamed."""
    return [each._replace(site_id=key[0], sensor_id=key[1]) for each in readings]


def _refusals(notes: SensorNotes, rivals: Sequence[Reading]) -> list[Rejection]:
    """One entry for each rival topic, in words: a re-run must not mix two devices' readings."""
    return [
        Rejection(
            topic or "",
            f"{each.value:.10g} at {iso(each.time_s)}".encode(),
            notes.devices.clash_text(topic or ""),
            *each[:2],
            lost=0,
        )
        for topic, each in {each.topic: each for each in rivals}.items()
        if notes.devices
    ]
