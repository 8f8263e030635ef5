"""A route's sums, against figures worked by hand."""

import pytest
from pytest import approx  # noqa: PT013

from slopewatch.domain.errors import InputError
from slopewatch.riskengine.assessment import assess
from slopewatch.riskengine.route_assessment import assess_route
from slopewatch.settings.files import load_settings
from tests.support.first_assessments import (
    PIR_PER_TRIP_AND_FALL,
    TRIPS_PER_YEAR,
    cut,
    fence,
    pll,
    twelve_cuts,
    unassessed,
)
from tests.support.routes import member, route_text
from tests.support.sites import write_deployment


@pytest.fixture
def assessed(tmp_path):
    def assess_coast(*files):
        settings = load_settings(write_deployment(tmp_path, *files), {})
        members = settings.topology.members("coast")
        return assess_route(settings.route("coast"), members), members

    return assess_coast


def user(name, trips, worker=False):
    return f'[[risk.users]]\nid = "{name}"\ntrips_per_year = {trips}\nworker = {worker}\n'.lower()


def test_twelve_tolerable_slopes_make_an_unacceptable_road(assessed):
    route, _ = assessed(*twelve_cuts())
    assert route.pir_per_trip == approx(240 * PIR_PER_TRIP_AND_FALL)
    assert route.pir_per_year == approx(240 * PIR_PER_TRIP_AND_FALL * TRIPS_PER_YEAR)
    assert route.pll_per_year == approx(pll(240))
    assert [site.individual for site in route.sites] == ["alarp"] * 12
    assert [site.share_of_pir for site in route.sites] == approx([1 / 12] * 12)
    assert [verdict.individual for verdict in route.verdicts] == ["unacceptable"] * 3


def test_each_key_is_the_sum_of_that_key_in_the_sites_own_assessments(assessed):
    files = member("km-12"), cut("km-14", extra=fence(0.5, True)), route_text()
    route, members = assessed(*files)
    before = [assess(site) for site in members]
    for ours, theirs in ((route, before), (route.mitigated, [each.mitigated for each in before])):
        assert ours.pll_per_year == sum(each.pll_per_year for each in theirs)
        assert ours.pir_per_trip == sum(each.pir_per_trip for each in theirs)
        assert ours.pir_per_year == sum(max(each.users.values()) for each in theirs)
        assert ours.users["commuter"] == sum(each.users["commuter"] for each in theirs)
    assert route.mitigated.pll_per_year < route.pll_per_year


def test_curves_with_different_occupants_add_at_each_n(assessed):
    route, _ = assessed(cut("km-12", 10, occupants=1), cut("km-14", 3, occupants=4), route_text())
    assert [point.n for point in route.fn] == [1, 4]
    assert [point.f for point in route.fn] == approx([pll(13), pll(3)])


@pytest.mark.parametrize(("public_trips", "zone"), [(470, "alarp"), (2500, "unacceptable")])
def test_a_worker_has_the_workers_limit_and_hides_no_risk_to_the_public(
    assessed, public_trips, zone
):
    users = user("patrol", 5000, worker=True) + user("resident", public_trips)
    route, _ = assessed(cut("km-12", 20, extra=users), cut("km-14", 20, extra=users), route_text())
    assert route.pir_per_year == approx(2.377e-4, rel=1e-3)
    assert [verdict.individual for verdict in route.verdicts][:2] == [zone, "unacceptable"]


def test_the_criteria_are_those_of_its_sites(assessed):
    strict = '[risk]\ncriteria = ["ags_new"]\n'
    files = cut("km-12", extra=strict), cut("km-14", extra=strict), unassessed("wall")
    route, _ = assessed(*files, route_text(sites=("km-12", "wall", "km-14")))
    assert [(each.criterion, each.individual) for each in route.verdicts] == [
        ("ags_new", "unacceptable")
    ]
    assert (route.left_out, route.sites[1].pll_per_year) == (["wall"], None)
    assert "no life-safety model: wall." in route.notes[0]


def test_with_no_model_anywhere_the_risk_is_unknown_and_not_zero(assessed):
    route, _ = assessed(unassessed("km-12"), unassessed("km-14"), route_text())
    assert (route.pir_per_year, route.pll_per_year, route.individual) == (None, None, None)


def test_a_site_beyond_the_model_is_refused_by_name(assessed):
    with pytest.raises(InputError, match=r"site km-14: .* check their units"):
        assessed(cut("km-12"), cut("km-14", 10_000, extra=user("all-day", 50_000)), route_text())
