"""A route's replay: each site's in turn, added up by the rule that the live service uses.

Only one site's evidence is held at a time, so memory grows with the records and not the sites.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slopewatch.decision.decide import decide
from slopewatch.decision.evaluator import DATA_STATES
from slopewatch.decision.explain import limits_passed
from slopewatch.decision.findings import SUM
from slopewatch.decision.ladder import Levels
from slopewatch.decision.route import RouteEvaluator, Share
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import InputError, first_few
from slopewatch.domain.rainfall import DeadSpell
from slopewatch.domain.readings import Floats, Ints, Series
from slopewatch.domain.states import LEVELS, DataState, Level
from slopewatch.domain.times import DAY_S, MINUTE_S, duration_text, iso
from slopewatch.replay.caveats import record_caveats
from slopewatch.replay.course import Course
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import Replay, SiteRecords, highest_of, reasons_for, row_times_s
from slopewatch.replay.spells import Spells
from slopewatch.replay.summary import Summary, scored, summarise
from slopewatch.riskengine.limits import RiskLimits
from slopewatch.settings.site import Site

# Gauges that each keep their own clock would otherwise multiply the rows by their number.
MOST_ROWS = 1_000_000
_SITES_QUOTED = 3
_DEGRADED = DATA_STATES.index(DataState.DEGRADED)


class Member(NamedTuple):
    """What is kept of one site's replay."""

    records: SiteRecords
    summary: Summary
    changes: tuple[Floats, Ints]
    spells: dict[Level, Spells]
    blind: Spells
    lit_by_rain: Spells
    mean_pir_per_year: float | None


class Worst(NamedTuple):
    """From each time on, the site at the highest level; of several, the one at most risk."""

    times_s: Floats
    rank: Ints
    risk: Floats
    member: Ints

    def at(self, times_s: Floats) -> "Worst":
        rows = np.maximum(self.times_s.searchsorted(times_s, "right") - 1, 0)
        return Worst(times_s, self.rank[rows], self.risk[rows], self.member[rows])

    def against(self, number: int, run: Replay, risk: Floats) -> "Worst":
        old = self.at(np.union1d(self.times_s, run.change_times_s))
        rank, risk = run.rank_at(old.times_s), risk[run.row_at(old.times_s)]
        worse = (rank > old.rank) | ((rank == old.rank) & (risk > old.risk))
        return Worst(
            old.times_s,
            np.maximum(rank, old.rank),
            np.where(worse, risk, old.risk),
            np.where(worse, number, old.member),
        )


@dataclass(frozen=True, kw_only=True)
class RouteReplay(Course):
    members: list[Member]  # in driving order
    worst: Worst
    own_limits: RiskLimits
    wettest_24h: tuple[Floats, Floats]
    any_watched: Spells
    notes: list[str]

    @property
    def rain_24h(self) -> tuple[Floats, Floats]:
        return self.wettest_24h

    @property
    def watched(self) -> Spells:
        return self.any_watched

    @property
    def lit_by_rain(self) -> Spells:
        each = (member.lit_by_rain for member in self.members)
        return Spells.joined(*map(np.concatenate, zip(*each, strict=True)))

    def worst_site(self, times_s: Floats) -> NDArray[np.object_]:
        ids = np.array([each.summary.site for each in self.members], object)
        return ids[self.worst.at(times_s).member]

    def raised_by(self, row: int, rank: int) -> list[str]:
        at_s, level = self.at_s[row : row + 1], LEVELS[rank]
        raising = [each.records for each in self.members if each.spells[level].covers(at_s)[0]]
        found = [
            f"{each.site.id}: {reason}"
            for each in raising[:_SITES_QUOTED]
            for reason in reasons_for(each.evaluator, each.weigh(at_s), 0, rank)
        ]
        if others := [each.site.id for each in raising[_SITES_QUOTED:]]:
            found.append(f"also {first_few(others, 5)}")
        passed = limits_passed(self.own_limits, self.risk, level, row)
        found += [f"summed over the route, {each}" for each in passed]
        return found


