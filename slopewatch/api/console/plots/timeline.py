"""Rain, risk and level on one time axis, with the forecast where there is one."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from itertools import groupby
from typing import Any

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.states import Level
from slopewatch.domain.status import OutlookStep
from slopewatch.domain.times import DAY_S, HOUR_S
from slopewatch.reports.movement_plots import Plot, Trace, local_clock
from slopewatch.reports.page import LEVEL_COLOURS, PALETTE, plot_text
from slopewatch.riskengine.limits import Measure, RiskLimits
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.store.digests import EvaluationPeak
from slopewatch.thresholds.rain.model import rain_factor
from slopewatch.thresholds.rain.storms import fallen_mm

POINTS = 600
_BLUE, _LIGHT_BLUE, _RISK, _GREY = PALETTE[0], PALETTE[5], "#8f6bd1", "#8a949e"
# An evaluation is stored at least hourly, so a longer gap means that the service was down.
_LONGEST_GAP_S = 1.25 * HOUR_S
_BANDS = {**LEVEL_COLOURS, "normal": "#b4bdc6", "watch": "#f5cf3d", "warning": "#f58a1f"}
# For each figure that can be plotted: its name, its axis and its value under the pointer.
_FIGURES: dict[Measure | None, tuple[str, str, str]] = {
    "pir_per_year": ("Dynamic PIR", "PIR a year", "%{y:.1e} a year"),
    "times_average": ("Hazard rate", "Times average", "%{y:.3~r} times the average"),
    None: ("Hazard rate", "Events a year", "%{y:.1e} a year"),
}


def timeline_plot(
    site: Site,
    limits: RiskLimits,
    rain: Rainfall,
    peaks: Sequence[EvaluationPeak],
    outlook: Sequence[OutlookStep],
    span_s: tuple[float, float],
) -> Plot:
    zone, (from_s, until_s) = site.zone, span_s
    measure = limits.leading
    if isinstance(site, Route):  # it has no risk of its own, only its sites' sums
        measure = "pir_per_year" if any(peak.pir_per_year for peak in peaks) else None
    step_s = HOUR_S * (1 if until_s - from_s < 8 * DAY_S else 6)
    ahead = [step for step in outlook if 0 < step.time.timestamp() - until_s <= until_s - from_s]
    end_s = ahead[-1].time.timestamp() if ahead else until_s + (until_s - from_s) / 100
    runs = _split_at_gaps(peaks, _LONGEST_GAP_S + 2 * (until_s - from_s) / POINTS)
    data = [
        *(_rain(rain, span_s, step_s, zone) if site.gauges else ()),
        _risk(runs, _values(site, limits, measure, rain, peaks), measure, zone),
        *_levels(runs, zone),
        *(_forecast(ahead, measure, until_s, zone) if ahead else ()),
    ]
    rainy = bool(site.gauges or ahead)
    layout: dict[str, Any] = {
        "xaxis": {
            "type": "date",
            "anchor": "y3",
            "range": local_clock((from_s, end_s), zone),
            "hoverformat": "%a %d %b %H:%M",
            "title": {"text": plot_text(f"Time ({zone})")},
        },
        "yaxis": {
            "domain": [0.74, 1],
            "visible": rainy,
            "rangemode": "nonnegative",
            "autorangeoptions": {"include": [0, 2]},
            "title": {"text": "Rain (mm/h)"},
        },
        "yaxis2": {
            "domain": [0.2, 0.68 if rainy else 1],
            "type": "log",
            "dtick": 1,
            "tickfont": {"size": 11},
            "exponentformat": "power",
            "title": {"text": _FIGURES[measure][1]},
        },
        "yaxis3": {
            "domain": [0, 0.15],
            "range": [0, 4.2],
            "fixedrange": True,
            "showgrid": False,
            "showticklabels": False,
            "title": {"text": "Level"},
        },
        "barmode": "overlay",
        "shapes": [],
    }
    caption = "A gap is a time with no data."
    if isinstance(site, Route):
        caption += " The risk is summed over the route's sites."
        if len(site.gauges) > 1:
            caption += " The rain is that of its first working gauge."
    for level, limited, limit in limits.each:
        if limited == measure:
            data.append(_limit(level, limit, layout["xaxis"]["range"]))
    if risks := [y for trace in data if trace.get("yaxis") == "y2" for y in trace["y"] if y]:
        # In powers of ten, with room above for a limit's label.
        layout["yaxis2"]["range"] = [math.log10(min(risks)) - 0.3, math.log10(max(risks)) + 0.5]
    else:
        layout["yaxis2"]["visible"] = layout["showlegend"] = False
        caption += " There is no hazard rate to draw for this period."
    if ahead:
        [now] = local_clock([until_s], zone)
        line = {"type": "line", "x0": now, "x1": now, "yref": "paper", "y0": 0, "y1": 1}
        label = {"text": " now", "textposition": "end", "textangle": 0, "xanchor": "left"}
        layout["shapes"].append(line | {"line": {"color": _GREY, "width": 1}, "label": label})
        caption += " Forecast rain and risk are the mean of the forecast's members."
    return Plot("Rain, risk and level" if rainy else "Risk and level", data, layout, caption)


def _split_at_gaps(peaks: Sequence[EvaluationPeak], gap_s: float) -> list[list[EvaluationPeak]]:
    runs: list[list[EvaluationPeak]] = []
    for peak in peaks:
        if not runs or peak.time_s - runs[-1][-1].time_s > gap_s:
            runs.append([])
        runs[-1].append(peak)
    return runs


def _rain(rain: Rainfall, span_s: tuple[float, float], step_s: float, zone: tzinfo) -> list[Trace]:
    edges_s = np.append(np.arange(span_s[0] // step_s * step_s, span_s[1], step_s), span_s[1])
    rates = np.diff(fallen_mm(rain, edges_s)) * HOUR_S / step_s
    # With a depth of 1 in every interval, a bar's sum shows whether any of it was measured.
    ones = Rainfall.of(rain.start_s, rain.end_s, np.ones(len(rain)))
    measured = np.diff(fallen_mm(ones, edges_s))
    unknown = np.flatnonzero(measured[:-1] <= 0)
    starts_s = edges_s[:-1]
    traces = [_bars("Rain", starts_s, step_s, rates.round(2).tolist(), _BLUE, zone)]
    if len(unknown):
        times = local_clock(starts_s[unknown] + step_s / 2, zone)
        marker = {"symbol": "x-thin", "size": 6, "line": {"color": _GREY, "width": 1}}
        trace = {"name": "Rain unknown", "x": times, "y": [0] * len(times), "mode": "markers"}
        traces.append(trace | {"marker": marker, "cliponaxis": False, "hoverinfo": "name+x"})
    return traces


def _bars(
    name: str, starts_s: Any, width_s: Any, heights: list[float], colour: str, zone: tzinfo
) -> Trace:
    return {
        "type": "bar",
        "name": name,
        "x": local_clock(starts_s, zone),
        "y": heights,
        "offset": 0,
        "width": (np.asarray(width_s) * 1000).tolist(),
        "marker": {"color": colour, "line": {"width": 0}},
        "hovertemplate": "%{x}: %{y:.1f} mm/h<extra></extra>",
    }


def _values(
    site: Site,
    limits: RiskLimits,
    measure: Measure | None,
    rain: Rainfall,
    peaks: Sequence[EvaluationPeak],
) -> list[float | None]:
    """The leading figure at each peak."""
    if measure == "pir_per_year":
        return [peak.pir_per_year for peak in peaks]
    surveyed = limits.risk.event_rate_per_year
    if measure and site.rain and peaks and not surveyed:
        # No rate was stored, so the multiple is worked out again, as of the last reading by then.
        rows = rain.ended_by(np.array([peak.time_s for peak in peaks]))
        factors = rain_factor(site.rain.model, rain, np.append(0, rain.end_s)[rows]).tolist()
        shown = zip(peaks, rows, factors, strict=True)
        return [factor if row and not peak.blind else None for peak, row, factor in shown]
    return [peak.hazard_rate_per_year / (surveyed or 1) or None for peak in peaks]


def _risk(
    runs: list[list[EvaluationPeak]],
    values: list[float | None],
    measure: Measure | None,
    zone: tzinfo,
) -> Trace:
    times: list[str | None] = []
    for run in runs:
        times += [*local_clock((peak.time_s for peak in run), zone), None]
    remaining = iter(values)
    gapped = [next(remaining) if time else None for time in times]
    mode = "lines" if all(len(run) > 1 for run in runs) else "lines+markers"
    return _line(_FIGURES[measure][0], times, gapped, measure) | {"mode": mode}


def _line(
    name: str,
    times: Sequence[str | None],
    values: Sequence[float | None],
    measure: Measure | None = None,
) -> Trace:
    return {
        "name": name,
        "x": times,
        "y": values,
        "yaxis": "y2",
        "mode": "lines",
        "line": {"color": _RISK, "width": 2},
        "marker": {"size": 4},
        "hovertemplate": f"%{{x}}: {_FIGURES[measure][2]}<extra></extra>",
    }


def _limit(level: Level, limit: float, ends: list[str]) -> Trace:
    return _line(level, ends, [limit] * 2) | {
        "mode": "lines+text",
        "text": [f" {level} limit", ""],
        "textposition": "top right",
        "cliponaxis": False,
        "showlegend": False,
        "hoverinfo": "skip",
        "hovertemplate": None,
        "line": {"color": LEVEL_COLOURS[level], "width": 1.5, "dash": "dash"},
    }


def _levels(runs: list[list[EvaluationPeak]], zone: tzinfo) -> list[Trace]:
    spells: list[tuple[Level, float, float]] = []
    for run in runs:
        firsts = [next(same) for _, same in groupby(run, key=lambda peak: peak.level)]
        ends_s = [peak.time_s for peak in (*firsts[1:], run[-1])]
        spells += [(p.level, p.time_s, end_s) for p, end_s in zip(firsts, ends_s, strict=True)]
    if not spells:
        return []
    levels, starts_s, ends_s = map(list, zip(*spells, strict=True))
    heights = [level.rank + 1.0 if level.rank else 0.4 for level in levels]
    bars = _bars("Level", starts_s, np.subtract(ends_s, starts_s) + 1, heights, _GREY, zone)
    return [
        bars
        | {
            "yaxis": "y3",
            "showlegend": False,
            "marker": {"color": [_BANDS[level] for level in levels], "line": {"width": 0}},
            "text": [level if level.rank else "" for level in levels],
            "textposition": "inside",
            "insidetextanchor": "middle",
            "textangle": 0,
            "textfont": {"color": ["#fff" if each is Level.CLOSURE else "#111" for each in levels]},
            "customdata": levels,
            "hovertemplate": "%{customdata} from %{x}<extra></extra>",
        }
    ]


def _forecast(
    ahead: list[OutlookStep], measure: Measure | None, now_s: float, zone: tzinfo
) -> list[Trace]:
    ends_s = np.array([step.time.timestamp() for step in ahead])
    widths_s = np.diff(ends_s, prepend=now_s)
    # The first step is partly over, so its depth is not that of a whole one.
    whole_s = np.append(max(widths_s[:2]), widths_s[1:])
    rates = np.array([step.rain_mm for step in ahead]) * HOUR_S / whole_s
    values = [getattr(step, measure or "hazard_rate_per_year") for step in ahead]
    line = _line("Forecast risk", local_clock(ends_s, zone), values, measure)
    return [
        _bars("Forecast rain", ends_s - widths_s, widths_s, rates.tolist(), _LIGHT_BLUE, zone),
        line | {"line": {"color": _RISK, "width": 2, "dash": "dot"}},
    ]
