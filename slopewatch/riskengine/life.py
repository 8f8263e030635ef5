"""Long-term risk to life: individual risk, potential loss of life and F-N curves."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.riskengine.criteria import leading_criterion, societal_zone, verdict
from slopewatch.riskengine.exposure import (
    ONE,
    ZERO,
    Conditions,
    Encounter,
    EventClass,
    RoadModel,
    hit_probability,
    stopping_distances_m,
)
from slopewatch.riskengine.mitigation import Residual, fatality_per_trip, residual, stages
from slopewatch.riskengine.results import (
    EncounterFigures,
    EventFigures,
    Figures,
    FnPoint,
    Scenario,
    SpeedFigures,
)
from slopewatch.settings.risk.hazards import TABLE_SPEEDS_MPH, DebrisFlow, InventoryHazard, Measure
from slopewatch.settings.risk.traffic import MPH, User


class Totals(NamedTuple):
    pir_per_trip: Floats
    users: dict[str, Floats]
    pll_per_year: Floats
    annual_fatality_probability: Floats


def at_least_once(probability: Floats, trials: Floats) -> Floats:
    """1 − (1 − p)^N (Bunce et al. 1997), without losing a tiny p to rounding.

    For N under 1 and p near 1, the formula would give more than the chance of the event itself.
    """
    chance: Floats = -np.expm1(trials * np.log1p(-np.minimum(probability, 1 - 1e-15)))
    return np.minimum(chance, trials)


def totals(road: RoadModel, measures: Sequence[Measure]) -> Totals:
    per_trip = _pir_per_trip(road, measures, road.usual)
    chances = (_fatal_accidents(road, event, measures)[1] for event in road.events)
    return Totals(
        per_trip,
        {user.id: _annual_pir(road, measures, user) for user in road.risk.users},
        per_trip * road.people_per_year,
        np.minimum(sum(chances, ZERO), 1),  # summed over classes, as Macciotta et al. 2019 do
    )


def figures(road: RoadModel, measures: Sequence[Measure]) -> Figures:
    total = totals(road, measures)
    users = {name: float(pir) for name, pir in total.users.items()}
    strikes, collisions = [], []
    for event in road.events:
        left = residual(stages(event, measures))
        reaching = event.rate_per_year * left.events
        hit, fatality = event.strike(road.usual)
        strikes.append(Encounter(reaching * left.strike * hit, fatality))
        hit, fatality = event.collision(road.usual)
        collisions.append(Encounter(reaching * left.collision * hit, fatality))
    both = _scenario(road, strikes + collisions)
    return Figures(
        pir_per_trip=float(total.pir_per_trip),
        users=users,
        pll_per_year=float(total.pll_per_year),
        annual_fatality_probability=float(total.annual_fatality_probability),
        fn=both.fn,
        fn_lee_jones=both.fn_lee_jones,
        scenarios={"a": _scenario(road, strikes), "b": _scenario(road, collisions)},
        verdicts=[
            verdict(each, road.risk.users, users, both.fn) for each in road.risk.all_criteria
        ],
    )


def event_figures(road: RoadModel, event: EventClass) -> EventFigures:
    per_event, per_year = _fatal_accidents(road, event, ())
    _, mitigated = _fatal_accidents(road, event, road.risk.measures_in_place)
    return EventFigures(
        hazard=event.hazard.id,
        volume_class=event.class_id,
        name=event.name,
        events_per_year=float(event.rate_per_year),
        fatality_probability_per_event=float(per_event),
        annual_fatality_probability=float(per_year),
        mitigated_annual_fatality_probability=float(mitigated),
    )


def speed_figures(road: RoadModel) -> list[SpeedFigures]:
    """Wong & Winter 2018, Tables 5 to 10. Speeds past theirs are shown if anyone drives so fast."""
    fastest_mph = max(float(road.speed_of(each)) for each in (road.traffic, *road.risk.users)) / MPH
    speeds_mph = TABLE_SPEEDS_MPH + (70.0, 80.0) * (round(fastest_mph) > TABLE_SPEEDS_MPH[-1])
    return [
        _at_speed(road, event, event.hazard.channels, speed_mph)
        for event in road.events
        if isinstance(event.hazard, DebrisFlow)
        for speed_mph in speeds_mph
    ]


def encounter_figures(road: RoadModel) -> list[EncounterFigures]:
    """Wilson et al. 2005, eqs. 1 to 3, for each hazard of a first assessment."""
    rows = []
    for event in road.events:
        if not isinstance(event.hazard, InventoryHazard):
            continue
        both = {"a": event.strike(road.usual), "b": event.collision(road.usual)}
        for scenario, (hit, fatality) in both.items():
            meets, rate = np.minimum(hit * road.usual.vehicles_per_year, 1), event.rate_per_year
            rows.append(
                EncounterFigures(
                    hazard=event.hazard.id,
                    scenario=scenario,
                    meets_vehicle_per_event=float(meets),
                    fatality=float(fatality),
                    annual_fatality_probability=float(_in_a_year(event, meets * fatality, rate)),
                    wilson_annual_fatality_probability=float(
                        fatality * _in_a_year(event, meets, rate)
                    ),
                )
            )
    return rows


def _at_speed(
    road: RoadModel, event: EventClass, channels: int | None, speed_mph: float
) -> SpeedFigures:
    speed = np.asarray(speed_mph * MPH)
    conditions = road.usual._replace(speed_m_per_s=speed)
    pir_a, pir_b = fatality_per_trip(event, conditions, Residual(event.rate_per_year))
    working = {}
    if channels and (length_a_m := event.slope_length_m) is not None:
        length_b_m = channels * sum(stopping_distances_m(speed), ZERO)
        wrong_place_a = event.strike_length_m / length_a_m
        wrong_time_a = hit_probability(length_a_m, speed)
        bunce = at_least_once(wrong_place_a, event.rate_per_year) * wrong_time_a
        working = {
            "wrong_place_a": float(wrong_place_a),
            "wrong_time_a": float(wrong_time_a),
            "wrong_place_b": float(event.vehicle_length_m / length_b_m),
            "wrong_time_b": float(hit_probability(length_b_m, speed)),
            "bunce_pir_a": float(bunce * event.strike(conditions).fatality),
        }
    return SpeedFigures(
        hazard=event.hazard.id,
        speed_mph=speed_mph,
        fatality_b=float(event.collision(conditions).fatality),
        pir_a=float(pir_a),
        pir_b=float(pir_b),
        pir_per_trip=float(pir_a + pir_b),
        **working,
    )


def _pir_per_trip(
    road: RoadModel, measures: Sequence[Measure], conditions: Conditions, slows: bool = True
) -> Floats:
    total = ZERO
    for event in road.events:
        left = residual(stages(event, measures, slows))
        total = total + event.rate_per_year * sum(fatality_per_trip(event, conditions, left), ZERO)
    return total


def _annual_pir(road: RoadModel, measures: Sequence[Measure], user: User) -> Floats:
    per_trip = _pir_per_trip(road, measures, road.conditions_of(user), user.slows_for_signs)
    return road.pick(user.trips_per_year) * per_trip


def _fatal_accidents(
    road: RoadModel, event: EventClass, measures: Sequence[Measure]
) -> tuple[Floats, Floats]:
    """The chance of a fatal accident per event that reaches the road (P[F]), and in a year."""
    left = residual(stages(event, measures))
    per_trip = fatality_per_trip(event, road.usual, left._replace(events=ONE))
    vehicles = road.usual.vehicles_per_year
    # In heavy traffic an event meets several vehicles, but its chance of meeting one stops at 1.
    met = (each(road.usual).hit * vehicles for each in (event.strike, event.collision))
    capped = (risk / np.maximum(count, 1) for risk, count in zip(per_trip, met, strict=True))
    per_event = np.minimum(sum(capped, ZERO) * vehicles, 1)
    return per_event, _in_a_year(event, per_event, event.rate_per_year * left.events)


def _in_a_year(event: EventClass, per_event: Floats, events_per_year: Floats) -> Floats:
    """A chance is at most N × p, which the formula passes if N < 1. A study keeps its own form."""
    chance = at_least_once(per_event, events_per_year)
    first_assessment = isinstance(event.hazard, InventoryHazard)
    return np.minimum(chance, events_per_year * per_event) if first_assessment else chance


def _scenario(road: RoadModel, encounters: list[Encounter]) -> Scenario:
    """PIR, PLL and F-N curves from encounters whose `hit` already includes the event rate."""
    vehicles_per_year = float(road.usual.vehicles_per_year)
    accidents = [
        (people, float(fatality), float(hit) * vehicles_per_year * share)
        for hit, fatality in encounters
        for people, share in road.occupancy.items()
    ]
    per_trip = float(sum(hit * fatality for hit, fatality in encounters))
    return Scenario(
        pir_per_trip=per_trip,
        pll_per_year=per_trip * float(road.people_per_year),
        fn=_curve(road, ((people, hits * fatality) for people, fatality, hits in accidents)),
        fn_lee_jones=_curve(
            road, ((people * fatality, hits) for people, fatality, hits in accidents if fatality)
        ),
    )


def _curve(road: RoadModel, accidents: Iterable[tuple[float, float]]) -> list[FnPoint]:
    """From the frequency of exactly N deaths to that of N or more."""
    frequency: defaultdict[float, float] = defaultdict(float)
    for n, f in accidents:
        frequency[round(n, 12)] += f
    falling = sorted(frequency, reverse=True)
    leading = leading_criterion(road.risk.all_criteria)
    limits = leading.societal if leading else None
    cumulative = zip(falling, accumulate(frequency[n] for n in falling), strict=True)
    return [FnPoint(n=n, f=f, zone=societal_zone(limits, n, f)) for n, f in cumulative][::-1]
