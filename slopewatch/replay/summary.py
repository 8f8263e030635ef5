"""What a replay came to."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from slopewatch.decision.evaluator import DATA_STATES
from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.states import LEVELS, DataState, Level
from slopewatch.domain.status import Limits, View, known
from slopewatch.domain.times import HOUR_S, YEAR_S, to_datetime
from slopewatch.replay.caveats import record_caveats, score_caveats
from slopewatch.replay.course import Course
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import Replay, replay
from slopewatch.replay.scoring.score_views import Scores
from slopewatch.replay.scoring.scores import check_hindsight, score
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.results import DoubtedSpell, doubted_spells

_MAIN_SPELLS = 10


class TimeAtLevel(View):
    """At this level or above."""

    spells: int
    spells_per_year: float
    hours: float
    hours_per_year: float
    share_of_time: float
    longest_hours: float
    # Of the PIR summed over the period; of the hazard rate at a site that has no PIR.
    share_of_risk: float | None


class Peak(View):
    time: datetime
    hazard_rate_per_year: float | None
    times_average: float | None
    pir_per_year: float | None


class Spell(View):
    start: datetime
    end: datetime
    hours: float
    level: Level  # the highest that it reached
    reached: datetime
    raised_by: list[str]  # when it reached that level
    peak_hazard_rate_per_year: float | None
    peak_rain_24h_mm: float | None


class Summary(View):
    site: str
    timezone: str  # of the days, and of times shown to people
    start: datetime
    end: datetime
    years: float
    rows: int
    event_rate_per_year: float | None  # the site's surveyed P(Event)
    mean_hazard_rate_per_year: float | None
    peak: Peak
    limits: dict[Level, Limits]
    levels: dict[Level, TimeAtLevel]
    share_of_time_by_data_state: dict[DataState, float]
    hours_closed: float  # at the closure level; a real road also waits for its operator
    main_spells: list[Spell]
    dead_spells: tuple[DoubtedSpell, ...] = ()
    scores: Scores | None
    notes: list[str]


def replay_and_summarise(
    site: Site,
    inputs: Inputs,
    period: StudyPeriod,
    hindsight_hours: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> tuple[Replay, Summary]:
    """The whole job, the same from the command line and on a cluster's worker."""
    landslides = inputs.landslides(period.from_s, period.until_s)
    check_hindsight(hindsight_hours, bool(landslides and inputs.rain))
    period_s = period.from_s, period.until_s
    run = replay(site, inputs.rain, inputs.displacement, *period_s, progress, inputs.surroundings)
    notes = record_caveats(run)
    required = inputs.listed is not None
    scores = scored(run, landslides, required, period.timezone, hindsight_hours, notes, progress)
    return run, summarise(run, period.timezone, scores, notes)


def scored(
    run: Course,
    landslides: Sequence[Landslide] | None,
    required: bool,
    timezone: str,
    hindsight_hours: float | None,
    notes: list[str],
    progress: Callable[[str], None] = lambda _: None,
) -> Scores | None:
    """It adds to `notes`. Landslides that cannot be scored are an error only if `required`."""
    if landslides is None:
        return None
    progress("scoring against the events")
    try:
        scores = score(run, landslides, timezone, hindsight_hours)
    except InputError as error:
        if required:
            raise
        notes.append(f"The reported landslides are not scored: {error}.")
        return None
    notes += score_caveats(run, scores, timezone)
    return scores


def summarise(replay: Course, timezone: str, scores: Scores | None, notes: list[str]) -> Summary:
    span_s = replay.until_s - replay.from_s
    rates, pirs = replay.risk.hazard_rate_per_year, replay.risk.pir_per_year
    counted = np.arange(len(rates)) >= replay.row_at(np.array([replay.from_s]))[0]
    weights = replay.durations_s if span_s else counted.astype(float)
    peak = int(np.argmax(np.where(counted, replay.hazard, -1)))
    surveyed = known(replay.event_rate_per_year)
    levels = {level: _time_at(replay, level, max(span_s, 1)) for level in LEVELS[1:]}
    return Summary(
        site=replay.site.id,
        timezone=timezone,
        start=to_datetime(replay.from_s),
        end=to_datetime(replay.until_s),
        years=span_s / YEAR_S,
        rows=int((replay.input_times_s >= replay.from_s).sum()),
        event_rate_per_year=surveyed,
        mean_hazard_rate_per_year=surveyed and np.average(rates, weights=weights),
        peak=Peak(
            time=to_datetime(replay.at_s[peak]),
            hazard_rate_per_year=known(rates[peak]),
            times_average=known(replay.times_average[peak]),
            pir_per_year=None if pirs is None else pirs[peak],
        ),
        limits=replay.limits,
        levels=levels,
        share_of_time_by_data_state={
            state: np.average(replay.data_state == code, weights=weights)
            for code, state in enumerate(DATA_STATES)
        },
        hours_closed=levels[Level.CLOSURE].hours,
        main_spells=_main_spells(replay, Level.WARNING) or _main_spells(replay, Level.WATCH),
        dead_spells=doubted_spells(replay.dead_spells, replay.from_s, replay.until_s),
        scores=scores,
        notes=notes,
    )


def _time_at(replay: Course, level: Level, span_s: float) -> TimeAtLevel:
    start_s, end_s = replay.spells(level).within(replay.from_s, replay.until_s)
    hours = (end_s - start_s) / HOUR_S
    pirs = replay.risk.pir_per_year
    risk = replay.hazard if pirs is None else pirs
    whole = float(risk @ replay.durations_s)
    return TimeAtLevel(
        spells=len(hours),
        spells_per_year=len(hours) * YEAR_S / span_s,
        hours=hours.sum(),
        hours_per_year=hours.sum() * YEAR_S / span_s,
        share_of_time=hours.sum() * HOUR_S / span_s,
        longest_hours=hours.max(initial=0),
        share_of_risk=replay.integral(risk, start_s, end_s).sum() / whole if whole else None,
    )


def _main_spells(replay: Course, level: Level) -> list[Spell]:
    """Those that reached the highest level, and then the highest hazard, in order of time."""
    start_s, end_s = replay.spells(level).within(replay.from_s, replay.until_s)
    hazard = replay.hazard
    firsts = replay.row_at(start_s)
    ranks = replay.rank_at(replay.at_s)
    # A spell that outlasts the record has its last row too.
    stops = replay.at_s.searchsorted(end_s) + (replay.rank_at(end_s) >= level.rank)
    rows = list(map(slice, firsts, np.maximum(stops, firsts + 1)))
    worst = sorted(range(len(rows)), key=lambda n: (-ranks[rows[n]].max(), -hazard[rows[n]].max()))
    spells = []
    for n in sorted(worst[:_MAIN_SPELLS]):
        top = rows[n].start + int(ranks[rows[n]].argmax())
        # A spell that was in force at the start was raised during the warm-up.
        reached_s = replay.spells(LEVELS[ranks[top]]).since_s(replay.at_s[top : top + 1])
        row = int(replay.row_at(reached_s)[0])
        spells.append(
            Spell(
                start=to_datetime(start_s[n]),
                end=to_datetime(end_s[n]),
                hours=(end_s[n] - start_s[n]) / HOUR_S,
                level=LEVELS[ranks[top]],
                reached=to_datetime(reached_s[0]),
                raised_by=replay.raised_by(row, int(ranks[top])),
                peak_hazard_rate_per_year=known(replay.risk.hazard_rate_per_year[rows[n]].max()),
                peak_rain_24h_mm=replay.known_24h_mm[rows[n]].max() if replay.rains else None,
            )
        )
    return spells
