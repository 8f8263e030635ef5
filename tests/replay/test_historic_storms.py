"""The signs in real storms. The records are credited in docs/methods/validation.md."""

from functools import cache

import pandas as pd
import pytest

from slopewatch.domain.states import Level
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import with_model
from slopewatch.replay.summary import replay_and_summarise
from slopewatch.settings.files import load_site
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.calibrate import calibrate
from tests.support.rain import ZONES, real_landslides, real_record


@cache
def replayed(records, name):
    """The A83's site. Elsewhere its model is scaled to the climate, and is shown no landslide."""
    site, rain = load_site("a83"), real_record(records, name)
    if name != "a83":
        site = with_model(site, calibrate(rain.rainfall()).model)
    inputs = Inputs(rain, listed=real_landslides(records, name))
    return replay_and_summarise(site, inputs, StudyPeriod.parse(ZONES[name], "2007-01-01", None))


def test_the_a83_is_lit_for_13_of_its_15_debris_flows_and_at_most_15_percent_of_the_time(records):
    scores = replayed(records, "a83")[1].scores
    assert scores.event_days == 15
    assert scores.site.warned_during_day >= 13
    assert scores.site.share_of_time <= 0.15


def test_daily_rain_claims_no_lead_time(records):
    summary = replayed(records, "a83")[1]
    assert {event.lead_hours for event in summary.scores.events} == {None}
    assert any("Daily rain cannot show lead time" in note for note in summary.notes)


@pytest.mark.parametrize(("name", "hours"), [("a83", 24), ("everett", 1), ("portland", 1)])
def test_the_plain_rule_scores_as_it_does_in_pandas(records, name, hours):
    folder = records / "rain" / name
    rain = pd.read_csv(folder / "rain.csv", parse_dates=["time"], index_col="time").rain_mm
    over = (rain.fillna(0).rolling(24 // hours).sum().round(6) >= 25).asfreq("h", fill_value=False)
    lit = over.rolling(24, min_periods=1).max().tz_convert(ZONES[name])["2007":]
    scores = replayed(records, name)[1].scores
    days = [lit[str(event.date)] for event in scores.events]

    rule = scores.plain_rule
    assert rule.warned_before_day == sum(day.iloc[0] for day in days)
    assert rule.warned_during_day == sum(day.max() for day in days)
    assert rule.share_of_time == pytest.approx(lit.mean(), abs=0.001)
    equal = scores.plain_rule_at_equal_time
    assert equal.share_of_time == pytest.approx(scores.site.share_of_time, abs=0.002)


@pytest.mark.parametrize(
    ("name", "day", "outcome"),
    [
        ("portland", "2009-01-02", "warned_before_day"),
        ("portland", "2010-12-12", "warned_before_day"),
        ("portland", "2012-01-19", "warned_before_day"),
        ("everett", "2010-12-12", "warned_during_day"),  # its heavy rain fell that morning
        ("everett", "2011-03-14", "warned_before_day"),
    ],
)
def test_the_signs_are_lit_in_the_great_winter_storms(records, name, day, outcome):
    events = {str(event.date): event for event in replayed(records, name)[1].scores.events}
    assert events[day].outcome == outcome


@pytest.mark.parametrize("name", ["portland", "everett"])
def test_winters_are_covered_as_well_as_by_the_plain_rule_and_summers_stay_dark(records, name):
    run, summary = replayed(records, name)
    site, plain = summary.scores.site, summary.scores.plain_rule_at_equal_time
    assert site.warned_during_day >= plain.warned_during_day
    assert site.share_of_time <= 0.15
    summer = StudyPeriod.parse(ZONES[name], "2011-07-01", "2011-10-01")
    start_s, end_s = run.spells(Level.WARNING).within(summer.from_s, summer.until_s)
    assert (end_s - start_s).sum() < 0.02 * (summer.until_s - summer.from_s)


@pytest.mark.parametrize(
    ("rule", "before", "during", "share"),
    [
        ({"kind": "antecedent"}, 1, 3, 0.055),
        ({"kind": "intensity_duration", "curve": "seattle"}, 0, 1, 0.004),
    ],
)
def test_seattles_rules_score_at_everett_as_in_an_independent_calculation(
    records, rule, before, during, share
):
    place = {"id": "everett", "name": "Everett", "latitude_deg": 48, "longitude_deg": -122}
    tables = {
        "risk": {},
        "ladder": {"hold_hours": 24, "release_ratio": 1},
        "rain": {"mean_annual_mm": 885, "rules": [rule]},
    }
    inputs = Inputs(real_record(records, "everett"), listed=real_landslides(records, "everett"))
    site = replay_and_summarise(
        Site.model_validate(place | tables), inputs, StudyPeriod(ZONES["everett"])
    )[1].scores.site
    assert (site.warned_before_day, site.warned_during_day) == (before, during)
    assert site.share_of_time == pytest.approx(share, abs=0.001)
