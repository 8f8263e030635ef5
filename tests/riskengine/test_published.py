"""Published results, from the examples' inputs. docs/methods/validation.md lists the same."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from slopewatch import assess
from slopewatch.riskengine.choices import strike_probability
from slopewatch.riskengine.exposure import RoadModel
from tests.support.risk_sites import changed, example, rock_road

DOCS = Path(__file__).parents[2] / "docs/methods/validation.md"


def near(published, within=0.002):
    return pytest.approx(published, rel=within, abs=0)


@cache
def assessed(name):
    return assess(example(name))


def case(name, case_id):
    return next(each for each in assessed(name).cases if each.id == case_id)


def at_speed(name, mph):
    return next(row for row in assessed(name).speeds if row.speed_mph == mph)


def section(assessment, section_id):
    return next(each for each in assessment.sections if each.id == section_id)


@pytest.mark.parametrize(
    ("mph", "fatality_b", "a", "b", "both", "bunce", "wrong_time_a"),
    [
        (40, 0.01536, 1.926e-9, 1.184e-10, 2.045e-9, 1.928e-9, 1.155e-6),
        (50, 0.03264, 1.541e-9, 2.012e-10, 1.742e-9, 1.542e-9, 9.239e-7),
        (60, 0.05824, 1.284e-9, 2.992e-10, 1.583e-9, 1.285e-9, 7.699e-7),
    ],
)
def test_a83_risk_of_one_trip(mph, fatality_b, a, b, both, bunce, wrong_time_a):
    row = at_speed("a83", mph)
    assert (row.fatality_b, row.pir_a, row.pir_b, row.pir_per_trip) == near(
        (fatality_b, a, b, both)
    )
    assert (row.wrong_place_a, row.wrong_time_a) == near((8.006e-3, wrong_time_a))
    assert row.wrong_place_b * row.wrong_time_b == near(row.wrong_place_a * row.wrong_time_a, 1e-9)
    # The binomial is only 0.07% from the product, so a looser match would not tell them apart.
    assert row.bunce_pir_a == near(bunce, 4e-4)
    assert row.bunce_pir_a > row.pir_a
    assert assess(changed("a83", traffic={"speed_mph": mph})).pir_per_trip == near(both)


def test_a83_frequent_users_and_loss_of_life():
    a83 = assessed("a83")
    assert a83.users == near({"commuter": 7.440e-7, "truck": 1.922e-6})
    assert [each.pll_per_year for each in (*a83.scenarios.values(), a83)] == near(
        [3.612e-3, 4.716e-4, 4.083e-3]
    )
    assert case("a83", "climate").users["truck"] == near(3.844e-6)


def test_a83_vehicles_by_occupants():
    road = RoadModel(example("a83").risk)
    vehicles = {n: share * road.usual.vehicles_per_year for n, share in road.occupancy.items()}
    assert vehicles == near({1: 862_260, 2: 473_139, 3: 90_496, 4: 36_723, 6: 11_804, 56: 823})
    assert road.vehicle_length_m == near(5.22)


@pytest.mark.parametrize(
    ("scenario", "vulnerability", "wong"),
    [
        ("a", 0.25, [2.273e-3, 9.446e-4, 2.155e-4, 7.605e-5, 1.946e-5, 1.268e-6]),
        ("b", 0.03264, [2.968e-4, 1.233e-4, 2.814e-5, 9.929e-6, 2.540e-6, 1.655e-7]),
    ],
)
def test_a83_fn_curves(scenario, vulnerability, wong):
    curves, occupants = assessed("a83").scenarios[scenario], [1, 2, 3, 4, 6, 56]
    assert [point.n for point in curves.fn] == occupants
    assert [point.f for point in curves.fn] == near(wong)
    assert [point.n for point in curves.fn_lee_jones] == near(
        [n * vulnerability for n in occupants]
    )
    assert [point.f for point in curves.fn_lee_jones] == near(
        [9.094e-3, 3.779e-3, 8.620e-4, 3.042e-4, 7.783e-5, 5.070e-6]
    )


def test_a83_is_unacceptable_for_one_and_two_deaths():
    assert [point.zone for point in assessed("a83").fn] == ["unacceptable"] * 2 + ["alarp"] * 4


@pytest.mark.parametrize(
    ("measures", "pll"),
    [
        ({"wig-wags": {"in_place": False}}, 1.822e-3),
        ({"wig-wags": {"slow_down_share": 0}}, 1.613e-3),
        ({}, 1.504e-3),
        ({"planting": {"in_place": True}}, 1.429e-3),
    ],
)
def test_a83_event_tree(measures, pll):
    assessment = assess(changed("a83", measures=measures))
    assert (assessment.mitigated.pll_per_year, assessment.event_trees[0].pll_per_year) == near(
        (pll, pll)
    )


def test_a83_verdict_turns_on_the_slow_down_factor():
    stated, modelled = assessed("a83").mitigated, case("a83", "modelled-slow-down")
    assert (stated.fn[0].f, stated.fn[0].zone) == (near(9.47e-4), "alarp")
    assert float(*modelled.changes.values()) == near(1.174)
    assert (modelled.mitigated.fn[0].f, modelled.mitigated.fn[0].zone) == (
        near(1.135e-3),
        "unacceptable",
    )


def test_a83_truck_driver_with_and_without_credit_for_slowing():
    no_credit = assess(changed("a83", users={"truck": {"slows_for_signs": False}}))
    assert f"{assessed('a83').mitigated.users['truck']:.1e}" == "7.1e-07"
    assert f"{no_credit.mitigated.users['truck']:.1e}" == "7.6e-07"


def test_a85_from_inputs_that_are_partly_solved_back():
    a85 = assessed("a85")
    per_trip = [at_speed("a85", mph).pir_per_trip for mph in (40, 50, 60)]
    assert per_trip == near([1.328e-10, 1.147e-10, 1.061e-10])
    assert a85.users == near({"commuter": 5.391e-8, "truck": 1.248e-7})
    assert case("a85", "old-limit").users["commuter"] == near(4.987e-8)
    assert [each.pll_per_year for each in (*a85.scenarios.values(), a85)] == near(
        [2.249e-4, 3.671e-5, 2.616e-4]
    )
    assert any("solved back" in note and "vehicle_length_m" in note for note in a85.notes)


@pytest.mark.parametrize(
    ("case_id", "unprotected", "protected"),
    [(None, 2.918e-4, 4.500e-5), ("highest", 5.395e-3, 8.846e-4), ("lowest", 2.023e-5, 2.930e-6)],
)
def test_canmore_as_recomputed_without_the_papers_rounding(case_id, unprotected, protected):
    result = case("canmore", case_id) if case_id else assessed("canmore")
    assert result.annual_fatality_probability == near(unprotected, 3e-4)
    assert result.mitigated.annual_fatality_probability == near(protected, 3e-4)


def test_a_frequent_user_at_canmore_carries_their_share_of_the_trips():
    canmore = assessed("canmore")
    shares = [pir / canmore.annual_fatality_probability for pir in canmore.users.values()]
    assert shares == near([2 / 1260, 10 / 1260])


def test_gipuzkoa_is_ranked_by_cost():
    ranked = assessed("gipuzkoa").sections
    assert [(each.id, each.annual_cost_uc, each.risk_class) for each in ranked] == [
        ("C8A", near(1101.34), "very_high"),
        ("C3C", near(66.28, 1e-4), "high"),  # printed as 66.18
        ("C9G", near(10.845, 1e-4), "high"),
        ("P2A", near(2.09), "moderate"),
        ("L1C", near(1.545, 1e-4), "moderate"),
        ("P4C", near(1.516, 3e-4), "moderate"),  # printed as 3.05
    ]


def test_gipuzkoa_working_from_the_inspections():
    gipuzkoa = assessed("gipuzkoa")
    cuts = [section(gipuzkoa, name) for name in ("L1C", "P4C")]
    assert [(each.frequency_index, each.events_per_year) for each in cuts] == [(6, 1), (5, 0.2)]
    walls = [section(gipuzkoa, name) for name in ("P2A", "C8A")]
    assert [
        (each.hazard_index, each.failure_probability, each.failure_cost_uc) for each in walls
    ] == [
        near((3.222, 0.0072, 290.4)),
        near((5.667, 0.82, 1343.1)),
    ]


def test_gipuzkoa_under_the_papers_other_readings():
    corrections = {"P4C": {"correction_by_magnitude": {"A": 0.45, "B": 0.2}}}
    other = assess(changed("gipuzkoa", sections=corrections, wall_curve="table_7"))
    assert section(other, "P4C").annual_cost_uc == near(1.494, 3e-4)
    probabilities = [section(other, name).failure_probability for name in ("P2A", "C8A")]
    assert [f"{each:.1e}" for each in probabilities] == ["7.0e-03", "7.9e-01"]


@pytest.mark.parametrize(("reaching_per_year", "expected"), [(1, 9.513e-5), (0.015 / 2, 7.13e-7)])
def test_fells_school_bus_under_a_waste_dump(reaching_per_year, expected):
    slide = {"events_per_year": reaching_per_year, "fatality_if_struck": 1, "debris_width_m": 88}
    site = rock_road([slide], 250, vehicles_per_day=1, speed_km_per_h=30, vehicle_length_m=12)
    assert assess(site).users["user"] == near(expected)


def test_fells_commuter_with_falls_counted_by_the_year_and_not_by_the_day():
    lanes = [
        {"events_per_year": 60, "fatality_if_struck": 0.3},
        {"events_per_year": 10, "fatality_if_struck": 0.15},
    ]
    site = rock_road(lanes, vehicles_per_day=2000, speed_km_per_h=60, vehicle_length_m=6)
    assert assess(site).users["user"] == near(8.12e-5)


def test_a_queue_is_struck_about_a_hundred_times_as_often():
    fall = {"events_per_year": 1, "fatality_if_struck": 0.1}
    queue = assess(
        rock_road([fall], vehicles_per_day=4000, speed_km_per_h=60, vehicle_length_m=5)
    ).queue
    assert queue.standing_strike_probability == near(0.714)
    assert queue.moving_strike_probability == near(2000 / 24 * 0.005 / 60)
    assert strike_probability(np.asarray(5.0 + 3), np.asarray(5.0 + 2)) == 1


def test_the_docs_show_what_is_computed():
    a83, a85, canmore = map(assessed, ("a83", "a85", "canmore"))
    risks = [row.pir_per_trip for each in (a83, a85) for row in each.speeds if row.speed_mph >= 40]
    risks += [*a83.users.values(), *a85.users.values(), a83.pll_per_year, a85.pll_per_year]
    risks += [point.f for each in a83.scenarios.values() for point in each.fn + each.fn_lee_jones]
    for outcome in (canmore, *canmore.cases):
        risks += [
            outcome.annual_fatality_probability,
            outcome.mitigated.annual_fatality_probability,
        ]
    shown = [np.format_float_scientific(risk, 3, unique=False, exp_digits=1) for risk in risks]
    shown += [f"{each.annual_cost_uc:.3f}" for each in assessed("gipuzkoa").sections]
    page = DOCS.read_text(encoding="utf-8")
    assert [text for text in shown if text not in page] == []
