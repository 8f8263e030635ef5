"""The functions of the Python API. Each runs the same code as the command that it names."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, cast

import pandas as pd

from slopewatch.domain.errors import InputError
from slopewatch.ingest import records
from slopewatch.ingest.records.options import Kind, ReadOptions, naming_the_file
from slopewatch.ingest.records.tables.text import read_bytes
from slopewatch.python_api.messages import errors_reworded, logged, reworded
from slopewatch.python_api.sources import (
    EventsLike,
    PathLike,
    RecordLike,
    events_source,
    read_options,
    record_source,
    series_of,
    utc_index,
)
from slopewatch.replay.budget import Budget
from slopewatch.replay.fitting import Fitted, fit_site
from slopewatch.replay.forecast import forecast_inputs, forecast_row
from slopewatch.replay.inputs import Inputs, Source, local_zone
from slopewatch.replay.job import add_events, reading_notes, run_job
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import with_model
from slopewatch.replay.stand_ins import Files, Sensors, StandIn
from slopewatch.replay.timeline import replay_timeline
from slopewatch.reports.calibration_text import calibration_text
from slopewatch.settings.base import ID_PATTERN
from slopewatch.settings.files import load_site, load_with_members
from slopewatch.settings.rain.model import load_model
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.calibrate import CalibrationOptions
from slopewatch.thresholds.movement.tracker import no_readings, track


@dataclass(frozen=True, eq=False)
class ReplayResult:
    """What `replay_record` returns."""

    timeline: pd.DataFrame  # the columns of `replay --timeline`, on a UTC index
    summary: dict[str, Any]  # the document of `replay --json`
    notes: list[str]  # on how the records were read


class CalibratedModel:
    """What `calibrate_rain` returns. It prints as the report of `slopewatch calibrate`."""

    summary: dict[str, Any]  # the document of `calibrate --json`
    notes: list[str]  # on how the records were read, and the calibration's warnings

    def __init__(self, fitted: Fitted, timezone: str, notes: list[str]) -> None:
        self._fitted, self._timezone = fitted, timezone
        self.summary, self.notes = fitted.document(), notes

    def __repr__(self) -> str:
        return reworded(calibration_text(self._fitted, self._timezone))

    def save(self, path: PathLike) -> None:
        """Write the JSON file that `replay --model` and a site's `model_file` take."""
        Path(path).write_text(self._fitted.model_file_text(), "utf-8", newline="")


