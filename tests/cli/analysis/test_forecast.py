import csv
import json

import pytest

from slopewatch.domain.times import DAY_S, HOUR_S, iso, parse_instant
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from tests.support.processes import slopewatch

END_S = parse_instant("2030-02-01")
KEYS = "time state velocity_mm_per_day failure_time window_start window_end hazard_rate_per_year"


@pytest.fixture
def record(tmp_path):
    """A simulated failure, read every six hours until the day before."""

    def write(sign=1, rows=None):
        series = simulate_creep(
            END_S - 30 * DAY_S,
            END_S - DAY_S + 1,
            failure=Failure(END_S),
            instrument=Instrument(6 * HOUR_S),
        ).series
        pairs = zip(series.times_s[:rows], sign * series.values[:rows], strict=True)
        path = tmp_path / "slope.csv"
        path.write_text("time,displacement_mm\n" + "".join(f"{iso(t)},{v:.1f}\n" for t, v in pairs))
        return path

    return write


def forecast(*arguments):
    result = slopewatch("forecast", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_each_row_of_the_timeline_is_what_was_known_at_its_time(record, tmp_path):
    timeline = tmp_path / "out" / "timeline.csv"
    last = forecast(record(), "--timeline", timeline)
    assert list(last)[:7] == KEYS.split()
    assert parse_instant(last["failure_time"]) == pytest.approx(END_S, abs=6 * HOUR_S)

    rows = list(csv.DictReader(timeline.read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 29 * 4 + 1
    assert (rows[0]["state"], rows[0]["failure_time"]) == ("insufficient_data", "")
    earlier = forecast(record(), "--at", "2030-01-30")
    assert [earlier[key] for key in ("time", "state", "reason")] == [
        "2030-01-30T00:00:00Z",
        "failure_forecast",
        rows[-5]["reason"],
    ]


def test_a_falling_reading_gives_no_date_until_its_direction_is_declared(record):
    backwards = forecast(record(sign=-1))
    assert (backwards["state"], backwards["failure_time"]) == ("steady", None)
    result = slopewatch("forecast", record(sign=-1), "--direction", "decreasing", "--site", "a83")
    assert "failure forecast in 2" in result.stdout
    assert "95% window" in result.stdout


@pytest.mark.parametrize(("rows", "options"), [(1, ()), (None, ("--at", "2020-01-01"))])
def test_too_few_readings_are_an_answer_and_no_error(record, tmp_path, rows, options):
    result = forecast(record(rows=rows), *options, "--report", tmp_path / "report.html")
    assert (result["state"], result["failure_time"]) == ("insufficient_data", None)
    assert result["reason"] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bad_options_are_named_and_the_record_is_never_overwritten(record):
    path = record()
    before = path.read_bytes()
    out = path.with_name("out")
    for options, cause in [
        (("--alpha", "1"), "--alpha must"),
        (("--timeline", path), "one of the input files"),
        (("--timeline", out, "--report", out), "its own name"),
    ]:
        result = slopewatch("forecast", path, *options)
        assert (result.returncode, cause in result.stderr) == (2, True)
    assert path.read_bytes() == before
