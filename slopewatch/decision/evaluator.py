"""Weighs a site's hazards together: their findings go in; risk and triggers come out.

It takes an array of times, so that a live reading, a backlog and a replay run the same code.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from slopewatch import registry
from slopewatch.decision.findings import BLIND, FORECAST, Arrival, Findings
from slopewatch.domain.readings import Floats, Ints
from slopewatch.domain.states import DataState, Level
from slopewatch.domain.times import HOUR_S
from slopewatch.domain.triggers import Triggers
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.riskengine.live import Risk
from slopewatch.settings.site import Site
from slopewatch.thresholds.forecasts import Outlook
from slopewatch.thresholds.hazard import Context, Finding, Hazard
from slopewatch.thresholds.reach import Reach

DATA_STATES = tuple(DataState)
_OK, _DEGRADED, _BLIND = range(3)

States = Mapping[str, Any]  # each hazard's running state, by its name


def hazard_kinds() -> list[type[Hazard[Any, Any, Any]]]:
    return [resolve_name(entry) for entry in registry.HAZARDS]


@dataclass(frozen=True)
class Evidence:
    """Each array has a value for each time in `at_s`."""

    at_s: Floats
    by_hazard: dict[str, Finding]
    factor: Floats  # all the hazards', on the surveyed rate
    added_rate_per_year: Floats  # all the hazards', beyond the surveyed rate
    risk: Risk
    data_state: Ints  # indexes DATA_STATES
    triggers: dict[str, Triggers]  # of each hazard, and of blindness
    blind_since_s: Floats  # of the site as a whole; inf while it is not blind
    # What ranks one time against another: the hazard rate, or with no P(Event) a stand-in for it.
    severity: Floats

    @property
    def outlook(self) -> Outlook | None:
        return next((each.outlook for each in self.by_hazard.values() if each.outlook), None)

    def blind(self, row: int = -1) -> dict[str, float]:
        """Each hazard that has lost all its sensors, and since when."""
        since_s = {name: float(each.blind_since_s[row]) for name, each in self.by_hazard.items()}
        return {name: time_s for name, time_s in since_s.items() if time_s < np.inf}

    def findings(self, arrival: Arrival | None = None) -> Findings:
        triggers = dict(self.triggers)
        for name, each in self.by_hazard.items():
            # Sensors that have never reported, or no sensors at all, are not calm.
            fresh_since_s = np.where(each.reported, triggers[name].fresh_since_s, np.inf)
            triggers[name] = triggers[name]._replace(fresh_since_s=fresh_since_s)
            if each.by_forecast:
                triggers[FORECAST] = Triggers._make(np.array([value]) for value in each.by_forecast)
        blind_since_s = {name: each.blind_since_s for name, each in self.by_hazard.items()}
        blind_since_s[BLIND] = self.blind_since_s
        rate = float(self.severity[-1])
        latches = {name: each.latches for name, each in self.by_hazard.items()}
        unwatched = [
            name
            for name, each in self.by_hazard.items()
            if each.inspectable and (each.unwatched or not each.reported[-1])
        ]
        at_s = float(self.at_s[-1])
        return Findings(at_s, rate, triggers, blind_since_s, arrival, latches, unwatched)


class Evaluator:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.limits = RiskLimits(site)
        self.risk = self.limits.risk
        self.hazards = {kind.name: kind(site, self.limits) for kind in hazard_kinds()}
        self.reach = Reach(site, self.limits)

    def unheard(self, by_hazard: Mapping[str, Finding]) -> list[str]:
        """The hazards that have sensors, of which none has ever given a usable reading."""
        watched = (name for name, hazard in self.hazards.items() if hazard.sensors)
        return [name for name in watched if not by_hazard[name].reported[-1]]

    def dry_week(self) -> Risk:
        """At each hour of a week in which every hazard is quiet."""
        return self.risk.over_a_week(math.prod(h.calm_factor() for h in self.hazards.values()))

    def weigh(self, states: States, at_s: Floats, context: Context) -> Evidence:
        """The evidence at each of the rising times, from what was known by then."""
        by_hazard: dict[str, Finding] = {}
        triggers = {}
        factor, added, risk = np.ones(len(at_s)), np.zeros(len(at_s)), None
        for name, hazard in self.hazards.items():
            by_hazard[name] = finding = hazard.finding(states[name], at_s, context)
            triggers[name] = finding.triggers
            if finding.factor is None and finding.rate_per_year is None:
                continue
            # The limits on risk see this hazard together with those before it in the registry.
            if finding.factor is not None:  # until it has reported, the long-term rate stands
                factor = factor * np.where(finding.reported, finding.factor, 1)
            added = added if finding.rate_per_year is None else added + finding.rate_per_year
            risk = self.risk.at(at_s, factor, added)
            own, by_risk = finding.triggers, self.limits.ranks(risk)
            triggers[name] = own._replace(
                raised=np.maximum(own.raised, np.minimum(by_risk.raised, finding.may_raise)),
                held=np.maximum(own.held, np.minimum(by_risk.held, finding.may_hold)),
            )

        # A hazard whose sensors have never reported is blind only if the site has no other.
        reported = degraded = np.zeros(len(at_s), bool)
        for each in by_hazard.values():
            reported, degraded = reported | each.reported, degraded | each.degraded
        ladder = self.site.ladder
        blind_since_s = np.minimum.reduce([each.blind_since_s for each in by_hazard.values()])
        too_long = at_s >= blind_since_s + ladder.blind_after_s
        if self.site.in_service and self.site.sensors and not reported[-1]:
            # This silence has no known start, so `decide` counts it from when it was first noticed.
            blind_since_s, too_long = at_s, at_s == at_s[-1]
        rank = too_long * Level(ladder.blind_level).rank
        triggers[BLIND] = Triggers.of(at_s, rank, rank)

        seen = reported & (blind_since_s == np.inf)
        data_state = np.where(seen, np.where(degraded, _DEGRADED, _OK), _BLIND)
        risk = risk or self.risk.at(at_s, factor, added)
        severity = risk.hazard_rate_per_year if self.risk.event_rate_per_year else factor + added
        return Evidence(
            at_s, by_hazard, factor, added, risk, data_state, triggers, blind_since_s, severity
        )

    def times_average(self, evidence: Evidence) -> Floats:
        """The multiple as people are shown it: NaN where it cannot be known.

        With no P(Event) only measured rain gives it, and movement has no mean to be compared with.
        """
        if self.risk.event_rate_per_year:
            return evidence.risk.times_average
        measured = np.zeros(len(evidence.at_s), bool)
        for each in evidence.by_hazard.values():
            measured |= each.reported & (each.factor is not None)
        return np.where(measured & (evidence.added_rate_per_year == 0), evidence.factor, np.nan)

    def turning_points(self, states: States, from_s: float, until_s: float) -> Floats:
        """Every time in the span, ends included, at which the evidence can change."""
        hours_s = np.arange(np.ceil(from_s / HOUR_S), np.floor(until_s / HOUR_S) + 1) * HOUR_S
        points = [np.array((from_s, until_s)), hours_s]
        blind_after_s = self.site.ladder.blind_after_s
        for name, hazard in self.hazards.items():
            for times_s, stale_s in hazard.heard(states[name]):
                first = max(int(times_s.searchsorted(from_s - blind_after_s)) - 1, 0)
                times_s, stale_s = times_s[first:], stale_s[first:]
                lapses_s = stale_s[stale_s < np.append(times_s[1:], np.inf)]
                points += [times_s, lapses_s, lapses_s + blind_after_s]
        merged_s = np.concatenate(points)
        return np.unique(merged_s[(merged_s >= from_s) & (merged_s <= until_s)])
