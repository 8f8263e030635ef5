"""Drops data that are older than the retention period. The log is kept for ever."""

import threading
import time
from itertools import chain

from slopewatch.decision.evaluator import hazard_kinds
from slopewatch.domain.times import ANTECEDENT_S, DAY_S
from slopewatch.settings.deployment import Settings
from slopewatch.store import pruning, state
from slopewatch.store.database import Database

# LoRaWAN frame counters show up repeated uplinks, which may wait days in a broker's queue.
_FRAMES_KEPT_S = 7 * DAY_S
# Each run moves its "now" on by this much at most, so a clock years ahead cannot empty the store.
_LONGEST_STRIDE_S = 2 * DAY_S


def prune(
    settings: Settings, database: Database, now_s: float, stop: threading.Event | None = None
) -> int:
    """Drop what is past keeping, and say how many rows that was."""
    deployment, stop = settings.deployment, stop or threading.Event()
    now_s = _believable(database, now_s)
    steps = [pruning.old_frames(database, now_s - _FRAMES_KEPT_S)]
    if deployment.store.retention_days:
        kept_s, to_influx = deployment.store.retention_days * DAY_S, deployment.influx is not None
        needed_s = {
            (site.id, sensor.id): kind.history_s(sensor)
            for kind in hazard_kinds()
            for site in settings.sites.values()
            for sensor in site.own_sensors
            if isinstance(sensor, kind.sensor_model)
        }
        steps += [
            pruning.old_readings(
                database,
                now_s,
                lambda *key: max(kept_s, needed_s.get(key, ANTECEDENT_S)),
                to_influx,
            ),
            pruning.old_evaluations(database, now_s - kept_s, to_influx),
            pruning.ended_alerts_and_deliveries(database, now_s - kept_s),
        ]
    total, began_s = 0, time.monotonic()
    for dropped in chain(*steps):
        total += dropped
        # Pause for as long as that step took, so that waiting writers get the lock.
        if stop.wait(time.monotonic() - began_s):
            break
        began_s = time.monotonic()
    return total


def _believable(database: Database, now_s: float) -> float:
    with database.write() as db:
        last_s = float(state.get(db, "service", "pruned") or now_s)
        now_s = min(now_s, last_s + _LONGEST_STRIDE_S)
        state.put(db, "service", "pruned", str(max(now_s, last_s)))
    return now_s
