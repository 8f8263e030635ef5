"""What was measured and decided after a backup was taken, as far as anything still knows."""

import json
import math
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from sqlite3 import Connection

from slopewatch.decision.ladder import Ladder
from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import MEMORY, Memory, SignOverride
from slopewatch.domain.errors import InputError, RefusedError
from slopewatch.domain.readings import Reading
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import CLOCK_SKEW_S, parse_instant
from slopewatch.mqtt.link import Message
from slopewatch.mqtt.session import BrokerSession
from slopewatch.runtime.history import ANTECEDENT_S
from slopewatch.settings.deployment import Settings
from slopewatch.store import readings, state
from slopewatch.store.database import Database

_QUIET_S = 2.0  # MQTT does not mark the end of the retained messages
_ALIVE_S = 90.0  # a service shows life every 30 s


def in_store(db: Connection) -> dict[str, Memory]:
    return {site: MEMORY.validate_json(text) for site, text in state.every(db, "site").items()}


def on_broker(settings: Settings, now_s: float) -> dict[str, Memory]:
    """From the retained statuses. Refuses if the service is alive, perhaps on another machine."""
    deployment = settings.deployment
    heard: dict[str, bytes] = {}
    news = threading.Event()

    def hear(message: Message) -> None:
        if message.retained:
            heard[message.topic] = message.payload
            news.set()

    statuses = {site_id: f"slopewatch/{site_id}/status" for site_id in settings.sites}
    topics = [deployment.service_topic, *statuses.values()]
    with BrokerSession(deployment.mqtt, "restore", topics, hear):
        while len(heard) < len(topics) and news.wait(_QUIET_S):
            news.clear()
    if _is_alive(heard.get(deployment.service_topic, b""), now_s):
        raise RefusedError(
            f"the broker says that {deployment.name} is running, perhaps on another machine; "
            f"stop it, or if it has just died wait {_ALIVE_S:g} s"
        )
    found = {}
    for site_id, topic in statuses.items():
        with suppress(KeyError, ValueError):
            found[site_id] = _memory_of(SiteStatus.model_validate_json(heard[topic]))
    return found


def fill_from_influx(settings: Settings, database: Database, now_s: float) -> int:
    """Store each sensor's readings since its last in the backup, and count them."""
    if not ((influx_settings := settings.deployment.influx) and influx_settings.warm_up):
        return 0
    from slopewatch.store.influx import Influx  # its client is slow to import

    count = 0
    with Influx(influx_settings) as influx, database.write() as db:
        for site in settings.sites.values():
            for sensor in site.sensors:
                last_s = readings.latest_time_s(db, site.id, sensor.id) or -math.inf
                from_s = max(last_s, now_s - ANTECEDENT_S)
                found = influx.series(site.id, sensor.id, from_s, now_s + CLOCK_SKEW_S)
                rows = zip(found.times_s.tolist(), found.values.tolist(), strict=True)
                count += len(readings.add(db, (Reading(site.id, sensor.id, *row) for row in rows)))
    return count


def cautious(memory: Memory, later: Iterable[Memory]) -> Memory:
    """The road as last set, the highest level, and no sign held off that was since let go."""
    for each in later:
        ladders, overrides = memory.ladders.copy(), memory.sign_overrides
        for cause, ladder in each.ladders.items():
            ladders[cause] = ladder.joined(ladders.get(cause, Ladder()))
        memory = replace(
            memory,
            ladders=ladders,
            raised_by=each.raised_by | memory.raised_by,
            road=max(memory.road, each.road, key=lambda road: road.since_s or -math.inf),
            sign_overrides={
                sign_id: override
                for sign_id, override in [*overrides.items(), *each.sign_overrides.items()]
                if override.state == "on"
            },
        )
    return memory


def _is_alive(payload: bytes, now_s: float) -> bool:
    try:
        word = json.loads(payload)
        return word["state"] != "offline" and abs(now_s - parse_instant(word["time"])) < _ALIVE_S
    except (InputError, ValueError, LookupError, TypeError, AttributeError):
        return False


def _memory_of(status: SiteStatus) -> Memory:
    # A status does not say which raised it, so both must be calm before it falls.
    causes = ("rain", "movement") if status.level.rank else ()
    road = status.road
    since_s = road.since.timestamp() if road.since else None
    return Memory(
        ladders=dict.fromkeys(causes, Ladder((None,) * status.level.rank)),
        raised_by=dict.fromkeys(causes, "the level before the restore"),
        road=Road(status.road_state, since_s, road.operator, road.note, road.diversion),
        sign_overrides={
            sign.id: SignOverride(
                sign.wanted, Instruction(by.operator, by.reason, by.until.timestamp())
            )
            for sign in status.signs
            if (by := sign.override)
        },
    )
