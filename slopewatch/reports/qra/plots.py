"""The figures of an assessment's report."""

import math
from typing import Any, get_args

from markupsafe import Markup

from slopewatch.reports.page import LEVEL_COLOURS, PALETTE, figure, plot_text
from slopewatch.reports.qra.tables import states
from slopewatch.riskengine.criteria import leading_criterion
from slopewatch.riskengine.results import Assessment, FnPoint, Influence, RiskClass
from slopewatch.settings.risk.criteria import SocietalLimits

Spec = dict[str, Any]

_RED, _AMBER, _GREEN, _VIOLET = "#f9d9d6", "#fdf4d3", "#dcf0e3", "#e6dcf2"
LIMIT_LINE = {"color": "#8c1d16", "dash": "dot", "width": 1.5}
STATE_COLOURS = ("#555555", PALETTE[0])
# Four classes, green to red, like the four levels.
_CLASS_COLOURS = dict(zip(get_args(RiskClass), LEVEL_COLOURS.values(), strict=True))
_MOST_SECTIONS = 30


def fn_diagram(assessment: Assessment) -> Markup:
    curves = [(f"{name}, Wong et al.", each.fn) for name, each in states(assessment)]
    last_name, last = states(assessment)[-1]
    points = [point for _, curve in curves for point in curve]
    x_range = (-1, max(4, math.ceil(math.log10(max(point.n for point in points)))))
    y_range = whole_decades([point.f for point in points + last.fn_lee_jones] + [1e-8, 5e-3])
    leading = leading_criterion(assessment.criteria)
    data: list[Spec] = []
    if leading and leading.societal:
        data += fn_zones(leading.societal, 10.0 ** x_range[1], y_range)
    for criterion in assessment.criteria:
        if (limits := criterion.societal) and limits != (leading and leading.societal):
            ends = [limits.from_n, 10.0 ** x_range[1]]
            y = [limits.tolerable_per_year / n**limits.slope for n in ends]
            name = f"{plot_text(criterion.name)} limit"
            data.append({"x": ends, "y": y, "mode": "lines", "line": LIMIT_LINE, "name": name})
    for (name, curve), colour in zip(curves, STATE_COLOURS[-len(curves) :], strict=True):
        data.append(fn_curve(name, curve, {"color": colour}, "lines+markers"))
    dashed = {"color": PALETTE[0], "dash": "dash", "width": 1.5}
    data.append(fn_curve(f"{last_name}, Lee &amp; Jones", last.fn_lee_jones, dashed, "lines"))
    layout = {
        "xaxis": log_axis("Deaths, N", x_range) | {"exponentformat": "none"},
        "yaxis": log_axis("Frequency a year of N or more deaths, F", y_range),
    }
    caption = (
        "Scenarios A and B together. Verdicts use the construction of Wong et al., in which a "
        "fatal accident kills everybody on board. Lee & Jones count the expected deaths in every "
        "hit, so their N can be under 1. Both give the same PLL."
    )
    return figure(data, layout, caption + (f" Zones: {leading.name}." if leading else ""), 520)


def individual_risk(assessment: Assessment) -> Markup:
    limits: dict[float, list[str]] = {}
    for criterion in assessment.criteria:
        for limit, meaning in (
            (criterion.acceptable_pir_per_year, "broadly acceptable"),
            (criterion.tolerable_pir_per_year, "tolerable"),
            (criterion.tolerable_worker_pir_per_year, "tolerable for workers"),
        ):
            if limit:
                limits.setdefault(limit, []).append(f"{plot_text(criterion.name)}: {meaning}")
    intervals = assessment.uncertainty.intervals if assessment.uncertainty else {}
    data: list[Spec] = []
    shown, both = list(limits), states(assessment)
    for index, (name, figures) in enumerate(both):
        colour, prefix = STATE_COLOURS[index - len(both)], "mitigated." * index
        x = [place + 0.2 * index - 0.1 * (len(both) - 1) for place in range(len(figures.users))]
        y = list(figures.users.values())
        shown += y
        for place, user in zip(x, figures.users, strict=True):
            if interval := intervals.get(f"{prefix}users.{user}"):
                ends = [interval.low, interval.high]
                shown += ends
                data.append(_backdrop([place] * 2, ends) | {"line": {"color": colour}})
        marker = {"color": colour, "size": 11, "symbol": ("circle", "diamond")[index]}
        style = {"mode": "markers", "marker": marker, "hovertemplate": "%{y:.2e}"}
        data.append({"x": x, "y": y, "name": name, **style})
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": LIMIT_LINE}
    beside = {"xref": "paper", "x": 1.01, "xanchor": "left", "align": "left", "showarrow": False}
    layout = {
        "xaxis": {
            "tickvals": list(range(len(assessment.users))),
            "ticktext": list(map(plot_text, assessment.users)),
            "range": [-0.5, len(assessment.users) - 0.5],
            "showgrid": False,
        },
        "yaxis": log_axis("Individual risk a year", whole_decades([*shown, 2 * max(shown)])),
        "margin": {"r": 290},
        "shapes": [across | {"y0": limit, "y1": limit} for limit in limits],
        "annotations": [
            beside | {"y": math.log10(limit), "text": "<br>".join(names), "font": {"size": 12}}
            for limit, names in limits.items()
        ],
    }
    caption = "Each user's annual risk against the limits."
    return figure(data, layout, caption + (" Bars are 95% intervals." if intervals else ""), 380)


