"""A replay's findings and tables, for the terminal and for the report."""

from datetime import datetime

from slopewatch.domain.errors import first_few
from slopewatch.domain.states import DataState, Level
from slopewatch.domain.zones import time_zone
from slopewatch.replay.route_summary import RouteSummary
from slopewatch.replay.scoring.score_views import EventDay, RuleScore, Scores
from slopewatch.replay.summary import Spell, Summary
from slopewatch.reports.numbers import number, percent
from slopewatch.reports.plain_text import Table, aligned, paragraphs, ranged, wrapped

_MOST_MISSES_NAMED = 12
_OUTCOMES = {
    "warned_before_day": "lit before the day",
    "warned_during_day": "lit during the day",
    "missed": "missed",
}


def summary_text(summary: Summary, site_name: str) -> str:
    blocks = [
        f"{site_name}: {period(summary)}",
        wrapped([*_headlines(summary), *findings(summary)]),
    ]
    blocks.append(aligned(levels_table(summary)))
    if sites := sites_table(summary):
        blocks.append(aligned(sites))
    if scores := summary.scores:
        blocks += [aligned(rules_table(scores)), wrapped([*skill(scores), *_misses(scores)])]
    elif summary.main_spells:
        spells = (_spell(summary, each) for each in summary.main_spells)
        blocks.append(wrapped([f"The worst spells ({summary.timezone}):", *spells]))
    blocks.append(wrapped([f"Note: {note}" for note in summary.notes]))
    return paragraphs(*blocks)


def local(summary: Summary, moment: datetime) -> str:
    return f"{moment.astimezone(time_zone(summary.timezone)):%Y-%m-%d %H:%M}"


def period(summary: Summary) -> str:
    start, end = local(summary, summary.start), local(summary, summary.end)
    return f"{start} to {end} ({summary.timezone}), {summary.rows:,} rows"


def _headlines(summary: Summary) -> list[str]:
    """The key figures as sentences. The HTML report shows them as cards instead."""
    lit = summary.levels[Level.WARNING]
    found = ["The signs were never lit."]
    if lit.spells:
        risk = f", which held {percent(lit.share_of_risk)} of the risk" if lit.share_of_risk else ""
        found = [f"The signs were lit for {_share(lit.share_of_time)} of the time{risk}."]
    if scores := summary.scores:
        found.append(f"They were lit {_warned(scores.site, scores)}.")
    if summary.levels[Level.CLOSURE].spells:
        found.append(f"The level was closure for {number(summary.hours_closed)} hours.")
    return found


def findings(summary: Summary) -> list[str]:
    found, scores, peak = [], summary.scores, summary.peak
    if isinstance(summary, RouteSummary):
        shares = [
            each.levels[Level.WARNING].share_of_time for each in summary.sites if each.has_record
        ]
        span = " to ".join(dict.fromkeys(_share(each(shares)) for each in (min, max)))
        found.append(f"On its own, each site was lit for {span} of the time.")
        if unknown := [each.id for each in summary.sites if not each.has_record]:
            found.append(f"There is no record for {first_few(unknown)}: storms there are unseen.")
        if hours := summary.hours_raised_by_sum:
            found.append(
                f"The summed risk put the route above its sites for {number(hours)} hours."
            )
    if scores and (rule := scores.plain_rule_at_equal_time):
        found.append(
            f"A plain rule of {rule.depth_mm:.1f} mm in 24 h, lit for "
            f"{_share(rule.share_of_time)} of the time, was lit {_warned(rule, scores)}."
        )
    if summary.event_rate_per_year:
        found.append(
            f"The hazard rate averaged {number(summary.mean_hazard_rate_per_year)} a year, against "
            f"a surveyed {number(summary.event_rate_per_year)}, and peaked at "
            f"{number(peak.hazard_rate_per_year)} on {local(summary, peak.time)}."
        )
    elif peak.times_average:
        found.append(
            f"The hazard rate peaked at {number(peak.times_average)} times its average on "
            f"{local(summary, peak.time)}. With no surveyed rate, the rate itself is unknown."
        )
    states = summary.share_of_time_by_data_state.items()
    data = ", ".join(f"{state} {_share(share)}" for state, share in states)
    return [*found, f"Data: {data}."]


