"""A replay's report, in a real browser."""

import re

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Series
from slopewatch.domain.times import HOUR_S, parse_instant
from slopewatch.ingest.records import Record
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import with_model
from slopewatch.replay.summary import replay_and_summarise
from slopewatch.reports.replay.page import replay_report
from slopewatch.reports.replay.text import summary_text
from slopewatch.settings.files import example_names, load_site
from slopewatch.settings.rain.model import DEFAULT_MODEL, named_model
from tests.support.processes import require
from tests.support.rain import hours

HOSTILE = "</script><script>window.ran=1</script>"
BURST_S = parse_instant("2030-07-10T12:00:00Z")


def replayed(site, times_s):
    depths_mm = np.where(times_s == BURST_S, 30.0, 0.0)
    inputs = Inputs(Record("rain", Series(times_s, depths_mm), HOUR_S))
    inputs.listed = [Landslide(BURST_S, BURST_S)] if len(times_s) > 1 else None
    return replay_and_summarise(site, inputs, StudyPeriod("Europe/London"))


def test_choosing_an_event_zooms_from_the_whole_record_to_its_hours(tmp_path):
    site = load_site("a83").model_copy(update={"name": HOSTILE})
    report = tmp_path / "report.html"
    report.write_text(replay_report(*replayed(site, hours(*range(9000))), [HOSTILE]), "utf-8")
    program, trouble = require("chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(
            timezone_id="Asia/Tokyo"
        )
        page.on("pageerror", trouble.append)
        page.on("request", lambda sent: sent.url.startswith("http") and trouble.append(sent.url))
        page.set_default_timeout(120_000)
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn] [data-filled]")
        rain = "document.querySelector('#history .plot').data[0]"
        whole = page.evaluate(rain)
        page.get_by_role("button", name="2030-07-10", exact=True).click()
        page.wait_for_function(f"() => {rain}.x.length < 200")
        storm = page.evaluate(rain)
        assert page.locator(".plot.js-plotly-plot").count() == 3
        assert (page.inner_text("h1"), page.evaluate("window.ran")) == (HOSTILE, None)
        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function(
            """() => [...document.querySelectorAll("html, table")].every(
                (each) => each.scrollWidth <= each.clientWidth + 1)""",
            timeout=30_000,
        )
    assert trouble == []
    assert (len(whole["x"]) <= 1501, max(whole["y"])) == (True, 30)
    wet = [time for time, mm in zip(storm["x"], storm["y"], strict=True) if mm]
    assert (wet[0], len(wet)) == ("2030-07-10T13:00:00.000", 24)  # British Summer Time


def test_an_event_on_a_last_day_cut_short_is_drawn_within_the_record_with_its_last_reading():
    times_s = BURST_S - HOUR_S * np.arange(30.0, 5, -1)  # to 07:00 by the local clock
    rain = Record("rain", Series(times_s, 9.0 * (times_s == times_s[-1])), HOUR_S)
    inputs = Inputs(rain, listed=[Landslide(BURST_S - 13 * HOUR_S, BURST_S + 11 * HOUR_S)])
    run, summary = replay_and_summarise(load_site("a83"), inputs, StudyPeriod("Europe/London"))
    assert summary.scores.events[0].peak_rain_24h_mm == 9
    assert re.search(r'"x":\["2030-07-10T08:00:00"\],"y":\[3\]', replay_report(run, summary))


def test_a_spell_gives_its_peak_and_a_brief_one_is_not_shown_as_no_time():
    site = load_site("a83")
    _, summary = replayed(site, hours(*range(70_000)))
    unscored = summary_text(summary.model_copy(update={"scores": None}), site.name)
    assert "lit for <0.1% of the time" in unscored
    assert "2030-07-10 13:00  30 h, up to 30 mm in 24 h. Raised to warning by" in unscored


@pytest.mark.parametrize("name", example_names())
@pytest.mark.parametrize("rows", [1, 3])
def test_every_example_reports_on_even_the_shortest_record(name, rows):
    site = with_model(load_site(name), named_model(DEFAULT_MODEL, 1000))
    run, summary = replayed(site, BURST_S + HOUR_S * np.arange(rows))
    page = replay_report(run, summary).partition("</main>")[0]
    assert ("Each event’s storm" in page) == (rows > 1)
    assert "uncalibrated" in summary_text(summary, site.name)
