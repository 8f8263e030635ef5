"""What is remembered of each sensor's messages, and what that means for its site's status."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from pydantic import BaseModel

from slopewatch.domain.errors import StoreError
from slopewatch.domain.times import DAY_S, duration_text, iso
from slopewatch.runtime.intake.devices import Devices
from slopewatch.runtime.intake.early import EarlyReadings
from slopewatch.runtime.intake.missing import Gap
from slopewatch.settings.sensors import BaseSensor, RainGauge
from slopewatch.settings.site import Site
from slopewatch.settings.sources import MqttSource
from slopewatch.store.database import Database
from slopewatch.thresholds.hazard import Context
from slopewatch.thresholds.health import Remarks


class SensorNotes(BaseModel):
    """It is stored along with the messages that changed it."""

    clock_fault_s: float | None = None  # when it last sent a time that was refused
    fast: tuple[float, float] | None = None  # when it last sent one that was ahead, and how far
    early: EarlyReadings | None = None
    gaps: list[Gap] = []
    devices: Devices | None = None

    def devices_of(self, sensor: BaseSensor) -> Devices | None:
        """None unless the sensor still has the wildcard that they were heard through."""
        source, devices = sensor.source, self.devices
        same = devices and isinstance(source, MqttSource) and source.topic == devices.wildcard
        return devices if same else None


class SiteNotes:
    def __init__(self, site: Site, database: Database) -> None:
        self._site, self._database = site, database
        self.by_sensor: dict[str, SensorNotes] = {}

    def added_to(
        self,
        context: Context,
        sensors: Iterable[BaseSensor],
        due_s: Mapping[str, float],
        now_s: float,
    ) -> Context:
        """`due_s` has the next time at which a sensor's reading comes due."""
        if not (self.by_sensor or due_s):
            return context
        spans, faults_s, remarks, refused = dict(context.out_of_service), {}, {}, {}
        for sensor in sensors:
            key, notes = sensor.id, self.by_sensor.get(sensor.id) or SensorNotes()
            ends_s, suspect, fast = [due_s.get(key, math.inf)], None, None
            if notes.clock_fault_s is not None:
                faults_s[key] = notes.clock_fault_s
            if notes.fast and abs(now_s - notes.fast[0]) < sensor.stale_after_s:
                fast = f"its clock is {duration_text(notes.fast[1])} ahead of this machine's"
                fast += "; its readings still count"
                ends_s.append(notes.fast[0] + sensor.stale_after_s)
            if devices := notes.devices_of(sensor):
                suspect, until_s = devices.fault(sensor, now_s)
                ends_s.append(until_s)
            withdrawn = any(from_s <= now_s < until_s for from_s, until_s in spans.get(key, ()))
            if notes.devices and (replaced_s := notes.devices.replaced_s):
                # An interval that touches such a span is left out, and the step with it.
                spans[key] = [*spans.get(key, ()), *((t - 0.002, t - 0.001) for t in replaced_s)]
            if not withdrawn and (time_s := self._last_refused_s(sensor, notes, now_s)):
                refused[key] = f"rain from {key} was refused at {iso(time_s)}, and is still missing"
                ends_s.append(time_s + DAY_S)
            remarks[key] = Remarks(suspect, fast, min(ends_s))
        return replace(
            context, out_of_service=spans, clock_faults_s=faults_s, remarks=remarks, refused=refused
        )

    def _last_refused_s(self, sensor: BaseSensor, notes: SensorNotes, now_s: float) -> float | None:
        if not isinstance(sensor, RainGauge):
            return None
        notes.gaps = [each for each in notes.gaps if abs(now_s - each.time_s) < DAY_S]
        if notes.gaps:
            key = self._site.sensor_key(sensor.id)
            with suppress(StoreError), self._database.read() as db:
                notes.gaps = [gap for gap in notes.gaps if not gap.filled(db, key, sensor)]
        times_s = [each.time_s for each in notes.gaps]
        if notes.early and abs(now_s - notes.early.received_s) < DAY_S:
            times_s.append(notes.early.received_s)
        return max(times_s, default=None)
