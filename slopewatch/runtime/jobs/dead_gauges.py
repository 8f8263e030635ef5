"""Looks for dead gauges, a few at a time: it takes more history than a monitor keeps."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, takewhile

from slopewatch.domain.daily_rain import DailyRain
from slopewatch.domain.times import DAY_S, HOUR_S, Clock
from slopewatch.gauge_history import (
    READ_AGAIN_S,
    Gauge,
    Neighbours,
    gauge_days,
    keep_days,
    kept_days,
    recent_spells,
)
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.loop import Loop
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import SensorKey
from slopewatch.store import readings, state
from slopewatch.store.database import Database

logger = logging.getLogger(__name__)

# At each step: so many gauges that have had a backlog, and so many others in turn.
_BACKLOGS, _IN_TURN = 100, 20
_CURSOR = "daily_rain"  # every reading up to it is in the kept days, or is recent


class DeadGaugeSearch:
    """Call `step` every few seconds, from one thread at a time."""

    def __init__(
        self, database: Database, loop: Loop, clock: Clock, stop: threading.Event | None = None
    ) -> None:
        self._database, self._loop, self._clock = database, loop, clock
        self._stop = stop or threading.Event()
        self._settings: Settings | None = None
        self._neighbours = Neighbours(())
        self._turns: deque[SensorKey] = deque()
        self._backlogs: dict[SensorKey, float] = {}  # how far back its readings have changed
        self._seq: int | None = None
        self._failing: set[str] = set()

    def step(self) -> None:
        if self._stop.is_set() or self._loop.snapshot.vitals.store_problem:
            return
        gauges: list[Gauge] = []
        with self._apart("the store"):
            gauges = self._next_gauges()
        # All are added up before any is judged, since each may be another's witness.
        added = []
        for gauge in takewhile(self._going_on, gauges):
            with self._apart("/".join(gauge.key)):
                added.append((gauge, self._added_up(gauge)))
        for gauge, days in takewhile(self._going_on, added):
            with self._apart("/".join(gauge.key)), self._database.read() as db:
                spells = recent_spells(db, gauge, days, self._neighbours, self._clock())
                self._loop.post(Engine.set_dead_spells, gauge.key, spells)

    def _going_on(self, _: object) -> bool:
        return not self._stop.is_set()

    @contextmanager
    def _apart(self, subject: str) -> Iterator[None]:
        """One gauge's failure stops no other. A pause as long as the work leaves decisions room."""
        began_s = time.monotonic()
        try:
            yield
        except Exception as error:
            if subject not in self._failing:
                logger.warning("%s cannot be searched for dead gauges: %r", subject, error)
            self._failing.add(subject)
        else:
            self._failing.discard(subject)
        self._stop.wait(time.monotonic() - began_s)

    def _next_gauges(self) -> list[Gauge]:
        settings = self._loop.snapshot.setup.settings
        if settings is not self._settings:
            self._settings, self._neighbours = settings, Neighbours(settings.sites.values())
            known = dict.fromkeys([*self._turns, *self._neighbours.gauges])
            self._turns = deque(key for key in known if key in self._neighbours.gauges)
        self._notice_backlogs()
        gauges = self._neighbours.gauges
        self._backlogs = {key: s for key, s in self._backlogs.items() if key in gauges}
        chosen = [*islice(self._backlogs, _BACKLOGS), *islice(self._turns, _IN_TURN)]
        self._turns.rotate(-_IN_TURN)
        return [gauges[key] for key in dict.fromkeys(chosen)]

    def _notice_backlogs(self) -> None:
        with self._database.read() as db:
            seq = state.cursor(db, _CURSOR) if self._seq is None else self._seq
            last_seq = readings.last_seq(db)
            changes = readings.changes_after(db, seq) if seq else []
        if not seq and last_seq:  # quicker than asking which of all the readings are new
            self._backlogs = dict.fromkeys(self._turns, -math.inf)
        late_s = self._clock() - READ_AGAIN_S
        for site_id, sensor_id, earliest_s in changes:
            if earliest_s < late_s:
                key = SensorKey(site_id, sensor_id)
                self._backlogs[key] = min(earliest_s, self._backlogs.get(key, math.inf))
        self._seq = last_seq

    def _added_up(self, gauge: Gauge) -> DailyRain:
        now_s, changed_s = self._clock(), self._backlogs.get(gauge.key, math.inf)
        with self._database.read() as db:
            version, kept = kept_days(db, gauge)
            days = gauge_days(db, gauge, changed_s, now_s + HOUR_S)
        # Today counts for nothing until midnight, so a gauge is written about once a day.
        if (version, _past(kept, now_s)) != (gauge.version, _past(days, now_s)):
            with self._database.write() as db:
                keep_days(db, gauge, days)
                if self._backlogs.keys() <= {gauge.key}:
                    state.move_cursor(db, _CURSOR, self._seq or 0)
        self._backlogs.pop(gauge.key, None)
        return days


def _past(days: DailyRain, now_s: float) -> str:
    return days.between(days.first_day, min(int(now_s // DAY_S), days.end_day)).to_text()
