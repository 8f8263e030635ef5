"""The one evaluator: rain and movement go in; hazard, risk and the ladder's triggers come out.

It is pure, and takes an array of times, so that the live service and replay are the same code.
Its answer changes only at the `turning_points`.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slopewatch.decision.ladder import Triggers
from slopewatch.decision.limits import MEASURES, measured, site_limits
from slopewatch.domain.rainfall import Rainfall, Spike
from slopewatch.domain.readings import Bools, Floats, Ints
from slopewatch.domain.states import DataState, Level
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.riskengine.live import LiveRisk, Risk
from slopewatch.settings.site import Site
from slopewatch.thresholds.movement.tracker import Movement
from slopewatch.thresholds.movement.vote import Verdict, Voter, vote
from slopewatch.thresholds.rain.freshness import Freshness, fresh_until_s, freshness
from slopewatch.thresholds.rain.model import DEGRADED_UNKNOWN_SHARE, rain_factor, unknown_share
from slopewatch.thresholds.rain.rules import rule_ratio

DATA_STATES = tuple(DataState)
_OK, _DEGRADED, _BLIND = range(3)
_WARNING, _CLOSURE = Level.WARNING.rank, Level.CLOSURE.rank


class Track(NamedTuple):
    """What one displacement sensor has said, oldest first."""

    sensor_id: str
    movements: Sequence[Movement]
    stale_after_s: float
    in_service: bool = True

    def voter(self, at_s: float) -> Voter:
        count = bisect_right(self.movements, at_s, key=lambda movement: movement.time_s)
        latest = self.movements[count - 1] if count else None
        return Voter(self.sensor_id, latest, self.stale_after_s, self.in_service)


class Ranks(NamedTuple):
    raised: Ints
    held: Ints


@dataclass(frozen=True)
class Evidence:
    """Each array has a value for each time in `at_s`."""

    at_s: Floats
    freshness: Freshness
    rain_factor: Floats  # the rain's hazard rate over P(Event)
    rain_24h_mm: Floats
    gaps_matter: Bools
    risk: Risk
    verdicts: Sequence[Verdict]  # empty if no displacement sensor has reported
    movement_blind_since_s: Floats
    data_state: Ints  # indexes DATA_STATES
    # Each cause has a ladder of its own, so that fresh rain cannot clear a lost extensometer.
    triggers: dict[str, Triggers]


class Evaluator:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.risk = LiveRisk(site)
        self.limits = site_limits(site.ladder, self.risk.long_term_pir_per_year)
        self.hold_s = site.ladder.hold_hours * HOUR_S
        self.blind_after_s = site.ladder.blind_after_hours * HOUR_S
        self._gauged = bool(site.gauges)
        self._risk_limits = [
            (level.rank, measure, limit)
            for level, limits in self.limits.items()
            for measure in MEASURES
            if (limit := getattr(limits, measure)) is not None
        ]

    def weigh(self, rain: Rainfall, tracks: Sequence[Track], at_s: Floats) -> Evidence:
        """The evidence at each of the rising times `at_s`, from what was known by then."""
        fresh = freshness(rain, at_s)
        factor, risk, by_rain = self.rain_triggers(rain, fresh, at_s)
        triggers = {"rain": by_rain}

        verdicts, movement_blind_since_s = self._vote(tracks, at_s)
        if verdicts:
            risk, triggers["movement"] = self._weigh_movement(verdicts, factor, at_s)

        blind_since_s = np.minimum(fresh.blind_since_s, movement_blind_since_s)
        too_long = at_s >= blind_since_s + self.blind_after_s
        rank = too_long * Level(self.site.ladder.blind_level).rank
        always = np.full(len(at_s), -np.inf)
        triggers["blind"] = Triggers(at_s, rank, rank, always, -always)

        gaps_matter = np.zeros(len(at_s), bool)
        if self.site.rain and len(rain):
            gaps_matter = (
                unknown_share(self.site.rain.model, rain, fresh.as_of_s) > DEGRADED_UNKNOWN_SHARE
            )
        data_state = self._data_state(fresh, gaps_matter, verdicts)
        return Evidence(
            at_s=at_s,
            freshness=fresh,
            rain_factor=factor,
            rain_24h_mm=rain.total_mm(fresh.as_of_s, DAY_S),
            gaps_matter=gaps_matter,
            risk=risk,
            verdicts=verdicts,
            movement_blind_since_s=movement_blind_since_s,
            data_state=np.where(blind_since_s < np.inf, _BLIND, data_state),
            triggers=triggers,
        )

    def rain_triggers(
        self, rain: Rainfall, fresh: Freshness, at_s: Floats
    ) -> tuple[Floats, Risk, Triggers]:
        """`weigh_rain` for measured rain, as its ladder is to take it."""
        factor, risk, ranks = self.weigh_rain(rain, fresh.as_of_s, at_s)
        raised = self._without_lone_spikes(rain, fresh.as_of_s, at_s, ranks.raised)
        triggers = Triggers(
            at_s,
            raised * fresh.reported,
            ranks.held * fresh.reported,
            fresh.fresh_since_s if self._gauged else np.full(len(at_s), -np.inf),
            fresh.next_reading_s,
        )
        return factor, risk, triggers

    def weigh_rain(
        self, rain: Rainfall, as_of_s: Floats, at_s: Floats
    ) -> tuple[Floats, Risk, Ranks]:
        """Rain alone: its factor on P(Event), the risk that follows, and the levels reached."""
        factor = np.ones(len(at_s))
        ratios = []
        if self.site.rain:
            differs = np.append(True, as_of_s[1:] != as_of_s[:-1])
            distinct_s, row = as_of_s[differs], differs.cumsum() - 1
            # With nothing measured and nothing to measure with, the long-term rate stands.
            if len(rain) or self._gauged:
                factor = rain_factor(self.site.rain.model, rain, distinct_s)[row]
            ratios = [
                (rule.level.rank, rule_ratio(rule, rain, distinct_s)[row])
                for rule in self.site.rain.rules
            ]
        risk = self.risk.at(at_s, factor, np.zeros(len(at_s)))
        return factor, risk, self._ranks(risk, ratios)

    def turning_points(
        self, rain: Rainfall, tracks: Sequence[Track], from_s: float, until_s: float
    ) -> Floats:
        """Every time in the span, ends included, at which the evidence can change."""
        hours_s = np.arange(np.ceil(from_s / HOUR_S), np.floor(until_s / HOUR_S) + 1) * HOUR_S
        points = [np.array((from_s, until_s)), hours_s]
        sensors = [(rain.end_s, fresh_until_s(rain))]
        for track in tracks:
            times_s = np.array([movement.time_s for movement in track.movements])
            sensors.append((times_s, times_s + track.stale_after_s))
        for times_s, stale_s in sensors:
            lapses_s = stale_s[stale_s < np.append(times_s[1:], np.inf)]
            points += [times_s, lapses_s, lapses_s + self.blind_after_s]
        merged_s = np.concatenate(points)
        return np.unique(merged_s[(merged_s >= from_s) & (merged_s <= until_s)])

    def _ranks(self, risk: Risk, ratios: Sequence[tuple[int, Floats]] = ()) -> Ranks:
        every = list(ratios)
        for rank, measure, limit in self._risk_limits:
            if (values := measured(risk, measure)) is not None:
                every.append((rank, values / limit))
        raised = held = np.zeros(len(risk.hazard_rate_per_year), np.int64)
        # The margin keeps 20 mm at exactly 80% of 25 mm, whatever the division rounds to.
        release = self.site.ladder.release_ratio - 1e-9
        for rank, ratio in every:
            raised = np.maximum(raised, rank * (ratio >= 1))
            held = np.maximum(held, rank * (ratio >= release))
        return Ranks(raised, held)

    def _without_lone_spikes(
        self, rain: Rainfall, as_of_s: Floats, at_s: Floats, raised: Ints
    ) -> Ints:
        """A lone burst may light the signs, but closure must stand without it."""
        if not (raised == _CLOSURE).any() or not rain.spike.any():
            return raised
        depth_mm = np.where(rain.spike == Spike.UNCONFIRMED, 0.0, rain.depth_mm)
        without = self.weigh_rain(replace(rain, depth_mm=depth_mm), as_of_s, at_s)[2].raised
        awaiting_next = np.append(0, rain.spike)[rain.ended_by(at_s)] != Spike.NO
        return np.where(awaiting_next | (without < _CLOSURE), np.minimum(raised, _WARNING), raised)

    def _vote(self, tracks: Sequence[Track], at_s: Floats) -> tuple[list[Verdict], Floats]:
        blind_since_s = np.full(len(at_s), np.inf)
        if not any(track.movements for track in tracks):
            return [], blind_since_s
        release_ratio = self.site.ladder.release_ratio
        verdicts = []
        for row, time_s in enumerate(at_s.tolist()):
            voters = [track.voter(time_s) for track in tracks]
            verdicts.append(vote(self.site.movement, voters, time_s, release_ratio=release_ratio))
            if verdicts[-1].data_state is DataState.BLIND:
                stale_s = (v.movement.time_s + v.stale_after_s for v in voters if v.movement)
                blind_since_s[row] = min(time_s, max(stale_s, default=time_s))
        return verdicts, blind_since_s

    def _weigh_movement(
        self, verdicts: Sequence[Verdict], factor: Floats, at_s: Floats
    ) -> tuple[Risk, Triggers]:
        rate = np.array([verdict.hazard_rate_per_year for verdict in verdicts])
        risk = self.risk.at(at_s, factor, rate)
        by_risk = self._ranks(risk)
        # Whatever movement does to the risk, closure needs the quorum.
        ceiling = np.array([_CLOSURE if v.quorum_met else _WARNING for v in verdicts]) * (rate > 0)
        return risk, Triggers(
            at_s,
            np.maximum([v.raised.rank for v in verdicts], np.minimum(by_risk.raised, ceiling)),
            np.maximum([v.held.rank for v in verdicts], np.minimum(by_risk.held, ceiling)),
            np.array([-np.inf if v.fresh or v.data_state is None else np.inf for v in verdicts]),
            np.full(len(at_s), np.inf),
        )

    def _data_state(
        self, fresh: Freshness, gaps_matter: Bools, verdicts: Sequence[Verdict]
    ) -> Ints:
        """A hazard whose sensors have never reported is blind only if the site has no other."""
        movement_seen = np.zeros(len(gaps_matter), bool)
        degraded = np.where(fresh.reported, gaps_matter, self._gauged)
        if verdicts:
            movement_seen = np.array([v.data_state is not None for v in verdicts])
            degraded |= np.array([v.data_state is DataState.DEGRADED for v in verdicts])
        return np.where(fresh.reported | movement_seen, np.where(degraded, _DEGRADED, _OK), _BLIND)
