"""Risk at the hazard rate, the light and the traffic of the moment."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from slopewatch.domain.daylight import is_daylight
from slopewatch.domain.readings import Floats, Ints
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S, to_datetime
from slopewatch.riskengine.exposure import ZERO, Conditions, EventClass, RoadModel
from slopewatch.riskengine.mitigation import (
    Residual,
    fatality_per_trip,
    residual,
    stages,
    stops_events,
)
from slopewatch.settings.risk.hazards import Measure
from slopewatch.settings.risk.traffic import Traffic
from slopewatch.settings.site import Site

# Each class of event, with what the measures leave of it.
Events = list[tuple[EventClass, Residual]]

# For the public. Each must read well after "a".
_EVENT_NAMES = {
    "rockfall": "rockfall",
    "debris_flow": "debris flow",
    "soil_slide": "soil slide",
    "embankment_failure": "road embankment failure",
}
_WEEK_HOURS = 168
_MIDWINTER_WEEK_S = 30 * YEAR_S + np.arange(0, 7 * DAY_S, HOUR_S)
_EPOCH_HOUR_OF_WEEK = 72  # 1970 began on a Thursday
# One vehicle an hour. A rockfall's collision risk is divided by the traffic, so an hour that the
# profile leaves empty still counts the vehicle whose risk is asked for.
_LEAST_VEHICLES_PER_YEAR = YEAR_S / HOUR_S


@dataclass(frozen=True, slots=True)
class Risk:
    """One value for each time. A site with no life-safety model has only the first two."""

    # On the scale of P(Event), before barriers. With no P(Event) it is only what movement adds,
    # and 0 stands for unknown.
    hazard_rate_per_year: Floats
    times_average: Floats  # that rate over P(Event). With no P(Event), rain's factor alone
    pir_per_trip: Floats | None
    pir_per_year: Floats | None  # of the most exposed user, if present conditions lasted
    pll_per_year: Floats | None


class LiveRisk:
    """A site's risk at any moment, with credit for barriers and planting only.

    Signs and closures get no credit, because this is the figure that triggers them.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self.event_rate_per_year = 0.0
        self.long_term_pir_per_year: float | None = None
        self.long_term_pll_per_year: float | None = None
        kinds = {hazard.kind for hazard in site.risk.hazards}
        self.event_name = _EVENT_NAMES[kinds.pop()] if len(kinds) == 1 else "landslide"
        if not site.risk.hazards:
            return
        road = RoadModel(site.risk)
        self.event_rate_per_year = float(sum(event.rate_per_year for event in road.events))
        # Risk is linear in the hazard rate, so it is tabulated once and then only scaled. The axes
        # are speed (the traffic's, then each user's), light (night, day, long-term mean) and hour
        # of the week (with the mean traffic last).
        flow = np.append(_weekly_flow(road.traffic), 1.0) * road.usual.vehicles_per_year
        speeds = [road.usual.speed_m_per_s, *map(road.speed_of, site.risk.users)]
        grid = Conditions(
            np.array(speeds)[:, None, None],
            np.maximum(flow, min(_LEAST_VEHICLES_PER_YEAR, flow[-1])),
            np.array([[0.0], [1.0], [0.5]]),
        )
        trips = np.array([user.trips_per_year.best for user in site.risk.users])[:, None, None]
        ones = np.ones((len(speeds), 3, len(flow)))

        def figures(events: Events) -> Floats:
            """Row 0 is PIR per trip, row 1 is PLL, and the rest are each user's annual PIR."""
            per_trip = ones * pir_per_trip(events, grid)
            pll = per_trip[:1] * flow * road.mean_occupants
            return np.concatenate((per_trip[:1], pll, per_trip[1:] * trips))

        self._by_rain = figures(rain_events(road))
        self._by_movement = figures([movement_event(road)])
        self.long_term_pir_per_year = float(self._by_rain[2:, 2, -1].max())
        self.long_term_pll_per_year = float(self._by_rain[1, 2, -1])

    def at(self, at_s: Floats, rain_factor: Floats, movement_rate_per_year: Floats) -> Risk:
        """`rain_factor` is the rain-driven hazard rate over P(Event), so it averages 1."""
        hazard_rate = self.event_rate_per_year * rain_factor + movement_rate_per_year
        multiple = rain_factor
        if self.event_rate_per_year:
            multiple = rain_factor + movement_rate_per_year / self.event_rate_per_year
        if self.long_term_pir_per_year is None:
            return Risk(hazard_rate, multiple, None, None, None)
        daylight, hour = _light_and_hour(self._site, at_s)
        figures = self._by_rain[:, daylight, hour] * rain_factor
        figures += self._by_movement[:, daylight, hour] * movement_rate_per_year
        return Risk(hazard_rate, multiple, figures[0], figures[2:].max(axis=0), figures[1])

    def over_a_week(self, rain_factor: float) -> Risk:
        """At each hour of a week, and so in every mix of darkness and traffic."""
        factor = np.full(_WEEK_HOURS, rain_factor)
        return self.at(_MIDWINTER_WEEK_S, factor, np.zeros(_WEEK_HOURS))


