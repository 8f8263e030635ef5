"""The chance that a trip meets an event, and that the meeting kills.

Every function takes arrays, so one call serves a best estimate, a Monte Carlo run or a week of
traffic. A `Pick` says which values the inputs take.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S, YEAR_S
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.risk.hazards import (
    DebrisFlow,
    Hazard,
    InventoryHazard,
    Rockfall,
    VolumeClass,
)
from slopewatch.settings.risk.inputs import Input
from slopewatch.settings.risk.traffic import KM_PER_H, MPH, Paced, Traffic

Pick = Callable[[Input], Floats]

DAYS_PER_YEAR = YEAR_S / DAY_S
ZERO, ONE = np.asarray(0.0), np.asarray(1.0)

# Speed in mph, thinking and braking distances in m, and the chance of death in a collision. From
# 40 to 60 mph they are Wong & Winter's (2018, Table 4 and Figure 14). Their distances are the UK
# Highway Code's, which runs from 20 to 70 mph. Beyond those sources, thinking and the chance of
# death go on rising in a straight line, and braking with the square of the speed.
_SPEEDS_MPH, _THINKING_M, _BRAKING_M, _FATALITY_AT_SPEED = np.transpose(
    [
        (20, 6, 6, 0.001),
        (30, 9, 14, 0.05),
        (40, 12, 24, 0.1),
        (50, 15, 38, 0.15),
        (60, 18, 55, 0.2),
        (60.3, 18, 55, 0.2),  # 97 km/h stands for 60 mph
        (70, 21, 75, 0.25),
        (81, 24.3, 100.4, 0.305),
    ]
)
_SPEEDS_M_PER_S = _SPEEDS_MPH * MPH

_PRESET_M_PER_S = 60 * KM_PER_H
# Wilson et al.'s 40 m at that speed is 2 s of response, and the rest is for braking and swerving.
_RESPONSE_SHARE = 2 * _PRESET_M_PER_S / 40
# The New South Wales RTA's vulnerabilities are ten times as high at highway speeds as at urban
# speeds, which are taken here to be 100 and 60 km/h.
_SPEED_EXPONENT = math.log(10) / math.log(100 / 60)


def best(given: Input) -> Floats:
    """The `Pick` that takes every input's best estimate."""
    return np.asarray(given.best)


class Conditions(NamedTuple):
    speed_m_per_s: Floats
    vehicles_per_year: Floats
    daylight: Floats  # 1 by day, 0 by night; the long-term figures use a half


class Encounter(NamedTuple):
    """The chance that a trip is hit in one scenario, given one event a year, and that it kills."""

    hit: Floats
    fatality: Floats  # P(Fatality|Hit)


def hit_probability(length_m: Floats, speed_m_per_s: Floats) -> Floats:
    """P(Wrong Place) × P(Wrong Time): the hazard's length cancels (Wong & Winter 2018, s. 6)."""
    return length_m / speed_m_per_s / YEAR_S


def stopping_distances_m(speed_m_per_s: Floats) -> tuple[Floats, Floats]:
    """Thinking and braking. Settings refuse a speed beyond the table."""
    return (
        np.interp(speed_m_per_s, _SPEEDS_M_PER_S, _THINKING_M),
        np.interp(speed_m_per_s, _SPEEDS_M_PER_S, _BRAKING_M),
    )


def collision_fatality(speed_m_per_s: Floats, sightline_m: Floats) -> Floats:
    """P(Fatality|Hit B): v0·(Dt + Db/2) / sightline (Wong & Winter 2018, Table 7).

    That is the mean, over the sightline, of a vulnerability that is v0 within the thinking
    distance and falls to nothing over the braking distance. A shorter sightline cuts it off.
    """
    thinking_m, braking_m = stopping_distances_m(speed_m_per_s)
    braked_m = np.minimum(np.maximum(sightline_m - thinking_m, 0), braking_m)
    lethal_m = np.minimum(thinking_m, sightline_m) + braked_m * (1 - braked_m / (2 * braking_m))
    fatality: Floats = np.interp(speed_m_per_s, _SPEEDS_M_PER_S, _FATALITY_AT_SPEED)
    return fatality * lethal_m / sightline_m


def reaction_distance_m(at_60_km_per_h: Floats, speed_m_per_s: Floats) -> Floats:
    """Debris that lands within this distance ahead cannot be avoided (Wilson et al. 2005)."""
    ratio = speed_m_per_s / _PRESET_M_PER_S
    return at_60_km_per_h * (_RESPONSE_SHARE * ratio + (1 - _RESPONSE_SHARE) * ratio**2)


def fatality_at_speed(at_60_km_per_h: Floats, speed_m_per_s: Floats) -> Floats:
    """The odds are scaled, so that the chance of death stays under 1."""
    scaled: Floats = at_60_km_per_h * (speed_m_per_s / _PRESET_M_PER_S) ** _SPEED_EXPONENT
    return scaled / (scaled + (1 - at_60_km_per_h))


