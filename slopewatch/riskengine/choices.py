"""The operator's choices at a given hazard rate, with the risk to traffic that stands still."""

from typing import NamedTuple

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import HOUR_S, MINUTE_S, YEAR_S
from slopewatch.riskengine.exposure import ONE, Conditions, EventClass, RoadModel
from slopewatch.riskengine.live import (
    Events,
    conditions_at,
    movement_event,
    pir_per_trip,
    rain_events,
)
from slopewatch.riskengine.mitigation import Residual, Stage, residual, sign_branches
from slopewatch.riskengine.results import Choice, ChoiceId, QueueFigures
from slopewatch.settings.risk.traffic import KM_PER_H, MPH, Working
from slopewatch.settings.site import Site

_LANES = 2
_SINGLE_LANE_M_PER_S = 30 * MPH
_CONVOY_M_PER_S = 20 * MPH


# A choice's PIR per trip while moving, its PIR per trip while queuing, and a note on its basis.
_ChoiceRisk = tuple[float, float, str]


class _Situation(NamedTuple):
    """The hazard, light and traffic under which the choices are compared."""

    road: RoadModel
    events: Events
    conditions: Conditions
    people_per_year: float


def strike_probability(strike_length_m: Floats, spacing_m: Floats) -> float:
    """The chance that debris landing in a lane hits a vehicle (Roberds 2005, eq. A3a).

    `spacing_m` is from nose to nose: in a queue, a vehicle's length and the gap behind it.
    """
    return min(1.0, float(strike_length_m / spacing_m))


def compare_choices(
    site: Site, time_s: float, rain_factor: float, movement_rate_per_year: float
) -> list[Choice]:
    """At the light and traffic of `time_s`. A site with no life-safety model has no choices."""
    if not (0 <= rain_factor < np.inf and 0 <= movement_rate_per_year < np.inf):
        raise InputError("rain_factor and movement_rate_per_year must be finite, and 0 or more")
    if not site.risk.hazards:
        return []
    road = RoadModel(site.risk)
    failure, left = movement_event(road)
    events = [(event, Residual(each.events * rain_factor)) for event, each in rain_events(road)]
    events.append((failure, Residual(left.events * movement_rate_per_year)))
    return _compare(_Situation(road, events, *conditions_at(site, road, time_s)))


def long_term_choices(road: RoadModel) -> list[Choice]:
    return _compare(_Situation(road, rain_events(road), road.usual, float(road.people_per_year)))


def queue_figures(road: RoadModel) -> QueueFigures:
    """The strike probabilities are for the widest debris."""
    length_m = max((event.strike_length_m for event in road.events), key=float)
    moving_m = road.usual.speed_m_per_s * YEAR_S / (road.usual.vehicles_per_year / _LANES)
    per_minute = [(event, _waiting_pir(event, left, MINUTE_S)) for event, left in rain_events(road)]
    # Each hazard threatens the vehicles that stand under its own length.
    vehicles_per_minute = sum(pir * _vehicles_under(road, event) for event, pir in per_minute)
    known = [event for event in road.events if event.slope_length_m is not None]
    return QueueFigures(
        standing_strike_probability=strike_probability(length_m, _queue_spacing_m(road)),
        moving_strike_probability=strike_probability(length_m, moving_m),
        pir_per_minute_waiting=sum(pir for _, pir in per_minute),
        length_m=road.risk.length_m,
        vehicles_under_slope=max((_vehicles_under(road, event) for event in known), default=None),
        pll_per_hour_queued=vehicles_per_minute * road.mean_occupants * HOUR_S / MINUTE_S,
    )


