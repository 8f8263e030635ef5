"""A replay as CSV: a row for each row of input, and for each change of level in between."""

from typing import TextIO

import numpy as np

from slopewatch.decision.evaluator import DATA_STATES
from slopewatch.domain.readings import Floats
from slopewatch.domain.states import LEVELS
from slopewatch.replay.run import Replay


def write_timeline(replay: Replay, file: TextIO) -> None:
    times_s = np.union1d(replay.input_times_s, replay.change_times_s)
    times_s = times_s[times_s >= replay.from_s]
    evidence, rows = replay.evidence, replay.row_at(times_s)

    def numbers(values: Floats | None) -> list[str]:
        if values is None:
            return [""] * len(rows)
        return ["" if value != value else f"{value:.6g}" for value in values.tolist()]

    risk = evidence.risk
    stamps = (times_s * 1000).round().astype("datetime64[ms]")
    columns = {
        "time": [
            f"{text.removesuffix('.000')}Z" for text in np.datetime_as_string(stamps).tolist()
        ],
        "level": [LEVELS[rank] for rank in replay.rank_at(times_s).tolist()],
        "data_state": [DATA_STATES[code] for code in evidence.data_state[rows].tolist()],
        "rain_24h_mm": numbers(replay.rain_24h_mm[rows]),
        "hazard_rate_per_year": numbers(risk.hazard_rate_per_year[rows]),
        "pir_per_trip": numbers(None if risk.pir_per_trip is None else risk.pir_per_trip[rows]),
        "pir_per_year": numbers(None if risk.pir_per_year is None else risk.pir_per_year[rows]),
    }
    file.write(",".join(columns) + "\n")
    file.writelines(",".join(row) + "\n" for row in zip(*columns.values(), strict=True))
