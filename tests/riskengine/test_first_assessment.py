"""Site files that hold only what an inventory does."""

import json
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from slopewatch import InputError, Site, assess, assessment_html, load_site, replay_record
from slopewatch.riskengine.inputs import presets
from slopewatch.riskengine.live import LiveRisk
from tests.support.processes import slopewatch

KINDS = ("rockfall", "debris_flow", "soil_slide", "embankment_failure")
METHOD = Path(__file__).parents[2] / "docs/methods/risk.md"
YEAR_S = 365.25 * 86400
PLACE = 'id = "cut"\nname = "Cut"\nlatitude_deg = -34.26\nlongitude_deg = 150.97\n'


def table(header, keys):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
    return f"{header}\n{''.join(lines)}"


def hazard(**changes):
    keys = {"id": "face", "kind": "rockfall", "volume_m3": 3, "length_m": 200}
    return table("[[risk.hazards]]", keys | {"events": 100, "years": 10} | changes)


@pytest.fixture
def site(tmp_path):
    """By default, Lawrence Hargrave Drive's traffic under ten falls of 3 m³ a year."""

    def load(*tables, **traffic):
        keys = {"vehicles_per_day": 4000, "speed_km_per_h": 60} | traffic
        text = PLACE + table("[risk.traffic]", keys) + "".join(tables or [hazard()])
        (tmp_path / "cut.toml").write_text(text, encoding="utf-8")
        return load_site(tmp_path / "cut.toml")

    return load


def by_key(site):
    return {each.key: each for each in presets(site.risk)}


def test_lawrence_hargrave_drive_from_presets_alone(site):
    result = assess(site())
    struck, run_into = result.encounters
    assert f"{struck.meets_vehicle_per_event:.3e}" == "6.944e-03"
    assert f"{run_into.meets_vehicle_per_event:.3e}" == "5.556e-02"
    assert f"{struck.wilson_annual_fatality_probability:.6f}" == "0.020194"
    assert f"{run_into.wilson_annual_fatality_probability:.6f}" == "0.013061"
    # The product's own form lets every meeting kill, not only the year's first.
    kills = 0.3 * 2000 * 5 / 24_000 / 60, 0.03 * 2000 * 40 / 24_000 / 60
    for row, chance, excess in zip(result.encounters, kills, (0.022, 0.267), strict=True):
        assert row.annual_fatality_probability == pytest.approx(1 - (1 - chance) ** 10)
        ratio = row.annual_fatality_probability / row.wilson_annual_fatality_probability
        assert round(ratio - 1, 3) == excess
        assert f"{row.annual_fatality_probability:.6f}, {excess:.0%}" in METHOD.read_text("utf-8")
    assert result.annual_fatality_probability == pytest.approx(1 - (1 - sum(kills)) ** 10)
    assert result.users == {"commuter": pytest.approx(470 * 10 * sum(kills) / 4000 / 365.25)}


@pytest.mark.parametrize("vehicles_per_day", [15_000, 38_000])
def test_a_rare_event_on_a_motorway_kills_no_more_often_than_it_happens_times_its_chance(
    site, vehicles_per_day
):
    """At 130 km/h the reaction distance is 103.5 m, which holds 0.5 or 1.26 of these vehicles."""
    fill = hazard(kind="embankment_failure", volume_m3=1000, events=1, years=20)
    result = assess(site(fill, vehicles_per_day=vehicles_per_day, speed_km_per_h=130))
    struck, run_into = result.encounters
    meets = min(vehicles_per_day * 103.5 / 24_000 / 130, 1)
    expected = pytest.approx(0.05 * meets * run_into.fatality, rel=1e-3)
    assert run_into.annual_fatality_probability == expected
    assert run_into.wilson_annual_fatality_probability == expected
    assert result.annual_fatality_probability == pytest.approx(
        struck.annual_fatality_probability + run_into.annual_fatality_probability
    )