def replay_route(
    route: Site,
    sites: Sequence[Site],
    inputs: Mapping[str, Inputs],
    period: StudyPeriod,
    progress: Callable[[str], None] = lambda _: None,
) -> RouteReplay:
    """Every site is followed from the first row of any record to the last."""
    given = [inputs[site.id] for site in sites]
    every = [record for each in given for record in (each.rain, *each.displacement.values())]
    times_s = row_times_s(filter(None, every), period.from_s, period.until_s)
    span_s = float(times_s[0]), float(times_s[-1])
    records = [
        SiteRecords(
            site, i.rain, i.displacement, i.surroundings, span_s, period.until_s, progress, True
        )
        for site, i in zip(sites, given, strict=True)
    ]
    if not any(each.has_values for each in records):
        raise InputError("there is nothing to replay: every value is unknown")
    grid_s, notes = _grid(records)
    evaluator = RouteEvaluator(route, [each.evaluator.risk for each in records])
    tally = _Tally(
        grid_s, by_pir=any(each.evaluator.risk.long_term_pir_per_year for each in records)
    )

    def shares() -> Iterator[Share]:
        for number, (each, its) in enumerate(zip(records, given, strict=True), 1):
            progress(f"evaluating {each.site.id}: site {number:,} of {len(records):,}")
            run = each.replay(period.from_s)
            tally.add(each, run, its, period)
            yield evaluator.share(run.evaluator, run.evidence)

    total = evaluator.summed(grid_s, shares())
    decision = decide(route, SiteState(), evaluator.findings(total), None, span_s[1])
    by_sum = Levels(decision.steps[SUM])
    changes = [*(each.changes for each in tally.members), (by_sum.times_s, by_sum.ranks)]
    change_times_s, change_ranks = highest_of(changes)

    at_s = np.union1d(grid_s, change_times_s)
    rows = grid_s.searchsorted(at_s, "right") - 1
    risk, rate = evaluator.risk(total.figures[0][:, rows]), evaluator.event_rate_per_year
    limits = evaluator.limits.by_level
    return RouteReplay(
        site=route,
        limits=limits,
        leading="pir_per_year"
        if tally.by_pir and not limits[Level.WARNING].times_average
        else "times_average",
        event_rate_per_year=rate,
        from_s=max(period.from_s, span_s[0]),
        until_s=span_s[1],
        input_times_s=grid_s if notes else times_s,
        change_times_s=change_times_s,
        change_ranks=change_ranks,
        at_s=at_s,
        risk=risk,
        hazard=risk.hazard_rate_per_year if rate else risk.times_average,
        times_average=np.where(tally.unmeasured[rows] & (not rate), np.nan, risk.times_average),
        data_state=tally.data_state[rows],
        rains=[*{id(each.rain): each.rain for each in records if len(each.rain)}.values()],
        displacement=tally.displacement,
        dead_spells=[*dict.fromkeys(tally.dead_spells)],
        shows_lead=tally.shows_lead,
        members=tally.members,
        worst=tally.worst,
        own_limits=evaluator.limits,
        wettest_24h=(tally.rain_24h[0, rows], tally.rain_24h[1, rows]),
        any_watched=tally.watched,
        notes=[*by_sites(tally.caveats), *notes],
    )


