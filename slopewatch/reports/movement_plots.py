"""Plots of one displacement sensor, as plotly.js traces and layouts that any page can draw."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, to_datetime
from slopewatch.reports.page import PALETTE, plot_text
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.findings import Movement

Trace = dict[str, Any]

_BLUE, _RED, _GREEN, _GREY = PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[-1]
_BAND = "rgba(213,94,0,0.15)"
_MOST_POINTS = 3000


class Plot(NamedTuple):
    """`data` and `layout` hold only lists, text and numbers, so they go into JSON as they are."""

    title: str
    data: list[Trace]
    layout: dict[str, Any]
    caption: str


def movement_plots(
    settings: MovementSettings, series: Series, movements: Sequence[Movement], zone: tzinfo
) -> list[Plot]:
    """Those of the four plots that have something to show, up to the last of `movements`."""
    plots = (
        displacement_plot(series, movements[-1], zone),
        velocity_plot(settings, movements, zone),
        inverse_velocity_plot(settings, movements, zone),
        forecast_history_plot(movements, zone),
    )
    # One point alone would be drawn on an axis of microseconds.
    return [plot for plot in plots if len({x for trace in plot.data for x in trace["x"]}) > 1]


def displacement_plot(series: Series, latest: Movement, zone: tzinfo) -> Plot:
    rows = _thinned(series.values)
    data = [_trace("Reading", series.times_s[rows], series.values[rows].tolist(), zone, _BLUE)]
    layout = _layout("Displacement (mm)", zone)
    caption = "The readings, with any spikes and re-zeroing left in."
    if latest.onset_s is not None:
        [onset] = local_clock([latest.onset_s], zone)
        line = {"color": _GREY, "dash": "dot", "width": 1}
        layout["shapes"] = [_full_height("line", onset, onset, line=line)]
        caption += " The dotted line is the onset of acceleration."
    return Plot("Displacement", data, layout, caption)


def velocity_plot(settings: MovementSettings, movements: Sequence[Movement], zone: tzinfo) -> Plot:
    times_s, velocities = _velocities(movements)
    data = [_trace("Velocity", times_s, velocities, zone, _BLUE, "markers")]
    limit = settings.velocity_limit_mm_per_day
    if times_s and max(velocities) > limit / 4:
        ends_s = (min(times_s), max(times_s))
        data.append(_trace("Velocity limit", ends_s, [limit] * 2, zone, _RED, "lines", "dash"))
    caption = "Those that stood clear of the noise, each drawn at the middle of its span."
    layout = _layout("Velocity (mm a day)", zone)
    layout["yaxis"]["rangemode"] = "tozero"
    return Plot("Velocity", data, layout, caption)


def inverse_velocity_plot(
    settings: MovementSettings, movements: Sequence[Movement], zone: tzinfo
) -> Plot:
    latest = movements[-1]
    forecast, line = latest.forecast, latest.fukuzono
    from_s = -np.inf if latest.onset_s is None else latest.onset_s
    if forecast:
        # Far enough back to see the trend, and near enough to see the window.
        shown_s = 8 * (forecast.window_end_s - forecast.issued_s)
        from_s = max(forecast.fitted_from_s, forecast.issued_s - shown_s)
    if line:
        from_s = min(from_s, line.from_s)
    moving = [
        movement
        for movement in movements
        if (movement.velocity_mm_per_day or 0) >= settings.smallest_velocity_mm_per_day
        and (movement.velocity_time_s or 0) >= from_s
    ]
    times_s, velocities = _velocities(moving)
    inverse = [1 / velocity for velocity in velocities]
    data = [_trace("1 / velocity", times_s, inverse, zone, _BLUE, "markers")]
    layout = _layout("1 / velocity (days a mm)", zone)
    layout["yaxis"]["rangemode"] = "tozero"
    least = settings.smallest_velocity_mm_per_day
    caption = f"Velocities from {least:g} mm a day. Before a brittle failure this falls to zero."
    if forecast:
        curve_s = np.linspace(from_s, forecast.failure_time_s, 100)
        left = (forecast.failure_time_s - curve_s) / (forecast.failure_time_s - forecast.issued_s)
        curve = left ** (1 / (forecast.alpha - 1)) / forecast.velocity_mm_per_day
        name = f"Forecast (α = {forecast.alpha:.2f})"
        data.append(_trace(name, curve_s, curve.tolist(), zone, _RED, "lines"))
        start, end = local_clock((forecast.window_start_s, forecast.window_end_s), zone)
        layout["shapes"] = [_full_height("rect", start, end, fillcolor=_BAND, line={"width": 0})]
        caption += " The band is the failure window."
    if line:
        ends_s, ends = (line.from_s, line.failure_time_s), [line.from_days_per_mm, 0.0]
        data.append(_trace("Fukuzono line", ends_s, ends, zone, _GREEN, "lines", "dash"))
    return Plot("Inverse velocity", data, layout, caption)


def forecast_history_plot(movements: Sequence[Movement], zone: tzinfo) -> Plot:
    """The latest spell of forecasts."""
    made = [(each.time_s, each.forecast) for each in movements if each.forecast]
    for row in range(len(made) - 1, 0, -1):
        if made[row][0] - made[row - 1][1].window_end_s > 7 * DAY_S:
            made = made[row:]
            break
    made = made[:: -(len(made) // _MOST_POINTS + 1)][::-1]
    times_s = [time_s for time_s, _ in made]
    failures = local_clock((forecast.failure_time_s for _, forecast in made), zone)
    edges_s = [f.window_start_s for _, f in made] + [f.window_end_s for _, f in reversed(made)]
    band = _trace(
        "Window", times_s + times_s[::-1], local_clock(edges_s, zone), zone, _BAND, "lines"
    )
    ends_s = times_s[:1] + times_s[-1:]
    data = [
        _trace("Failure time", times_s, failures, zone, _RED),
        band | {"fill": "toself", "fillcolor": _BAND, "hoverinfo": "skip"},
        _trace("The present", ends_s, local_clock(ends_s, zone), zone, _GREY, "lines", "dot"),
    ]
    caption = (
        "The latest spell of forecasts, each from the readings up to its time. Trust one more "
        "if it holds still as the present closes in. A slope can still fail while it recedes."
    )
    return Plot("How the forecast moved", data, _layout("Forecast failure time", zone), caption)


def _velocities(movements: Sequence[Movement]) -> tuple[list[float], list[float]]:
    known = [(m.velocity_time_s, m.velocity_mm_per_day) for m in movements if m.velocity_clear]
    table = np.array(known, float).reshape(-1, 2)
    table = table[_thinned(table[:, 1])]
    return table[:, 0].tolist(), table[:, 1].tolist()


def _thinned(values: np.typing.NDArray[np.float64]) -> list[int]:
    """The rows to draw. A long record keeps its ends, and each stretch's lowest and highest."""
    if len(values) <= _MOST_POINTS:
        return list(range(len(values)))
    rows = {0, len(values) - 1}
    for stretch in np.array_split(np.arange(len(values)), _MOST_POINTS // 2):
        rows |= {int(stretch[values[stretch].argmin()]), int(stretch[values[stretch].argmax()])}
    return sorted(rows)


def local_clock(times_s: Iterable[float], zone: tzinfo) -> list[str]:
    """Plotly has no time zones, so it is given what the local clock showed."""
    moments = (to_datetime(time_s).astimezone(zone).replace(tzinfo=None) for time_s in times_s)
    return [moment.isoformat(timespec="milliseconds") for moment in moments]


def _trace(
    name: str,
    times_s: Iterable[float],
    values: Sequence[float] | Sequence[str],
    zone: tzinfo,
    colour: str,
    mode: str = "lines+markers",
    dash: str = "solid",
) -> Trace:
    return {
        "name": name,
        "x": local_clock(times_s, zone),
        "y": values,
        "mode": mode,
        "line": {"color": colour, "dash": dash, "width": 2},
        "marker": {"color": colour, "size": 6 if len(values) < 200 else 3},
    }


def _layout(y_title: str, zone: tzinfo) -> dict[str, Any]:
    return {
        "xaxis": {"type": "date", "title": {"text": plot_text(f"Time ({zone})")}},
        "yaxis": {"title": {"text": y_title}, "exponentformat": "none"},
    }


def _full_height(kind: str, start: str, end: str, **style: object) -> dict[str, object]:
    return {"type": kind, "x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1, **style}
