"""Weighs a route's sites together: their risks add, and the sum meets the route's own limits."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slopewatch.decision.evaluator import Evaluator, Evidence
from slopewatch.decision.findings import BLIND, SUM, Arrival, Findings
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS
from slopewatch.domain.triggers import Triggers
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.riskengine.live import LiveRisk, Risk
from slopewatch.settings.site import Site

_RANKS = range(1, len(LEVELS))
_AS_SHOWN = 0


class Share(NamedTuple):
    """One site's part of a route's risk, or the sum of several. Time is each array's last axis."""

    at_s: Floats
    # The first axis is the version: as shown, then as trusted to raise each level, then to hold
    # each. A route with no limits needs only the first. The second axis is the fields of `Risk`.
    figures: Floats
    fresh_since_s: Floats
    next_reading_s: Floats

    def at(self, at_s: Floats) -> "Share":
        """Each row holds until the next, and the first stands for any time before it."""
        rows = np.maximum(self.at_s.searchsorted(at_s, "right") - 1, 0)
        return Share(at_s, *(column[..., rows] for column in self[1:]))

    def then(self, later: "Share", keep_from_s: float) -> "Share":
        """With `later` in place of its own rows from then on."""
        first = max(int(self.at_s.searchsorted(keep_from_s, "right")) - 1, 0)
        kept = slice(first, int(self.at_s.searchsorted(later.at_s[0])))
        pairs = zip(self, later, strict=True)
        return Share._make(np.concatenate((old[..., kept], new), axis=-1) for old, new in pairs)


class RouteEvaluator:
    def __init__(self, route: Site, members: Sequence[LiveRisk]) -> None:
        self.limits = RiskLimits(route)  # with no risk of its own, it has no default limits
        self.event_rate_per_year = sum(each.event_rate_per_year for each in members)
        self._count = len(members)
        self._has_life_risk = any(each.long_term_pir_per_year is not None for each in members)

    def share(self, member: Evaluator, evidence: Evidence) -> Share:
        """A reading that may not raise a level at its own site may not raise it through the sum."""
        versions = [self.figures(member.risk, evidence.risk)]
        for ceiling in ("may_raise", "may_hold") if self.limits.each else ():
            for rank in _RANKS:
                factor, added = _trusted(evidence, ceiling, rank)
                same = (factor == evidence.factor) & (added == evidence.added_rate_per_year)
                risk = None if same.all() else member.risk.at(evidence.at_s, factor, added)
                versions.append(self.figures(member.risk, risk) if risk else versions[_AS_SHOWN])
        return Share(evidence.at_s, np.array(versions), *_freshness(member.site, evidence))

    def figures(self, member: LiveRisk, risk: Risk) -> Floats:
        """A site's risk as rows that add. Its multiple counts by its part of the average rate."""
        total = self.event_rate_per_year
        weight = member.event_rate_per_year / total if total else 1 / self._count
        none = np.zeros_like(risk.times_average)
        life = risk.pir_per_trip, risk.pir_per_year, risk.pll_per_year
        rows = (none if each is None else each for each in life)
        return np.array([risk.hazard_rate_per_year, risk.times_average * weight, *rows])

    def summed(self, at_s: Floats, shares: Iterable[Share]) -> Share:
        never = np.full(len(at_s), np.inf)
        total = Share(at_s, np.zeros((1, 5, len(at_s))), -never, never)
        for share in (each.at(at_s) for each in shares):
            total = Share(
                at_s,
                total.figures + share.figures,
                np.maximum(total.fresh_since_s, share.fresh_since_s),
                np.minimum(total.next_reading_s, share.next_reading_s),
            )
        return total

    def risk(self, figures: Floats) -> Risk:
        """From one version of a sum."""
        rate, multiple, *life = figures
        return (
            Risk(rate, multiple, *life)
            if self._has_life_risk
            else Risk(rate, multiple, *[None] * 3)
        )

    def findings(self, total: Share, arrival: Arrival | None = None) -> Findings:
        """What the sum asks of the route's own ladder, which cannot fall while a site is blind."""
        raised = held = np.zeros(len(total.at_s), np.int64)
        for rank in _RANKS if len(total.figures) > 1 else ():
            to_raise, to_hold = total.figures[rank], total.figures[rank + len(_RANKS)]
            over = self.limits.ranks(self.risk(to_raise)).raised
            near = self.limits.ranks(self.risk(to_hold)).held
            raised = np.maximum(raised, rank * (over >= rank))
            held = np.maximum(held, rank * (near >= rank))
        triggers = Triggers(total.at_s, raised, held, total.fresh_since_s, total.next_reading_s)
        seeing = np.full(len(total.at_s), np.inf)
        rate, multiple = total.figures[_AS_SHOWN, :2, -1]
        return Findings(
            float(total.at_s[-1]),
            float(rate if self.event_rate_per_year else multiple),
            {SUM: triggers},
            {SUM: seeing, BLIND: seeing},  # each site answers for its own blindness
            arrival,
            unwatched=[SUM] if total.fresh_since_s[-1] == np.inf else [],
        )


def _trusted(evidence: Evidence, ceiling: str, rank: int) -> tuple[Floats, Floats]:
    """The factor and the added rate, with each doubted hazard at no more than its average."""
    factor, added = np.ones(len(evidence.at_s)), np.zeros(len(evidence.at_s))
    for each in evidence.by_hazard.values():
        trusted = getattr(each, ceiling) >= rank
        if each.factor is not None:
            closes = ceiling == "may_raise" and rank == _RANKS[-1]
            own = each.confirmed_factor() if closes and each.confirmed_factor else each.factor
            own = np.where(each.reported, own, 1)
            factor = factor * np.where(trusted, own, np.minimum(own, 1))
        if each.rate_per_year is not None:
            added = added + np.where(trusted, each.rate_per_year, 0)
    return factor, added


def _freshness(site: Site, evidence: Evidence) -> tuple[Floats, Floats]:
    """Of the hazards that have reported. A site whose sensors are all unheard is not calm."""
    never = np.full(len(evidence.at_s), np.inf)
    fresh_since_s, next_reading_s, heard = -never, never, np.zeros(len(never), bool)
    for each in evidence.by_hazard.values():
        own = each.triggers
        fresh_since_s = np.maximum(
            fresh_since_s, np.where(each.reported, own.fresh_since_s, -never)
        )
        next_reading_s = np.minimum(
            next_reading_s, np.where(each.reported, own.next_reading_s, never)
        )
        heard = heard | each.reported
    awaited = site.in_service and bool(site.sensors)
    return np.where(heard | (not awaited), fresh_since_s, never), next_reading_s