@errors_reworded()
def read_record(path: PathLike, kind: Kind | None = None, **reading: Any) -> pd.Series:
    """A file as `slopewatch read` understands it: millimetres on a UTC index, NaN where unknown.

    Rain is the depth in the interval that ends at each time. `reading` takes the command's options
    (`unit`, `timezone`, `column`, `mode`, ...), and `attrs["notes"]` says what was assumed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_record takes a path, not a {type(path).__name__}")
    file, options = Path(path), read_options(reading, kind)
    with naming_the_file(file):
        content = read_bytes(file)
    record = records.read_record(file, options, content=content)
    series = series_of(record, Source(file, options, content))
    series.attrs["notes"] = logged(record.notes)
    return series


@errors_reworded()
def replay_record(
    site: Site | PathLike,
    rain: RecordLike | Mapping[str, RecordLike] | None = None,
    displacement: RecordLike | Mapping[str, RecordLike] | None = None,
    events: EventsLike | Mapping[str, EventsLike] | None = None,
    *,
    sensors: Mapping[str, RecordLike] | None = None,
    records: PathLike | None = None,
    model: CalibratedModel | PathLike | None = None,
    start: str | date | None = None,
    until: str | date | None = None,
    gauge: str | None = None,
    hindsight_hours: float | None = None,
    **reading: Any,
) -> ReplayResult:
    """Run past records through a site's or a route's warning logic, as `slopewatch replay` does.

    A record is a path, or a Series of millimetres. Several are a mapping by the id of a sensor, or
    for rain of a site. `events` are dates or times of landslides, to score the warnings against.
    """
    members: Sequence[Site] = ()
    if isinstance(site, str | os.PathLike):
        site, members = load_with_members(os.fspath(site))
    elif isinstance(site := _site(site), Route):
        raise InputError(
            f"give the path of the file of route {site.id}, so that its sites are read"
        )
    options = read_options(reading)
    if rain is None and (gauge or (model and not (sensors or records))):
        raise InputError(f"{'model' if model else 'gauge'}= applies to rain; give rain= too")
    if model is not None:
        if isinstance(model, CalibratedModel):
            fitted = model._fitted.calibration.model
        else:
            fitted = load_model(Path(model))
        members = [with_model(each, fitted) for each in members]
        site = site if members else with_model(site, fitted)
    period = StudyPeriod.parse(local_zone(site, options), _text(start), _text(until))

    files, known = Files(), Sensors(members or [site])
    if isinstance(rain, Mapping):
        files.named += _named(rain, "rain", known, options)
    elif isinstance(rain, str | os.PathLike) and Path(rain).is_dir():
        files.add_folder(Path(rain), options, site, members, rain=True)
    elif rain is not None:
        files.rain.append(record_source(rain, "rain", options))
    if members and isinstance(displacement, Mapping):
        files.named += _named(displacement, "displacement", known, options)
    else:
        files.displacement = _sensors(displacement, options)
    files.named += _named({} if sensors is None else sensors, None, known, options)
    if records is not None:
        files.add_folder(Path(records), options, site, members, rain=False)
    for name, each in events.items() if isinstance(events, Mapping) else [(site.id, events)]:
        if name not in (each.id for each in (site, *members)):
            raise InputError(f"events has the key {name!r}; give the id of the route or of a site")
        if source := events_source(each, options):
            files.events[name] = source

    inputs = files.read(site, members, gauge)
    add_events(site, members, inputs, files.events)
    notes = logged([*files.notes, *reading_notes(site, members, inputs)])
    replay, summary = run_job(site, members, inputs, period, hindsight_hours)
    times_s, columns = replay_timeline(replay)
    timeline = pd.DataFrame(columns, utc_index(times_s))
    return ReplayResult(timeline, summary.model_dump(mode="json"), notes)


@errors_reworded()
def forecast_failure(
    displacement: RecordLike,
    *,
    site: Site | PathLike | None = None,
    at: str | date | None = None,
    alpha: float | None = None,
    direction: Literal["increasing", "decreasing"] = "increasing",
    **reading: Any,
) -> pd.DataFrame:
    """What was known at each reading: the columns of `slopewatch forecast --timeline`.

    The last row is the forecast as of the last reading, or as of the time `at`.
    """
    source = record_source(displacement, "displacement", read_options(reading))
    site = None if site is None else _site(site)
    inputs = forecast_inputs(source, site, _text(at), alpha, direction)
    rows = map(forecast_row, track(inputs.settings, inputs.series))
    frame = pd.DataFrame(list(rows), columns=list(forecast_row(no_readings(0))))
    for name in frame:
        if str(name).endswith(("time", "start", "end")):
            frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.as_unit("us")
        elif name in ("state", "jump", "reason"):
            frame[name] = frame[name].astype(str).where(frame[name].notna())
        else:
            frame[name] = frame[name].astype(float)
    frame.attrs["notes"] = logged(inputs.notes)
    return frame.set_index("time")


@errors_reworded()
def calibrate_rain(
    rain: RecordLike,
    events: EventsLike | None = None,
    *,
    site: Site | PathLike | None = None,
    start: str | date | None = None,
    until: str | date | None = None,
    gauge: str | None = None,
    max_lit_percent: float | None = None,
    max_closed_hours: float | None = None,
    resamples: int = CalibrationOptions.resamples,
    keep_fit: bool = False,
    dry_hours: float = CalibrationOptions.dry_hours,
    exceedance_percent: float = CalibrationOptions.exceedance_percent,
    logistic_hours: float | None = None,
    **reading: Any,
) -> CalibratedModel:
    """Fit the rain model to a record and its landslides, as `slopewatch calibrate` does.

    Without `events`, the default model is scaled to this climate.
    """
    if gauge and site is None:
        raise InputError("gauge= names one of a site's gauges; give site= too")
    site, how = None if site is None else _site(site), read_options(reading)
    period = StudyPeriod.parse(local_zone(site, how), _text(start), _text(until))
    options = CalibrationOptions(
        *period, resamples, keep_fit, dry_hours, exceedance_percent, logistic_hours
    )
    inputs = Inputs()
    inputs.read(site, record_source(rain, "rain", how), (), events_source(events, how), gauge)
    notes = logged(inputs.notes)
    fitted = fit_site(site, inputs, options, Budget(max_lit_percent, max_closed_hours))
    notes += logged(fitted.calibration.findings.warnings)
    return CalibratedModel(fitted, period.timezone, notes)


def _site(site: Site | PathLike) -> Site:
    if not isinstance(site, Site | str | os.PathLike):
        raise InputError(
            f"site takes a Site, a path or an example's name, not a {type(site).__name__}"
        )
    return site if isinstance(site, Site) else load_site(os.fspath(site))


def _text(moment: str | date | None) -> str | None:
    return None if moment is None else str(moment)


def _named(
    given: Mapping[str, RecordLike], kind: Kind | None, known: Sensors, options: ReadOptions
) -> list[StandIn]:
    if not isinstance(given, Mapping):
        raise InputError(f"sensors takes a mapping by id, not a {type(given).__name__}")
    sources: dict[int, Source] = {}  # so that a record which is given twice is read once
    named = []
    for name, record in given.items():
        its_kind = cast(Kind, known.kinds[known.find(str(name), kind)])
        if id(record) not in sources:
            sources[id(record)] = record_source(record, its_kind, options, str(name))
        named.append(StandIn(str(name), sources[id(record)], its_kind))
    return named


def _sensors(
    given: RecordLike | Mapping[str, RecordLike] | None, options: ReadOptions
) -> list[Source] | dict[str, Source]:
    if not isinstance(given, Mapping):
        return [] if given is None else [record_source(given, "displacement", options)]
    for name in given:
        if not (isinstance(name, str) and re.fullmatch(ID_PATTERN, name)):
            raise InputError(f"displacement has the key {name!r}; give a sensor id, such as ext-1")
    if len(set(map(id, given.values()))) < len(given):
        raise InputError("displacement has one record twice, and it would agree with itself")
    return {name: record_source(given[name], "displacement", options, name) for name in given}
