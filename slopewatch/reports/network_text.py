"""Many sites' replays or calibrations, a line each."""

from collections.abc import Mapping

from slopewatch.domain.states import DataState, Level
from slopewatch.replay.fitting import Fitted
from slopewatch.replay.scoring.score_views import RuleScore
from slopewatch.replay.summary import Summary
from slopewatch.reports.numbers import number, percent, words
from slopewatch.reports.plain_text import Table, aligned, paragraphs


def replays_text(summaries: Mapping[str, Summary]) -> str:
    headings = ["Site", "Years", "Blind", "Time lit", "Share of risk", "Closed (h)"]
    scored = any(summary.scores for summary in summaries.values())
    rows, notes = [], []
    for name, summary in summaries.items():
        lit, scores = summary.levels[Level.WARNING], summary.scores
        blind = summary.share_of_time_by_data_state[DataState.BLIND]
        row = [name, f"{summary.years:.1f}", percent(blind, 1), percent(lit.share_of_time, 1)]
        row += [percent(lit.share_of_risk), number(summary.hours_closed)]
        if scored:
            rules = (scores.site, scores.plain_rule_at_equal_time) if scores else (None, None)
            row += [number(scores.event_days if scores else None), *map(_warned, rules)]
        rows.append(row)
        notes += [f"{name}: {note}" for note in summary.notes]
    if scored:
        headings += ["Event days", "Lit (before)", "Plain rule"]
        notes.insert(
            0,
            "Lit: event days with the signs lit, and in brackets lit before the day began.\n"
            "Plain rule: the same for a 24-hour total that is lit for as long.",
        )
    return paragraphs(aligned(Table(headings, rows)), "\n".join(notes))


def calibrations_text(fits: Mapping[str, Fitted]) -> str:
    headings = ["Site", "Years", "Rain a year (mm)", "Event days", "Verdict"]
    rows, limits = [], []
    for name, (calibration, recommended) in fits.items():
        found, rain_mm = calibration.findings, calibration.model.mean_annual_mm
        years, days = f"{found.known_years:.1f}", str(found.event_days)
        rows.append([name, years, number(rain_mm), days, words(found.verdict)])
        for each in recommended:
            limits.append(
                f"{name}: {each.level} at {each.key} = {each.limit:g} "
                f"takes {percent(each.share_of_time, 2)} of the time"
                f"{'' if each.within_budget else ', over the budget'}. {each.note}".strip()
            )
    return paragraphs(aligned(Table(headings, rows)), "\n".join(limits))


def _warned(rule: RuleScore | None) -> str:
    return f"{rule.warned_during_day} ({rule.warned_before_day})" if rule else number(None)
