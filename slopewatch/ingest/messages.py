"""Messages from MQTT and HTTP as readings. What cannot be read comes back with the reason."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

from slopewatch.domain.errors import InputError
from slopewatch.domain.pacing import TokenBucket
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.times import DAY_S, MINUTE_S
from slopewatch.domain.topic_filters import without_overlaps
from slopewatch.domain.topics import sensor_topic, split_topic
from slopewatch.ingest.extractors import (
    RETAINED_MARK,
    Decoded,
    Extractor,
    JsonExtractor,
    Received,
    UplinkExtractor,
)
from slopewatch.ingest.payloads import MAX_MESSAGE_BYTES, parse_json
from slopewatch.settings.sensors import Sensor
from slopewatch.settings.site import Site
from slopewatch.settings.sources import HttpSource, JsonLayout, LorawanSource, MqttSource

OVER_RATE_LIMIT = "the sensor is over its rate limit"
_OVERSIZED_KEPT_BYTES = 1024


@dataclass(slots=True)
class _Allowance(TokenBucket):
    """A sensor's rate limit: a day's readings, which may all come at once."""

    refused_s: float = -DAY_S  # when a message over the limit was last quarantined


_Listener = tuple[Extractor, _Allowance]


class Decoder:
    """Knows which sensors listen on each topic. Its only state is each sensor's rate limit."""

    def __init__(self, sites: Iterable[Site]) -> None:
        self._sites = {site.id: site for site in sites}
        self._standard: dict[str, list[_Listener]] = {}
        custom: dict[str, list[_Listener]] = {}
        for site in self._sites.values():
            for sensor in site.own_sensors:
                self._add(site.id, sensor, custom)
        self._custom: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, listeners in custom.items():
            self._custom[topic] = listeners
        self._on_topic = {topic: self._listeners(topic) for topic in self._standard}

        wanted = [sensor_topic(site_id, "+") for site_id in self._sites] + list(custom)
        self.topics: list[str] = without_overlaps(wanted)
        self._widened: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in set(self.topics).difference(wanted):
            self._widened[topic] = True

    def sender(self, topic: str) -> str:
        """Who a message is from. All topics that the settings do not know are one sender's."""
        if listeners := self._on_topic.get(topic) or self._listeners(topic):
            return f"{listeners[0][0].site_id}/sensors/{listeners[0][0].sensor.id}"
        match split_topic(topic):
            case [site_id, "signs" | "forecast" as part, *_] if site_id in self._sites:
                return f"{site_id}/{part}"
        return "unknown"

    def decode(
        self, topic: str, payload: bytes, received_s: float, retained: bool = False
    ) -> Decoded:
        """An MQTT message, or a quarantined one by its origin. Bad input never raises."""
        retained = retained or topic.endswith(RETAINED_MARK)
        topic = topic.removesuffix(RETAINED_MARK)
        origin = topic + RETAINED_MARK if retained else topic
        listeners = self._on_topic.get(topic) or self._listeners(topic)
        if not listeners:
            return [], self._unknown(topic, origin, payload)
        return _read(listeners, Received(origin, payload, received_s, retained), MINUTE_S)

    def decode_for(
        self, site_id: str, sensor_id: str, payload: bytes, received_s: float
    ) -> Decoded:
        """A message pushed over HTTP. Its origin is the sensor's standard topic."""
        topic = sensor_topic(site_id, sensor_id)
        if listeners := self._standard.get(topic):
            return _read(listeners, Received(topic, payload, received_s, False), 0.0)
        return [], [self._no_such_sensor(site_id, sensor_id, topic, payload)]

    def _add(self, site_id: str, sensor: Sensor, custom: dict[str, list[_Listener]]) -> None:
        source = sensor.source
        allowance = _Allowance(sensor.max_readings_per_day, sensor.max_readings_per_day / DAY_S)
        layout = source if isinstance(source, HttpSource) else JsonLayout()
        standard = JsonExtractor(site_id, sensor, layout)
        self._standard[sensor_topic(site_id, sensor.id)] = [(standard, allowance)]
        if isinstance(source, MqttSource):
            mapped = JsonExtractor(site_id, sensor, source)
            custom.setdefault(source.topic, []).append((mapped, allowance))
        elif isinstance(source, LorawanSource):
            uplinks = UplinkExtractor(site_id, sensor, source)
            custom.setdefault(source.uplink_topic, []).append((uplinks, allowance))

    def _listeners(self, topic: str) -> list[_Listener]:
        """Where a sensor's source names its own standard topic, the source's paths are used."""
        matched = [each for listeners in self._custom.iter_match(topic) for each in listeners]
        both = self._standard.get(topic, []) + matched
        return list({(each[0].site_id, each[0].sensor.id): each for each in both}.values())

    def _unknown(self, topic: str, origin: str, payload: bytes) -> list[Rejection]:
        match split_topic(topic):
            case [site_id, "sensors", sensor_id] if site_id in self._sites:
                return [self._no_such_sensor(site_id, sensor_id, origin, payload)]
        if any(self._widened.iter_match(topic)):
            return []  # it came only because two overlapping filters were merged into a wider one
        reason = f"unknown site or sensor: none in the settings listens on {topic[:200]!r}"
        return [Rejection(origin, _kept(payload), reason)]

    def _no_such_sensor(
        self, site_id: str, sensor_id: str, origin: str, payload: bytes
    ) -> Rejection:
        if (site := self._sites.get(site_id)) is None:
            return Rejection(origin, _kept(payload), f"unknown site {site_id[:80]!r}")
        known = [sensor.id for sensor in site.sensors]
        if sensor_id in known:
            owner = site.sensor_key(sensor_id)
            reason = f"{sensor_id} belongs to {owner.site_id}; send to {sensor_topic(*owner)}"
        else:
            reason = f"unknown sensor {sensor_id[:80]!r}; site {site_id} has: "
            reason += ", ".join(known) or "none"
        return Rejection(origin, _kept(payload), reason, site_id)


def _read(listeners: list[_Listener], arrival: Received, refusals_apart_s: float) -> Decoded:
    """Rate-limit refusals are kept `refusals_apart_s` apart, or they would fill the quarantine."""
    readings: list[Reading] = []
    rejections: list[Rejection] = []
    message = None
    for extractor, allowance in listeners:
        try:
            if not allowance.has_token(arrival.received_s):
                if abs(arrival.received_s - allowance.refused_s) < refusals_apart_s:
                    continue
                allowance.refused_s = arrival.received_s
                raise InputError(
                    f"{OVER_RATE_LIMIT} of {allowance.capacity:,} readings a day,"
                    " so its excess is dropped; mend it, or raise max_readings_per_day"
                )
            allowance.spend(1)
            if message is None:
                message = parse_json(arrival.payload)
            good, bad = extractor.read(message, arrival)
        except InputError as error:
            rejections.append(extractor.rejection(arrival.origin, _kept(arrival.payload), error))
        else:
            allowance.spend(max(len(good) + sum(each.lost for each in bad) - 1, 0))
            readings += good
            rejections += bad
    return readings, rejections


def _kept(payload: bytes) -> bytes:
    """What to quarantine. An oversized message is cut, and marked so that it never parses."""
    if len(payload) <= MAX_MESSAGE_BYTES:
        return payload
    return payload[:_OVERSIZED_KEPT_BYTES] + b"\n[cut short]"
