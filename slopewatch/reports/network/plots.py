"""The figures of a ranking and of a route's assessment."""

import math
from collections.abc import Sequence
from itertools import accumulate

from markupsafe import Markup

from slopewatch.reports.numbers import percent, scientific
from slopewatch.reports.page import figure, plot_text
from slopewatch.reports.qra.plots import (
    LIMIT_LINE,
    STATE_COLOURS,
    Spec,
    fn_curve,
    fn_zones,
    log_axis,
    whole_decades,
)
from slopewatch.riskengine.criteria import leading_criterion
from slopewatch.riskengine.ranking import RankedSite
from slopewatch.riskengine.route_assessment import RouteAssessment, RouteFigures

_MOST_BARS = 25


def largest_risks(sites: Sequence[RankedSite]) -> Markup:
    rows = [site for site in sites[:_MOST_BARS] if site.pll_per_year][::-1]
    lives = [row.pll_per_year or 0 for row in rows]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": lives,
        "y": [row.id for row in rows],
        "text": [percent(row.share_of_pll, 1) for row in rows],
        "textposition": "outside",
        "hovertext": [plot_text(row.name) for row in rows],
        "hovertemplate": "%{hovertext}: %{x:.2e}<extra></extra>",
    }
    layout = {
        "xaxis": _linear_axis("Lives a year that works could save (PLL)", 1.1 * max(lives)),
        "yaxis": {"type": "category", "ticksuffix": " ", "dtick": 1},
    }
    caption = (
        f"Each site's share of the network's PLL. The {len(rows)} drawn hold "
        f"{percent(rows[0].cumulative_share_of_pll)} of it."
    )
    return figure([bars], layout, caption, 100 + 22 * len(rows))


def along_the_route(route: RouteAssessment) -> Markup:
    sites = route.mitigated.sites
    names, own = [site.id for site in sites], [site.pir_per_year or 0 for site in sites]
    hover = {"x": names, "hovertemplate": "%{x}: %{y:.2e}<extra></extra>"}
    mode = "lines+markers" if len(sites) <= 2 * _MOST_BARS else "lines"
    data: list[Spec] = [
        {"type": "bar", "name": "Each site alone", "y": own, **hover},
        {"name": "All the sites so far", "y": list(accumulate(own)), "mode": mode, **hover},
    ]
    limits = {limit for each in route.criteria if (limit := each.tolerable_pir_per_year)}
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": LIMIT_LINE}
    above = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    layout = {
        "xaxis": {"type": "category", "showgrid": False, "nticks": _MOST_BARS},
        "yaxis": _linear_axis("Individual risk a year", 1.12 * max(sum(own), *limits, 1e-12)),
        "shapes": [across | {"y0": limit, "y1": limit} for limit in sorted(limits)],
        "annotations": [
            above | {"y": limit, "text": f"Limit for the public, {scientific(limit, 2)}"}
            for limit in sorted(limits)
        ],
    }
    caption = "A regular user's risk as it adds up in driving order, with any measures in place."
    return figure(data, layout, caption)


def fn_diagram(route: RouteAssessment, states: Sequence[tuple[str, RouteFigures]]) -> Markup:
    points = [point for _, figures in states for point in figures.fn]
    x_range = (-1, max(4, math.ceil(math.log10(max(point.n for point in points)))))
    y_range = whole_decades([*(point.f for point in points), 1e-8, 5e-3])
    data, caption = [], "The sum of the sites' curves. A fatal accident kills everybody on board."
    if (leading := leading_criterion(route.criteria)) and leading.societal:
        data += fn_zones(leading.societal, 10.0 ** x_range[1], y_range)
        caption += f" Zones: {leading.name}."
    for (name, figures), colour in zip(states, STATE_COLOURS[-len(states) :], strict=True):
        data.append(fn_curve(name, figures.fn, {"color": colour}, "lines+markers"))
    layout = {
        "xaxis": log_axis("Deaths, N", x_range) | {"exponentformat": "none"},
        "yaxis": log_axis("Frequency a year of N or more deaths, F", y_range),
    }
    return figure(data, layout, caption, 460)


def _linear_axis(title: str, most: float) -> Spec:
    return {"title": {"text": title}, "range": [0, most], "exponentformat": "power"}
