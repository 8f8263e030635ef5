"""The annual cost of repairs to a road section (Mavrouli et al., Gipuzkoa, section 3)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np

from slopewatch.domain.readings import Floats, Series
from slopewatch.riskengine.damage import measure
from slopewatch.riskengine.exposure import DAYS_PER_YEAR, ZERO, Pick, best
from slopewatch.riskengine.results import MeasuredMovement, RiskClass, SectionFigures
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.risk.sections import (
    AnchoredWall,
    Magnitude,
    Pattern,
    Protection,
    RoadSection,
    RockCut,
    RockIndicators,
    SlowSlide,
)

Measurements = Mapping[str, MeasuredMovement]

# Table 4: falls a year, by frequency index I_F from 0. The table gives bands. An index inside a
# band takes its middle, and one on an edge takes that edge (the higher one at 8), as the paper's
# examples do.
_FALLS_PER_YEAR = (0.1, 0.1, 0.1, 0.1, 0.15, 0.2, 1.0, 1.5, 3.0, 3.0)
# Table 5: n of eq. 3, from magnitude A upwards.
_CORRECTIONS: dict[Protection, tuple[float, ...]] = {
    "gunite_and_bolts": (0.5, 0.25),
    "partial_gunite_and_bolts": (0.25, 0.1),
    "shotcrete_and_bolts": (1, 0.5),
    "cable_net": (0.25,),
    "triple_torsion_net": (0.5,),
    "low_rigid_barrier": (0.25,),
    "high_rigid_barrier": (1, 0.5),
    "ditch_under_5_m": (0.2,),
    "planted_ditch_under_5_m": (0.5, 0.1),
    "ditch_over_10_m": (0.5, 0.25),
    "ditch_over_15_m": (1.5, 1),
    "flexible_barrier_under_2000_kj": (3, 1),
    "flexible_barrier_over_2000_kj": (3, 2, 1),
    "gallery": (4, 3.5, 3, 2, 1),
}
# p = a·HI^b. The paper fits such a curve to Table 7 and does not print it. The first passes
# through its two worked walls; the second is the least-squares fit to the table.
_WALL_CURVES = {"worked_examples": (3.946e-7, 8.386), "table_7": (3.90e-7, 8.372)}
# Table 10: the annual chance of low, moderate and high damage or worse, by response to rain.
_EXCEEDANCE: dict[bool, dict[Pattern, tuple[float, float, float]]] = {
    True: {"O": (0.01, 0.01, 0.01), "X": (1, 0.02, 0.002), "Y": (1, 0.5, 0.01), "Z": (1, 1, 0.02)},
    False: {"O": (0.01, 0.01, 0.01), "X": (1, 0.05, 0.005), "Y": (1, 1, 0.02), "Z": (1, 1, 0.05)},
}
_PATTERN_OF_DAMAGE: dict[str, Pattern] = {"A": "X", "B": "Y", "C": "Z", "D": "Z"}
# An inclinometer cannot tell less movement than this in a year from none.
_INACTIVE_MM = 3.0


class _Cost(NamedTuple):
    annual_uc: Floats
    basis: str
    details: dict[str, Any]


def risk_class(annual_cost_uc: float) -> RiskClass:
    if annual_cost_uc < 1:
        return "low"
    return "moderate" if annual_cost_uc <= 10 else "high" if annual_cost_uc <= 100 else "very_high"


def measurements(risk: RiskSettings, displacement: Mapping[str, Series]) -> Measurements:
    """For each monitored slide, what its worst sensor shows."""
    found = {}
    for slide in risk.sections:
        if isinstance(slide, SlowSlide):
            records = (
                measure(sensor, displacement[sensor], slide.scarp_or_shear_crack)
                for sensor in slide.sensors
                if sensor in displacement
            )
            if usable := [each for each in records if each]:
                found[slide.id] = max(usable, key=lambda m: (m.damage_class, m.cumulative_mm))
    return found


def network_cost_uc(risk: RiskSettings, measured: Measurements, pick: Pick) -> Floats:
    return sum((_cost(risk, each, measured, pick).annual_uc for each in risk.sections), ZERO)


def ranked_sections(risk: RiskSettings, measured: Measurements) -> list[SectionFigures]:
    rows = []
    for section in risk.sections:
        annual_uc, basis, details = _cost(risk, section, measured, best)
        rows.append(
            SectionFigures(
                id=section.id,
                name=section.name,
                kind=section.kind,
                annual_cost_uc=float(annual_uc),
                risk_class=risk_class(float(annual_uc)),
                basis=basis,
                **details,
            )
        )
    return sorted(rows, key=lambda row: -row.annual_cost_uc)


def _cost(risk: RiskSettings, section: RoadSection, measured: Measurements, pick: Pick) -> _Cost:
    if isinstance(section, RockCut):
        return _rockfall(risk, section, pick)
    if isinstance(section, AnchoredWall):
        return _wall(risk, section, pick)
    return _slow_slide(risk, section, measured.get(section.id), pick)


def _band(table: RockIndicators | AnchoredWall, key: str) -> int:
    """The band's position, from 0 for the best: its `Literal` lists them from best to worst."""
    return get_args(type(table).model_fields[key].annotation).index(getattr(table, key))


