"""Eight real gauges along one coast, as one route of simulated slopes.

The records are credited in docs/methods/validation.md. Each slope has only a plain rule on rain,
so that pandas can work out what the route must do.
"""

from functools import cache

import pandas as pd
import pytest

import slopewatch
from tests.support.routes import SIGNS, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule, write_deployment

WEST_TO_EAST = "56721834"
FROM = "2008-01-01"
LIMIT_MM, RELEASE_MM, HOLD_HOURS = 50, 40, 6


@pytest.fixture(scope="module")
def replayed(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("liguria")
    tables = CLIMATE, rule(LIMIT_MM, 24), RULES_ONLY, gauge(minutes=60)
    sites = (member(name, *tables) for name in WEST_TO_EAST)
    write_deployment(folder, *sites, route_text(SIGNS, sites=WEST_TO_EAST))
    return slopewatch.replay_record(
        next((folder / "routes").iterdir()),
        records=records / "rain" / "liguria",
        start=FROM,
        timezone="Europe/Rome",
    )


@cache
def hourly_mm(records):
    files = {name: records / "rain" / "liguria" / name / "rain.csv" for name in WEST_TO_EAST}
    return pd.DataFrame(
        {
            n: pd.read_csv(f, parse_dates=["time"], index_col="time").rain_mm
            for n, f in files.items()
        }
    )


def lit_by_the_rule(total_mm):
    """On at the limit, and off once the total has been under the release for the hold."""
    state = pd.Series(index=total_mm.index, dtype=float)
    state[total_mm.rolling(HOLD_HOURS + 1).max() < RELEASE_MM] = 0
    state[total_mm >= LIMIT_MM] = 1
    return state.ffill() == 1


def test_the_route_is_lit_when_pandas_says_that_any_gauge_calls_for_it(records, replayed):
    mm = hourly_mm(records)
    totals_mm = mm.fillna(0).rolling(24).sum().round(6)
    each = totals_mm.apply(lit_by_the_rule)[FROM:]
    expected, lit = each.any(axis=1), replayed.timeline.level.reindex(each.index) == "warning"
    assert lit[expected].all()
    # A hold cannot end in a gap, so the signs may stay lit longer there, and only there.
    near_a_gap = mm.isna().any(axis=1).rolling(24).max()[FROM:] == 1
    assert not (lit & ~expected & ~near_a_gap).any()
    shares = [site["levels"]["warning"]["share_of_time"] for site in replayed.summary["sites"]]
    assert shares == pytest.approx(each.mean().tolist(), abs=0.002)
    whole = replayed.summary["levels"]["warning"]["share_of_time"]
    assert whole == pytest.approx(expected.mean(), abs=0.003)

    alone = each[(each.sum(axis=1) == 1) & ~near_a_gap].idxmax(axis=1)
    assert alone.nunique() > 1
    assert replayed.timeline.worst_site[alone.index].tolist() == alone.tolist()


@pytest.mark.parametrize(
    ("time", "site"),
    [("2009-10-22 12:00Z", "8"), ("2010-10-05 06:00Z", "1"), ("2011-09-05 09:00Z", "3")],
)
def test_the_wettest_days_light_the_route_at_their_own_gauge(records, replayed, time, site):
    row, day = replayed.timeline.loc[pd.Timestamp(time)], hourly_mm(records)[site][:time][-24:]
    assert day.sum() > 200
    assert (row.level, row.worst_site) == ("warning", site)
    assert row.rain_24h_mm == pytest.approx(day.sum())


def test_every_listed_landslide_is_scored_for_the_route_and_for_its_site(records, replayed):
    lists = (records / "rain" / "liguria" / name / "events.csv" for name in WEST_TO_EAST)
    counts = [len(pd.read_csv(path)) for path in lists]
    scored = [
        sum(event["landslides"] for event in scores["events"]) + scores["events_in_gaps"]
        for scores in (each["scores"] for each in (replayed.summary, *replayed.summary["sites"]))
    ]
    assert scored == [122, *counts]
