"""Replays of the real records, boiled down to digests, since the records are not ours to ship."""

import csv
import hashlib
import json
import math
from itertools import groupby

from tests.support.commands import command

_CORRAL = "displacement/cleveland_corral"
REPLAYS = {
    "a83": ["--rain", "rain/a83/rain.csv", "--events", "rain/a83/events.csv"],
    "portland": ["--rain", "rain/portland/rain.csv", "--events", "rain/portland/events.csv"],
    "everett": ["--rain", "rain/everett/rain.csv"],
    "hong_kong": ["--rain", "rain/hong_kong/rain.csv"],
    "chambon": ["--displacement", "displacement/chambon.csv"],
    "achoma": ["--displacement", "displacement/achoma.csv"],
    "cleveland_corral": [
        *("--displacement", f"{_CORRAL}/mid_E1.csv", "--displacement", f"{_CORRAL}/mid_E2_A.csv"),
        *("--rain", "rain/a83/rain.csv", "--from", "2002-01-01", "--until", "2007-01-01"),
    ],
}


def digest(name, records, folder):
    """Each time, level and data state exactly; the figures as sums, which rounding cannot move."""
    arguments = [records / each if each.endswith(".csv") else each for each in REPLAYS[name]]
    done = command("replay", "a83", *arguments, "--timeline", folder / "timeline.csv", "--json")
    assert done.returncode == 0, done.stderr
    with (folder / "timeline.csv").open() as file:
        headings, *rows = csv.reader(file)
    states = "\n".join(",".join(row[:3]) for row in rows)
    lines = [
        f"{len(rows)} rows, {len(list(groupby(row[1] for row in rows)))} spells",
        f"times and states: {hashlib.sha256(states.encode()).hexdigest()[:16]}",
    ]
    for column, heading in enumerate(headings[3:], start=3):
        lines.append(f"sum of {heading}: {math.fsum(float(r[column] or 0) for r in rows):.6g}")
    summary = json.loads(done.stdout, parse_float=lambda text: f"{float(text):.4g}")
    for key, value in summary.items():
        lines.append(f"{key}: {hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]}")
    return lines