def levels_table(summary: Summary) -> Table:
    """A column for each level. Yearly figures only from a year up: one storm's would mislead."""
    yearly = summary.years >= 1
    columns = {
        level.value: {
            "Time": _share(at.share_of_time),
            "Share of risk": percent(at.share_of_risk),
            "Spells": number(at.spells),
            "Spells a year": number(at.spells_per_year) if yearly else "",
            "Hours": number(at.hours),
            "Hours a year": number(at.hours_per_year) if yearly else "",
            "Longest (h)": number(at.longest_hours),
        }
        for level, at in summary.levels.items()
    }
    return _from_columns("At or above", columns)


def sites_table(summary: Summary) -> Table | None:
    """Each site's part in a route, in driving order."""
    if not isinstance(summary, RouteSummary):
        return None
    rows = []
    for site in summary.sites:
        lit, scores = site.levels[Level.WARNING], site.scores
        row = {
            "Site": site.id,
            "Time lit": _share(lit.share_of_time) if site.has_record else "no record",
            "Spells": number(lit.spells),
            "Lit alone (h)": number(site.hours_lit_alone),
            "Closure (h)": number(site.hours_closed),
            "Share of risk": percent(site.share_of_route_risk),
            "Blind": _share(site.share_of_time_by_data_state[DataState.BLIND]),
        }
        if any(each.scores for each in summary.sites):
            warned = scores and f"{scores.site.warned_during_day} of {scores.event_days}"
            row["Event days lit"] = warned or number(None)
        rows.append(row)
    return Table.of(rows, "", ())


def rules_table(scores: Scores) -> Table:
    """A column for each way of lighting the signs."""
    days, timed = scores.event_days, scores.timed_event_days
    has_lead = any(rule.median_lead_hours is not None for rule in scores.rules)
    columns = {
        rule.name: {
            "Time lit on scored days": _share(rule.share_of_time),
            "Warnings a year": number(rule.warnings_per_year),
            "Lit before the day began": f"{rule.warned_before_day} of {days}",
            "Lit during the day": f"{rule.warned_during_day} of {days}",
            "Lit at the logged time": f"{rule.warned_at_time} of {timed}" if timed else "",
            "Median lead, if any (h)": number(rule.median_lead_hours) if has_lead else "",
            "Days lit with no event": number(rule.false_alarms),
            "POD": ranged(rule.pod),
            "POFD": ranged(rule.pofd),
            "False-alarm ratio": ranged(rule.false_alarm_ratio),
            "TSS": ranged(rule.tss),
        }
        for rule in scores.rules
    }
    return _from_columns("", columns)


def _from_columns(corner: str, columns: dict[str, dict[str, str]]) -> Table:
    """A row that is empty in the first column is left out."""
    first = next(iter(columns.values()))
    rows = [[label, *(each[label] for each in columns.values())] for label in first if first[label]]
    return Table([corner, *columns], rows)


def skill(scores: Scores) -> list[str]:
    lines = []
    if scores.roc_area:
        rain = scores.roc_area_of_rain_24h
        beside = f"; of the 24-hour total, {ranged(rain)}" if rain else ""
        lines.append(f"ROC area of the day's hazard rate: {ranged(scores.roc_area)}{beside}.")
    if scores.brier_skill:
        lines.append(
            f"Brier skill: {ranged(scores.brier_skill, 3)}. The rate implied "
            f"{number(scores.expected_event_days)} event days, against {scores.event_days} listed."
        )
    return [*lines, f"Scores are of {scores.days:,} local days. Brackets hold 90% intervals."]


def outcome(event: EventDay) -> str:
    if event.outcome != "missed" and event.warned_at_time is False:
        return "lit that day, not at the time"
    return _OUTCOMES[event.outcome]


def _warned(rule: RuleScore, scores: Scores) -> str:
    return (
        f"during {rule.warned_during_day} of {scores.event_days} event days, "
        f"and before the day began on {rule.warned_before_day}"
    )


def _misses(scores: Scores) -> list[str]:
    dates = [str(event.date) for event in scores.events if event.outcome == "missed"]
    return [f"Missed: {first_few(dates, _MOST_MISSES_NAMED)}."] if dates else []


def _share(share: float) -> str:
    """A share that would round to zero is shown as `<0.1%`."""
    return "<0.1%" if 0 < share < 0.0005 else percent(share, 1)


def _spell(summary: Summary, spell: Spell) -> str:
    rain_mm = spell.peak_rain_24h_mm
    peak = "" if rain_mm is None else f", up to {number(rain_mm)} mm in 24 h"
    return (
        f"{local(summary, spell.start)}  {number(spell.hours)} h{peak}. "
        f"Raised to {spell.level} by {'; '.join(spell.raised_by)}"
    )
