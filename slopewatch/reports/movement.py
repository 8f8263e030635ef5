"""The report of a failure forecast from one displacement record."""

from collections.abc import Sequence
from datetime import tzinfo
from itertools import groupby

from slopewatch.domain.readings import Series
from slopewatch.domain.states import MovementState
from slopewatch.domain.times import HOUR_S, local_text, to_datetime
from slopewatch.reports.numbers import number, percent, words
from slopewatch.settings.movement import MovementSettings
from slopewatch.thresholds.movement.assessment import speed_text
from slopewatch.thresholds.movement.findings import Movement
from slopewatch.thresholds.movement.voight import WINDOW_COVERAGE

_MOST_CHANGES = 30


def summary(movement: Movement, zone: tzinfo) -> dict[str, str]:
    """A sensor's state and forecast, as labelled lines."""
    forecast = movement.forecast
    urgent = forecast and forecast.failure_time_s - movement.time_s < HOUR_S

    def when(time_s: float) -> str:
        if urgent:
            return to_datetime(time_s).astimezone(zone).strftime("%a %d %b %Y %H:%M:%S %Z")
        return local_text(time_s, zone)

    lines = {"As of": when(movement.time_s), "State": words(movement.state), "Why": movement.reason}
    if movement.velocity_mm_per_day is not None:
        caveat = "" if movement.velocity_clear else " (within the noise)"
        lines["Velocity"] = speed_text(round(movement.velocity_mm_per_day, 2) + 0.0) + caveat
    if movement.onset_s is not None:
        lines["Onset"] = when(movement.onset_s)
    if forecast:
        lines["Failure time"] = f"{when(forecast.failure_time_s)} (α = {forecast.alpha:.2f})"
        window = f"{when(forecast.window_start_s)} to {when(forecast.window_end_s)}"
        lines[f"{percent(WINDOW_COVERAGE)} window"] = window
    if movement.fukuzono:
        caveat = "" if forecast else " (alone, this is no forecast)"
        lines["Fukuzono line"] = f"zero at {when(movement.fukuzono.failure_time_s)}{caveat}"
    lines["Hazard rate"] = f"{number(movement.hazard_rate_per_year)} a year from movement"
    return lines


def movement_report(
    name: str,
    settings: MovementSettings,
    series: Series,
    movements: Sequence[Movement],
    zone: tzinfo,
) -> str:
    """A page on the last of `movements`, and on how it was reached."""
    from slopewatch.reports.movement_plots import movement_plots
    from slopewatch.reports.page import figure, render

    changes = [next(run) for _, run in groupby(movements, key=lambda movement: movement.state)]
    return render(
        "movement.html",
        title=name,
        latest=movements[-1],
        lines=summary(movements[-1], zone),
        readings=len(series),
        figures={
            plot.title: figure(plot.data, plot.layout, plot.caption, 340)
            for plot in movement_plots(settings, series, movements, zone)
        },
        changes=[(local_text(each.time_s, zone), each) for each in changes[::-1][:_MOST_CHANGES]],
        change_count=len(changes),
        tone=_tone,
        settings=settings,
        coverage=WINDOW_COVERAGE,
    )


def _tone(movement: Movement) -> str:
    """The colour of a state's tag. A slope over a limit is never green, even if it is steady."""
    if movement.forecast or movement.limits.closure_velocity >= 1:
        return "bad"
    if movement.limits.warning >= 1:
        return "poor"
    if movement.state is MovementState.ACCELERATING or movement.limits.watch >= 1:
        return "fair"
    return "" if movement.state is MovementState.INSUFFICIENT_DATA else "good"