def by_sites(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each site's notes, with one that several share said once."""
    sites = defaultdict(list)
    for site_id, each in notes.items():
        for note in dict.fromkeys(each):
            sites[note].append(site_id)
    return [
        note if len(ids) == len(notes) else f"{first_few(ids)}: {note}"
        for note, ids in sites.items()
    ]


class _Tally:
    """All but the risk, gathered from one site after another."""

    def __init__(self, grid_s: Floats, by_pir: bool) -> None:
        self._grid_s, self.by_pir = grid_s, by_pir
        none = np.zeros(len(grid_s), np.int64)
        self.members: list[Member] = []
        self.caveats: dict[str, list[str]] = {}
        self.worst = Worst(grid_s, none - 1, np.zeros(len(grid_s)), none)
        self.data_state = none  # what all the sites agree on, or else degraded
        self.unmeasured = none > 0
        self.rain_24h = np.zeros((2, len(grid_s)))
        self.watched = Spells(np.empty(0), np.empty(0))
        self.displacement: dict[str, Series] = {}
        self.dead_spells: list[DeadSpell] = []
        self.shows_lead = True

    def add(self, records: SiteRecords, run: Replay, inputs: Inputs, period: StudyPeriod) -> None:
        site, rows, pirs = records.site, run.row_at(self._grid_s), run.risk.pir_per_year
        risk = run.hazard * (not self.by_pir) if pirs is None else pirs
        self.worst = self.worst.against(len(self.members), run, risk)
        own = run.data_state[rows]
        self.data_state = np.where(self.data_state == own, own, _DEGRADED) if self.members else own
        self.unmeasured |= np.isnan(run.times_average[rows])
        self.rain_24h = np.maximum(self.rain_24h, [each[rows] for each in run.rain_24h])
        self.watched = self.watched.union(run.watched)
        own_ids = {each.id for each in site.sensors}
        for name, series in run.displacement.items():
            key = site.sensor_key(name) if name in own_ids else (site.id, name)
            self.displacement["/".join(key)] = series
        self.dead_spells += run.dead_spells
        self.shows_lead &= run.shows_lead

        self.caveats[site.id] = [*_unrecorded(records, run), *record_caveats(run)]
        notes = list(self.caveats[site.id])
        landslides = inputs.landslides(period.from_s, period.until_s) or None
        scores = scored(run, landslides, False, period.timezone, None, notes)
        weights = run.durations_s if run.until_s > run.from_s else None
        self.members.append(
            Member(
                records,
                summarise(run, period.timezone, scores, notes),
                (run.change_times_s, run.change_ranks),
                {level: run.spells(level) for level in LEVELS[1:]},
                run.blind,
                run.lit_by_rain,
                None if pirs is None else float(np.average(pirs, weights=weights)),
            )
        )


def _grid(records: Sequence[SiteRecords]) -> tuple[Floats, list[str]]:
    """The times at which the sites are added up, and a note if those are not all their own."""
    grid_s, most = np.empty(0), MOST_ROWS
    for each in records:
        own_s = each.turning_points()
        grid_s, most = np.union1d(grid_s, own_s), max(most, 2 * len(own_s))
        if len(grid_s) > most:
            step_s = math.ceil(np.ptp(grid_s) / MOST_ROWS / MINUTE_S) * MINUTE_S
            note = (
                f"The records have too many distinct times, so the risks are added every "
                f"{duration_text(step_s)}. Each site's level still follows every reading."
            )
            return np.append(np.arange(grid_s[0], grid_s[-1], step_s), grid_s[-1]), [note]
    return grid_s, []


def _unrecorded(records: SiteRecords, run: Replay) -> list[str]:
    site, times_s = records.site, run.input_times_s
    watched = site.in_service and site.sensors
    level = f", at {site.ladder.blind_level}" if watched else ""
    if not records.has_values:
        return [f"No record, so counted as blind{level}, and at the long-term rate."]
    notes = []
    if site.gauges and not run.rains:
        notes.append("No rain record, so rain counts at its long-term rate.")
    if times_s[0] > run.from_s + DAY_S or times_s[-1] < run.until_s - DAY_S:
        notes.append(
            f"The record runs only from {iso(times_s[0])[:10]} to {iso(times_s[-1])[:10]}. For "
            "the rest the site is blind, with average rain; --from and --until leave that out."
        )
    return notes
