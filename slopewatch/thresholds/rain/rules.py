"""How near the known rain is to each rule's limit."""

import math
from typing import NamedTuple

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.status import RuleStatus
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.settings.rain.rules import (
    AntecedentRule,
    CombinedRule,
    IntensityDurationRule,
    PrecipitationIndexRule,
    RainRule,
    SoilWaterRule,
    TotalRule,
)
from slopewatch.thresholds.rain.soil_water import soil_water_index_mm
from slopewatch.thresholds.rain.stores import intensity_mm_per_s, leaky_store
from slopewatch.thresholds.rain.storms import curve_depth_mm, storms_at

# Coverage is reported over this span for the Soil Water Index, which has no window of its own.
_SOIL_WATER_SPAN_HOURS = 240.0


class _Nearness(NamedTuple):
    ratio: float
    description: str
    mm_to_cross: float
    coverage: float


def rule_ratio(rule: RainRule, rain: Rainfall, at_s: Floats) -> Floats:
    """The rule's value over its limit at each of the rising times: 1 or more is crossed."""
    match rule:
        case TotalRule():
            return rain.total_mm(at_s, rule.window_hours * HOUR_S) / rule.depth_mm
        case IntensityDurationRule():
            storms = storms_at(rule, rain, at_s)
            return storms.depth_mm / curve_depth_mm(rule, storms.duration_hours)
        case AntecedentRule():
            recent_mm, before_mm = _recent_and_before_mm(rule, rain, at_s)
            return (recent_mm + rule.antecedent_weight * before_mm).round(6) / rule.depth_mm
        case PrecipitationIndexRule():
            return _precipitation_index_mm(rule, rain, at_s).round(6) / rule.index_mm
        case SoilWaterRule():
            return soil_water_index_mm(rain, at_s) / rule.index_mm
        case CombinedRule():
            ratios = np.array([rule_ratio(part, rain, at_s) for part in rule.rules])
            combined: Floats = ratios.min(0) if rule.kind == "all_of" else ratios.max(0)
            return combined


def rule_status(rule: RainRule, rain: Rainfall, at_s: float) -> RuleStatus:
    """The rule in words, and how much more rain, falling at once, would cross it."""
    nearness = _nearness(rule, rain, np.array([at_s]))
    return RuleStatus(
        name=rule.label,
        level=rule.level,
        ratio=nearness.ratio,
        description=nearness.description,
        # Rounded up, so that this much really does cross it.
        mm_to_cross=math.ceil(round(nearness.mm_to_cross * 10, 5)) / 10,
        coverage=nearness.coverage,
    )


def _nearness(rule: RainRule, rain: Rainfall, at_s: Floats) -> _Nearness:
    if isinstance(rule, CombinedRule):
        parts = [_nearness(part, rain, at_s) for part in rule.rules]
        hardest = rule.kind == "all_of"
        return _Nearness(
            (min if hardest else max)(part.ratio for part in parts),
            f"; {rule.joining_word} ".join(part.description for part in parts),
            (max if hardest else min)(part.mm_to_cross for part in parts),
            min(part.coverage for part in parts),
        )
    ratio = float(rule_ratio(rule, rain, at_s)[0])
    match rule:
        case TotalRule():
            hours, short_mm = rule.window_hours, (1 - ratio) * rule.depth_mm
            value = f"{_mm(ratio * rule.depth_mm)} in {hours:g} h"
            limit = _mm(rule.depth_mm)
        case IntensityDurationRule():
            storm_hours, depth_mm = (float(each[0]) for each in storms_at(rule, rain, at_s))
            limit_mm = float(curve_depth_mm(rule, np.array([storm_hours]))[0])
            hours, short_mm = max(storm_hours, rule.dry_hours), limit_mm - depth_mm
            if storm_hours and ratio < 1:
                short_mm = _short_of_curve_mm(rule, rain, at_s)
            value = f"{_mm(depth_mm)} in a storm of {round(storm_hours, 2):g} h"
            limit = f"{_mm(limit_mm)} for that duration"
            if not storm_hours:
                value, limit = "no storm", f"{_mm(limit_mm)} in {rule.min_hours:.3g} h"
        case AntecedentRule():
            recent_mm, before_mm = (float(mm[0]) for mm in _recent_and_before_mm(rule, rain, at_s))
            hours, short_mm = rule.recent_hours + rule.antecedent_hours, (1 - ratio) * rule.depth_mm
            value = f"{_mm(recent_mm)} in {rule.recent_hours:g} h"
            limit = (
                f"{_mm(max(recent_mm + short_mm, 0))} after {_mm(before_mm)} "
                f"in the {rule.antecedent_hours:g} h before"
            )
        case PrecipitationIndexRule():
            hours = min(rule.window_hours, 3 * _index_time_constant_s(rule) / HOUR_S)
            short_mm = (1 - ratio) * rule.index_mm / _index_gain(rule)
            value = f"an antecedent precipitation index of {_mm(ratio * rule.index_mm)}"
            limit = _mm(rule.index_mm)
        case SoilWaterRule():
            hours, short_mm = _SOIL_WATER_SPAN_HOURS, (1 - ratio) * rule.index_mm
            value = f"a Soil Water Index of {_mm(ratio * rule.index_mm)}"
            limit = _mm(rule.index_mm)
    coverage = float(rain.coverage(at_s, hours * HOUR_S)[0])
    return _Nearness(ratio, f"{value}, against a limit of {limit}", max(short_mm, 0), coverage)


def _short_of_curve_mm(rule: IntensityDurationRule, rain: Rainfall, at_s: Floats) -> float:
    """Rain that fell now would also stretch the storm over its present lull."""
    drop = Rainfall.of(at_s, at_s + 1e-3, np.array([1e-5]))
    storm = storms_at(rule, rain[: int(rain.ended_by(at_s)[0])].followed_by(drop), drop.end_s)
    return max(float((curve_depth_mm(rule, storm.duration_hours) - storm.depth_mm)[0]), 0.1)


def _mm(depth_mm: float) -> str:
    return f"{round(depth_mm, 1):g} mm"


def _recent_and_before_mm(
    rule: AntecedentRule, rain: Rainfall, at_s: Floats
) -> tuple[Floats, Floats]:
    recent_mm = rain.total_mm(at_s, rule.recent_hours * HOUR_S)
    whole_mm = rain.total_mm(at_s, (rule.recent_hours + rule.antecedent_hours) * HOUR_S)
    return recent_mm, np.maximum(whole_mm - recent_mm, 0)


def _precipitation_index_mm(rule: PrecipitationIndexRule, rain: Rainfall, at_s: Floats) -> Floats:
    tau_s = np.array([_index_time_constant_s(rule)])
    store_mm = leaky_store(rain, intensity_mm_per_s(rain), at_s, tau_s, rule.window_hours * HOUR_S)
    index_mm: Floats = np.maximum(store_mm[0], 0) * _index_gain(rule)
    return index_mm


def _index_time_constant_s(rule: PrecipitationIndexRule) -> float:
    return -DAY_S / math.log(rule.decay_per_day)


def _index_gain(rule: PrecipitationIndexRule) -> float:
    """Makes up what a store leaks during the day, so that daily rain gives the daily recursion."""
    return -math.log(rule.decay_per_day) / (1 - rule.decay_per_day)