@dataclass(frozen=True, slots=True)
class EventClass:
    """Events that are alike: those of one hazard, or a study's rockfalls of one volume."""

    hazard: Hazard
    inputs: DebrisFlow | VolumeClass | InventoryHazard
    pick: Pick
    rate_per_year: Floats
    vehicle_length_m: Floats

    @property
    def class_id(self) -> str | None:
        return self.inputs.id if isinstance(self.inputs, VolumeClass) else None

    @property
    def name(self) -> str:
        if isinstance(self.inputs, VolumeClass):
            return f"{self.hazard.id}: {self.inputs.name or self.inputs.id}"
        return self.hazard.id

    @property
    def strike_length_m(self) -> Floats:
        return self.vehicle_length_m + self.pick(self.inputs.debris_width_m)

    @property
    def reaches_vehicle(self) -> Floats:
        inputs = self.inputs
        return ONE if isinstance(inputs, DebrisFlow) else self.pick(inputs.reaches_vehicle)

    @property
    def slope_length_m(self) -> Floats | None:
        return self.hazard.road_length_m(self.pick, self.vehicle_length_m)

    def strike(self, conditions: Conditions) -> Encounter:
        """Scenario A: debris strikes the vehicle."""
        hit = hit_probability(self.strike_length_m, conditions.speed_m_per_s)
        return Encounter(hit * self.reaches_vehicle, self.pick(self.inputs.fatality_if_struck))

    def collision(self, conditions: Conditions) -> Encounter:
        """Scenario B: the vehicle runs into debris."""
        inputs, pick = self.inputs, self.pick
        if isinstance(inputs, VolumeClass):
            # One vehicle meets each fallen block, however many pass (Macciotta et al. 2019).
            hit = pick(inputs.collision) / conditions.vehicles_per_year
            return Encounter(hit, pick(inputs.fatality_if_collision))
        if isinstance(inputs, InventoryHazard):
            speed = conditions.speed_m_per_s
            reaction_m = reaction_distance_m(pick(inputs.reaction_m_at_60_km_per_h), speed)
            return Encounter(
                hit_probability(reaction_m, speed) * self.reaches_vehicle,
                fatality_at_speed(pick(inputs.fatality_if_collision_at_60_km_per_h), speed),
            )
        night_m = pick(inputs.night_sightline_m or inputs.sightline_m)
        sightline_m = night_m + conditions.daylight * (pick(inputs.sightline_m) - night_m)
        return Encounter(
            hit_probability(self.vehicle_length_m, conditions.speed_m_per_s),
            collision_fatality(conditions.speed_m_per_s, sightline_m),
        )


class RoadModel:
    """A site's event classes and traffic, with each input at the value that `pick` gives it."""

    def __init__(self, risk: RiskSettings, pick: Pick = best) -> None:
        assert risk.traffic, "settings refuse a hazard without traffic"
        assert risk.traffic.speed
        self.risk, self.traffic, self.pick = risk, risk.traffic, pick
        _, speed, unit_m_per_s = risk.traffic.speed
        vehicles_per_year = pick(risk.traffic.vehicles_per_day) * DAYS_PER_YEAR
        self.usual = Conditions(pick(speed) * unit_m_per_s, vehicles_per_year, np.asarray(0.5))
        self.vehicle_length_m = risk.traffic.mean_length_m(pick)
        self.occupancy = _occupancy(risk.traffic)
        self.mean_occupants = sum(people * share for people, share in self.occupancy.items())
        self.events = [
            EventClass(
                hazard,
                inputs,
                pick,
                pick(inputs.events_per_year)
                * pick(hazard.frequency_factor)
                * pick(risk.climate_factor),
                self.vehicle_length_m,
            )
            for hazard in risk.hazards
            for inputs in (hazard.classes if isinstance(hazard, Rockfall) else (hazard,))
        ]

    @property
    def people_per_year(self) -> Floats:
        return self.usual.vehicles_per_year * self.mean_occupants

    def speed_of(self, table: Paced) -> Floats:
        speed = table.speed
        return self.pick(speed.given) * speed.unit_m_per_s if speed else self.usual.speed_m_per_s

    def conditions_of(self, table: Paced) -> Conditions:
        return self.usual._replace(speed_m_per_s=self.speed_of(table))


def _occupancy(traffic: Traffic) -> dict[int, float]:
    """The share of vehicles by people on board, rising. With no mix given, a driver alone."""
    shares: dict[int, float] = {}
    for vehicle in traffic.vehicles:
        for people, share in vehicle.occupants.items():
            shares[people] = shares.get(people, 0.0) + vehicle.share * share
    total = sum(shares.values())
    return {people: shares[people] / total for people in sorted(shares) if shares[people]} or {1: 1}
