"""The evidence in plain words, with no more digits than it deserves."""

import math

import numpy as np

from slopewatch.decision.evaluator import Evaluator, Evidence
from slopewatch.decision.ladder import Ladder, Trigger
from slopewatch.decision.limits import MEASURES, Measure, measured
from slopewatch.decision.state import Memory
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.states import LEVELS, Level, MovementState
from slopewatch.domain.status import MovementStatus
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, YEAR_S, duration_text, local_text
from slopewatch.thresholds.rain.rules import rule_status

_GROUND_S = 14 * DAY_S
_LIKELIER = 1.5
MEASURE_NAMES: dict[Measure, str] = {
    "pir_per_year": "dynamic PIR",
    "event_probability_24h": "the chance of an event in 24 h",
    "pll_per_year": "the PLL rate",
}


def causes(
    evaluator: Evaluator, evidence: Evidence, rain: Rainfall, cause: str, row: int = -1
) -> list[str]:
    """What `cause` (rain, movement or blind) has over its limit at one row of the evidence."""
    site = evaluator.site
    level = LEVELS[evidence.triggers[cause].raised[row]]
    if level is Level.NORMAL:
        return []
    if cause == "blind":
        return [
            f"no usable {hazard} data since {local_text(since_s, site.zone)}"
            for hazard, since_s in blind_hazards(evidence, row).items()
        ]
    found: list[str] = []
    if cause == "movement":
        found += evidence.verdicts[row].reasons
    elif site.rain:
        as_of_s = float(evidence.freshness.as_of_s[row])
        statuses = (rule_status(rule, rain, as_of_s) for rule in site.rain.rules)
        found += [status.description for status in statuses if status.ratio >= 1]
    for measure in MEASURES:
        limit = getattr(evaluator.limits[level], measure)
        values = measured(evidence.risk, measure)
        if limit is not None and values is not None and values[row] >= limit:
            found.append(
                f"{MEASURE_NAMES[measure]} is {figure(measure, values[row])}, "
                f"over the {level} limit of {figure(measure, limit)}"
            )
    return found or [f"{cause} has reached the {level} level"]


def blind_hazards(evidence: Evidence, row: int = -1) -> dict[str, float]:
    """Each hazard that has lost all its sensors, and since when."""
    since_s = {
        "rain": float(evidence.freshness.blind_since_s[row]),
        "movement": float(evidence.movement_blind_since_s[row]),
    }
    return {hazard: time_s for hazard, time_s in since_s.items() if time_s < math.inf}


def why_held(evaluator: Evaluator, ladder: Ladder, trigger: Trigger, raised_by: str) -> str:
    """Why a level stands although nothing is at its limit."""
    hold = duration_text(evaluator.hold_s)
    if trigger.fresh_since_s == math.inf:
        why = "it cannot fall without fresh data"
    elif (ends_s := ladder.hold_ends_s(evaluator.hold_s)) < math.inf:
        why = f"it falls after {local_text(ends_s, evaluator.site.zone)} if the calm lasts"
    else:
        ratio = evaluator.site.ladder.release_ratio
        why = f"it falls once its triggers have been under {ratio:.0%} of their limits for {hold}"
    return f"{LEVELS[ladder.rank]} is held: {why} (raised by: {raised_by})"


