import json
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, parse_instant
from slopewatch.reports.movement import movement_report
from slopewatch.reports.movement_plots import displacement_plot, movement_plots
from slopewatch.settings.movement import MovementSettings
from slopewatch.simulators.creep import Failure, Instrument, simulate_creep
from slopewatch.thresholds.movement.tracker import track

SETTINGS = MovementSettings()
END_S = parse_instant("2030-02-01")
SERIES = simulate_creep(
    END_S - 30 * DAY_S, END_S, failure=Failure(END_S), instrument=Instrument(DAY_S, 0.1)
).series


def test_the_four_plots_are_plain_json_on_the_local_clock():
    plots = movement_plots(SETTINGS, SERIES, track(SETTINGS, SERIES), ZoneInfo("Asia/Tokyo"))
    displacement, _, inverse, history = json.loads(json.dumps(plots, allow_nan=False))
    assert displacement[1][0]["x"][0] == "2030-01-02T09:00:00.000"
    for fit in inverse[1][1:]:
        assert (fit["x"][-1][:10], fit["y"][-1]) == ("2030-02-01", pytest.approx(0))
    assert history[1][0]["y"][-1].startswith("2030-02-01")


def test_a_long_record_is_thinned_without_losing_its_spike():
    values = np.zeros(50_000)
    values[12_345] = 850
    series = Series(END_S + np.arange(50_000.0), values)
    drawn = displacement_plot(series, track(SETTINGS, SERIES)[0], UTC).data[0]["y"]
    assert (len(drawn) < 4000, max(drawn)) == (True, 850)


def test_noise_is_not_drawn_as_a_velocity():
    series = simulate_creep(END_S, END_S + DAY_S).series
    plots = movement_plots(SETTINGS, series, track(SETTINGS, series), UTC)
    assert [plot.title for plot in plots] == ["Displacement"]


def test_a_steady_slope_over_the_limit_is_not_shown_in_green():
    daily = Instrument(DAY_S)
    series = simulate_creep(END_S, END_S + 20 * DAY_S, creep_mm_per_day=80, instrument=daily).series
    page = movement_report("fast.csv", SETTINGS, series, track(SETTINGS, series), UTC)
    assert '<span class="tag poor">steady</span>' in page


def test_a_files_name_stays_text():
    page = movement_report("<img src=x>.csv", SETTINGS, SERIES, track(SETTINGS, SERIES), UTC)
    assert "&lt;img src=x&gt;.csv</h1>" in page
    assert "<h2>How the forecast moved</h2>" in page
