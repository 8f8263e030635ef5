"""Expected places come from the sphere: a degree of latitude is 111,195 m, and at 60° north a
degree of longitude is half of that."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial import Delaunay

from slopewatch.settings.geometry import Line, distance_km, outline
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.settings.topology import Topology


def place(east_m, north_m):
    return 10 + east_m / 55_597.5, 60 + north_m / 111_195


def slope(name, east_m, north_m, length_m=200, **keys):
    lon, lat = place(east_m, north_m)
    hazard = {"id": "cut", "kind": "rockfall", "volume_m3": 1, "events": 1, "years": 10}
    risk = {
        "traffic": {"vehicles_per_day": 1000, "speed_km_per_h": 60},
        "hazards": [hazard | {"length_m": length_m}],
    }
    return Site(id=name, name=name, longitude_deg=lon, latitude_deg=lat, risk=risk, **keys)


def road(*slopes, **keys):
    ids = [each.id for each in slopes]
    route = Route(id="road", name="Road", sites=ids, longitude_deg=10, latitude_deg=60, **keys)
    return Topology({each.id: each for each in (*slopes, route)})


def assert_runs(line, *places):
    assert np.array(line) == pytest.approx(np.array([place(*p) for p in places]), abs=5e-6)


def test_a_site_takes_its_length_of_the_real_line_round_a_bend_and_no_more_than_there_is():
    bend = [place(0, 0), place(0, 1000), place(0, 1000), place(1000, 1000)]
    topology = road(slope("a", -30, 20), slope("b", -60, 950), slope("c", 600, 1040, 5), line=bend)
    assert_runs(topology.line("a"), (0, 0), (0, 120))
    assert_runs(topology.line("b"), (0, 850), (0, 1000), (50, 1000))
    assert_runs(topology.line("c"), (580, 1000), (620, 1000))
    assert_runs(topology.line("road"), (0, 0), (0, 1000), (1000, 1000))


def test_with_no_real_line_the_sites_are_joined_in_driving_order():
    own = [place(1100, 0), place(900, 0)]  # drawn against it
    topology = road(slope("a", 0, 100, 600), slope("b", 0, 0), slope("c", 1000, 0, line=own))
    assert_runs(topology.line("road"), (0, 100), (0, 0), (900, 0), (1100, 0))
    assert_runs(topology.line("a"), (0, 400), (0, 100), (0, 0), (200, 0))
    assert_runs(topology.line("c"), (1100, 0), (900, 0))


def test_a_site_that_the_real_line_does_not_reach_is_not_moved_to_its_end():
    topology = road(slope("a", 0, 0), slope("b", 0, 9000), line=[place(0, 0), place(0, 500)])
    assert_runs(topology.line("b"), (0, 8900), (0, 9000), (0, 9100))


def test_one_place_gives_no_direction():
    topology = road(slope("a", 0, 0), slope("b", 0, 0, line=[place(0, 0)] * 2))
    assert [topology.line(key) for key in ("a", "b", "road")] == [(), (), ()]


def test_the_street_is_the_nearest_that_is_given():
    slopes = slope("a", 0, 0, street="High Street"), slope("b", 0, 500)
    assert [road(*slopes, street="A1").street(key) for key in "ab"] == ["High Street", "A1"]
    assert road(*slopes).street("b") == "Road"


def test_pieces_join_up_and_an_outline_keeps_its_margin():
    zigzag = [place(300 * (n % 2), 400 * n) for n in range(25)]  # 24 legs of 500 m
    pieces = Line(zigzag).pieces(5000)
    lengths_km = [sum(distance_km(*leg) for leg in pairwise(piece)) for piece in pieces]
    assert lengths_km == pytest.approx([4, 4, 4], rel=2e-3)
    assert [piece[0] for piece in pieces[1:]] == [piece[-1] for piece in pieces[:-1]]

    ring = outline([place(0, 0), place(0, 500), place(0, 1000)], 100)
    assert ring[0] == ring[-1]
    inside = Delaunay(ring[:-1]).find_simplex
    assert all(inside(place(*p)) >= 0 for p in [(99, 500), (0, -99), (-70, 1070)])
    assert all(inside(place(*p)) < 0 for p in [(101, 500), (0, -101), (-80, 1080)])
