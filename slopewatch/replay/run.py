"""A past record, run through the evaluator and the decision that the live service uses."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from slopewatch.decision.decide import decide
from slopewatch.decision.evaluator import Evaluator, Evidence, States
from slopewatch.decision.explain import causes
from slopewatch.decision.findings import BLIND
from slopewatch.decision.ladder import Levels
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats, Ints, Series
from slopewatch.domain.states import Level
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, YEAR_S, iso
from slopewatch.domain.triggers import Triggers
from slopewatch.ingest.records import Record
from slopewatch.replay.course import Course
from slopewatch.replay.dead_gauge import Surroundings, spells_in
from slopewatch.replay.spells import Spells
from slopewatch.settings.rain import RainSettings
from slopewatch.settings.rain.model import RainModel
from slopewatch.settings.sensors import DisplacementSensor, RainGauge, Sensor
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.checks import MAX_SPAN_YEARS
from slopewatch.thresholds.hazard import Context
from slopewatch.thresholds.movement.track import Track
from slopewatch.thresholds.movement.tracker import Tracker, usable
from slopewatch.thresholds.rain.explain import RainFinding
from slopewatch.thresholds.rain.state import RainState

_PROGRESS_ROWS = 500
_COARSE_RAIN_S = 12 * HOUR_S


@dataclass(frozen=True, kw_only=True)
class Replay(Course):
    """The course of one site, with the evidence behind it."""

    evaluator: Evaluator
    rain: Rainfall
    rain_interval_s: float | None
    tracks: list[Track]
    evidence: Evidence
    climbs: dict[str, Levels]  # by cause

    @property
    def by_rain(self) -> RainFinding:
        finding = self.evidence.by_hazard["rain"]
        assert isinstance(finding, RainFinding)
        return finding

    @cached_property
    def rain_24h(self) -> tuple[Floats, Floats]:
        # A view, so that the sums which it caches are not kept for every gauge of a route.
        rain, as_of_s = self.rain[:], self.by_rain.as_of_s
        return rain.total_mm(as_of_s, DAY_S), rain.coverage(as_of_s, DAY_S)

    @property
    def watched(self) -> Spells:
        watched = Spells.joined(self.rain.start_s, self.rain.end_s)
        for track in self.tracks:
            fresh = Spells(track.times_s, track.times_s + track.sensor.stale_after_s)
            watched = watched.union(fresh)
        return watched

    @property
    def lit_by_rain(self) -> Spells:
        by_rain = self.climbs["rain"]
        return Spells.while_true(by_rain.times_s, by_rain.ranks >= Level.WARNING.rank)

    def raised_by(self, row: int, rank: int) -> list[str]:
        return reasons_for(self.evaluator, self.evidence, row, rank)


def replay(
    site: Site,
    rain: Record | None = None,
    displacement: Mapping[str, Record] | None = None,
    from_s: float = -math.inf,
    until_s: float = math.inf,
    progress: Callable[[str], None] = lambda _: None,
    surroundings: Surroundings | None = None,
) -> Replay:
    """Each record stands in for a sensor, at its own interval. Other sensors are left out."""
    displacement = displacement or {}
    times_s = row_times_s([*filter(None, [rain]), *displacement.values()], from_s, until_s)
    span_s = float(times_s[0]), float(times_s[-1])
    records = SiteRecords(site, rain, displacement, surroundings, span_s, until_s, progress)
    if not records.has_values:
        raise InputError("there is nothing to replay: every value is unknown")
    progress(f"evaluating {len(times_s):,} rows")
    return records.replay(from_s)


def row_times_s(records: Iterable[Record], from_s: float, until_s: float) -> Floats:
    """The times of all the rows to replay, with those of the warm-up."""
    if not (distinct := {id(record): record.series.times_s for record in records}):
        raise InputError("there is nothing to replay: give --rain, --displacement or both")
    every_s = np.unique(np.concatenate([*distinct.values()]))
    times_s = every_s[every_s < until_s]
    if not len(times_s) or times_s[-1] < from_s:
        span = f"runs from {iso(every_s[0])} to {iso(every_s[-1])}" if len(every_s) else "is empty"
        raise InputError(f"no row lies between --from and --until: the record {span}")
    if times_s[-1] - times_s[0] > MAX_SPAN_YEARS * YEAR_S:
        raise InputError(
            f"the record runs from {iso(times_s[0])} to {iso(times_s[-1])}, "
            f"and at most {MAX_SPAN_YEARS} years can be replayed; check its dates"
        )
    return times_s


class SiteRecords:
    """A site's records, ready to be weighed at any time in `span_s`. It holds no evidence."""

    def __init__(
        self,
        site: Site,
        rain: Record | None,
        displacement: Mapping[str, Record],
        surroundings: Surroundings | None,
        span_s: tuple[float, float],
        until_s: float,
        progress: Callable[[str], None],
        on_route: bool = False,
    ) -> None:
        if rain and site.rain is None:
            raise InputError(
                f"site {site.id} has no [rain] table, so its climate is unknown; add one with "
                "mean_annual_mm, or make a model with `slopewatch calibrate` and give --model"
            )
        self.site, self._record, self._span_s, self._on_route = site, rain, span_s, on_route
        self._moved = {name: r.series.between(until_s=until_s) for name, r in displacement.items()}
        sensors: list[Sensor] = []
        if rain:
            sensors.append(RainGauge(id="rain", interval_minutes=rain.interval_s / MINUTE_S))
        self._tracks = []
        for name, record in displacement.items():
            sensors.append(sensor := _sensor_for(site, name, record))
            self._tracks.append(_followed(site, sensor, self._moved[name], progress))
        self.evaluator = Evaluator(site.model_copy(update={"sensors": tuple(sensors)}))
        # With a dead gauge's zeros, so that the landslides that it missed are scored.
        self.rain = rain.rainfall() if rain else Rainfall.empty()
        self._dead = spells_in(rain, site, surroundings, span_s[1]) if rain else []
        self._context = Context(dead_spells={"rain": self._dead} if self._dead else {})

    @property
    def has_values(self) -> bool:
        return bool(len(self.rain)) or any(track.movements for track in self._tracks)

    def input_times_s(self) -> Floats:
        series = [*([self._record.series] if self._record else []), *self._moved.values()]
        times_s = np.unique(np.concatenate([np.empty(0), *(each.times_s for each in series)]))
        return times_s[times_s <= self._span_s[1]]

    def turning_points(self) -> Floats:
        """Every time at which the evidence can change."""
        at_s = self.evaluator.turning_points(self._states(), *self._span_s)
        if self._on_route and self._missed_from_s <= self._span_s[1]:
            at_s = np.append(at_s, self._missed_from_s)
        return np.union1d(at_s, self.input_times_s())

    def weigh(self, at_s: Floats) -> Evidence:
        evidence = self.evaluator.weigh(self._states(), at_s, self._context)
        if not (self._on_route and self.site.in_service and self.site.sensors):
            return evidence
        # The route's record may begin before this site's, which is then blind as it would be live.
        heard = np.any([each.reported for each in evidence.by_hazard.values()], axis=0)
        missed = (at_s >= self._missed_from_s) * Level(self.site.ladder.blind_level).rank
        rank = np.where(heard, evidence.triggers[BLIND].raised, missed)
        return replace(
            evidence, triggers=evidence.triggers | {BLIND: Triggers.of(at_s, rank, rank)}
        )

    def replay(self, from_s: float) -> Replay:
        (first_s, last_s), evaluator = self._span_s, self.evaluator
        evidence = self.weigh(self.turning_points())
        decision = decide(self.site, SiteState(), evidence.findings(), None, last_s)
        climbs = {cause: Levels(steps) for cause, steps in decision.steps.items()}
        change_times_s, change_ranks = highest_of([(c.times_s, c.ranks) for c in climbs.values()])
        interval_s = self._record.interval_s if self._record else None
        return Replay(
            site=evaluator.site,
            limits=evaluator.limits.by_level,
            leading=evaluator.limits.leading,
            event_rate_per_year=evaluator.risk.event_rate_per_year,
            from_s=max(from_s, first_s),
            until_s=last_s,
            input_times_s=self.input_times_s(),
            change_times_s=change_times_s,
            change_ranks=change_ranks,
            at_s=evidence.at_s,
            risk=evidence.risk,
            hazard=evidence.severity,
            times_average=evaluator.times_average(evidence),
            data_state=evidence.data_state,
            rains=[self.rain] if len(self.rain) else [],
            displacement={name: usable(series) for name, series in self._moved.items()},
            dead_spells=self._dead,
            shows_lead=bool(self._tracks) or (interval_s or 0) <= _COARSE_RAIN_S,
            evaluator=evaluator,
            rain=self.rain,
            rain_interval_s=interval_s,
            tracks=self._tracks,
            evidence=evidence,
            climbs=climbs,
        )

    @property
    def _missed_from_s(self) -> float:
        return self._span_s[0] + self.site.ladder.blind_after_s

    def _states(self) -> States:
        hazards, first_s = self.evaluator.hazards.items(), self._span_s[0]
        states = {name: each.advance(None, {}, first_s, self._context) for name, each in hazards}
        rain, dead = self.rain, self._dead
        rain_state = RainState.of_record("rain", rain, dead) if dead else RainState(rain)
        return states | {"rain": rain_state, "movement": self._tracks}


