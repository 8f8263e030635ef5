"""Options, criteria and uncertainty."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from slopewatch import InputError, Site, assess, load_site
from slopewatch.riskengine.criteria import individual_zone, societal_zone
from slopewatch.riskengine.exposure import collision_fatality
from slopewatch.riskengine.inputs import quantiles
from slopewatch.settings.risk import Case
from slopewatch.settings.risk.criteria import published_criterion
from slopewatch.settings.risk.inputs import Chance, Input, Rate
from tests.support.risk_sites import changed, example, measure, rock_road

A83_PLL = 4.083e-3
ROAD = {"vehicles_per_day": 1000, "speed_km_per_h": 50, "vehicle_length_m": 5}


def near(expected, within=0.002):
    return pytest.approx(expected, rel=within, abs=0)


@pytest.mark.parametrize(
    ("first_channel", "left"), [(1, 0.5 + 0.5 * 0.2 * 0.5), (14, 0.5 * 0.2 + 0.5 * 0.5)]
)
def test_a_catch_pit_behind_a_barrier_gets_only_what_passes_it(first_channel, left):
    measures = [
        measure("barrier", channels=13, effectiveness=0.8),
        measure("catch_pit", channels=13, first_channel=first_channel, effectiveness=0.5),
    ]
    assert assess(changed("a83", measures=measures)).mitigated.pll_per_year == near(A83_PLL * left)


@pytest.mark.parametrize(("collisions", "pll"), [(False, 4.716e-4), (True, 0)])
def test_a_closure_spares_collisions_only_if_the_site_says_so(collisions, pll):
    measures = [measure("monitoring", effectiveness=1, prevents_collisions=collisions)]
    assert assess(changed("a83", measures=measures)).mitigated.pll_per_year == near(pll)


def test_options_are_ranked_by_cost_per_life_saved():
    measures = [
        measure("planting", False, effectiveness=0.1, cost_per_year=1000),
        measure(
            "fence", False, effectiveness=0.5, cost_per_year=3000, losses_avoided_per_year=1000
        ),
        measure("stabilisation", False, effectiveness=0, cost_per_year=5),
        measure(
            "catch_pit", False, effectiveness=0.2, cost_per_year=10, losses_avoided_per_year=50
        ),
    ]
    ranked = assess(changed("a83", measures=measures)).measures
    assert [(each.id, each.cost_per_life_saved) for each in ranked] == [
        ("catch_pit", 0),
        ("fence", near(2000 / (0.5 * A83_PLL))),
        ("planting", near(1000 / (0.1 * A83_PLL))),
        ("stabilisation", None),
    ]
    assert ranked[1].pll_with_per_year == near(0.5 * A83_PLL)


@pytest.mark.parametrize("sightline_m", [10, 30, 53, 200])
def test_a_sightline_shorter_than_the_stopping_distance_is_not_extrapolated(sightline_m):
    distances_m = np.linspace(0, sightline_m, 100_001)
    mean = np.interp(distances_m, (15, 53), (0.15, 0)).mean()
    assert collision_fatality(np.asarray(22.352), np.asarray(sightline_m)) == near(mean, 1e-4)


@pytest.mark.parametrize(
    ("name", "pir", "worker", "zone"),
    [
        ("hse", 9e-7, False, "broadly_acceptable"),
        ("hse", 1e-4, False, "alarp"),
        ("hse", 2e-4, False, "unacceptable"),
        ("hse", 2e-4, True, "alarp"),
        ("ags", 2e-4, True, "unacceptable"),
        ("geo", 2e-5, False, "alarp"),
        ("geo_new", 2e-5, False, "unacceptable"),
        ("ags_new", 2e-5, False, "unacceptable"),
    ],
)
def test_individual_verdicts(name, pir, worker, zone):
    assert individual_zone(published_criterion(name), pir, worker) == zone


@pytest.mark.parametrize(
    ("name", "n", "f", "zone"),
    [
        ("geo", 10, 1.1e-4, "unacceptable"),
        ("geo", 10, 0.9e-4, "alarp"),
        ("geo", 10, 0.9e-6, "broadly_acceptable"),
        ("geo", 2000, 1e-9, "intense_scrutiny"),
        ("geo", 5001, 1e-12, "unacceptable"),
        ("hse", 49, 1.0, None),
        ("hse", 50, 2.1e-4, "unacceptable"),
        ("hse", 56, 1.9e-4, "alarp"),
        ("ags", 1, 1.0, None),
    ],
)
def test_societal_verdicts(name, n, f, zone):
    assert societal_zone(published_criterion(name).societal, n, f) == zone


def test_an_operators_own_criteria_lead():
    societal = {"tolerable_per_year": 1e-2, "slope": 2.5}
    own = {"id": "ours", "name": "Ours", "tolerable_pir_per_year": 1e-6, "societal": societal}
    result = assess(changed("a83", own_criteria=[own]))
    assert result.verdicts[0].users == {"commuter": "alarp", "truck": "unacceptable"}
    assert [point.zone for point in result.fn] == ["alarp"] * 5 + ["unacceptable"]
    assert result.verdicts[0].societal == "unacceptable"


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (Input.model_validate([2, 6]), stats.uniform(2, 4)),
        (Input(value=3, low=2, high=6), stats.triang(0.25, 2, 4)),
        (Input(low=0.1, high=10, distribution="log_uniform"), stats.loguniform(0.1, 10)),
        (
            Chance(value=0.9, distribution="normal", standard_deviation=0.1),
            stats.truncnorm(-9, 1, 0.9, 0.1),
        ),
        (
            Input(value=2, distribution="lognormal", error_factor=3),
            stats.lognorm(np.log(3) / 1.959964, 0, 2),
        ),
        (Rate(events=10, years=12), stats.gamma(10.5, scale=1 / 12)),
        (Chance(successes=15, trials=17), stats.beta(15.5, 2.5)),
    ],
)
def test_distributions_agree_with_scipys(given, reference):
    shares = np.linspace(0.001, 0.999, 21)
    assert quantiles(given, shares) == near(reference.ppf(shares), 1e-5)


def test_counts_carry_their_exact_intervals():
    rows = {row.key: (row.low, row.high) for row in assess(example("a83")).inputs}
    # Tables of the Poisson distribution give 4.795 to 18.39 for a count of 10.
    assert rows["hazards.debris-flow.events_per_year"] == near((4.795 / 12, 18.39 / 12))
    assert rows["measures.wig-wags.lit_share"] == near(
        tuple(stats.binomtest(15, 17).proportion_ci())
    )


def test_an_interval_matches_the_closed_form():
    site = rock_road([{"events_per_year": [1, 3], "fatality_if_struck": 0.5}], **ROAD)
    result = assess(site)
    interval, per_event = result.uncertainty.intervals["pll_per_year"], result.pll_per_year / 2
    assert [interval.low, interval.mean, interval.high] == near(
        per_event * np.array([1.05, 2, 2.95]), 0.01
    )
    # F(N ≥ 1) is 2.083e-3 an event, so every sample is over GEO's line.
    assert result.uncertainty.share_societal_unacceptable == 1
    site = rock_road([{"events_per_year": [0, 1.92], "fatality_if_struck": 0.5}], **ROAD)
    assert assess(site).uncertainty.share_societal_unacceptable == near(0.75, 0.02)


def test_a_seed_repeats_and_another_differs():
    first, again, other = (assess(changed("a85", monte_carlo={"seed": n})) for n in (4, 4, 5))
    assert first.uncertainty == again.uncertainty
    assert first.uncertainty.intervals != other.uncertainty.intervals
    assert first.pll_per_year == other.pll_per_year


def test_the_widest_range_matters_most():
    fall = {"events_per_year": [1, 1.1], "fatality_if_struck": [0.1, 0.9]}
    first, second = assess(rock_road([fall], **ROAD)).sensitivity
    assert first.input == "hazards.cut.classes.class-0.fatality_if_struck"
    assert first.at_high / first.at_low == near(0.88 / 0.12)
    assert first.rank_correlation > 0.95 > 0.2 > second.rank_correlation


def test_plain_inputs_have_no_intervals_and_are_moved_by_a_tenth():
    result = assess(rock_road([{"events_per_year": 1, "fatality_if_struck": 0.5}], **ROAD))
    speed = next(each for each in result.sensitivity if each.input == "traffic.speed_km_per_h")
    assert result.uncertainty is None
    assert (speed.at_low, speed.at_high) == near((speed.at_best / 0.9, speed.at_best / 1.1))


@pytest.mark.parametrize("name", ["a83", "a85", "canmore", "gipuzkoa"])
def test_every_input_of_an_example_has_a_source(name):
    assert [row.key for row in assess(example(name)).inputs if not row.source] == []


def test_a_default_is_not_credited_to_the_tables_source():
    sources = {row.key: row.source for row in assess(example("a83")).inputs}
    assert sources["hazards.debris-flow.frequency_factor"] == "Default"
    assert sources["hazards.debris-flow.channels"] == "Wong & Winter 2018, section 6"


def test_inputs_beyond_the_model_are_refused():
    with pytest.raises(InputError, match="check their units"):
        assess(changed("a83", climate_factor=1e6))
    with pytest.raises(InputError, match="nothing to assess"):
        assess(Site(id="bare", name="Bare", latitude_deg=0, longitude_deg=0, risk={}))


def test_the_manuals_examples_run(tmp_path, capsys):
    manual = (Path(__file__).parents[2] / "docs/reference/risk.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", manual, re.DOTALL))
    first, study = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "first.toml").write_text(first, encoding="utf-8")
    (tmp_path / "both.toml").write_text(first + study, encoding="utf-8")
    (pit,) = assess(load_site(tmp_path / "both.toml")).measures
    gullies = pit.pll_without_per_year - assess(load_site(tmp_path / "first.toml")).pll_per_year
    assert pit.lives_saved_per_year == near(gullies * 2 / 6 * 0.9)
    exec(blocks["python"], {})
    assert capsys.readouterr().out.endswith(" alarp\n")


def test_a_fatal_accident_is_no_likelier_than_the_slide_that_causes_it():
    slide = {"events_per_year": 0.01, "fatality_if_struck": 1, "debris_width_m": 100}
    result = assess(rock_road([slide], **ROAD | {"vehicles_per_day": 40_000}))
    assert result.annual_fatality_probability == near(0.01)
    assert any("more than one vehicle" in note for note in result.notes)


def test_a_case_beyond_the_model_is_refused_by_name():
    site = example("a85")
    cases = (Case(id="wild", set={"climate_factor": 1e9}),)
    with pytest.raises(InputError, match="case wild: these inputs give"):
        assess(site.model_copy(update={"risk": site.risk.model_copy(update={"cases": cases})}))


def test_a_case_may_give_a_speed_in_the_other_unit():
    site = changed("a83", traffic={"speed_km_per_h": 40 * 1.609344})
    assert assess(site).pir_per_trip == near(2.045e-9)


def test_going_faster_is_never_shown_as_the_gain_from_slowing():
    assert assess(changed("a83", measures={"wig-wags": {"speed_mph": 60}})).cases == []


def test_a_value_outside_its_own_interval_is_pointed_out():
    [note] = [note for note in assess(example("a85")).notes if "outside" in note]
    assert note.endswith(": hazards.debris-flow.events_per_year.")