def tornado(influences: list[Influence]) -> Markup:
    rows, best = influences[::-1], influences[0].at_best
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "base": best,
            "x": [getattr(row, end) - best for row in rows],
            "y": [plot_text(row.input) for row in rows],
        }
        for name, end in (("Input low", "at_low"), ("Input high", "at_high"))
    ]
    monetary = influences[0].result == "annual_cost_uc"
    result = "Repair cost, UC a year" if monetary else "PLL a year, with the measures in place"
    layout = {
        "barmode": "overlay",
        "xaxis": {"title": {"text": result}, "tickformat": ",.4~r" if monetary else ".2~e"},
        "yaxis": {"type": "category", "ticksuffix": " "},
    }
    caption = "Each input is moved alone, with the others at their best estimates."
    return figure(data, layout, caption, 130 + 30 * len(rows))


def ranking(assessment: Assessment) -> Markup:
    rows = assessment.sections[:_MOST_SECTIONS][::-1]
    costs = [row.annual_cost_uc for row in rows]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": costs,
        "y": [plot_text(row.id) for row in rows],
        "marker": {"color": [_CLASS_COLOURS[row.risk_class] for row in rows]},
        "text": [f"{row.annual_cost_uc:,.2f}, {row.risk_class.replace('_', ' ')}" for row in rows],
        "textposition": "outside",
        "hoverinfo": "skip",
    }
    axis = log_axis("Repair cost, UC a year", whole_decades([*costs, 0.5, 3 * max(costs)]))
    layout = {
        "xaxis": axis | {"exponentformat": "none"},
        "yaxis": {"type": "category", "ticksuffix": " "},
    }
    caption = "Risk is low under 1 UC a year, moderate to 10, high to 100 and very high above."
    if len(assessment.sections) > len(rows):
        caption += f" The dearest {len(rows)} sections are drawn."
    return figure([bars], layout, caption, 90 + 34 * len(rows))


def fn_zones(limits: SocietalLimits, right: float, y_range: tuple[int, int]) -> list[Spec]:
    """Filled areas, each drawn over the one before."""
    bottom, top = 10.0 ** (y_range[0] - 30), 10.0 ** y_range[1]
    end = limits.most_n or right

    def area(name: str, colour: str, x: list[float], y: list[float]) -> Spec:
        fill = {"fill": "toself", "fillcolor": colour, "line": {"color": "#a9b1b9", "width": 1}}
        return (
            _backdrop([*x, x[-1], x[0]], [*y, bottom, bottom])
            | fill
            | {"name": name, "showlegend": True, "legendrank": 2000}
        )

    def under(name: str, colour: str, limit: float, start: float) -> Spec:
        return area(name, colour, [start, end], [limit / n**limits.slope for n in (start, end)])

    zones = [
        area("Unacceptable", _RED, [limits.from_n, right], [top, top]),
        under("ALARP", _AMBER, limits.tolerable_per_year, limits.from_n),
    ]
    if limits.acceptable_per_year:
        zones.append(under("Broadly acceptable", _GREEN, limits.acceptable_per_year, limits.from_n))
    if start := limits.scrutiny_from_n:
        zones.append(under("Intense scrutiny", _VIOLET, limits.tolerable_per_year, start))
    return zones


def _backdrop(x: list[float], y: list[float]) -> Spec:
    return {"x": x, "y": y, "mode": "lines", "hoverinfo": "skip", "showlegend": False}


def fn_curve(name: str, points: list[FnPoint], line: Spec, mode: str) -> Spec:
    return {
        "name": name,
        "x": [point.n for point in points],
        "y": [point.f for point in points],
        "mode": mode,
        "line": line,
        "hovertemplate": "N ≥ %{x:.3~g}: %{y:.2e} a year",
    }


def whole_decades(values: list[float]) -> tuple[int, int]:
    """The range of a logarithmic axis that holds these values, in whole powers of ten."""
    powers = [math.log10(value) for value in values if value > 0] or [0.0]
    return math.floor(min(powers) - 0.05), math.ceil(max(powers))


def log_axis(title: str, decades: tuple[int, int]) -> Spec:
    axis = {"type": "log", "range": decades, "dtick": 1, "exponentformat": "power"}
    return axis | {"title": {"text": title}}
