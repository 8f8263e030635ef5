"""The failure forecast from one displacement record, for the command and for Python."""

from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Series
from slopewatch.domain.times import iso, local_text, parse_instant
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records import read_record
from slopewatch.replay.inputs import Source, local_zone
from slopewatch.settings.movement import ALPHA_RANGE, MovementSettings
from slopewatch.settings.site import Site
from slopewatch.thresholds.movement.dropouts import without_dropouts
from slopewatch.thresholds.movement.findings import Movement
from slopewatch.thresholds.movement.tracker import usable
from slopewatch.thresholds.movement.voight import WINDOW_COVERAGE


class ForecastInputs(NamedTuple):
    settings: MovementSettings
    series: Series  # the usable readings in mm, rising as the slope moves out
    at_s: float
    zone: tzinfo
    notes: list[str]


def forecast_inputs(
    source: Source, site: Site | None, at: str | None, alpha: float | None, direction: str
) -> ForecastInputs:
    settings = site.movement if site else MovementSettings()
    if alpha is not None:
        if not ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]:
            raise InputError("--alpha must be from {:g} to {:g}; 2 is usual".format(*ALPHA_RANGE))
        settings = settings.model_copy(update={"alpha": alpha})
    if not (sign := {"increasing": 1, "decreasing": -1}.get(direction)):
        raise InputError(f"--direction is increasing or decreasing, not {direction!r}")
    path, options, content = source
    options = replace(
        options, kind="displacement", default_timezone=site.timezone if site else None
    )
    zone = time_zone(local_zone(site, options))
    record = read_record(path, options, content=content)
    at_s = parse_instant(at, zone) if at else float(record.series.times_s[-1])
    rows = record.series.between(until_s=at_s + 1e-4)
    sent = usable(Series(rows.times_s, rows.values * sign))
    series, notes = without_dropouts(sent, settings.step_limit_mm), []
    if stuck := len(sent) - len(series):
        notes.append(f"{stuck:,} of the readings left out, as stuck at one value after a fall")
    if at and len(series) and at_s - series.times_s[-1] > 3 * record.interval_s:
        notes.append(f"the last reading by then is of {local_text(series.times_s[-1], zone)}")
    notes = [*record.notes, *(f"{path.name}: {note}" for note in notes)]
    return ForecastInputs(settings, series, at_s, zone, notes)


def forecast_row(movement: Movement) -> dict[str, object]:
    """A row of the forecast's timeline. `forecast --json` prints the last."""

    def instant(time_s: float | None) -> str | None:
        return None if time_s is None else iso(time_s)

    def figure(value: float | None) -> float | None:
        return None if value is None else float(f"{value:.5g}") + 0.0

    made, line = movement.forecast, movement.fukuzono
    return {
        "time": iso(movement.time_s),
        "state": movement.state.value,
        "velocity_mm_per_day": figure(movement.velocity_mm_per_day),
        "failure_time": instant(movement.failure_time_s),
        "window_start": instant(movement.window_start_s),
        "window_end": instant(movement.window_end_s),
        "hazard_rate_per_year": figure(movement.hazard_rate_per_year),
        "window_coverage": WINDOW_COVERAGE if made else None,
        "alpha": figure(made.alpha if made else None),
        "acceleration_mm_per_day2": figure(movement.acceleration_mm_per_day2),
        "onset_time": instant(movement.onset_s),
        "fukuzono_failure_time": instant(line.failure_time_s if line else None),
        "jump": movement.jump.value if movement.jump else None,
        "reason": movement.reason,
    }
