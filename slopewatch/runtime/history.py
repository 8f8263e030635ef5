"""The part of a site's stored readings that live evaluation keeps in memory."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from sqlite3 import Connection

import numpy as np

from slopewatch.decision.evaluator import Track
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Reading, Series
from slopewatch.domain.states import SensorState
from slopewatch.domain.status import SensorStatus
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S
from slopewatch.runtime.backlog import Backlog
from slopewatch.settings.sensors import DisplacementSensor, Sensor
from slopewatch.settings.site import Site
from slopewatch.store import readings
from slopewatch.store.database import Database
from slopewatch.thresholds.health import displacement_health, next_change_s
from slopewatch.thresholds.movement.displacement import displacement_mm
from slopewatch.thresholds.movement.tracker import Movement, Tracker, lookback_s
from slopewatch.thresholds.rain.gauges.site_rain import site_rain

# Six times the slowest store's time constant: older rain is under 0.3% of it.
ANTECEDENT_S = 90 * DAY_S
_RECENT_S = 2 * DAY_S
_HEALTH_ROWS = 200
# A tracker bins its older readings anyway, and reading months of seconds would stall every site.
_DISPLACEMENT_ROWS = 10_000
_TICK_S = 0.0005  # readings are stored to the millisecond

Spans = Mapping[str, Sequence[tuple[float, float]]]


@dataclass(frozen=True)
class Observed:
    """What the sensors had said by `at_s`."""

    at_s: float
    rain: Rainfall
    backup_in_use: bool
    tracks: list[Track]
    sensors: list[SensorStatus]
    next_change_s: float
    late_rain_from_s: float  # the earliest rain reading since the last look; inf if none
    clock_behind: bool
    catching_up: set[str]  # sensors whose backlog is still arriving


class History:
    """Recent readings as sent, and older rain condensed. Anything later than that is read again."""

    def __init__(self, site: Site, database: Database) -> None:
        self._site = site
        self._sensors = {sensor.id: sensor for sensor in site.sensors}
        self._database = database
        self._waiting: dict[str, dict[float, float]] = {}
        self._late_rain_from_s = math.inf
        self._heard_s = -math.inf
        self._recent: dict[str, Series] = {}
        self._settled = self._unsettled = Rainfall.empty()
        self._settled_until_s: float | None = None  # None until the rain has been read
        self._trackers: dict[str, Tracker] = {}
        self._backlogs: dict[str, Backlog] = {}
        self._heeded: dict[str, Movement | None] = {}
        self.clock_faults: dict[str, float] = {}
        self.unstored: dict[str, dict[float, float]] = {}  # while the store is failing

    def add(self, reading: Reading, stored: bool) -> None:
        if reading.sensor_id in self._sensors:  # a poll may outlast its sensor's removal
            self._waiting.setdefault(reading.sensor_id, {})[reading.time_s] = reading.value
            if not stored:
                self.unstored.setdefault(reading.sensor_id, {})[reading.time_s] = reading.value

    def forget(self, changed_from_s: float = math.inf) -> None:
        """Read the store again, since something else has changed it."""
        self._settled_until_s = None
        self._trackers.clear()
        self._late_rain_from_s = min(self._late_rain_from_s, changed_from_s)

    def observe(self, now_s: float, out_of_service: Spans) -> Observed:
        new = {sensor_id: _series(values) for sensor_id, values in self._waiting.items()}
        rain_was_read = self._take_rain(new, now_s)
        for sensor in self._site.displacement_sensors:
            self._take_displacement(sensor, new.get(sensor.id), now_s, out_of_service)
        for sensor_id, series in new.items():
            self._note_heard(series, self._sensors[sensor_id], now_s)
        self._waiting.clear()

        # A sensor whose clock runs a little fast is acted on at once, not when ours catches up.
        clock_behind = self._heard_s > now_s + CLOCK_SKEW_S
        at_s = now_s if clock_behind else max(now_s, self._heard_s)
        known = {key: rows.between(until_s=at_s + _TICK_S) for key, rows in self._recent.items()}

        gauges = site_rain(self._site.gauges, known, at_s, out_of_service, self.clock_faults)
        self._unsettled = gauges.rain
        if rain_was_read:
            self._condense(at_s)
        sensors, tracks, changes_s = list(gauges.sensors), [], [gauges.next_change_s]
        catching_up = {key for key, rows in known.items() if self._catching_up(key, rows, at_s)}
        changes_s += [self._backlogs[key].ends_s for key in catching_up]
        for sensor in self._site.displacement_sensors:
            spans = out_of_service.get(sensor.id, ())
            fault_s = self.clock_faults.get(sensor.id)
            sensors.append(displacement_health(sensor, known[sensor.id], at_s, spans, fault_s))
            last_s = float(known[sensor.id].times_s[-1]) if len(known[sensor.id]) else None
            changes_s.append(next_change_s(sensor, last_s, at_s, spans, fault_s))
            if sensor.id not in catching_up:  # or a surge that is long over would close the road
                self._heeded[sensor.id] = self._trackers[sensor.id].latest
            latest = self._heeded[sensor.id]
            in_service = sensors[-1].state is not SensorState.OUT_OF_SERVICE
            movements = [latest] if latest else []
            tracks.append(Track(sensor.id, movements, sensor.stale_after_s, in_service))

        late_from_s, self._late_rain_from_s = self._late_rain_from_s, math.inf
        return Observed(
            at_s,
            self.rain(),
            gauges.degraded,
            tracks,
            sensors,
            min(changes_s),
            late_from_s,
            clock_behind,
            catching_up,
        )

    def rain(self) -> Rainfall:
        """As last observed. Put together anew each time, which halves a site's memory."""
        return self._settled.followed_by(self._unsettled)

    def _catching_up(self, sensor_id: str, known: Series, at_s: float) -> bool:
        newest_s = float(known.times_s[-1]) if len(known) else -math.inf
        backlog = self._backlogs.setdefault(sensor_id, Backlog(newest_s))
        return backlog.arriving(newest_s, self._sensors[sensor_id].stale_after_s, at_s)

    def _note_heard(self, series: Series, sensor: Sensor, now_s: float) -> None:
        newest_s = float(series.times_s[-1])
        if self._heard_s <= now_s + CLOCK_SKEW_S:
            self._heard_s = max(self._heard_s, newest_s)
        elif newest_s > now_s - sensor.stale_after_s:
            self._heard_s = newest_s  # a sensor agrees with our clock, so it was wrong before

    def _take_rain(self, new: Mapping[str, Series], now_s: float) -> bool:
        """Add the new readings, and say whether the whole history had to be read."""
        gauges = self._site.gauges
        earliest_s = min((new[g.id].times_s[0] for g in gauges if g.id in new), default=math.inf)
        self._late_rain_from_s = min(self._late_rain_from_s, float(earliest_s))
        until_s = self._settled_until_s
        read = (
            until_s is None
            or earliest_s <= until_s
            or (earliest_s < math.inf and now_s > until_s + self._recent_s + DAY_S)
        )
        if read:
            self._settled = Rainfall.empty()
            with self._database.read() as db:
                for gauge in gauges:
                    self._recent[gauge.id] = self._read(db, gauge, now_s)
        for gauge in gauges:
            if gauge.id in new:
                self._recent[gauge.id] = self._recent[gauge.id].revised_by(new[gauge.id])
        return read

    @property
    def _recent_s(self) -> float:
        return max([_RECENT_S, *(2 * gauge.stale_after_s for gauge in self._site.gauges)])

    def _condense(self, at_s: float) -> None:
        rain = self._unsettled
        self._settled_until_s = at_s - self._recent_s
        settled = rain.end_s <= self._settled_until_s
        self._settled, self._unsettled = rain[settled].with_dry_spells_joined(), rain[~settled]
        for gauge in self._site.gauges:
            # Rows before the settled rain ends give counters and health checks their context.
            series = self._recent[gauge.id]
            first = series.times_s.searchsorted(self._settled_until_s - self._recent_s)
            self._recent[gauge.id] = _tail(series, len(series) - int(first) + 3)

    def _take_displacement(
        self, sensor: DisplacementSensor, new: Series | None, now_s: float, out_of_service: Spans
    ) -> None:
        spans = out_of_service.get(sensor.id, ())
        tracker = self._trackers.get(sensor.id)
        if tracker is not None:
            if new is None:
                return
            recent = self._recent[sensor.id]
            in_order = not len(recent) or new.times_s[0] > recent.times_s[-1]
            # A long backlog is quicker to start afresh from than to take a reading at a time.
            if in_order and len(new) <= 20:
                self._recent[sensor.id] = _tail(recent.revised_by(new), _HEALTH_ROWS)
                usable = usable_displacement(sensor, new, spans)
                for time_s, value_mm in zip(usable.times_s, usable.values, strict=True):
                    tracker.add(float(time_s), float(value_mm))
                return
        with self._database.read() as db:
            series = self._read(db, sensor, now_s)
        series = series.revised_by(new or Series.empty()).between(until_s=now_s + CLOCK_SKEW_S + 1)
        self._trackers[sensor.id] = Tracker(
            self._site.movement, usable_displacement(sensor, series, spans)
        )
        self._recent[sensor.id] = _tail(series, _HEALTH_ROWS)

    def _read(self, db: Connection, sensor: Sensor, now_s: float) -> Series:
        """Counted back from the last reading, so that a long-dead sensor is not taken for new."""
        site_id, sensor_id = self._site.id, sensor.id
        last_s = readings.latest_time_s(db, site_id, sensor_id, now_s + CLOCK_SKEW_S) or now_s
        if isinstance(sensor, DisplacementSensor):
            from_s = last_s - lookback_s(sensor.interval_s)
            series = readings.thinned(db, site_id, sensor_id, from_s, _DISPLACEMENT_ROWS)
        else:
            series = readings.series(db, site_id, sensor_id, last_s - ANTECEDENT_S)
        if sensor_id in self.unstored:
            series = series.revised_by(_series(self.unstored[sensor_id]))
        if len(series) and sensor_id not in self._recent:
            self._heard_s = max(self._heard_s, float(series.times_s[-1]))
        return series


def _series(values: Mapping[float, float]) -> Series:
    return Series(*np.array(sorted(values.items())).T)


def _tail(series: Series, rows: int) -> Series:
    """A copy, so that the long arrays behind it can be freed."""
    return replace(
        series, times_s=series.times_s[-rows:].copy(), values=series.values[-rows:].copy()
    )


def usable_displacement(
    sensor: DisplacementSensor, series: Series, spans: Sequence[tuple[float, float]]
) -> Series:
    series = displacement_mm(sensor, series)
    keep = np.isfinite(series.values)
    for from_s, until_s in spans:
        keep &= (series.times_s < from_s) | (series.times_s >= until_s)
    return Series(series.times_s[keep], series.values[keep])
