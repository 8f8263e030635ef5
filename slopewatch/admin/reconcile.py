"""What was measured and decided after a backup was taken, as far as anything still knows."""

import math

from slopewatch.decision.reconcile import published_state
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import RefusedError
from slopewatch.domain.readings import Reading
from slopewatch.domain.times import ANTECEDENT_S, CLOCK_SKEW_S
from slopewatch.runtime.recovery.retained import ALIVE_S, ask_the_broker, sign_of_life
from slopewatch.settings.deployment import Settings
from slopewatch.store import readings, state
from slopewatch.store.database import Connection, Database


def in_store(db: Connection) -> dict[str, SiteState]:
    return {site: SiteState.from_json(text) for site, text in state.every(db, "site").items()}


def on_broker(settings: Settings, now_s: float) -> dict[str, SiteState]:
    """From the retained statuses. Refuses if the service is alive, perhaps on another machine."""
    deployment = settings.deployment
    retained = ask_the_broker(deployment, "restore")
    last_word = retained.payloads.get(deployment.service_topic, b"")
    if retained.answered or sign_of_life(last_word, now_s):
        raise RefusedError(
            f"the broker says that {deployment.name} is running, perhaps on another machine; "
            f"stop it, or if it has just died wait {ALIVE_S:g} s"
        )
    return {
        site.id: published_state(site, status)
        for site in settings.sites.values()
        if (status := retained.status(site))
    }


def fill_from_influx(settings: Settings, database: Database, now_s: float) -> int:
    """Store each sensor's readings since its last in the backup, and count them."""
    if not ((influx_settings := settings.deployment.influx) and influx_settings.warm_up):
        return 0
    from slopewatch.store.influx import Influx  # its client is slow to import

    count = 0
    with Influx(influx_settings) as influx, database.write() as db:
        for site in settings.sites.values():
            for sensor in site.own_sensors:
                last_s = readings.latest_time_s(db, site.id, sensor.id) or -math.inf
                from_s = max(last_s, now_s - ANTECEDENT_S)
                found = influx.series(site.id, sensor.id, from_s, now_s + CLOCK_SKEW_S)
                rows = zip(found.times_s.tolist(), found.values.tolist(), strict=True)
                count += len(readings.add(db, (Reading(site.id, sensor.id, *row) for row in rows)))
    return count
