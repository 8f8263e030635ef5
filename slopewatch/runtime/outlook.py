"""Forecast rain, projected through the evaluator to hazard, PIR and level."""

import json
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.ladder import Trigger
from slopewatch.domain.rainfall import Rainfall, RainForecast
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.status import OutlookStep, OutlookSummary
from slopewatch.domain.times import DAY_S, HOUR_S, to_datetime
from slopewatch.settings.rain.forecast import RainForecastSettings

HORIZON_S = 48 * HOUR_S
_STAND_IN_S = 7 * DAY_S
_WARNING = Level.WARNING.rank


@dataclass(frozen=True)
class Forecasts:
    """The latest forecast, and the mean rain of all recent ones, to stand in for a lost gauge."""

    latest: RainForecast
    mean: Rainfall

    @classmethod
    def after(cls, earlier: "Forecasts | None", latest: RainForecast) -> Self:
        known = np.isfinite(latest.members_mm)
        count = known.sum(axis=0)
        mean_mm = np.where(known, latest.members_mm, 0).sum(axis=0) / np.maximum(count, 1)
        mean = Rainfall.of(latest.start_s, latest.end_s, mean_mm)[count > 0]
        if earlier and len(mean):
            age_s = mean.start_s[0] - earlier.mean.end_s
            mean = earlier.mean[(age_s >= 0) & (age_s < _STAND_IN_S)].followed_by(mean)
        return cls(latest, mean)

    def standing_in(self, rain: Rainfall, now_s: float) -> Rainfall:
        """Gauge rain, then forecast rain up to now. That can raise a level, but never clear one."""
        past = self.mean[self.mean.end_s <= now_s]
        return rain.followed_by(replace(past, fresh_until_s=past.end_s))

    def to_json(self) -> str:
        latest, mean = self.latest, self.mean
        return json.dumps(
            {
                "source": latest.source,
                "issued_s": latest.issued_s,
                "latest": [a.tolist() for a in (latest.start_s, latest.end_s, latest.members_mm)],
                "mean": [a.tolist() for a in (mean.start_s, mean.end_s, mean.depth_mm)],
            }
        )

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        latest, mean = ([np.array(a, float) for a in stored[key]] for key in ("latest", "mean"))
        return cls(RainForecast(stored["source"], stored["issued_s"], *latest), Rainfall.of(*mean))


@dataclass(frozen=True)
class Outlook:
    """Each array has a column for each step; `raised` and `held`, a row for each member."""

    forecast: RainForecast
    times_s: Floats
    rain_mm: Floats
    hazard_rate_per_year: Floats
    pir_per_year: Floats | None
    raised: Floats
    held: Floats

    def chance(self, level: Level) -> Floats:
        """The share of members that have reached the level by each step."""
        return _share_reaching(self.raised, level.rank)

    def warning_expected_s(self, min_chance: float) -> float | None:
        likely = np.flatnonzero(self.chance(Level.WARNING) >= min_chance)
        return float(self.times_s[likely[0]]) if len(likely) else None

    def trigger(self, settings: RainForecastSettings, now_s: float) -> Trigger:
        def rank(ranks: Floats) -> int:
            likely_s = self.times_s[_share_reaching(ranks, _WARNING) >= settings.min_chance]
            if not len(likely_s):
                return 0
            soon = likely_s[0] - now_s <= settings.signs_lead_hours * HOUR_S
            return Level(settings.level).rank if soon else Level.WATCH.rank

        return Trigger(now_s, rank(self.raised), rank(self.held))

    def mean_rain_rate_per_year(self, now_s: float, present_rate: float) -> float:
        """The rain's mean hazard rate over the next 24 hours. The forecast's last rate holds."""
        hours_s = now_s + (np.arange(24) + 0.5) * HOUR_S
        rates = np.append(present_rate, self.hazard_rate_per_year)
        return float(np.interp(hours_s, np.append(now_s, self.times_s), rates).mean())

    def summary(self, min_chance: float, now_s: float) -> OutlookSummary:
        chances = {level: float(self.chance(level)[-1]) for level in LEVELS[1:]}
        likely = [level for level, chance in chances.items() if chance >= min_chance]
        expected_s = self.warning_expected_s(min_chance)
        return OutlookSummary(
            source=self.forecast.source,
            issued=to_datetime(self.forecast.issued_s),
            members=len(self.raised),
            rain_24h_mm=round(float(self.rain_mm[self.times_s <= now_s + DAY_S].sum()), 1),
            peak_level=likely[-1] if likely else Level.NORMAL,
            warning_expected=None if expected_s is None else to_datetime(expected_s),
            chance_of_level=chances,
        )

    def steps(self) -> list[OutlookStep]:
        chances = {level: self.chance(level) for level in LEVELS[1:]}
        median = np.sort(self.raised, axis=0)[len(self.raised) // 2]
        return [
            OutlookStep(
                time=to_datetime(time_s),
                rain_mm=self.rain_mm[step],
                hazard_rate_per_year=self.hazard_rate_per_year[step],
                pir_per_year=None if self.pir_per_year is None else self.pir_per_year[step],
                level=LEVELS[int(median[step])],
                chance_of_level={level: chance[step] for level, chance in chances.items()},
            )
            for step, time_s in enumerate(self.times_s.tolist())
        ]


def project(
    evaluator: Evaluator, rain: Rainfall, forecast: RainForecast, now_s: float
) -> Outlook | None:
    """Continue the rain with each member in turn. None if the forecast holds no future."""
    known = np.isfinite(forecast.members_mm)
    in_reach = forecast.start_s < now_s + HORIZON_S
    ahead = (forecast.end_s > now_s) & in_reach & known.any(axis=0)
    if not ahead.any():
        return None
    times_s = forecast.end_s[ahead]
    measured_until_s = rain.end_s[-1] if len(rain) else -math.inf
    edges_s = np.append(max(measured_until_s, forecast.start_s[ahead][0]), times_s)
    depths, rates, pirs, raised, held = [], [], [], [], []
    for member_mm, usable in zip(forecast.members_mm, known & in_reach, strict=True):
        if not (usable & ahead).any():
            continue
        future = rain.followed_by(Rainfall.of(forecast.start_s, forecast.end_s, member_mm)[usable])
        _, risk, ranks = evaluator.weigh_rain(future, times_s, times_s)
        depths.append(np.diff(np.append(0, future.depth_mm.cumsum())[future.ended_by(edges_s)]))
        rates.append(risk.hazard_rate_per_year)
        raised.append(ranks.raised)
        held.append(ranks.held)
        if risk.pir_per_year is not None:
            pirs.append(risk.pir_per_year)
    return Outlook(
        forecast,
        times_s,
        np.mean(depths, axis=0),
        np.mean(rates, axis=0),
        np.mean(pirs, axis=0) if pirs else None,
        np.array(raised, float),
        np.array(held, float),
    )


def _share_reaching(ranks: Floats, rank: int) -> Floats:
    share: Floats = (np.maximum.accumulate(ranks, axis=1) >= rank).mean(axis=0)
    return share
