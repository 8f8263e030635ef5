"""Plots of a replay's skill: events warned of against time lit, and a reliability diagram."""

from typing import Any

from markupsafe import Markup

from slopewatch.replay.scoring.score_views import Scores
from slopewatch.reports.page import PALETTE, figure

_BLUE, _RED, _GREY = PALETTE[0], PALETTE[1], PALETTE[-1]
_FEWEST_DAYS = 10  # a bin with no event is drawn only if it has this many days
_MEASURES = {
    "hazard_rate": ("A limit on the hazard rate", _BLUE, "a year"),
    "rain_24h_mm": ("A limit on rain in 24 h", _GREY, "mm"),
}


def trade_off_figure(scores: Scores) -> Markup:
    data: list[dict[str, Any]] = []
    hover = "Lit for %{x:.1%}, on %{y} event days<br>%{text}<extra></extra>"
    for measure, points in scores.trade_off.items():
        name, colour, unit = _MEASURES[measure]
        for key, dash in (("warned_during_day", "solid"), ("warned_before_day", "dot")):
            data.append(
                {
                    "name": name,
                    "legendgroup": name,
                    "showlegend": dash == "solid",
                    "x": [point.share_of_time for point in points],
                    "y": [getattr(point, key) for point in points],
                    "text": [f"Limit: {point.limit:.3g} {unit}" for point in points],
                    "mode": "lines",
                    "line": {"color": colour, "dash": dash, "shape": "hv"},
                    "hovertemplate": hover,
                }
            )
    for rule, colour, symbol in (
        (scores.plain_rule, _GREY, "square"),
        (scores.site, _RED, "circle"),
    ):
        if rule:
            marker = {"color": colour, "size": 11, "line": {"width": 2, "color": colour}}
            data.append(
                {
                    "name": rule.name,
                    "x": [rule.share_of_time] * 2,
                    "y": [rule.warned_during_day, rule.warned_before_day],
                    "text": ["During the day", "Before the day began"],
                    "mode": "markers",
                    "marker": marker | {"symbol": [symbol, f"{symbol}-open"]},
                    "hovertemplate": hover,
                    "cliponaxis": False,
                }
            )
    days = scores.event_days
    layout = {
        "xaxis": {"title": {"text": "Time lit"}, "tickformat": ".0%", "rangemode": "tozero"},
        "yaxis": {
            "title": {"text": f"Event days lit, of {days}"},
            "range": [-0.03 * days, 1.05 * days],
            **({"dtick": 1} if days < 8 else {}),
        },
    }
    caption = (
        "Solid lines and filled marks: lit during the day. Dotted lines and open marks: lit before "
        "it began. Each line is one limit, held for 24 hours and lowered step by step. A limit "
        "picked from this plot has seen these events, and will do less well on the next."
    )
    return figure(data, layout, caption)


def reliability_figure(scores: Scores) -> Markup:
    """A bin with no event has no place on a logarithmic axis, so its upper bound is drawn."""
    seen = [each for each in scores.reliability if each.event_days]
    unseen = [
        each for each in scores.reliability if not each.event_days and each.days >= _FEWEST_DAYS
    ]
    chances = [each.mean_probability for each in (*seen, *unseen)]
    ends = [min(chances) / 2, min(2 * max(chances), 1)]
    hover = "Given %{x:.2~%}: %{text}<extra></extra>"
    data: list[dict[str, Any]] = [
        {
            "name": "As often as forecast",
            "x": ends,
            "y": ends,
            "mode": "lines",
            "line": {"color": _GREY, "dash": "dash", "width": 1},
            "hoverinfo": "skip",
        },
        {
            "name": "Observed, with 90% interval",
            "x": [each.mean_probability for each in seen],
            "y": [each.observed.value for each in seen],
            "error_y": {
                "array": [each.observed.high - each.observed.value for each in seen],
                "arrayminus": [each.observed.value - each.observed.low for each in seen],
            },
            "text": [f"events on {each.event_days} of {each.days:,} days" for each in seen],
            "mode": "markers",
            "marker": {"color": _BLUE, "size": 9},
            "hovertemplate": hover,
        },
        {
            "name": "No event: at most this",
            "x": [each.mean_probability for each in unseen],
            "y": [each.observed.high for each in unseen],
            "text": [f"no event in {each.days:,} days" for each in unseen],
            "mode": "markers",
            "marker": {"color": _BLUE, "size": 10, "symbol": "triangle-down-open"},
            "hovertemplate": hover,
        },
    ]
    axis = {"type": "log", "dtick": 1, "tickformat": "~p"}
    layout = {
        "xaxis": axis | {"title": {"text": "Chance of an event given for the day"}},
        "yaxis": axis | {"title": {"text": "Share of those days with one"}},
    }
    caption = (
        "Days are grouped by the chance that they were given. Points all above or below the line "
        "mean that the list and the surveyed P(Event) count different things; a different slope "
        "means that the model’s response to rain is off."
    )
    return figure(data, layout, caption)