def _compare(now: _Situation) -> list[Choice]:
    settings = now.road.risk.choices
    open_pir = float(pir_per_trip(now.events, now.conditions))
    rows: dict[tuple[ChoiceId, str], _ChoiceRisk] = {
        ("open", "Open"): (open_pir, 0.0, "Any barriers count; signs and closures do not."),
        ("signs_on", "Signs on"): _signs_on(now, open_pir),
        ("single_lane", "Single lane under signals"): _working(
            now, settings.single_lane, _SINGLE_LANE_M_PER_S
        ),
        ("convoy", "Convoy"): _working(now, settings.convoy, _CONVOY_M_PER_S),
        ("closed", "Closed, with a diversion"): _closed(now),
    }
    return [
        Choice(
            id=choice_id,
            name=name,
            pir_per_trip=moving + waiting,
            pll_per_year=(moving + waiting) * now.people_per_year,
            times_open=(moving + waiting) / open_pir if open_pir else None,
            waiting_pir_per_trip=waiting,
            note=note,
        )
        for (choice_id, name), (moving, waiting, note) in rows.items()
    ]


def _signs_on(now: _Situation, open_pir: float) -> _ChoiceRisk:
    signs = now.road.risk.signs
    if signs is None:
        return open_pir, 0.0, "The site file gives no drivers' response, so none is counted."
    heeded = residual([Stage(signs, sign_branches(signs, now.road.pick, lit=ONE))])
    events = []
    for event, left in now.events:
        applies = signs.hazard in (None, event.hazard.id)
        events.append((event, heeded._replace(events=left.events) if applies else left))
    note = (
        f"{signs.turn_back_share.best:.0%} of drivers turn back and "
        f"{signs.slow_down_share.best:.0%} slow down."
    )
    return float(pir_per_trip(events, now.conditions)), 0.0, note


def _working(now: _Situation, working: Working, usual_m_per_s: float) -> _ChoiceRisk:
    road = now.road
    speed = road.speed_of(working)
    if not working.speed:
        speed = np.minimum(speed, usual_m_per_s)
    factors = road.pick(working.strike_factor), road.pick(working.collision_factor)
    events = [(event, Residual(left.events, *factors)) for event, left in now.events]
    moving = float(pir_per_trip(events, now.conditions._replace(speed_m_per_s=speed)))
    wait_s, share = working.wait_minutes.best * MINUTE_S, working.queue_share_under_slope.best
    # Little's law gives the queue's size. What does not fit under the slope waits beyond it.
    queued = float(now.conditions.vehicles_per_year) * wait_s / YEAR_S
    waiting = 0.0
    for event, left in now.events if queued else ():
        room = _vehicles_under(road, event)
        waiting += _waiting_pir(event, left, wait_s * min(share, room / queued))
    unit, size = ("mph", MPH) if road.traffic.speed_mph else ("km/h", KM_PER_H)
    place = f"{share:.0%} of the queue under the slope" if share else "the queue clear of the slope"
    note = f"{speed / size:.0f} {unit} after a wait of {wait_s / MINUTE_S:g} min, with {place}."
    if waiting > moving:
        note += " Most of this risk is in the wait: put the stop lines outside the hazard."
    return moving, waiting, note


def _closed(now: _Situation) -> _ChoiceRisk:
    diversion = now.road.risk.choices.diversion
    if diversion is None:
        return 0.0, 0.0, "The site file gives no diversion, so its own risk is not counted."
    extra_km = diversion.extra_km.best
    pir = extra_km * diversion.deaths_per_billion_person_km.best / 1e9
    return (
        pir,
        0.0,
        f"Road accidents on {extra_km:g} km of extra driving, if everybody diverts.",
    )


def _queue_spacing_m(road: RoadModel) -> Floats:
    return road.vehicle_length_m + road.pick(road.risk.choices.queue_gap_m)


def _vehicles_under(road: RoadModel, event: EventClass) -> float:
    """With both lanes at a standstill."""
    return _LANES * float(_queue_length_m(event) / _queue_spacing_m(road))


def _queue_length_m(event: EventClass) -> Floats:
    """With no length given, the worst case: every event lands where the vehicle stands."""
    length_m = event.slope_length_m
    return event.strike_length_m if length_m is None else length_m


def _waiting_pir(event: EventClass, left: Residual, wait_s: float) -> float:
    """The risk of standing under the slope, where an event is equally likely at any point."""
    wrong_place = strike_probability(event.strike_length_m, _queue_length_m(event))
    vulnerability = event.reaches_vehicle * event.pick(event.inputs.fatality_if_struck)
    return float(left.events * wait_s / YEAR_S * wrong_place * vulnerability)
