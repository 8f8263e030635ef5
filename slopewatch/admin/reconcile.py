"""What was measured and decided after a backup was taken, as far as anything still knows."""

import json
import math
import threading
from contextlib import suppress

from slopewatch.decision.evaluator import hazard_kinds
from slopewatch.decision.ladder import Ladder
from slopewatch.decision.road import Instruction, Road
from slopewatch.decision.state import HeldSign, SiteState
from slopewatch.domain.errors import InputError, RefusedError
from slopewatch.domain.readings import Reading
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import ANTECEDENT_S, CLOCK_SKEW_S, parse_instant
from slopewatch.domain.topics import status_topic
from slopewatch.mqtt.link import Message
from slopewatch.mqtt.session import BrokerSession
from slopewatch.settings.deployment import Settings
from slopewatch.store import readings, state
from slopewatch.store.database import Connection, Database

_QUIET_S = 2.0  # MQTT does not mark the end of the retained messages
_ALIVE_S = 90.0  # a service shows life every 30 s


def in_store(db: Connection) -> dict[str, SiteState]:
    return {site: SiteState.from_json(text) for site, text in state.every(db, "site").items()}


def on_broker(settings: Settings, now_s: float) -> dict[str, SiteState]:
    """From the retained statuses. Refuses if the service is alive, perhaps on another machine."""
    deployment = settings.deployment
    heard: dict[str, bytes] = {}
    news = threading.Event()

    def hear(message: Message) -> None:
        if message.retained:
            heard[message.topic] = message.payload
            news.set()

    statuses = {site_id: status_topic(site_id) for site_id in settings.sites}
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
            found[site_id] = _state_of(SiteStatus.model_validate_json(heard[topic]))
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


def _is_alive(payload: bytes, now_s: float) -> bool:
    try:
        word = json.loads(payload)
        return word["state"] != "offline" and abs(now_s - parse_instant(word["time"])) < _ALIVE_S
    except (InputError, ValueError, LookupError, TypeError, AttributeError):
        return False


def _state_of(status: SiteStatus) -> SiteState:
    # A status does not say which raised it, so every hazard must be calm before it falls.
    causes = [kind.name for kind in hazard_kinds() if status.level.rank]
    road = status.road
    since_s = road.since.timestamp() if road.since else None
    return SiteState(
        ladders=dict.fromkeys(causes, Ladder((None,) * status.level.rank)),
        raised_by=dict.fromkeys(causes, "the level before the restore"),
        road=Road(status.road_state, since_s, road.operator, road.note, road.diversion),
        sign_overrides={
            sign.id: HeldSign(
                sign.wanted, Instruction(by.operator, by.reason, by.until.timestamp())
            )
            for sign in status.signs
            if (by := sign.override)
        },
    )
