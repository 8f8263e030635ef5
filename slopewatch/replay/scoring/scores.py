"""A replay's warnings against the landslides that came, beside the plain 25 mm rule."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Bools, Floats
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S, to_datetime
from slopewatch.domain.zones import time_zone
from slopewatch.replay.course import Course
from slopewatch.replay.scoring.baselines import PLAIN_DEPTH_MM, Measure
from slopewatch.replay.scoring.event_days import EventDays, event_days
from slopewatch.replay.scoring.score_views import (
    EventDay,
    ReliabilityBin,
    RuleScore,
    Scores,
    TradeOff,
)
from slopewatch.replay.spells import Spells
from slopewatch.settings.route import Route
from slopewatch.thresholds.calibration.skill import (
    Contingency,
    brier_skill,
    proportion,
    roc_area,
    with_interval,
)

MAX_HINDSIGHT_HOURS = 48.0  # as far as the live service looks ahead


def score(
    replay: Course,
    landslides: Sequence[Landslide],
    timezone: str,
    hindsight_hours: float | None = None,
) -> Scores:
    """Every rule is judged on the same days: those that a sensor watched."""
    days = event_days(replay, landslides, time_zone(timezone))
    happened, months = days.happened, days.months
    lit = replay.spells(Level.WARNING)
    shows_lead = replay.shows_lead
    own_name = "This route" if isinstance(replay.site, Route) else "This site"
    site = _score_rule(own_name, lit, days, shows_lead)

    inputs_s = replay.input_times_s
    hazard = Measure(inputs_s, replay.hazard[replay.row_at(inputs_s)])
    trade_off: dict[Literal["hazard_rate", "rain_24h_mm"], list[TradeOff]]
    trade_off = {"hazard_rate": hazard.trade_off(days)}
    plain = at_equal_time = rain_roc = None
    if replay.rains:
        rain = _wettest_24h(replay)
        trade_off["rain_24h_mm"] = rain.trade_off(days)
        [equal_mm] = rain.limits_for(days, site.share_of_time)
        plain, at_equal_time = (
            _score_rule(name, rain.lit(depth_mm), days, shows_lead, depth_mm)
            for name, depth_mm in (
                (f"{PLAIN_DEPTH_MM:g} mm in 24 h", PLAIN_DEPTH_MM),
                (f"Equal time: {equal_mm:.1f} mm", equal_mm),
            )
        )
        rain_24h = replay.integral(replay.known_24h_mm, days.start_s, days.end_s)
        rain_roc = with_interval(roc_area, rain_24h.round(3), happened, months)

    hindsight = None
    if hindsight_hours is not None:
        name = "Hindsight upper bound"
        hindsight = _score_rule(name, _with_hindsight(replay, hindsight_hours), days, shows_lead)

    expected = replay.integral(replay.hazard, days.start_s, days.end_s) / YEAR_S
    probability = -np.expm1(-expected)
    has_rate = replay.event_rate_per_year > 0
    return Scores(
        days=len(days.dates),
        event_days=happened.sum(),
        timed_event_days=np.isfinite(days.first_time_s).sum(),
        events_outside=days.events_outside,
        events_in_gaps=days.events_in_gaps,
        expected_event_days=probability.sum() if has_rate else None,
        site=site,
        plain_rule=plain,
        plain_rule_at_equal_time=at_equal_time,
        hindsight_upper_bound=hindsight,
        # Rounded, so that days of one steady rate tie whatever the sums leave over.
        roc_area=with_interval(roc_area, expected.round(9), happened, months),
        roc_area_of_rain_24h=rain_roc,
        brier_skill=with_interval(brier_skill, probability, happened, months) if has_rate else None,
        events=_events(replay, days, lit, shows_lead),
        trade_off=trade_off,
        reliability=_reliability(probability, happened) if has_rate else [],
    )


def _wettest_24h(replay: Course) -> Measure:
    """The 24-hour total at each reading; of several gauges, the highest."""
    times_s = replay.rains[0].end_s if len(replay.rains) == 1 else replay.at_s
    total_mm = np.zeros(len(times_s))
    for rain in replay.rains:
        end_s = rain.end_s[rain.end_s <= times_s[-1]]
        np.maximum.at(total_mm, times_s.searchsorted(end_s), rain.total_mm(end_s, DAY_S))
    return Measure(times_s, total_mm)


def _score_rule(
    name: str, lit: Spells, days: EventDays, shows_lead: bool, depth_mm: float | None = None
) -> RuleScore:
    table = Contingency.of(lit.touches(days.start_s, days.end_s), days.happened)
    before, during = days.warned(lit)
    leads_hours = _leads_hours(lit, days)
    leads_hours = leads_hours[np.isfinite(leads_hours)]
    warnings = Spells.joined(days.start_s, days.end_s).touches(*lit).sum()
    return RuleScore(
        name=name,
        share_of_time=days.share_of_time(lit),
        warnings_per_year=warnings * YEAR_S / days.span_s,
        warned_before_day=before,
        warned_during_day=during,
        warned_at_time=lit.covers(days.first_time_s).sum(),
        median_lead_hours=np.median(leads_hours) if shows_lead and len(leads_hours) else None,
        false_alarms=table.false_alarms,
        misses=table.misses,
        quiet=table.quiet,
        pod=table.pod,
        pofd=table.pofd,
        false_alarm_ratio=table.far,
        tss=table.tss,
        depth_mm=depth_mm,
    )


def check_hindsight(hours: float | None, has_rain_and_events: bool) -> None:
    if hours is not None and not has_rain_and_events:
        raise InputError("--hindsight-hours is scored on rain against events; give both")
    if hours is not None and not 0 < hours <= MAX_HINDSIGHT_HOURS:
        raise InputError(
            f"--hindsight-hours is {hours:g}; give above 0 and up to {MAX_HINDSIGHT_HOURS:g}"
        )


def _with_hindsight(replay: Course, hours: float) -> Spells:
    """The signs as a perfect forecast would have lit them: that long before rain raised them."""
    start_s, end_s = replay.lit_by_rain
    return replay.spells(Level.WARNING).union(Spells(start_s - hours * HOUR_S, end_s))


def _leads_hours(lit: Spells, days: EventDays) -> Floats:
    """For each event day; NaN unless the signs were lit by the earliest time it could have been."""
    earliest_s = np.fmax(days.first_time_s, days.start_s)[days.happened]
    leads_hours: Floats = (earliest_s - lit.since_s(earliest_s)) / HOUR_S
    return leads_hours


def _events(replay: Course, days: EventDays, lit: Spells, shows_lead: bool) -> list[EventDay]:
    before, during = lit.covers(days.start_s), lit.touches(days.start_s, days.end_s)
    at_time = lit.covers(days.first_time_s)
    ranks = sum(replay.spells(level).touches(days.start_s, days.end_s) * 1 for level in LEVELS[1:])
    rain_mm = days.peaks(replay, replay.known_24h_mm)
    rates = days.peaks(replay, replay.risk.hazard_rate_per_year)
    events = []
    for day, lead_hours in zip(np.flatnonzero(days.happened), _leads_hours(lit, days), strict=True):
        timed = np.isfinite(days.first_time_s[day])
        warned = "warned_before_day" if before[day] else "warned_during_day"
        events.append(
            EventDay(
                date=days.dates[day],
                landslides=days.landslides[day],
                time=to_datetime(days.first_time_s[day]) if timed else None,
                outcome=warned if during[day] else "missed",
                warned_at_time=bool(at_time[day]) if timed else None,
                lead_hours=lead_hours if shows_lead and np.isfinite(lead_hours) else None,
                level=LEVELS[np.asarray(ranks)[day]],
                peak_rain_24h_mm=rain_mm[day] if replay.rains else None,
                peak_hazard_rate_per_year=rates[day] or None,
            )
        )
    return events


def _reliability(probability: Floats, happened: Bools) -> list[ReliabilityBin]:
    """Two bins to a power of ten, since nearly every day's chance is small."""
    bins = np.floor(2 * np.log10(probability.clip(1e-9)))
    return [
        ReliabilityBin(
            days=rows.sum(),
            event_days=happened[rows].sum(),
            mean_probability=probability[rows].mean(),
            observed=proportion(int(happened[rows].sum()), int(rows.sum())),
        )
        for rows in (bins == each for each in np.unique(bins))
    ]
