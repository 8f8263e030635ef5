"""Rain: it scales the surveyed rate of landslides, and has rules and a forecast of its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from slopewatch.domain.rainfall import Rainfall, Spike
from slopewatch.domain.readings import Bools, Floats, Ints, Series
from slopewatch.domain.states import Level, SensorState
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.domain.triggers import Trigger, Triggers
from slopewatch.riskengine.limits import Ranks
from slopewatch.riskengine.live import Risk
from slopewatch.settings.sensors import RainGauge
from slopewatch.thresholds.forecasts import Forecasts, Outlook
from slopewatch.thresholds.hazard import Context, Explanation, Hazard, Heard
from slopewatch.thresholds.health import Diagnosis
from slopewatch.thresholds.rain.explain import RainFinding, explain_rain
from slopewatch.thresholds.rain.freshness import fresh_until_s, freshness
from slopewatch.thresholds.rain.gauges.dead_zeros import in_doubt
from slopewatch.thresholds.rain.model import (
    DEGRADED_UNKNOWN_SHARE,
    ModelStores,
    rain_factor,
    unknown_share,
)
from slopewatch.thresholds.rain.rules import rule_ratio, rule_status
from slopewatch.thresholds.rain.state import RainState

_HORIZON_S = 48 * HOUR_S
_WARNING, _CLOSURE = Level.WARNING.rank, Level.CLOSURE.rank


class RainHazard(Hazard[RainGauge, RainState, RainFinding]):
    name = "rain"
    sensor_noun = "rain gauge"
    sensor_model = RainGauge

    def advance(
        self,
        state: RainState | None,
        readings: Mapping[str, Series],
        from_s: float,
        context: Context,
    ) -> RainState | None:
        if state is None:
            climate = self.site.rain
            stores = ModelStores.of(climate.model) if climate else None
            present = {gauge.id for gauge in self.sensors}  # a removed gauge's spells are kept
            spells = {key: each for key, each in context.dead_spells.items() if key in present}
            state = RainState(Rainfall.empty(), stores, dead_spells=spells)
        elif state.too_late(readings, from_s):
            return None
        if not readings:
            return state
        return state.after(self.sensors, readings, context.out_of_service, from_s)

    def heard(self, state: RainState) -> Sequence[Heard]:
        rains = [state.rain, state.dead_zeros] if len(state.dead_zeros) else [state.rain]
        return [Heard(rain.end_s, fresh_until_s(rain)) for rain in rains]

    def assess(self, state: RainState, at_s: Floats, context: Context) -> RainFinding:
        now_s = float(at_s[-1])
        forecasts = self._usable(context.forecasts, now_s)
        measured = state.rain[:]  # a view, so that the sums which it caches are not kept for good
        rain = _with_forecast_standing_in(measured, forecasts, now_s)
        fresh = freshness(rain, state.dead_zeros, at_s)
        factor, _, ranks = self._weigh(rain, fresh.as_of_s, at_s, state.stores)
        may_raise = fresh.reported * self._ceiling(rain, fresh.as_of_s, at_s, ranks.raised)
        confirmed = partial(self._confirmed_factor, rain, fresh.as_of_s, at_s)

        gaps_matter = np.zeros(len(at_s), bool)
        if self.site.rain and len(rain):
            unknown = unknown_share(self.site.rain.model, rain, fresh.as_of_s, state.stores)
            gaps_matter = unknown > DEGRADED_UNKNOWN_SHARE
        unfilled_s = np.append(-np.inf, state.unfilled_s)[
            state.unfilled_s.searchsorted(at_s, "right")
        ]
        unfilled = at_s < unfilled_s + DAY_S
        degraded = np.where(fresh.reported, gaps_matter | unfilled, bool(self.sensors))
        doubts = dict(state.doubts)
        for gauge_id, spells in state.dead_spells.items():
            if gauge_id == self.sensors[0].id:
                degraded |= in_doubt(spells, at_s)
            for spell in spells:
                if spell.doubted_s <= now_s < spell.until_s:
                    doubts[gauge_id] = Diagnosis(SensorState.SUSPECT, spell.why)
        outlook = context.outlook if forecasts else None
        ahead = outlook.trigger(now_s) if outlook else Trigger(now_s, 0, 0)
        if fresh.blind_since_s[-1] < math.inf:
            ahead = ahead._replace(fresh_since_s=math.inf)
        return RainFinding(
            triggers=Triggers(
                at_s,
                np.minimum(ranks.raised, may_raise),
                ranks.held * fresh.reported,
                fresh.fresh_since_s if self.sensors else np.full(len(at_s), -np.inf),
                fresh.next_reading_s,
            ),
            reported=fresh.reported,
            inspectable=not self.sensors,
            blind_since_s=fresh.blind_since_s,
            degraded=degraded,
            factor=factor,
            may_raise=may_raise,
            may_hold=_CLOSURE * fresh.reported,
            confirmed_factor=confirmed if rain.spike.any() else None,
            outlook=outlook,
            by_forecast=ahead,
            measured=measured,
            doubts=doubts,
            sent=state.raw,
            unfilled_s=float(unfilled_s[-1]) if unfilled[-1] else None,
            rain=rain,
            as_of_s=fresh.as_of_s,
            stale_forecast=None if forecasts else context.forecasts,
        )

    def reasons(self, finding: RainFinding, row: int) -> list[str]:
        rules = self.site.rain.rules if self.site.rain else ()
        statuses = (rule_status(rule, finding.rain, float(finding.as_of_s[row])) for rule in rules)
        return [status.description for status in statuses if status.ratio >= 1]

    def explain(self, finding: RainFinding, context: Context) -> Explanation:
        return explain_rain(self.site, self.limits.risk.event_name, finding, context)

    def project(self, state: RainState, now_s: float, context: Context) -> Outlook | None:
        """Continue the rain with each member in turn. None if the forecast holds no future."""
        if not (forecasts := self._usable(context.forecasts, now_s)):
            return None
        rain, forecast = _with_forecast_standing_in(state.rain, forecasts, now_s), forecasts.latest
        known = np.isfinite(forecast.members_mm)
        in_reach = forecast.start_s < now_s + _HORIZON_S
        ahead = (forecast.end_s > now_s) & in_reach & known.any(axis=0)
        if not ahead.any():
            return None
        times_s = forecast.end_s[ahead]
        measured_until_s = rain.end_s[-1] if len(rain) else -math.inf
        edges_s = np.append(max(measured_until_s, forecast.start_s[ahead][0]), times_s)
        depths, risks, ranks = [], [], []
        for member_mm, usable in zip(forecast.members_mm, known & in_reach, strict=True):
            if (usable & ahead).any():
                member = Rainfall.of(forecast.start_s, forecast.end_s, member_mm)[usable]
                future = rain.followed_by(member)
                _, risk, reached = self._weigh(future, times_s, times_s)
                fallen_mm = np.append(0, future.depth_mm.cumsum())
                depths.append(np.diff(fallen_mm[future.ended_by(edges_s)]))
                risks.append(risk)
                ranks.append(reached)
        pirs = [risk.pir_per_year for risk in risks if risk.pir_per_year is not None]
        return Outlook(
            forecast,
            self.site.rain_forecast,
            times_s,
            np.mean(depths, axis=0),
            np.mean([risk.hazard_rate_per_year for risk in risks], axis=0),
            np.mean([risk.times_average for risk in risks], axis=0),
            np.mean(pirs, axis=0) if pirs else None,
            *np.array(ranks, float).swapaxes(0, 1),
        )

    def calm_factor(self) -> float:
        if not (self.site.rain and self.sensors):
            return 1.0
        drought = Rainfall.of(np.zeros(1), np.array([1e9]), np.zeros(1))
        return float(rain_factor(self.site.rain.model, drought, drought.end_s)[0])

    def _weigh(
        self, rain: Rainfall, as_of_s: Floats, at_s: Floats, stores: ModelStores | None = None
    ) -> tuple[Floats, Risk, Ranks]:
        """Rain alone: its factor on P(Event), the risk that follows, and the levels reached."""
        factor = np.ones(len(at_s))
        ratios = []
        if self.site.rain:
            differs = np.append(True, as_of_s[1:] != as_of_s[:-1])
            distinct_s, row = as_of_s[differs], differs.cumsum() - 1
            # With nothing measured and nothing to measure with, the long-term rate stands.
            if len(rain) or self.sensors:
                factor = rain_factor(self.site.rain.model, rain, distinct_s, stores)[row]
            ratios = [
                (rule.level.rank, rule_ratio(rule, rain, distinct_s)[row])
                for rule in self.site.rain.rules
            ]
        risk = self.limits.risk.at(at_s, factor, np.zeros(len(at_s)))
        return factor, risk, self.limits.ranks(risk, ratios)

    def _ceiling(self, rain: Rainfall, as_of_s: Floats, at_s: Floats, raised: Ints) -> Ints | int:
        """Unconfirmed rain may light the signs. It raises closure only if the rest would too."""
        if not (raised == _CLOSURE).any() or not rain.spike.any():
            return _CLOSURE
        without = self._weigh(_confirmed(rain), as_of_s, at_s)[2].raised
        return np.where(_awaiting_next(rain, at_s) | (without < _CLOSURE), _WARNING, _CLOSURE)

    def _confirmed_factor(self, rain: Rainfall, as_of_s: Floats, at_s: Floats) -> Floats:
        factor = self._weigh(_confirmed(rain), as_of_s, at_s)[0]
        return np.where(_awaiting_next(rain, at_s), np.minimum(factor, 1), factor)

    def _usable(self, forecasts: Forecasts | None, now_s: float) -> Forecasts | None:
        if forecasts is None or self.site.rain is None:
            return None
        stale_s = forecasts.latest.issued_s + self.site.rain_forecast.stale_after_hours * HOUR_S
        return forecasts if now_s < stale_s else None


def _confirmed(rain: Rainfall) -> Rainfall:
    return replace(rain, depth_mm=np.where(rain.spike == Spike.UNCONFIRMED, 0.0, rain.depth_mm))


def _awaiting_next(rain: Rainfall, at_s: Floats) -> Bools:
    """Whether the latest reading is a spike, which only the next can confirm."""
    awaiting: Bools = np.append(0, rain.spike)[rain.ended_by(at_s)] != Spike.NO
    return awaiting


def _with_forecast_standing_in(
    rain: Rainfall, forecasts: Forecasts | None, at_s: float
) -> Rainfall:
    """Forecast rain stands in from when the gauges were lost."""
    if forecasts and len(rain) and at_s >= fresh_until_s(rain)[-1]:
        return forecasts.standing_in(rain, at_s)
    return rain