def headline(
    evaluator: Evaluator,
    evidence: Evidence,
    rain: Rainfall,
    movement: list[MovementStatus],
    memory: Memory,
    first_reason: str,
) -> str:
    """The state of the slope in one sentence, which never sounds calmer than its level."""
    site = evaluator.site
    for state in (MovementState.FAILURE_FORECAST, MovementState.ACCELERATING):
        moving = [each for each in movement if each.state is state]
        if (
            moving
            and evidence.triggers["movement"].raised[-1] >= evidence.triggers["rain"].raised[-1]
        ):
            names = " and ".join(each.sensor for each in moving)
            times = [each.failure_time for each in moving if each.failure_time]
            if state is MovementState.ACCELERATING or not times:
                return f"The slope is accelerating at {names}"
            failure_s = min(times).timestamp()
            step_s = HOUR_S if failure_s - evidence.at_s[-1] > 3 * HOUR_S else 10 * MINUTE_S
            when = local_text(round(failure_s / step_s) * step_s, site.zone)
            return f"The slope is accelerating at {names}: failure is forecast for about {when}"
    if blind := blind_hazards(evidence):
        hazard, since_s = next(iter(blind.items()))
        return (
            f"No usable {hazard} data since {local_text(since_s, site.zone)}: the risk is unknown"
        )
    level = memory.level
    over = evidence.triggers["rain"].raised[-1] >= level.rank
    by_rule_alone = level.rank and over and evidence.rain_factor[-1] < _LIKELIER
    if by_rule_alone or memory.ladders.get("rain", Ladder()).rank < level.rank:
        names_sensor = first_reason.startswith(tuple(each.sensor for each in movement))
        return first_reason if names_sensor else first_reason[0].upper() + first_reason[1:]
    if not (site.rain and evidence.freshness.reported[-1]):
        if any(each.time for each in movement):
            silent = ", and no rain gauge has reported" if site.gauges else ""
            return f"No acceleration is measured{silent}"
        return "No sensor has reported yet: the figures are not measurements"

    as_of_s = evidence.freshness.as_of_s[-1:]
    gap = "At least " if rain.coverage(as_of_s, DAY_S)[0] < 0.9 else ""
    depth_mm = evidence.rain_24h_mm[-1]
    fell = f"{gap}{depth_mm:.{0 if depth_mm >= 10 or depth_mm == 0 else 1}f} mm in 24 h"
    return (
        f"{fell}{_ground(rain, float(as_of_s[0]) - DAY_S, site.rain.mean_annual_mm)}: "
        f"a {evaluator.risk.event_name} is {_likelihood(evidence.rain_factor[-1])} an average day"
        + ("" if over else f"; {level} is held")
    )


def data_notes(
    evaluator: Evaluator, evidence: Evidence, backup_in_use: bool, standing_in: bool
) -> list[str]:
    site = evaluator.site
    notes = [
        f"no usable {hazard} data since {local_text(since_s, site.zone)}"
        for hazard, since_s in blind_hazards(evidence).items()
    ]
    if standing_in:
        notes.append("forecast rain stands in for the gauges")
    if site.gauges and not evidence.freshness.reported[-1]:
        notes.append("no rain gauge has reported yet: average rain is assumed")
    elif evidence.gaps_matter[-1]:
        notes.append("part of the recent rain is unknown, and counts as average rain")
    if backup_in_use:
        notes.append("the first rain gauge is not trusted at present")
    if site.rain and not site.rain.model.calibrated:
        notes.append("the rain model is uncalibrated: its scale may be out by a factor of three")
    return notes


def probability_basis(forecast_source: str | None) -> str:
    if forecast_source:
        return f"rain as forecast by {forecast_source}"
    return f"no rain forecast: assumes that the present rate lasts for {DAY_S / HOUR_S:.0f} hours"


def figure(measure: Measure, value: float) -> str:
    if measure == "event_probability_24h":
        return f"{float(f'{100 * value:.2g}'):g}%"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)} a year"


def _ground(rain: Rainfall, before_s: float, mean_annual_mm: float) -> str:
    at_s = np.array([before_s])
    share_of_usual = rain.total_mm(at_s, _GROUND_S)[0] / (mean_annual_mm * _GROUND_S / YEAR_S)
    if share_of_usual > 1:
        return " on wet ground"
    known = rain.coverage(at_s, _GROUND_S)[0] > 0.9
    return " on dry ground" if known and share_of_usual < 0.4 else ""


def _likelihood(factor: float) -> str:
    if factor >= _LIKELIER:
        return f"{float(f'{factor:.2g}'):,.{0 if factor >= 3 else 1}f} times likelier than on"
    return "about as likely as on" if factor > 0.67 else "less likely than on"
