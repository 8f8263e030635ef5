"""Keeps each hazard's running state up with a site's readings, and rebuilds it from the store."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from slopewatch.decision.findings import NewReadings
from slopewatch.decision.status import TREND_S
from slopewatch.domain.readings import Reading, Series
from slopewatch.domain.times import ANTECEDENT_S, CLOCK_SKEW_S
from slopewatch.runtime.backlog import Backlog
from slopewatch.store import readings
from slopewatch.store.database import Connection, Database
from slopewatch.thresholds.hazard import Context, Hazard

_TICK_S = 0.0005  # readings are stored to the millisecond

AnyHazard = Hazard[Any, Any, Any]


class Advance(NamedTuple):
    at_s: float  # now, or the time of a reading whose clock is a little fast
    from_s: float  # the states can assess any time from this on
    context: Context
    catching_up: dict[str, float]  # each sensor whose backlog is arriving, and when it would end
    clock_behind: bool


class History:
    def __init__(self, site_id: str, hazards: Mapping[str, AnyHazard], database: Database) -> None:
        self._site_id, self._hazards, self._database = site_id, hazards, database
        self._sensors = {s.id: (s, hazard) for hazard in hazards.values() for s in hazard.sensors}
        self.states: dict[str, Any] = {}
        self.new: dict[str, NewReadings] = {}  # by hazard, until the caller has decided on them
        self._out_of_service: object = None  # as the states were built with
        # By sensor: readings just added; those not yet given to its hazard; the newest that was.
        self._added: dict[str, dict[float, float]] = {}
        self._waiting: dict[str, Series] = {}
        self._given_s: dict[str, float] = {}
        self._unstored: dict[str, dict[float, float]] = {}  # while the store is failing
        self._backlogs: dict[str, Backlog] = {}
        self._clock_faults_s: dict[str, float] = {}
        self._changed_from_s = math.inf
        self._heard_s = -math.inf

    @property
    def settled(self) -> bool:
        """Whether every reading that is due has been decided on."""
        held = any(self._backlogs[key].ends_s < math.inf for key in self._waiting)
        return not (self._added or self.new or held or self._changed_from_s < math.inf)

    def add(self, reading: Reading, stored: bool) -> None:
        if reading.sensor_id in self._sensors:  # a poll may outlast its sensor's removal
            time_s = round(reading.time_s * 1000) / 1000
            self._added.setdefault(reading.sensor_id, {})[time_s] = reading.value
            if not stored:
                self._unstored.setdefault(reading.sensor_id, {})[time_s] = reading.value

    def note_clock_fault(self, sensor_id: str, now_s: float) -> None:
        self._clock_faults_s[sensor_id] = now_s

    def changed(self, from_s: float) -> None:
        """The store has readings from this time on that did not come through `add`."""
        self._changed_from_s = min(self._changed_from_s, from_s)

    def forget(self, stored: bool = False) -> None:
        """Build the states afresh next time. `stored` says that the store has caught up."""
        self.states = {}
        if stored:
            self._unstored.clear()

    def take_over(self, old: "History") -> None:
        """After a change of settings: the readings that the old ones had not yet decided on."""
        times_s = [new.earliest_s for new in old.new.values()]
        times_s += [series.times_s[0] for series in old._waiting.values()]
        self.changed(min([old._changed_from_s, *times_s]))
        self._added, self._unstored = (
            {key: rows for key, rows in each.items() if key in self._sensors}
            for each in (old._added, old._unstored)
        )

    def advance(self, now_s: float, context: Context) -> Advance:
        """Give each hazard its new readings. One that they are too late for starts afresh."""
        self._collect(now_s)
        clock_behind = self._heard_s > now_s + CLOCK_SKEW_S
        # A sensor whose clock runs a little fast is acted on at once, not when ours catches up.
        at_s = now_s if clock_behind else max(now_s, self._heard_s)
        due = {key: self._due(key, at_s) for key in self._sensors}
        by_hazard = {name: self._give(hazard, due) for name, hazard in self._hazards.items()}
        last_s = {key: time_s for key, time_s in self._given_s.items() if time_s > -math.inf}
        context = replace(context, last_reading_s=last_s, clock_faults_s=dict(self._clock_faults_s))

        from_s = min([at_s - TREND_S, *(new.redo_from_s for new in self.new.values())])
        from_s = max(from_s, at_s - ANTECEDENT_S)
        # Taken out first, so that a failure below leaves none that has missed its readings.
        before, self.states = self.states, {}
        if context.out_of_service != self._out_of_service:
            before, self._out_of_service = {}, context.out_of_service
        for name, hazard in self._hazards.items():
            state = before.get(name)
            if state is not None:
                state = hazard.advance(state, by_hazard[name], from_s, context)
            if state is None:
                state = hazard.advance(None, self._whole_history(hazard), from_s, context)
            self.states[name] = state
        ends_s = {
            key: each.ends_s for key, each in self._backlogs.items() if each.ends_s < math.inf
        }
        return Advance(at_s, from_s, context, ends_s, clock_behind)

    def _collect(self, now_s: float) -> None:
        """Move all new readings to `_waiting`, whether they were added or stored by another."""
        horizon_s = now_s + CLOCK_SKEW_S + _TICK_S
        if max(self._given_s.values(), default=0) > horizon_s:  # the clock has been set back
            self._given_s, self.states = {}, {}
        added = {key: _series(values) for key, values in self._added.items()}
        if len(self._given_s) < len(self._sensors) or self._changed_from_s < math.inf:
            with self._database.read() as db:
                for key in self._sensors:
                    self._collect_stored(db, key, added.get(key), horizon_s)
        for key, series in added.items():
            self._waiting[key] = self._waiting.get(key, Series.empty()).revised_by(series)
            newest_s = float(series.times_s[-1])
            if self._heard_s <= horizon_s:
                self._heard_s = max(self._heard_s, newest_s)
            elif newest_s > now_s - self._sensors[key][0].stale_after_s:
                self._heard_s = newest_s  # a sensor agrees with our clock, so it was wrong before
        self._added, self._changed_from_s = {}, math.inf

    def _collect_stored(
        self, db: Connection, key: str, added: Series | None, horizon_s: float
    ) -> None:
        from_s, first_look = self._changed_from_s, key not in self._given_s
        if first_look:
            from_s = min(from_s, horizon_s, added.times_s[0] if added else math.inf)
            last_s = readings.latest_time_s(db, self._site_id, key, from_s - _TICK_S)
            self._given_s[key] = -math.inf if last_s is None else last_s
            self._backlogs[key] = Backlog(self._given_s[key])
        if from_s == math.inf:
            return
        newest_s = readings.latest_time_s(db, self._site_id, key, horizon_s) or horizon_s
        if stored := self._read(db, key, newest_s, from_s - _TICK_S):
            self._waiting[key] = self._waiting.get(key, Series.empty()).revised_by(stored)
            newest_s = float(stored.times_s[-1]) if first_look else min(newest_s, horizon_s)
            self._heard_s = max(self._heard_s, newest_s)
        self._heard_s = max(self._heard_s, self._given_s[key])

    def _due(self, key: str, at_s: float) -> Series:
        """Take from `_waiting` the readings that the sensor's hazard should have now."""
        (sensor, hazard), waiting = self._sensors[key], self._waiting.pop(key, None)
        due = waiting.between(until_s=at_s + _TICK_S) if waiting else Series.empty()
        newest_s = float(due.times_s[-1]) if due else -math.inf
        arriving = self._backlogs[key].arriving(newest_s, sensor.stale_after_s, at_s)
        if arriving and hazard.waits_for_backlog:
            due = due.between(until_s=self._given_s[key] + _TICK_S)
        if waiting and len(due) < len(waiting):
            self._waiting[key] = Series(waiting.times_s[len(due) :], waiting.values[len(due) :])
        return due

    def _give(self, hazard: AnyHazard, due: Mapping[str, Series]) -> dict[str, Series]:
        """The hazard's share of `due`, noted as new."""
        own = {sensor.id: due[sensor.id] for sensor in hazard.sensors if due[sensor.id]}
        if own:
            earliest_s = min(float(series.times_s[0]) for series in own.values())
            heard_s = max(self._given_s[sensor.id] for sensor in hazard.sensors)
            new = self.new.get(hazard.name, NewReadings(earliest_s, heard_s))
            self.new[hazard.name] = new._replace(earliest_s=min(new.earliest_s, earliest_s))
        for key, series in own.items():
            self._given_s[key] = max(self._given_s[key], float(series.times_s[-1]))
        return own

    def _whole_history(self, hazard: AnyHazard) -> dict[str, Series]:
        """Counted back from the last reading, so that a long-dead sensor is not taken for new."""
        history = {}
        for sensor in hazard.sensors:
            if (last_s := self._given_s[sensor.id]) > -math.inf:
                with self._database.read() as db:
                    series = self._read(db, sensor.id, last_s).between(until_s=last_s + _TICK_S)
                history[sensor.id] = series
        return {key: series for key, series in history.items() if series}

    def _read(self, db: Connection, key: str, last_s: float, from_s: float = -math.inf) -> Series:
        sensor, hazard = self._sensors[key]
        from_s = max(from_s, last_s - hazard.history_s(sensor))
        if rows := hazard.thinned_to_rows:
            series = readings.thinned(db, self._site_id, key, from_s, rows)
        else:
            series = readings.series(db, self._site_id, key, from_s)
        if key in self._unstored:
            series = series.revised_by(_series(self._unstored[key]).between(from_s))
        return series


def _series(values: Mapping[float, float]) -> Series:
    return Series(*np.array(sorted(values.items())).T)