def test_fells_highway_with_falls_counted_by_the_year(site):
    """Example II counts direct hits only, on a commuter who uses each lane once a day."""
    lanes = [
        hazard(
            id=name,
            volume_m3=0.2,
            events=10 * a_year,
            fatality_if_struck=vulnerability,
            fatality_if_collision_at_60_km_per_h=0,
        )
        for name, a_year, vulnerability in (("north", 60, 0.3), ("south", 10, 0.15))
    ]
    commuter = table("[[risk.users]]", {"id": "daily", "trips_per_year": 2 * 365.25})
    result = assess(site(*lanes, commuter, vehicle_length_m=6))
    assert f"{result.encounters[0].meets_vehicle_per_event:.4f}" == "0.0083"
    present = 6 / 24_000 / 60
    binomial = 0.3 * (1 - (1 - present) ** 60) + 0.15 * (1 - (1 - present) ** 10)
    assert f"{binomial:.2e}" == "8.12e-05"
    assert result.users["daily"] == pytest.approx(8.125e-5)
    assert result.users["daily"] / binomial - 1 == pytest.approx(1.1e-4, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_an_assessment_live_risk_and_a_replay(site, kind):
    gauge = '[rain]\nmean_annual_mm = 1000\n[[sensors]]\nid = "rain-1"\nkind = "rain"\n'
    cut = site(hazard(kind=kind, volume_m3=100, events=3), gauge + "interval_minutes = 60\n")
    result, live = assess(cut), LiveRisk(cut)
    assert live.long_term_pir_per_year == pytest.approx(result.users["commuter"])
    assert live.long_term_pll_per_year == pytest.approx(result.pll_per_year)
    interval = result.uncertainty.intervals["pll_per_year"]
    assert 0 < interval.low < result.pll_per_year < interval.high
    assert not re.match("[aeiou]|.*_", live.event_name), 'the public reads it after "a"'
    rain = pd.Series(0.0, pd.date_range("2024-01-01", periods=24 * 60, freq="h", tz="UTC"))
    rain.iloc[1000:1024] = 8.0
    levels = replay_record(cut, rain=rain).timeline["level"]
    assert levels["2024-02-10"].isin(["normal"]).all()
    assert levels["2024-02-12"].isin(["warning", "closure"]).any()
    assert Site.model_validate_json(cut.model_dump_json()).settings_version == cut.settings_version


@pytest.mark.parametrize(
    ("volume_m3", "struck", "run_into"),
    [(0.03, 0.05, 0.0006), (0.3, 0.1, 0.002), (30, 0.7, 0.03), (3000, 1, 0.03), (1e6, 1, 0.03)],
)
def test_rockfall_presets_are_wilsons(site, volume_m3, struck, run_into):
    rows = assess(site(hazard(volume_m3=volume_m3))).encounters
    assert [row.fatality for row in rows] == pytest.approx([struck, run_into])


def test_a_presets_range_runs_between_its_sources(site):
    flow = by_key(site(hazard(kind="debris_flow", volume_m3=30)))["hazards.face.fatality_if_struck"]
    assert (flow.low, flow.value, flow.high) == (0.01, 0.05, 0.25)
    assert "Wilson" in flow.source
    assert "Wong & Winter" in flow.source


@pytest.mark.parametrize("kind", KINDS)
def test_no_preset_falls_as_the_volume_rises(site, kind):
    sites = [site(hazard(kind=kind, volume_m3=v)) for v in np.geomspace(0.001, 1e5, 33).tolist()]
    figures = [
        [end or each.value for each in presets(cut.risk) for end in (each.low, None, each.high)]
        for cut in sites
    ]
    assert (np.diff(figures, axis=0) >= 0).all()
    risks = [LiveRisk(cut).long_term_pll_per_year for cut in sites]
    assert all(smaller <= larger for smaller, larger in pairwise(risks))
    assert risks[-1] > 10 * risks[0]


def test_an_engineers_figure_replaces_its_preset(site):
    own = hazard(
        reaches_vehicle=1,
        fatality_if_struck=0.5,
        fatality_if_collision_at_60_km_per_h=0.1,
        reaction_m_at_60_km_per_h=30,
    )
    user = table("[[risk.users]]", {"id": "nurse", "trips_per_year": 100})
    cars = table("[[risk.traffic.vehicles]]", {"name": "car", "share": 1, "occupants": 2})
    result = assess(site(own, user, cars, vehicle_length_m=4))
    per_trip = 10 * (4 * 0.5 + 30 * 0.1) / (60 / 3.6) / YEAR_S
    assert result.users == {"nurse": pytest.approx(100 * per_trip)}
    assert result.pll_per_year == pytest.approx(per_trip * 4000 * 365.25 * 2)
    assert result.presets == []


def test_a_case_that_changes_the_volume_changes_the_presets(site):
    cut = site(hazard(), '[[risk.cases]]\nid = "big"\nset.hazards.face.volume_m3 = 300\n')
    expected = assess(site(hazard(volume_m3=300))).pll_per_year
    for each in (cut, Site.model_validate_json(cut.model_dump_json())):
        assert assess(each).cases[0].pll_per_year == pytest.approx(expected)


def test_a_record_with_no_events_counts_as_half_of_one(site):
    none, one = (assess(site(hazard(events=events))) for events in (0, 1))
    assert none.pll_per_year == pytest.approx(one.pll_per_year / 2)
    rate = next(each for each in none.presets if each.key == "hazards.face.events_per_year")
    assert (rate.value, rate.high) == (0.05, pytest.approx(-np.log(0.025) / 10))
    assert rate.key not in [each.key for each in one.presets]


def test_running_into_debris_at_highway_speed_is_in_new_south_wales_band(site):
    slide = hazard(kind="soil_slide", volume_m3=300)
    town, highway, fastest = (
        assess(site(slide, speed_km_per_h=speed)).encounters[1] for speed in (60, 100, 130)
    )
    assert 0.001 < town.fatality < 0.01 < highway.fatality < fastest.fatality < 0.1
    assert highway.fatality / town.fatality == pytest.approx(10, rel=0.03)
    reaction_m = 2 * 130 / 3.6 + (40 - 2 * 60 / 3.6) * (130 / 60) ** 2
    assert fastest.meets_vehicle_per_event == pytest.approx(4000 * reaction_m / 24_000 / 130)


def test_a_debris_flow_study_needs_no_geometry_and_goes_to_130(site):
    keys = {"id": "gully", "kind": "debris_flow", "events_per_year": 1, "sightline_m": 200}
    widths = {"channels": 9, "channel_width_m": 8, "carriageway_width_m": 7}
    bare, full = (
        assess(site(table("[[risk.hazards]]", keys | more), speed_km_per_h=130))
        for more in ({}, widths)
    )
    assert bare.pll_per_year == full.pll_per_year
    assert (bare.queue.length_m, full.queue.length_m) == (None, 9 * (8 + 7 + 2 * 5))
    assert bare.queue.pir_per_minute_waiting == pytest.approx(0.25 * 60 / YEAR_S)
    assert any("worst case: gully" in note for note in bare.notes)
    assert "gully" in assessment_html(bare)
    at_70_mph = next(row for row in bare.speeds if row.speed_mph == 70)
    assert at_70_mph.fatality_b == pytest.approx(0.25 * (21 + 75 / 2) / 200)


def test_length_serves_the_queue_and_not_moving_traffic(site):
    short, long = (assess(site(hazard(length_m=length_m))) for length_m in (70, 700))
    assert short.pll_per_year == long.pll_per_year
    assert (short.queue.vehicles_under_slope, long.queue.vehicles_under_slope) == (20, 200)
    per_minute = 10 * 60 / YEAR_S * 5 / 70 * 0.5 * 0.3
    assert short.queue.pir_per_minute_waiting == pytest.approx(per_minute)
    assert long.queue.pir_per_minute_waiting == pytest.approx(per_minute / 10)
    on_the_a83 = (862_260, 473_139, 90_496, 36_723, 11_804, 823)
    people = 20 * np.average((1, 2, 3, 4, 6, 56), weights=on_the_a83)
    assert short.queue.pll_per_hour_queued == pytest.approx(60 * per_minute * people)
    assert site(hazard(), hazard(id="bank", length_m=350)).risk.length_m == 350
    assert load_site("simple").risk.length_m is None


def test_every_report_says_which_inputs_were_presets(site, tmp_path):
    site()
    path, page = tmp_path / "cut.toml", tmp_path / "cut.html"
    listed = json.loads(slopewatch("qra", path, "--json", "--report", page).stdout)["presets"]
    assert {
        "key": "hazards.face.fatality_if_struck",
        "value": 0.3,
        "low": 0.3,
        "high": 0.5,
        "source": "Wilson et al. 2005, Table 2; range to Macciotta et al. 2019",
    } in listed
    for report in (slopewatch("qra", path).stdout, page.read_text(encoding="utf-8")):
        expected = ["7 inputs are presets", "0.3 to 0.5", *(each["key"] for each in listed)]
        assert [words for words in expected if words not in report] == []


@pytest.mark.parametrize(
    ("changes", "speed", "said"),
    [
        ({}, 131, "speed_km_per_h: 131 .* 1 to 130 km/h"),
        ({"kind": "avalanche"}, 60, "unknown kind 'avalanche'.* embankment_failure"),
        ({"volume_m3": 0}, 60, r"line 11: risk.hazards\[1\].volume_m3: 0 is not allowed[^\n]*$"),
        ({"years": None}, 60, "years: this key is required"),
        ({"events": -1}, 60, "line 13: .*events: -1 is not allowed"),
        ({"fatality_if_struck": 30}, 60, "fatality_if_struck: 30 .* 0 to 1"),
        ({"channels": 3}, 60, "channels: unknown key; use one of: .*volume_m3"),
    ],
)
def test_a_bad_first_assessment_is_refused_by_name(site, changes, speed, said):
    with pytest.raises(InputError, match=said):
        site(hazard(**changes), speed_km_per_h=speed)
