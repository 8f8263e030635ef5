"""The present storm against intensity-duration thresholds."""

from collections.abc import Iterable, Iterator

from slopewatch.domain.rainfall import Rainfall
from slopewatch.reports.movement_plots import Plot, Trace
from slopewatch.reports.page import LEVEL_COLOURS, PALETTE, plot_text
from slopewatch.settings.rain.rules import (
    CombinedRule,
    IntensityDurationRule,
    RainRule,
    TotalRule,
)
from slopewatch.thresholds.rain.storms import Points, curve_points, storm_points

_HOVER = "%{y:.1f} mm/h over %{x:.1f} h<extra></extra>"
_TICKS = [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000]


def storm_plot(rules: Iterable[RainRule], rain: Rainfall, now_s: float) -> Plot:
    parts = list(_flattened(rules))
    own = [rule for rule in parts if isinstance(rule, IntensityDurationRule)]
    curves = own or [IntensityDurationRule.model_validate({"curve": "caine"})]
    data = [
        _trace(plot_text(rule.label), curve_points(rule), "lines")
        | {"line": {"color": LEVEL_COLOURS[rule.level] if own else "#8a949e", "dash": "dash"}}
        for rule in curves
    ]
    if totals := [rule for rule in parts if isinstance(rule, TotalRule)]:
        data.append(
            {
                "name": "Rain rules",
                "x": [rule.window_hours for rule in totals],
                "y": [rule.depth_mm / rule.window_hours for rule in totals],
                "mode": "markers",
                "marker": {
                    "symbol": "triangle-up",
                    "size": 11,
                    "color": [LEVEL_COLOURS[rule.level] for rule in totals],
                },
                "hovertemplate": _HOVER,
            }
        )
    storm = storm_points(curves[0], rain, now_s)
    caption = "No storm is under way."
    if not len(rain) or rain.fresh_until_s.max() < now_s:
        caption = "No rain is being measured, so it is not known whether a storm is under way."
    if count := len(storm.duration_hours):
        hours, rate = storm.duration_hours[-1], storm.intensity_mm_per_hour[-1]
        caption = f"The present storm has averaged {rate:.1f} mm/h over {round(hours, 1):g} h."
        marker = {"size": [0] * (count - 1) + [11], "opacity": 1, "color": PALETTE[0]}
        path = _trace("Present storm", storm, "lines+markers")
        data.append(path | {"line": {"color": PALETTE[0]}, "marker": marker})
    if not own:
        caption += " Caine's world curve is for comparison only: it raises no level here."
    layout = {
        axis: {"type": "log", "tickvals": _TICKS, "title": {"text": title}}
        for axis, title in (("xaxis", "Duration (h)"), ("yaxis", "Mean intensity (mm/h)"))
    }
    return Plot("Intensity and duration", data, layout | {"showlegend": True}, caption)


def _flattened(rules: Iterable[RainRule]) -> Iterator[RainRule]:
    for rule in rules:
        if isinstance(rule, CombinedRule):
            yield from (p.model_copy(update={"level": rule.level}) for p in _flattened(rule.rules))
        else:
            yield rule


def _trace(name: str, points: Points, mode: str) -> Trace:
    hours, rates = (values.tolist() for values in points)
    return {"name": name, "x": hours, "y": rates, "mode": mode, "hovertemplate": _HOVER}
