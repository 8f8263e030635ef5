"""What must hold for any site."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.riskengine.exposure import RoadModel
from slopewatch.riskengine.life import figures
from slopewatch.riskengine.options import event_tree
from slopewatch.settings.risk import RiskSettings

chance = st.sampled_from([0.0, 1.0]) | st.floats(0.001, 0.999)
rate = st.floats(0.001, 100)
few = settings(max_examples=40)


def table(**keys):
    return st.fixed_dictionaries(
        {
            key: each if isinstance(each, st.SearchStrategy) else st.just(each)
            for key, each in keys.items()
        }
    )


def named(prefix, members):
    return [{**each, "id": f"{prefix}-{n}"} for n, each in enumerate(members)]


volume_class = table(
    events_per_year=rate,
    reaches_vehicle=chance,
    fatality_if_struck=chance,
    collision=chance,
    fatality_if_collision=chance,
)
rockfall = table(
    kind="rockfall",
    slope_length_m=300,
    classes=st.lists(volume_class, min_size=1, max_size=3).map(lambda found: named("class", found)),
)
debris_flow = table(
    kind="debris_flow",
    events_per_year=rate,
    channels=st.integers(10, 30),
    channel_width_m=8,
    carriageway_width_m=7,
    sightline_m=st.floats(5, 500),
    fatality_if_struck=chance,
)
barrier = table(kind="barrier", in_place=True, effectiveness=chance) | table(
    kind="catch_pit",
    in_place=True,
    effectiveness=chance,
    hazard="hazard-0",
    channels=st.integers(1, 5),
    first_channel=st.integers(1, 6),
)
other_measure = table(
    kind=st.sampled_from(["planting", "monitoring"]), in_place=True, effectiveness=chance
)
signs = table(
    kind="signs",
    in_place=True,
    lit_share=chance,
    turn_back_share=st.floats(0, 0.3),
    slow_down_share=st.floats(0, 0.7),
    slow_down_factor=st.floats(0.5, 1.5),
)


@st.composite
def sites(draw):
    people = draw(st.lists(st.integers(1, 60), min_size=1, max_size=4, unique=True))
    traffic = table(
        vehicles_per_day=st.floats(10, 50_000),
        speed_mph=st.floats(20, 60),
        vehicle_length_m=st.floats(2, 20),
        vehicles=[{"name": "all", "share": 1, "occupants": dict.fromkeys(people, 1 / len(people))}],
    )
    measures = draw(st.lists(barrier | other_measure, max_size=3)) + draw(
        st.lists(signs, max_size=1)
    )
    return {
        "traffic": draw(traffic),
        "users": [{"id": "user", "trips_per_year": 500}],
        "hazards": named("hazard", [draw(debris_flow), *draw(st.lists(rockfall, max_size=1))]),
        "measures": named("measure", measures),
    }


def mitigated(site, **changes):
    risk = RiskSettings.model_validate(site | changes)
    return figures(RoadModel(risk), risk.measures_in_place)


def risks(result):
    return [
        result.pir_per_trip,
        result.users["user"],
        result.pll_per_year,
        *(point.f for point in result.fn),
    ]


def area_under(curve):
    """Σ f·N, from the cumulative frequencies."""
    starts = [0, *(point.n for point in curve)]
    return sum((point.n - start) * point.f for point, start in zip(curve, starts, strict=False))


@few
@given(sites(), st.floats(0.01, 100))
def test_risk_is_linear_in_frequency(site, factor):
    scaled = [factor * each for each in risks(mitigated(site))]
    assert risks(mitigated(site, climate_factor=factor)) == pytest.approx(scaled, rel=1e-9, abs=0)


@few
@given(sites())
def test_fn_never_rises_and_both_constructions_and_the_tree_give_the_same_pll(site):
    result = mitigated(site)
    pll = pytest.approx(result.pll_per_year, rel=1e-6, abs=0)
    for curve in (result.fn, result.fn_lee_jones):
        assert [point.n for point in curve] == sorted({point.n for point in curve})
        assert [point.f for point in curve] == sorted((point.f for point in curve), reverse=True)
        assert area_under(curve) == pll
    road = RoadModel(RiskSettings.model_validate(site))
    assert sum(event_tree(road, event).pll_per_year for event in road.events) == pll


@few
@given(sites(), barrier)
def test_a_barrier_never_adds_risk(site, added):
    before = mitigated(site)
    after = mitigated(site, measures=[{**added, "id": "added"}, *site["measures"]])
    assert all(
        new <= old * (1 + 1e-9) for new, old in zip(risks(after), risks(before), strict=True)
    )
    assert after.annual_fatality_probability <= before.annual_fatality_probability * (1 + 1e-9)
