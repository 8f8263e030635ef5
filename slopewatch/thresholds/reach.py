"""Whether each of a site's limits can ever act, and whether anything can light its signs."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from slopewatch.domain.states import Level
from slopewatch.riskengine.limits import Measure, RiskLimits, figure, limit_text, measured
from slopewatch.riskengine.live import Risk
from slopewatch.settings.site import Site
from slopewatch.thresholds.rain.worst_storm import WorstStorm

_NO_GAUGE = "there is no rain gauge to drive it"
_NO_RATE = "that figure is unknown without a rate of events in [[risk.hazards]]"
_BEYOND = "the worst credible storm does not reach it"


class RainLimit(NamedTuple):
    """A limit on risk, or a rain rule, as rain alone bears on it."""

    level: Level
    measure: Measure | None  # None for a rule
    words: str
    times_average: float | None  # in average light and traffic
    why_not: str | None  # why rain can never reach it


class Reach:
    def __init__(self, site: Site, limits: RiskLimits) -> None:
        self._site, self._limits = site, limits

    @cached_property
    def storm(self) -> WorstStorm | None:
        """None at a site whose level no rain can raise, measured or forecast."""
        site = self._site
        driven = site.gauges or site.rain_forecast.level == "warning"
        return WorstStorm(site.rain.model) if site.rain and driven else None

    @property
    def watches_the_slope(self) -> bool:
        """Any sensor but a gauge can light the signs, by limits of its own."""
        return len(self._site.sensors) > len(self._site.gauges)

    def movement_reaches(self, measure: Measure | None) -> bool:
        """A forecast failure adds to the rate. With no P(Event), that gives only a chance."""
        adds = measure == "event_probability_24h" or self._limits.risk.event_rate_per_year > 0
        return adds and bool(self._site.displacement_sensors)

    def rain_limits(self) -> Iterator[RainLimit]:
        storm = self.storm
        worst = self.worst_week() if storm else None
        for level, measure, limit in self._limits.each:
            multiple = self._limits.times_average(measure, limit)
            why_not = None
            if multiple is None:
                why_not = _NO_RATE
            elif worst is None:
                why_not = _NO_GAUGE
            elif (values := measured(worst, measure)) is None or values.max() < limit:
                why_not = _BEYOND
            yield RainLimit(level, measure, limit_text(measure, limit), multiple, why_not)
        for rule in self._site.rain.rules if self._site.rain else ():
            why_not = _NO_GAUGE if storm is None else None if storm.crosses(rule) else _BEYOND
            yield RainLimit(rule.level, None, rule.label, None, why_not)

    def why_rain_lights_nothing(self) -> str | None:
        if self.storm is None:
            return "there is no sensor"
        lighting = []
        for each in self.rain_limits():
            if each.level.rank >= Level.WARNING.rank:
                if each.why_not is None:
                    return None
                lighting.append(each)
        if not lighting:
            return "no limit or rule raises warning; set times_average in [ladder.warning]"
        if all(each.why_not == _NO_RATE for each in lighting):
            return f"the limit is {lighting[0].words}, but {_NO_RATE}; use times_average"
        lowest = min((each.times_average for each in lighting if each.times_average), default=None)
        needed = f", and the lowest is {limit_text('times_average', lowest)}" if lowest else ""
        return (
            f"the worst credible storm, of {self.storm.depth_mm(24):.0f} mm in 24 h and "
            f"{figure('times_average', self.storm.times_average)} the average rate, reaches no "
            f"limit{needed}; set a lower times_average in [ladder.warning]"
        )

    @cached_property
    def fault(self) -> str | None:
        """In words, if the site has signs that nothing can light."""
        why = self.why_dark if self._site.signs else None
        return why and _nothing_lights(self._site, why)

    @cached_property
    def why_dark(self) -> str | None:
        """Why it could light no sign, its own or its route's."""
        return None if self.watches_the_slope else self.why_rain_lights_nothing()

    def worst_week(self) -> Risk:
        return self._limits.risk.over_a_week(self.storm.times_average if self.storm else 1.0)


def route_fault(route: Site, members: Sequence[Reach]) -> str | None:
    """In words, if neither a site nor the sum can light a route's signs."""
    if not (route.signs and members and all(each.why_dark for each in members)):
        return None
    weeks = [each.worst_week() for each in members]
    for level, measure, limit in RiskLimits(route).each:
        values = [each for week in weeks if (each := measured(week, measure)) is not None]
        added = max if measure == "times_average" else sum
        if level is not Level.WATCH and values and added(each.max() for each in values) >= limit:
            return None
    return _nothing_lights(route, f"no site can reach warning; at the first, {members[0].why_dark}")


def _nothing_lights(site: Site, why: str) -> str:
    return f"nothing can light the sign{'s' * (len(site.signs) > 1)}: {why}"
