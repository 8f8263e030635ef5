"""How one sensor's readings are taken from a message that has been parsed."""

import json
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.times import MINUTE_S
from slopewatch.domain.zones import time_zone
from slopewatch.ingest import lorawan
from slopewatch.ingest.payloads import (
    MAX_BATCH,
    ClockFaultError,
    finder,
    instant_s,
    measurement,
    shown,
    single,
)
from slopewatch.settings.sensors import RainGauge, Sensor
from slopewatch.settings.sources import JsonLayout, LorawanSource

Decoded = tuple[list[Reading], list[Rejection]]

# The quarantine is bounded, so one long list must not fill it.
_MOST_KEPT_SINGLY = 100
_TIME_KEYS = {"time", "timestamp", "ts", "t", "datetime", "date"}


class Received(NamedTuple):
    origin: str
    payload: bytes
    received_s: float
    retained: bool


class Extractor(ABC):
    """Takes one sensor's readings from messages of one format."""

    def __init__(
        self,
        site_id: str,
        sensor: Sensor,
        value_path: str,
        heartbeat_path: str | None,
        value_optional: bool,
    ) -> None:
        self.site_id, self.sensor = site_id, sensor
        self._value_path, self._find_value = value_path, finder(value_path)
        self._value_optional = value_optional
        self._stamped_s = 0.0
        self._zone = time_zone(sensor.timezone) if sensor.timezone else None
        # A heartbeat counts as no rain. Not so for a counter, where 0 would look like a reset.
        beats = isinstance(sensor, RainGauge) and sensor.heartbeat_minutes and not _counts(sensor)
        self._find_heartbeat = finder(heartbeat_path) if beats and heartbeat_path else None

    @abstractmethod
    def read(self, message: Any, arrival: Received) -> Decoded:
        """The readings and the bad items. An `InputError` refuses the whole message."""

    def rejection(self, origin: str, payload: bytes, error: InputError) -> Rejection:
        clock_fault = isinstance(error, ClockFaultError)
        return Rejection(origin, payload, str(error), self.site_id, self.sensor.id, clock_fault)

    def _value(self, item: Any) -> float | None:
        found = single(self._find_value(item))
        if found is None:
            beat = single(self._find_heartbeat(item)) if self._find_heartbeat else None
            if beat is not None and beat is not False:
                return 0.0
            if self._value_optional:
                return None
            has = (
                f"it has {shown(list(item))}" if isinstance(item, dict) else f"it is {shown(item)}"
            )
            raise InputError(f"the message has no value at {self._value_path!r}; {has}")
        return measurement(found, self.sensor)

    def _reading(
        self, time: Any, value: float, arrival: Received, frame: str | None = None
    ) -> Reading:
        if time is not None:
            time_s = instant_s(time, self._zone, arrival.received_s)
        elif arrival.retained:
            raise InputError("a retained message with no time may be of any age, so is not counted")
        else:
            time_s = self._stamp(arrival.received_s)
        # To the millisecond, as it is stored, so that it is the same reading when read back.
        return Reading(self.site_id, self.sensor.id, round(time_s * 1000) / 1000, value, frame)

    def _stamp(self, received_s: float) -> float:
        """A distinct time for each untimed reading, as two at one time are stored as one."""
        time_s = round(received_s, 3)
        if 0 <= self._stamped_s - time_s < MINUTE_S:  # any more, and the clock has been set back
            time_s = round(self._stamped_s + 0.001, 3)
        self._stamped_s = time_s
        return time_s


class JsonExtractor(Extractor):
    """A JSON object, or a list of them, with the time and the value at known paths."""

    def __init__(self, site_id: str, sensor: Sensor, layout: JsonLayout) -> None:
        super().__init__(
            site_id, sensor, layout.value_path, layout.heartbeat_path, layout.value_optional
        )
        self._layout = layout
        self._find_time = finder(layout.time_path or "time")
        self._find_items = finder(layout.items_path) if layout.items_path else None

    def read(self, message: Any, arrival: Received) -> Decoded:
        if self._find_items is None and not isinstance(message, list):
            reading = self._item(message, arrival, in_list=False)
            return [reading] if reading else [], []
        items = self._find_items(message) if self._find_items else message
        if items is None and self._value_optional:
            return [], []
        if not isinstance(items, list):
            raise InputError(f"the message has no list at {self._layout.items_path!r}")
        if len(items) > MAX_BATCH:
            raise InputError(
                f"the list is too long: {len(items):,} readings, and the limit is {MAX_BATCH:,};"
                " send it in parts"
            )
        readings, bad = [], []
        for item in items:
            try:
                if reading := self._item(item, arrival, in_list=True):
                    readings.append(reading)
            except InputError as error:
                bad.append((item, error))
        return readings, self._kept(bad, arrival)

    def _item(self, item: Any, arrival: Received, in_list: bool) -> Reading | None:
        value = self._value(item)
        if value is None:
            return None
        time = single(self._find_time(item))
        if time is None:
            path = self._layout.time_path
            named = isinstance(item, dict) and any(key.lower() in _TIME_KEYS for key in item)
            if path or named:
                raise InputError(f"the message has no time at {path or 'time'!r}; see time_path")
            if in_list:
                raise InputError("a reading in a list needs a time of its own")
        return self._reading(time, value, arrival)

    def _kept(self, bad: list[tuple[Any, InputError]], arrival: Received) -> list[Rejection]:
        """Bad items in a form that can be decoded again once the settings are put right."""
        singly = 0 if self._find_items else _MOST_KEPT_SINGLY
        kept = []
        for item, error in bad[:singly]:
            # Keep an untimed item in a list, or a re-run would give it the time of its arrival.
            timed = isinstance(item, dict) and (self._layout.time_path or "time" in item)
            payload = _compact(item if timed else [item])
            kept.append(self.rejection(arrival.origin, payload, error))
        if rest := bad[singly:]:
            payload = arrival.payload if self._find_items else _compact([item for item, _ in rest])
            first = rest[0][1]
            summary = type(first)(f"{len(rest):,} of the list refused; the first because {first}")
            kept.append(self.rejection(arrival.origin, payload, summary))
        return kept


class UplinkExtractor(Extractor):
    """A LoRaWAN uplink. However many gateways heard it, it is one reading."""

    def __init__(self, site_id: str, sensor: Sensor, source: LorawanSource) -> None:
        path = source.value_path or ("total_tips" if _counts(sensor) else "tips")
        # With a built-in codec, an uplink without rain is normal: it may hold only the battery.
        optional = source.value_optional or source.value_path is None
        super().__init__(site_id, sensor, path, source.heartbeat_path, optional)
        self._source = source

    def read(self, message: Any, arrival: Received) -> Decoded:
        uplink = lorawan.read_uplink(self._source, message)
        if uplink is None or (value := self._value(lorawan.fields(self._source, uplink))) is None:
            return [], []
        return [self._reading(uplink.time, value, arrival, uplink.frame)], []


def _counts(sensor: Sensor) -> bool:
    return isinstance(sensor, RainGauge) and sensor.mode == "counter"


def _compact(item: Any) -> bytes:
    return json.dumps(item, separators=(",", ":")).encode()
