"""Scores on twenty days of made-up rain, small enough to work out by hand."""

import tomllib

import numpy as np
import pytest

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Series
from slopewatch.domain.states import Level
from slopewatch.domain.times import HOUR_S
from slopewatch.ingest.records import Record
from slopewatch.replay.inputs import Inputs
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.summary import replay_and_summarise
from slopewatch.settings.site import Site
from tests.support.rain import hours
from tests.support.sites import CLIMATE, RULES_ONLY, rule, site_text

TABLES = (CLIMATE, rule(25, 24), rule(60, 24, "closure"), RULES_ONLY)
SITE = Site.model_validate(tomllib.loads(site_text(*TABLES)))


def day(number):
    return Landslide(*hours(24 * number, 24 * number + 24))


def instant(hour):
    return Landslide(*hours(hour, hour))


def replayed(*listed, hindsight_hours=None, reported=()):
    """A burst is in the 24-hour total for 24 hours, and held for 6: lit 60-90 h and 252-282 h."""
    depths_mm = np.zeros(20 * 24 + 1)
    depths_mm[[60, 252]] = 30
    depths_mm[[253, 254]] = 20  # over 60 mm from 254 h, and under 48 from 276 h; 20 mm until 278 h
    depths_mm[15 * 24 + 1 : 16 * 24 + 1] = np.nan
    rain = Record("rain", Series(hours(*range(len(depths_mm))), depths_mm), HOUR_S)
    inputs = Inputs(rain, listed=None if reported else listed, reported=reported)
    return replay_and_summarise(SITE, inputs, StudyPeriod("UTC"), hindsight_hours)


def test_each_event_day_is_lit_before_it_began_during_it_or_not_at_all():
    scores = replayed(day(2), day(3), day(3), day(7), instant(245))[1].scores
    assert [(e.date.day, e.landslides, e.outcome, e.lead_hours) for e in scores.events] == [
        (3, 1, "warned_during_day", None),
        (4, 2, "warned_before_day", 12),
        (8, 1, "missed", None),
        (11, 1, "warned_during_day", None),
    ]
    assert (scores.timed_event_days, scores.site.warned_at_time) == (1, 0)
    site = scores.site
    assert (scores.days, site.false_alarms, site.misses, site.quiet) == (19, 1, 1, 14)
    assert (site.pod.value, site.pofd.value) == pytest.approx((3 / 4, 1 / 15))
    assert site.share_of_time == pytest.approx((30 + 32) / (19 * 24))
    assert scores.plain_rule.share_of_time == pytest.approx((47 + 48) / (19 * 24))
    assert sum(each.days for each in scores.reliability) == 19


def test_hours_closed_and_the_share_of_risk_under_a_warning():
    run, summary = replayed(day(2))
    pirs = run.evidence.risk.pir_per_year[run.row_at(hours(*range(480)))]
    lit = pirs[60:90].sum() + pirs[252:284].sum()
    assert summary.levels[Level.WARNING].share_of_risk == pytest.approx(lit / pirs.sum())
    assert summary.hours_closed == 276 + 6 - 254


def test_hindsight_is_scored_apart_under_its_own_name():
    scores = replayed(day(2), hindsight_hours=12)[1].scores
    bound = scores.hindsight_upper_bound
    assert (scores.site.warned_before_day, bound.warned_before_day) == (0, 1)
    assert bound.name == "Hindsight upper bound"


def test_events_outside_the_record_or_in_its_gaps_are_counted_and_left_out():
    summary = replayed(day(-9), day(2), day(15), instant(9000))[1]
    scores = summary.scores
    assert (scores.event_days, scores.events_outside, scores.events_in_gaps) == (1, 2, 1)
    assert "Events left out as in gaps of the record: 1." in summary.notes


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([day(40)], "outside the record: the events run from 2030-02-10 .* from 2030-01-01"),
        ([day(15), day(40)], "no usable overlap: of 2 events, 1 fall in gaps"),
        ([], "the list of events is empty"),
    ],
)
def test_events_that_cannot_be_scored_are_refused_with_the_cause(events, cause):
    with pytest.raises(InputError, match=cause):
        replayed(*events)


def test_a_reported_landslide_that_took_the_gauge_does_not_stop_the_replay():
    summary = replayed(reported=[day(15)])[1]
    assert summary.scores is None
    assert "not scored: no usable overlap" in summary.notes[0]