def pir_per_trip(events: Events, conditions: Conditions) -> Floats:
    return sum(
        (sum(fatality_per_trip(event, conditions, left), ZERO) for event, left in events), ZERO
    )


def rain_events(road: RoadModel) -> Events:
    """Each class of event, with how many a year reach the road at the long-term rate."""
    works = _slope_works(road)
    return [
        (event, Residual(event.rate_per_year * residual(stages(event, works)).events))
        for event in road.events
    ]


def movement_event(road: RoadModel) -> tuple[EventClass, Residual]:
    """The event class that stands for a forecast failure, and the share that reaches the road."""
    movement = road.risk.movement
    candidates = [
        event
        for event in road.events
        if movement.hazard in (None, event.hazard.id)
        and movement.volume_class in (None, event.class_id)
    ]
    event = candidates[0]
    if len(candidates) > 1:
        event = max(
            candidates, key=lambda each: float(pir_per_trip([(each, Residual())], road.usual))
        )
    return event, residual(stages(event, _slope_works(road) if movement.barriers_count else ()))


def conditions_at(site: Site, road: RoadModel, time_s: float) -> tuple[Conditions, float]:
    """The conditions at one moment, and its traffic as a rate of people a year."""
    daylight, hour = _light_and_hour(site, np.array([time_s]))
    usual = float(road.usual.vehicles_per_year)
    flow = float(_weekly_flow(road.traffic)[hour[0]]) * usual
    vehicles = np.asarray(max(flow, min(_LEAST_VEHICLES_PER_YEAR, usual)))
    now = Conditions(road.usual.speed_m_per_s, vehicles, np.asarray(float(daylight[0])))
    return now, flow * road.mean_occupants


def _light_and_hour(site: Site, at_s: Floats) -> tuple[Ints, Ints]:
    """Daylight (0 or 1) and the hour of the local week, at the middle of each time's UTC hour."""
    middle_s = (at_s // HOUR_S + 0.5) * HOUR_S
    daylight = is_daylight(middle_s, site.latitude_deg, site.longitude_deg).astype(np.int64)
    traffic = site.risk.traffic
    if not (traffic and (traffic.share_by_hour or traffic.share_by_weekday)):
        return daylight, np.zeros(len(at_s), np.int64)
    local_hours = (middle_s + _utc_offsets_s(middle_s, site.zone)) // HOUR_S
    return daylight, (local_hours.astype(np.int64) + _EPOCH_HOUR_OF_WEEK) % _WEEK_HOURS


def _slope_works(road: RoadModel) -> list[Measure]:
    return [measure for measure in road.risk.measures_in_place if stops_events(measure)]


def _weekly_flow(traffic: Traffic) -> Floats:
    """Traffic over its mean, for each hour from Monday 00:00; one value if it is steady."""
    if not (traffic.share_by_hour or traffic.share_by_weekday):
        return np.ones(1)
    flow = np.outer(traffic.share_by_weekday or np.ones(7), traffic.share_by_hour or np.ones(24))
    relative: Floats = flow.ravel() / flow.mean()
    return relative


def _utc_offsets_s(at_s: Floats, zone: tzinfo) -> Floats:
    def offsets(times_s: Floats) -> Floats:
        found = (to_datetime(time_s).astimezone(zone).utcoffset() for time_s in times_s.tolist())
        return np.array([offset.total_seconds() if offset else 0.0 for offset in found])

    if len(at_s) < _WEEK_HOURS:
        return offsets(at_s)
    # Clocks change twice a year, so only the weeks in which they do need a closer look.
    week_s = _WEEK_HOURS * HOUR_S
    starts_s, week = np.unique(at_s // week_s * week_s, return_inverse=True)
    at_start = offsets(starts_s)
    changing = (at_start != offsets(starts_s + week_s))[week]
    result = at_start[week]
    result[changing] = offsets(at_s[changing])
    return result