def _rockfall(risk: RiskSettings, cut: RockCut, pick: Pick) -> _Cost:
    index = None
    if cut.events_per_year:
        rate, basis = pick(cut.events_per_year), f"{cut.events_per_year.best:.3g} falls a year"
    else:
        assert cut.indicators
        keys = ("joint_persistence", "scars_per_m", "unstable_points", "slope_mass_rating")
        index = sum(_band(cut.indicators, key) for key in keys)
        index += cut.indicators.differential_erosion  # eq. 2
        rate = np.asarray(_FALLS_PER_YEAR[index])
        basis = f"Frequency index {index}: {rate:g} a year"
        basis += " or more" if index >= 8 else ""
    rate = rate * pick(risk.climate_factor)
    per_fall_uc = ZERO
    for magnitude, share in cut.share_by_magnitude.items():
        column = get_args(Magnitude).index(magnitude)
        from_table = sum(sum(_CORRECTIONS[each][column : column + 1]) for each in cut.protection)
        n = cut.correction_by_magnitude.get(magnitude, from_table)
        cost_uc = pick(getattr(risk.repair_costs, f"rockfall_{magnitude.lower()}_uc"))
        per_fall_uc = per_fall_uc + share / 10**n * cost_uc  # eq. 3
    basis += ", protected" if cut.protection or cut.correction_by_magnitude else ", unprotected"
    details = {"frequency_index": index, "events_per_year": rate.mean()}
    return _Cost(rate * per_fall_uc, basis, details)


def _wall(risk: RiskSettings, wall: AnchoredWall, pick: Pick) -> _Cost:
    keys = ("working_load_percent", "grout_m_per_10_t", "anchoring_ground")
    anchor_design = sum(1 + 2 * _band(wall, key) for key in keys) / 3  # eq. 4
    quality = (1 if wall.anchor_data else 3) if wall.supervised_construction else 5
    index = (1 + _band(wall, "safety_factor") + anchor_design + quality) / 3  # eq. 5
    index += _band(wall, "instability")  # Table 8
    scale, power = _WALL_CURVES[risk.wall_curve]
    probability = min(1.0, scale * index**power)
    costs, height_m = risk.repair_costs, pick(wall.height_m)
    per_10_m = np.where(
        height_m > 6, pick(costs.high_wall_uc_per_10_m), pick(costs.low_wall_uc_per_10_m)
    )
    if wall.small_wall:
        per_10_m = pick(costs.small_wall_uc_per_10_m)
    cost_uc = per_10_m * 3 * height_m / 10  # debris covers three times the wall's height of road
    basis = f"Hazard index {index:.2f}: the annual chance of failure is {probability:.2g}"
    basis += f", and its cost {cost_uc.mean():,.0f} UC"
    if wall.anchor_data and not wall.supervised_construction:
        basis += ". The paper has no score for anchor data without supervision: the worst is used"
    details = {
        "hazard_index": index,
        "failure_probability": probability,
        "failure_cost_uc": cost_uc.mean(),
    }
    return _Cost(probability * cost_uc, basis, details)


def _slow_slide(
    risk: RiskSettings, slide: SlowSlide, measured: MeasuredMovement | None, pick: Pick
) -> _Cost:
    pattern = _pattern(slide, measured)
    low, moderate, high = _EXCEEDANCE[slide.responds_to_rain][pattern]
    costs = risk.repair_costs
    # The shares of the length are those of the paper's text; its eq. 6 misprints them.
    worst_uc = 0.5 * pick(costs.slide_c_uc_per_10_m)
    if slide.scarp_or_shear_crack:
        worst_uc = pick(costs.slide_d_uc_per_10_m)
    per_10_m = (
        (low - moderate) * 0.1 * pick(costs.slide_a_uc_per_10_m)
        + (moderate - high) * 0.2 * pick(costs.slide_b_uc_per_10_m)
        + high * worst_uc
    )
    basis = f"Pattern {pattern}, {'' if slide.responds_to_rain else 'not '}responsive to rain"
    if measured:
        basis += (
            f". {measured.sensor} moved {measured.cumulative_mm:.0f} mm in the "
            f"{measured.days:.0f} days to {measured.until[:10]}, at up to "
            f"{measured.fastest_mm_per_month:.1f} mm a month: damage class {measured.damage_class}"
        )
    elif slide.sensors:
        basis += ", as surveyed: no displacement record, or too short a one, was given"
    damage = measured.damage_class if measured else None
    details = {"pattern": pattern, "damage_class": damage, "measured": measured}
    return _Cost(per_10_m * pick(slide.length_m) / 10, basis, details)


def _pattern(slide: SlowSlide, measured: MeasuredMovement | None) -> Pattern:
    """A record of any length can raise the surveyed pattern, but only a full year can lower it."""
    if measured is None or (
        slide.pattern == "O"
        and measured.damage_class == "A"
        and measured.cumulative_mm < _INACTIVE_MM
    ):
        return slide.pattern
    shown = _PATTERN_OF_DAMAGE[measured.damage_class]
    if measured.days >= DAYS_PER_YEAR - 2:
        return shown
    return max(shown, slide.pattern, key=get_args(Pattern).index)
