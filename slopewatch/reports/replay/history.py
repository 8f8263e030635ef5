"""Rain, movement, risk, levels and landslides on one time axis."""

import math
from datetime import datetime, time, timedelta, tzinfo
from itertools import cycle
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from slopewatch.domain.readings import Floats, Series
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.times import HOUR_S, to_datetime
from slopewatch.domain.zones import time_zone
from slopewatch.replay.course import Course
from slopewatch.replay.route import Member, RouteReplay
from slopewatch.replay.scoring.score_views import EventDay
from slopewatch.replay.spells import Spells
from slopewatch.replay.summary import Summary
from slopewatch.reports.page import LEVEL_COLOURS, PALETTE, figure, plot_text
from slopewatch.reports.replay.text import outcome
from slopewatch.riskengine.limits import measured

Trace = dict[str, Any]
Clock = NDArray[np.datetime64]

# The page holds this many steps of each curve, and its script draws only what the zoom can show.
_MOST_STEPS = 100_000
_PANEL_PX = 170
_LANE_PX = 22
_MOST_STRIPS = 60
_PAINTING_ORDER = ("watch", "blind", "warning", "closure")  # in a strip, each covers those before
# None is a level's colour.
_RAIN, _RISK, _SENSORS = PALETTE[0], PALETTE[6], (PALETTE[3], PALETTE[5], PALETTE[2])
_OUTCOMES = {
    "warned_before_day": ("Lit before the day", "circle", PALETTE[2]),
    "warned_during_day": ("Lit during the day", "diamond", PALETTE[0]),
    "missed": ("Missed", "x", "#1c242c"),
}


def history_figure(replay: Course, summary: Summary) -> tuple[Markup, dict[str, object]]:
    """The figure, and the columns from which `replay.js` fills its first traces."""
    zone = time_zone(summary.timezone)
    step_s, grid_s = _grid(replay)

    def highest(values: Floats) -> Floats:
        return np.fmax.reduceat(values, replay.row_at(grid_s))

    panels: list[tuple[Trace, list[tuple[str, Floats, str]]]] = []
    if replay.rains:
        axis: Trace = {"title": {"text": "Rain in 24 h (mm)"}, "rangemode": "tozero"}
        panels.append((axis, [("Rain in 24 h", highest(replay.rain_24h_mm), _RAIN)]))
    if replay.displacement:
        moved = [
            (name, _latest(each, grid_s, step_s), colour)
            for (name, each), colour in zip(replay.displacement.items(), cycle(_SENSORS))
        ]
        panels.append(({"title": {"text": "Displacement (mm)"}}, moved))
    measure = replay.leading
    name = {"pir_per_year": "PIR a year", "times_average": "Times the average rate"}.get(
        measure or "", "Hazard rate a year"
    )
    risk = measured(replay.risk, measure) if measure else None
    if risk is None:
        rates = replay.risk.hazard_rate_per_year
        risk = np.where(rates > 0, rates, np.nan)
    axis = {"title": {"text": name}, "type": "log", "exponentformat": "power", "dtick": 1}
    panels.append((axis, [(name, highest(risk), _RISK)]))

    data: list[Trace] = []
    for number, (_, curves) in enumerate(panels, 2):
        data += [_curve(label, number, colour) for label, _, colour in curves]
    ends = _clock(np.array([replay.from_s, grid_s[-1] + step_s]), zone)
    for level, limits in summary.limits.items():
        if measure and (limit := getattr(limits, measure)):
            data.append(_limit(level, limit, ends, len(panels) + 1))
    lanes, traces = _lanes(replay, summary, zone, grid_s[-1] + step_s)
    layout, height_px = _layout([axis for axis, _ in panels], lanes, summary.timezone)
    layout["xaxis"] |= {"range": ends, "autorange": False}

    offsets_ms = _offsets_s(grid_s, zone) * 1000
    shifts = np.flatnonzero(np.diff(offsets_ms, prepend=np.inf))
    columns = {
        "start_ms": grid_s[0] * 1000,
        "step_ms": step_s * 1000,
        "offsets_ms": dict(zip(shifts.tolist(), offsets_ms[shifts].tolist(), strict=True)),
        "values": [_short(values) for _, curves in panels for _, values, _ in curves],
    }
    caption = (
        "Drag across the plot to zoom, and double-click to see it all. Where a pixel spans many "
        "readings, a curve shows the highest. A level’s lane includes the levels above it."
    )
    if isinstance(replay, RouteReplay):
        cut = f", for the {_MOST_STRIPS} that were lit longest" * bool(
            replay.members[_MOST_STRIPS:]
        )
        caption += (
            " Rain is the wettest gauge’s, and risk is the sum. Under the route’s lanes is each "
            f"site’s level, in driving order{cut}; grey is blind."
        )
    return figure([*data, *traces], layout, caption, height_px), columns


def _grid(replay: Course) -> tuple[float, Floats]:
    """Steps that keep time with the readings."""
    times_s, span_s = replay.input_times_s, replay.until_s - replay.from_s
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else HOUR_S
    if replay.displacement:
        step_s = min(step_s, HOUR_S)
    step_s *= max(math.ceil(span_s / step_s / _MOST_STEPS), 1)
    return step_s, replay.until_s - step_s * np.arange(math.ceil(span_s / step_s), -1, -1.0)


def _latest(series: Series, grid_s: Floats, step_s: float) -> Floats:
    """The last reading by the end of each step, from the sensor's first to its last."""
    rows = series.times_s.searchsorted(grid_s + step_s)
    values = np.append(np.nan, series.values)[rows]
    return np.where(grid_s <= series.times_s.max(initial=-np.inf), values, np.nan)


