"""The columns of `replay --timeline`, for the command and for Python."""

from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from slopewatch.decision.evaluator import DATA_STATES
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS
from slopewatch.ingest.records.record import iso_texts
from slopewatch.replay.course import Course
from slopewatch.replay.route import RouteReplay


def replay_timeline(replay: Course) -> tuple[Floats, dict[str, NDArray[Any]]]:
    """Times and columns: a row for each row of input, and for each change of level in between."""
    times_s = np.union1d(replay.input_times_s, replay.change_times_s)
    times_s = times_s[times_s >= replay.from_s]
    risk, rows = replay.risk, replay.row_at(times_s)
    unknown, rates = np.full(len(rows), np.nan), risk.hazard_rate_per_year[rows]
    columns = {
        "level": np.array(LEVELS)[replay.rank_at(times_s)],
        "data_state": np.array(DATA_STATES)[replay.data_state[rows]],
        "rain_24h_mm": replay.rain_24h_mm[rows],
        "hazard_rate_per_year": np.where(rates > 0, rates, np.nan),
        "pir_per_trip": unknown if risk.pir_per_trip is None else risk.pir_per_trip[rows],
        "pir_per_year": unknown if risk.pir_per_year is None else risk.pir_per_year[rows],
        "times_average": replay.times_average[rows],
    }
    if isinstance(replay, RouteReplay):
        columns["worst_site"] = replay.worst_site(times_s)
    return times_s, columns


def write_timeline(replay: Course, file: TextIO) -> None:
    times_s, columns = replay_timeline(replay)
    cells = [
        ["" if value != value else f"{value:.6g}" for value in column.tolist()]
        if column.dtype == float
        else column.tolist()
        for column in columns.values()
    ]
    file.write(",".join(["time", *columns]) + "\n")
    file.writelines(",".join(row) + "\n" for row in zip(iso_texts(times_s), *cells, strict=True))
