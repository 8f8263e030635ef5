"""Keeps each hazard's running state up with a site's readings, and rebuilds it from the store.

A reading is added, waits until it is due, is given to its hazard, and is new until decided on.
One that is stamped ahead of our clock is due at that time, and is in a `Preview` meanwhile.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from slopewatch.decision.findings import LONG_SILENCE_S, Arrival, NewReadings
from slopewatch.decision.status import TREND_S
from slopewatch.domain.errors import StoreError
from slopewatch.domain.readings import Reading, Series
from slopewatch.domain.times import CLOCK_SKEW_S, CLOCK_TOLERANCE_S
from slopewatch.runtime.intake.notes import SiteNotes
from slopewatch.runtime.monitoring.backlog import Backlogs
from slopewatch.settings.site import Site
from slopewatch.store import evaluations, readings
from slopewatch.store.database import Connection, Database
from slopewatch.thresholds.hazard import Context, Hazard, Preview

_HALF_MS = 0.0005  # readings are stored to the millisecond
_IN_STEP_S = 2.0  # a reading no further ahead than this is simply due

AnyHazard = Hazard[Any, Any, Any]


class Advance(NamedTuple):
    at_s: float  # now, or up to `_IN_STEP_S` later
    arrival: Arrival
    context: Context
    clock_behind: bool  # this machine's clock is well behind the newest reading


class History:
    def __init__(self, site: Site, hazards: Mapping[str, AnyHazard], database: Database) -> None:
        self._site_id, self._hazards, self._database = site.id, hazards, database
        self._sensors = {s.id: (s, hazard) for hazard in hazards.values() for s in hazard.sensors}
        self._stored_as = {key: site.sensor_key(key) for key in self._sensors}
        self.states: dict[str, Any] = {}  # by hazard
        self._new: dict[str, NewReadings] = {}  # by hazard
        self._built_with: object = None  # the parts of the context that the states depend on
        self._backlogs = Backlogs()
        self.notes = SiteNotes(site, database)
        self._advanced_s: float | None = None
        self._newest_s = -math.inf  # of any sensor
        # The rest are by sensor.
        self._added: dict[str, dict[float, float]] = {}
        self._unstored: dict[str, dict[float, float]] = {}  # added while the store is failing
        self._changed_from_s: dict[str, float] = {}  # see `changed`
        self._waiting: dict[str, Series] = {}
        self._given_s: dict[str, float] = {}  # the time of the newest given to its hazard

    @property
    def settled(self) -> bool:
        """Whether every reading that is due has been decided on."""
        return not (self._added or self._changed_from_s or self._new or self._backlogs.ends_s)

    def add(self, reading: Reading, stored: bool) -> None:
        if reading.sensor_id in self._sensors:  # a poll may outlast its sensor's removal
            time_s = round(reading.time_s * 1000) / 1000
            self._added.setdefault(reading.sensor_id, {})[time_s] = reading.value
            if not stored:
                self._unstored.setdefault(reading.sensor_id, {})[time_s] = reading.value

    def changed(self, sensor_id: str, from_s: float) -> None:
        """The store has readings from this time on that did not come through `add`."""
        if sensor_id in self._sensors:
            earlier_s = self._changed_from_s.get(sensor_id, math.inf)
            self._changed_from_s[sensor_id] = min(earlier_s, from_s)

    def decided(self) -> None:
        """The readings of a backlog stay new until it ends, and are then gone over once more."""
        if not self._backlogs.ends_s:
            self._new = {}

    def forget(self) -> None:
        """Build the states afresh next time."""
        self.states = {}

    def store_recovered(self, renamed: bool) -> None:
        """`renamed` says that its past readings have only now come under its present ids."""
        self.states, self._unstored = {}, {}
        if renamed:
            self._given_s = {}

    def take_over(self, old: "History") -> None:
        """After a change of settings: the readings that the old ones had not yet decided on."""
        for key, (_, hazard) in old._sensors.items():
            times_s = [old._changed_from_s.get(key, math.inf)]
            times_s += old._waiting.get(key, Series.empty()).times_s[:1].tolist()
            times_s += [new.earliest_s for name, new in old._new.items() if name == hazard.name]
            self.changed(key, min(times_s))
        self._added, self._unstored = (
            {key: rows for key, rows in each.items() if key in self._sensors}
            for each in (old._added, old._unstored)
        )

    def advance(self, now_s: float, context: Context) -> Advance:
        """Give each hazard the readings that are due. If they are too late for it, rebuild it."""
        self._collect(now_s)
        clock_behind = self._newest_s > now_s + CLOCK_SKEW_S + _HALF_MS
        if not clock_behind:
            self._reconsider_if_set_back(now_s)
        in_step = (each.between(until_s=now_s + _IN_STEP_S) for each in self._waiting.values())
        at_s = max(
            [now_s, *self._given_s.values(), *(each.times_s[-1] for each in in_step if each)]
        )
        at_s = float(at_s)
        self._backlogs.expire(now_s)
        due, by_hazard = {}, {}
        for name, hazard in self._hazards.items():
            due[name], by_hazard[name] = self._take_due(hazard, at_s)
        arrival = Arrival(by_hazard, dict(self._backlogs.ends_s))
        self._new = arrival.new
        until_s = max(now_s + CLOCK_SKEW_S, self._newest_s) + _HALF_MS
        ahead = {key: each.between(at_s, until_s) for key, each in self._waiting.items()}
        ahead = {key: series for key, series in ahead.items() if series}
        last_s = {key: time_s for key, time_s in self._given_s.items() if time_s > -math.inf}
        last_s |= {key: float(series.times_s[-1]) for key, series in ahead.items()}
        context = self.notes.added_to(
            replace(context, last_reading_s=last_s),
            (sensor for sensor, _ in self._sensors.values()),
            {key: float(series.times_s[0]) for key, series in ahead.items()},
            at_s,
        )

        # Taken out first, so that a failure below leaves no state that has missed its readings.
        before, self.states = self.states, {}
        if (spans := (context.out_of_service, context.dead_spells)) != self._built_with:
            before, self._built_with = {}, spans
        previews = {}
        for name, hazard in self._hazards.items():
            from_s = min(at_s - TREND_S, arrival.assess_from_s(at_s, name))
            state = before.get(name)
            if state is not None:
                state = hazard.advance(state, due[name], from_s, context)
            if state is None:
                state = hazard.advance(None, self._whole_history(hazard), from_s, context)
            self.states[name] = state
            if ahead and (preview := self._preview(hazard, ahead, from_s, at_s, context)):
                previews[name] = preview
        return Advance(at_s, arrival, replace(context, previews=previews), clock_behind)

    def _preview(
        self,
        hazard: AnyHazard,
        ahead: Mapping[str, Series],
        from_s: float,
        now_s: float,
        context: Context,
    ) -> Preview | None:
        until_s = math.inf
        if hazard.judges_each_sensor:
            # Not so far ahead that a sensor which is reporting would seem to have been lost.
            last_s = context.last_reading_s
            stale_s = (last_s.get(s.id, -math.inf) + s.stale_after_s for s in hazard.sensors)
            until_s = min((each for each in stale_s if each > now_s), default=math.inf)
        own = {s.id: ahead[s.id].between(until_s=until_s) for s in hazard.sensors if s.id in ahead}
        if not (own := {key: series for key, series in own.items() if series}):
            return None
        state = hazard.advance(self.states[hazard.name], own, from_s, context)
        if state is None:
            whole = self._whole_history(hazard)
            whole |= {key: whole.get(key, Series.empty()).revised_by(own[key]) for key in own}
            state = hazard.advance(None, whole, from_s, context)
        return Preview(state, max(float(series.times_s[-1]) for series in own.values()))

    def _reconsider_if_set_back(self, now_s: float) -> None:
        """Readings that came while our clock was fast were taken for old, so are new again."""
        was_fast_s = now_s + CLOCK_TOLERANCE_S
        if self._advanced_s is None:  # it may have been set while the service was stopped
            try:
                with self._database.read() as db:
                    set_back = bool(evaluations.between(db, self._site_id, was_fast_s, 1e12, 1))
            except StoreError:  # damage to the series for plots must not stop a warning
                set_back = False
        else:
            set_back = self._advanced_s > was_fast_s
        self._advanced_s = now_s
        if set_back:
            for key in self._sensors:
                self.changed(key, now_s - LONG_SILENCE_S)
            self._given_s, self.states = {}, {}
            self._collect(now_s)

    def _collect(self, now_s: float) -> None:
        """Move readings to `_waiting`, whether they were added or another program stored them."""
        horizon_s, present_s = now_s + CLOCK_SKEW_S + _HALF_MS, now_s + _IN_STEP_S + _HALF_MS
        if max(self._given_s.values(), default=0) > present_s:  # the clock has been set back
            self._given_s, self.states = {}, {}
        for key, (sensor, _) in self._sensors.items():
            added = _series(self._added[key]) if key in self._added else Series.empty()
            if key not in self._given_s:
                self._look_at_store(key, added, present_s)
            if key in self._changed_from_s:
                with self._database.read() as db:
                    self._wait(
                        key, self._read(db, key, self._changed_from_s[key], horizon_s), now_s
                    )
            if added:
                self._wait(key, added, now_s)
                if self._newest_s > horizon_s and added.times_s[-1] > now_s - sensor.stale_after_s:
                    # A sensor agrees with our clock, so it is the future readings that are wrong.
                    self._newest_s = float(added.times_s[-1])
            self._added.pop(key, None)
            self._changed_from_s.pop(key, None)

    def _look_at_store(self, key: str, added: Series, present_s: float) -> None:
        """The first time: what is stored before the readings still to be decided on is given."""
        undecided_s = [*added.times_s[:1], *self._unstored.get(key, ())]
        from_s = min([present_s, self._changed_from_s.get(key, math.inf), *undecided_s])
        with self._database.read() as db:
            last_s = readings.latest_time_s(db, *self._stored_as[key], from_s - _HALF_MS)
            rest = self._read(db, key, from_s, present_s)
        self._given_s[key] = -math.inf if last_s is None else last_s
        self._newest_s = float(max([self._newest_s, self._given_s[key], *rest.times_s[-1:]]))
        self._changed_from_s.pop(key, None)
        # Those that were only just added may be the start of a backlog; the others have arrived.
        older = ~np.isin(rest.times_s, added.times_s)
        self._waiting[key] = Series(rest.times_s[older], rest.values[older])

    def _wait(self, key: str, series: Series, now_s: float) -> None:
        waiting = self._waiting.get(key, Series.empty())
        self._waiting[key] = waiting.revised_by(series)
        known_s, newest_s = (
            max([self._given_s[key], *each.between(until_s=now_s + CLOCK_SKEW_S + 1).times_s[-1:]])
            for each in (waiting, series)
        )
        if newest_s > known_s:
            self._newest_s = max(self._newest_s, float(newest_s))
            stale = now_s >= newest_s + self._sensors[key][0].stale_after_s
            self._backlogs.heard(key, stale, now_s)

    def _take_due(self, hazard: AnyHazard, at_s: float) -> tuple[dict[str, Series], NewReadings]:
        """From `_waiting`: the hazard's readings that are not in the future, nor held back."""
        heard_s = max((self._given_s[sensor.id] for sensor in hazard.sensors), default=-math.inf)
        due, new = {}, self._new.get(hazard.name, NewReadings(heard_s))
        if new.heard_s == -math.inf:  # its first readings were only the start of a backlog
            new = new._replace(heard_s=heard_s)
        for sensor in (each for each in hazard.sensors if each.id in self._waiting):
            waiting, given_s = self._waiting.pop(sensor.id), self._given_s[sensor.id]
            held_back = hazard.judges_each_sensor and sensor.id in self._backlogs.ends_s
            until_s = (given_s if held_back else at_s) + _HALF_MS
            if rest := waiting.between(until_s):
                self._waiting[sensor.id] = rest
            # Older ones, as from a logger whose clock has been reset, cannot change anything.
            if series := waiting.between(given_s - hazard.history_s(sensor), until_s):
                due[sensor.id] = series
                self._given_s[sensor.id] = max(given_s, float(series.times_s[-1]))
                new = new._replace(earliest_s=min(new.earliest_s, float(series.times_s[0])))
                if hazard.judges_each_sensor and self._given_s[sensor.id] > given_s:
                    spans = (*new.superseded_s, (given_s, given_s + sensor.stale_after_s))
                    new = new._replace(superseded_s=spans)
        return due, new

    def _whole_history(self, hazard: AnyHazard) -> dict[str, Series]:
        """Each sensor's readings, up to the newest that the hazard has been given."""
        history = {}
        for key in (sensor.id for sensor in hazard.sensors):
            if (until_s := self._given_s[key] + _HALF_MS) > -math.inf:
                with self._database.read() as db:
                    history[key] = self._read(db, key, -math.inf, until_s).between(until_s=until_s)
        return {key: series for key, series in history.items() if series}

    def _read(self, db: Connection, key: str, from_s: float, present_s: float) -> Series:
        """From `from_s` on, but no more history than the hazard needs at `present_s`.

        That is counted back from the last reading, or a long-dead sensor would seem never to have
        reported.
        """
        sensor, hazard = self._sensors[key]
        last_s = readings.latest_time_s(db, *self._stored_as[key], present_s) or -math.inf
        from_s = max(from_s - _HALF_MS, last_s - hazard.history_s(sensor), -1e12)
        if rows := hazard.thinned_to_rows:
            series = readings.thinned(db, *self._stored_as[key], from_s, rows)
        else:
            series = readings.series(db, *self._stored_as[key], from_s)
        if key in self._unstored:
            series = series.revised_by(_series(self._unstored[key]).between(from_s))
        return series


def _series(values: Mapping[float, float]) -> Series:
    return Series(*np.array(sorted(values.items())).T)