def highest_of(changes: Sequence[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    """The changes of the highest of several levels, from the times and new ranks of each."""
    moments_s = np.unique(np.concatenate([times_s for times_s, _ in changes]))
    highest = np.zeros(len(moments_s), np.int64)
    for times_s, ranks in changes:
        highest = np.maximum(highest, np.append(0, ranks)[times_s.searchsorted(moments_s, "right")])
    changed = np.diff(highest, prepend=0) != 0
    return moments_s[changed], highest[changed]


def reasons_for(evaluator: Evaluator, evidence: Evidence, row: int, rank: int) -> list[str]:
    return [
        reason
        for cause, triggers in evidence.triggers.items()
        if triggers.raised[row] == rank
        for reason in causes(evaluator, evidence, cause, row)
    ]


def with_model(site: Site, model: RainModel) -> Site:
    """The site with its own rules, on another rain model."""
    climate = site.rain or RainSettings(mean_annual_mm=model.mean_annual_mm)
    return site.model_copy(update={"rain": climate.with_model(model)})


def has_interval(sensor: Sensor, record: Record) -> bool:
    return math.isclose(sensor.interval_s, record.interval_s, rel_tol=0.02)


def _sensor_for(site: Site, name: str, record: Record) -> DisplacementSensor:
    """The site's sensor of that name, if its settings were made for this record's interval."""
    for sensor in site.displacement_sensors:
        if sensor.id == name and has_interval(sensor, record):
            return sensor
    return DisplacementSensor(id=name, interval_minutes=record.interval_s / MINUTE_S)


def _followed(
    site: Site, sensor: DisplacementSensor, series: Series, progress: Callable[[str], None]
) -> Track:
    """Every reading is judged, however many there are."""
    track = Track(sensor, Tracker(site.movement), np.empty(0), [])
    for first in range(0, len(series), _PROGRESS_ROWS):
        progress(f"following {sensor.id}: {first / len(series):.0%} of {len(series):,} readings")
        rows = slice(first, first + _PROGRESS_ROWS)
        track = track.after(Series(series.times_s[rows], series.values[rows]))
    return track
