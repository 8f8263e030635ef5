"""Storms, and intensity-duration curves."""

from typing import NamedTuple

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import HOUR_S
from slopewatch.settings.rain.rules import IntensityDurationRule
from slopewatch.thresholds.rain.stores import MAX_DEPTH_MM


class Storms(NamedTuple):
    """The storm under way at each of several times, up to its latest rain. Zeros between storms."""

    duration_hours: Floats
    depth_mm: Floats


class Points(NamedTuple):
    """A line on an intensity-duration plot."""

    duration_hours: Floats
    intensity_mm_per_hour: Floats


def storms_at(rule: IntensityDurationRule, rain: Rainfall, at_s: Floats) -> Storms:
    """A storm that outlasts the curve's range is judged on its latest `max_hours`."""
    wet = _wet(rule, rain)
    if not len(wet):
        return Storms(np.zeros(len(at_s)), np.zeros(len(at_s)))
    dry_s = rule.dry_hours * HOUR_S
    begins = np.append(True, wet.start_s[1:] - wet.end_s[:-1] >= dry_s)
    began_s = np.maximum.accumulate(np.where(begins, wet.start_s, -np.inf))
    row = wet.ended_by(at_s) - 1
    end_s = wet.end_s[row]
    under_way = (row >= 0) & (at_s - end_s < dry_s)
    start_s = np.maximum(began_s[row], end_s - rule.max_hours * HOUR_S)
    depth_mm = (fallen_mm(rain, end_s) - fallen_mm(rain, start_s)).round(6)
    return Storms((end_s - start_s) / HOUR_S * under_way, depth_mm * under_way)


def curve_depth_mm(rule: IntensityDurationRule, duration_hours: Floats) -> Floats:
    """A storm shorter than the curve's range must reach the depth at `min_hours`."""
    hours = np.clip(duration_hours, rule.min_hours, rule.max_hours)
    depth_mm: Floats = rule.alpha_mm_per_hour * hours ** (1 - rule.beta)
    return depth_mm


def curve_points(rule: IntensityDurationRule, count: int = 40) -> Points:
    """The curve over its valid range."""
    hours = np.geomspace(rule.min_hours, rule.max_hours, count)
    return Points(hours, curve_depth_mm(rule, hours) / hours)


def storm_points(rule: IntensityDurationRule, rain: Rainfall, at_s: float) -> Points:
    """The present storm's path, a point for each wet interval. Empty between storms."""
    hours = storms_at(rule, rain, np.array([at_s])).duration_hours[0]
    ends_s = _wet(rule, rain).end_s
    ends_s = ends_s[ends_s <= at_s]
    path = storms_at(rule, rain, ends_s[ends_s > ends_s[-1:] - hours * HOUR_S])
    return Points(path.duration_hours, path.depth_mm / path.duration_hours)


def fallen_mm(rain: Rainfall, by_s: Floats) -> Floats:
    """Known rain from the start of the record, counting part of an interval that straddles."""
    if not len(rain):
        return np.zeros(len(by_s))
    depth_mm = np.minimum(rain.depth_mm, MAX_DEPTH_MM)
    row = np.minimum(rain.ended_by(by_s), len(rain) - 1)
    length_s = np.maximum(rain.end_s[row] - rain.start_s[row], 1e-3)
    to_come = np.clip((rain.end_s[row] - by_s) / length_s, 0, 1)
    fallen: Floats = depth_mm.cumsum()[row] - to_come * depth_mm[row]
    return fallen


def _wet(rule: IntensityDurationRule, rain: Rainfall) -> Rainfall:
    return rain[rain.depth_mm > rule.drizzle_mm_per_hour * (rain.end_s - rain.start_s) / HOUR_S]