def _short(values: Floats) -> list[float | None]:
    digits = 3 if np.nanmax(np.abs(values), initial=0) < 1 else 6
    return [None if value != value else float(f"{value:.{digits}g}") for value in values.tolist()]


def _offsets_s(times_s: Floats, zone: tzinfo) -> Floats:
    hours, hour = np.unique(times_s // HOUR_S, return_inverse=True)
    moments = (to_datetime(each * HOUR_S).astimezone(zone) for each in hours.tolist())
    return np.array([(each.utcoffset() or timedelta()).total_seconds() for each in moments])[hour]


def _clock(times_s: Floats, zone: tzinfo) -> Clock:
    """Plotly has no time zones, so it is given what the local clock showed."""
    return (times_s + _offsets_s(times_s, zone)).round().astype(np.int64).astype("datetime64[s]")


def _curve(name: str, axis: int, colour: str) -> Trace:
    return {
        "name": plot_text(name),
        "x": [],
        "y": [],
        "yaxis": f"y{axis}",
        "mode": "lines",
        "line": {"width": 1.2, "shape": "hv", "color": colour},
        "showlegend": colour in _SENSORS,  # the others are named by their axes
        "hovertemplate": "%{x|%Y-%m-%d %H:%M}: %{y:.3~g}",
    }


def _limit(level: str, limit: float, ends: Clock, axis: int) -> Trace:
    return {
        "name": f"{level.title()} limit",
        "x": ends,
        "y": [limit, limit],
        "yaxis": f"y{axis}",
        "mode": "lines",
        "line": {"width": 1.5, "dash": "dash", "color": LEVEL_COLOURS[level]},
        "hoverinfo": "skip",
    }


def _lanes(
    replay: Course, summary: Summary, zone: tzinfo, until_s: float
) -> tuple[list[str], list[Trace]]:
    """From the bottom up."""
    names: list[str] = []
    drawn: dict[str, list[tuple[int, Spells]]] = {name: [] for name in _PAINTING_ORDER}
    for member in _members_shown(replay)[::-1]:
        for name, spells in [("blind", member.blind), *member.spells.items()]:
            drawn[name].append((len(names), spells))
        names.append(member.records.site.id)
    own = {"blind": replay.blind} if len(replay.blind.start_s) else {}
    for name, spells in (own | {level.value: replay.spells(level) for level in LEVELS[1:]}).items():
        drawn[name].append((len(names), spells))
        names.append(name)
    traces: list[Trace] = []
    for name, rows in drawn.items():
        if not rows:
            continue
        shown = [(lane, spells.within(replay.from_s, until_s)) for lane, spells in rows]
        starts, ends = (_clock(np.concatenate([s[n] for _, s in shown]), zone) for n in (0, 1))
        traces.append(
            {
                "name": str(name),
                "x": np.column_stack((starts, ends, ends)).ravel(),
                "y": [y for lane, each in shown for y in [lane, lane, None] * len(each.start_s)],
                # A short closure must show even when decades are in view.
                "mode": "lines+markers" if name == "closure" else "lines",
                "line": {
                    "width": 14,
                    "simplify": False,
                    "color": LEVEL_COLOURS.get(name, "#8a949e"),
                },
                "marker": {"symbol": "line-ns-open", "size": 10, "line": {"width": 1.5}},
                "hovertemplate": "%{x|%Y-%m-%d %H:%M}",
                "showlegend": False,
            }
        )
    if summary.scores is None:
        return names, traces
    for kind, (name, symbol, colour) in _OUTCOMES.items():
        events = [event for event in summary.scores.events if event.outcome == kind]
        traces.append(
            {
                "name": name,
                "x": _clock(
                    np.array([_shown_s(e, zone) for e in events]).clip(replay.from_s, until_s), zone
                ),
                "y": [len(names)] * len(events),
                "text": [f"{event.date}: {outcome(event)}" for event in events],
                "mode": "markers",
                "marker": {"symbol": symbol, "size": 9, "color": colour},
                "hoverinfo": "text",
                "cliponaxis": False,
            }
        )
    return [*names, "landslide"], traces


def _members_shown(replay: Course) -> list[Member]:
    members = replay.members if isinstance(replay, RouteReplay) else []
    by_time_lit = sorted(members, key=lambda each: -each.summary.levels[Level.WARNING].hours)
    shown = {each.summary.site for each in by_time_lit[:_MOST_STRIPS]}
    return [each for each in members if each.summary.site in shown]


def _shown_s(event: EventDay, zone: tzinfo) -> float:
    return (event.time or datetime.combine(event.date, time(12), zone)).timestamp()


def _layout(axes: list[Trace], lanes: list[str], timezone: str) -> tuple[Trace, int]:
    gap_px, lanes_px = 28, _LANE_PX * len(lanes)
    height_px = lanes_px + len(axes) * (_PANEL_PX + gap_px)
    layout: Trace = {
        "xaxis": {
            "type": "date",
            "tickangle": 0,
            "title": {"text": plot_text(f"Time ({timezone})")},
        },
        "yaxis": {
            "domain": [0, lanes_px / height_px],
            "range": [-0.5, len(lanes) - 0.5],
            "tickvals": list(range(len(lanes))),
            "ticktext": lanes,
            "automargin": True,
            "zeroline": False,
            "fixedrange": True,
        },
        "margin": {"l": 70, "r": 10, "t": 40},
        "hovermode": "closest",
    }
    for n, axis in enumerate(axes):
        top_px = height_px - n * (_PANEL_PX + gap_px)
        domain = [(top_px - _PANEL_PX) / height_px, top_px / height_px]
        layout[f"yaxis{n + 2}"] = {**axis, "domain": domain, "fixedrange": True}
    return layout, height_px + 120
