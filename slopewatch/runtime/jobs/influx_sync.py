"""Copies readings and evaluations to InfluxDB, and reads history back for a new node."""

import logging
import math
import threading
import time

from slopewatch.domain.errors import RemoteError, SlopewatchError, StoreError
from slopewatch.domain.readings import Reading, Rejection
from slopewatch.domain.times import ANTECEDENT_S, MINUTE_S
from slopewatch.runtime.reading_sink import ReadingSink
from slopewatch.settings.deployment import Settings
from slopewatch.settings.influx import InfluxSettings
from slopewatch.store import readings, state
from slopewatch.store.database import Database
from slopewatch.store.influx import Influx, Refused
from slopewatch.store.influx_points import STREAMS, unsent

logger = logging.getLogger(__name__)

_BATCH = 2000
_PROBE = 20  # the size of a batch while the server is failing
_MOST_QUARANTINED = 20  # of a batch, so that refused points do not push sensors' messages out
_LONGEST_WAIT_S = 3600.0


class InfluxSync:
    """A cursor moves once the server has the points, so a crash can repeat but never skip."""

    def __init__(self, settings: InfluxSettings, database: Database, sink: ReadingSink) -> None:
        self._settings, self._database, self._sink = settings, database, sink
        self._influx: Influx | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._failures = 0
        self._wait_until_s = -math.inf

    def flush(self) -> None:
        """Send all that is unsent. A failure is reported, not raised, and the points wait."""
        if time.monotonic() < self._wait_until_s or not self._lock.acquire(blocking=False):
            return
        try:
            behind = True
            while behind and not self._closed:  # alternate, so a back-fill delays no evaluation
                behind = sum(self._send(cursor) for cursor in STREAMS) > 0
        except StoreError:
            pass  # no fault of InfluxDB's: the decision loop reports it
        except SlopewatchError as error:
            self._failures += 1
            if isinstance(error, RemoteError) and error.retry_after_s:
                self._wait_until_s = time.monotonic() + min(error.retry_after_s, _LONGEST_WAIT_S)
            # One dropped connection is not worth waking anybody.
            if self._failures > 1 or self._wait_until_s > time.monotonic() + MINUTE_S:
                self._sink.report("InfluxDB", f"{error}; points are held until it is back")
        finally:
            self._lock.release()

    def backlog(self) -> int:
        """How many points are still to be sent."""
        with self._database.read() as db:
            return unsent(db)

    def close(self) -> None:
        """Waits for the batch in flight. The rest is sent after the next start."""
        self._closed = True
        with self._lock:
            if self._influx:
                self._influx.close()
                self._influx = None

    def _send(self, cursor: str) -> bool:
        """Send one batch, and say whether it was full."""
        influx = self._influx or self._connect()
        limit = _PROBE if self._failures else _BATCH
        with self._database.read() as db:
            points = STREAMS[cursor](db, state.cursor(db, cursor), limit)
        if not points:
            return False
        refused = influx.write(points)
        self._failures = 0
        self._sink.report("InfluxDB", None)
        self._set_aside(refused, points[0].measurement)
        with self._database.write() as db:
            state.move_cursor(db, cursor, points[-1].seq)
        return len(points) == limit

    def _connect(self) -> Influx:
        """If the server or bucket has changed, start again and send all that is stored locally."""
        destination = f"{self._settings.url} {self._settings.bucket}"
        with self._database.write() as db:
            if state.get(db, "influx", "destination") not in (None, destination):
                for cursor in STREAMS:
                    state.move_cursor(db, cursor, 0)
            state.put(db, "influx", "destination", destination)
        self._influx = Influx(self._settings)
        return self._influx

    def _set_aside(self, refused: list[Refused], measurement: str) -> None:
        for each in refused[:_MOST_QUARANTINED]:
            logger.warning("InfluxDB refused %d points: %s", len(each.lines), each.reason)
        # Back-filled history that is older than the bucket keeps is no fault.
        faults = [each for each in refused if "retention" not in each.reason]
        rejections = [
            Rejection(self._settings.url, line.encode(), f"InfluxDB refused it: {each.reason}")
            for each in faults
            for line in each.lines
        ]
        if rejections:
            self._sink.commit((), rejections[:_MOST_QUARANTINED])
        problem = f"some were refused and are skipped: {faults[0].reason}" if faults else None
        self._sink.report(f"InfluxDB {measurement} points", problem)


def warm_up(settings: Settings, database: Database, sink: ReadingSink, now_s: float) -> None:
    """Read 90 days back, once for each sensor. Call it again to retry, or after adding sites.

    Only the time before a sensor's first local reading is fetched: it does not matter that live
    readings have arrived meanwhile, and none is overwritten.
    """
    influx_settings = settings.deployment.influx
    if influx_settings is None or not influx_settings.warm_up:
        return
    from_s = now_s - ANTECEDENT_S
    done: list[str] = []
    try:
        with database.read() as db:
            warmed = state.every(db, "warmed")
        with Influx(influx_settings) as influx:
            for site in settings.sites.values():
                for sensor in site.own_sensors:
                    if (key := f"{site.id}/{sensor.id}") not in warmed:
                        sink.commit(_missing(influx, database, site.id, sensor.id, from_s, now_s))
                        done.append(key)
        if done:
            with database.write() as db:
                for key in done:
                    state.put(db, "warmed", key, "true")
    except SlopewatchError as error:
        sink.report("InfluxDB warm-up", f"history could not be read back: {error}")
    else:
        sink.report("InfluxDB warm-up", None)


def _missing(
    influx: Influx, database: Database, site_id: str, sensor_id: str, from_s: float, now_s: float
) -> list[Reading]:
    with database.read() as db:
        if readings.latest_time_s(db, site_id, sensor_id, from_s) is not None:
            return []
        local = readings.series(db, site_id, sensor_id, from_s)
    until_s = min(local.times_s[0], now_s) if len(local) else now_s + 0.001
    found = influx.series(site_id, sensor_id, from_s, until_s)
    # Newest first, or a half-stored history would look like a sensor that fell silent long ago.
    rows = zip(found.times_s[::-1].tolist(), found.values[::-1].tolist(), strict=True)
    return [Reading(site_id, sensor_id, time_s, value) for time_s, value in rows]
