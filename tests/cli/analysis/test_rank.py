"""`network rank`, and `qra` of a route."""

import csv
import json

import pytest
from pytest import approx  # noqa: PT013
from typer.testing import CliRunner

from slopewatch.cli.app import app
from slopewatch.domain.errors import InputError
from tests.support.first_assessments import cut, fence, pll, twelve_cuts, unassessed
from tests.support.processes import slopewatch
from tests.support.routes import route_text
from tests.support.sites import site_text, write_deployment


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def county(tmp_path):
    """`shared` is on both routes. `fenced` would be first, but for its fence."""
    return write_deployment(
        tmp_path,
        unassessed("a-wall"),
        cut("fenced", 100, extra=fence(0.9, in_place=True)),
        cut("shared", 60, length_m=300, extra=fence(0.5, in_place=False, cost=9000)),
        cut("small", 30, extra=fence(0.8, in_place=False, cost=2000), name="=1+1"),
        route_text(sites=("fenced", "shared", "a-wall")),
        route_text(sites=("small", "shared"), route_id="hill"),
    )


def test_the_list_is_of_the_risk_that_is_left_and_counts_each_site_once(county):
    ranked = json.loads(run("network", "rank", county, "--json"))
    *sites, last = ranked["sites"]
    assert [site["id"] for site in sites] == ["shared", "small", "fenced"]
    assert [site["pll_per_year"] for site in sites] == approx([pll(60), pll(30), pll(10)])
    assert [site["cumulative_share_of_pll"] for site in sites] == approx([0.6, 0.9, 1])
    assert sites[0]["pll_per_year_per_m"] == approx(pll(60) / 300)
    assert sites[0]["routes"] == ["coast", "hill"]
    assert "hazards.rock.fatality_if_struck" in sites[0]["presets"]
    assert (last["id"], last["pir_per_year"], last["pll_per_year"]) == ("a-wall", None, None)
    assert ranked["pll_per_year"] == approx(pll(100))
    routes = [(each["id"], each["pll_per_year"], each["left_out"]) for each in ranked["routes"]]
    assert routes == [("hill", approx(pll(90)), []), ("coast", approx(pll(70)), ["a-wall"])]
    assert [(each["site_id"], each["cost_per_life_saved"]) for each in ranked["measures"]] == [
        ("small", approx(2000 / pll(24))),
        ("shared", approx(9000 / pll(30))),
        ("fenced", None),
    ]


def test_figures_are_those_of_qra(tmp_path):
    config = write_deployment(tmp_path, site_text(), cut("cut"), route_text(sites=("a83", "cut")))
    ranked = json.loads(run("network", "rank", config, "--json"))
    for line in ranked["sites"] + ranked["routes"]:
        alone = json.loads(run("qra", line["id"], "--config", config, "--json"))
        now = alone["mitigated"]
        assert line["pll_per_year"] == now["pll_per_year"]
        assert line["pir_per_year"] == now.get("pir_per_year", max(now["users"].values()))
        assert line.get("unmitigated_pll_per_year") in (None, alone["pll_per_year"])
    assert any("illustrative" in note and "a83" in note for note in ranked["notes"])


def test_a_spreadsheet_gets_numbers_and_no_formula(county, tmp_path):
    text = run("network", "rank", county, "--csv", tmp_path / "list.csv")
    assert "Works could save most life at shared" in text
    with (tmp_path / "list.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[1]["name"], float(rows[1]["pll_per_year"])) == ("'=1+1", approx(pll(30)))
    assert rows[3]["pll_per_year"] == ""
    with pytest.raises(InputError, match="one of the input files"):
        run("network", "rank", county, "--csv", tmp_path / "sites/site-1.toml")


def test_a_bad_site_fails_with_its_route_and_the_others_are_ranked(county):
    path = county.parent / "sites/site-3.toml"
    path.write_text(path.read_text().replace("years = 10", "years = -1"))
    (path.parent / "other.toml").write_text('extends = "../bad.toml"\n' + cut("other"))
    (county.parent / "bad.toml").write_text("timezone = 3\n")
    done = slopewatch("network", "rank", county, "--json")
    ranked = json.loads(done.stdout)
    assert [each["id"] for each in ranked["sites"]] == ["shared", "fenced", "a-wall"]
    assert [each["id"] for each in ranked["routes"]] == ["coast"]
    assert (done.returncode, list(ranked["failed"])) == (2, ["hill", "other.toml", "site-3.toml"])
    assert "site-3.toml, line 15" in done.stderr
    assert "bad.toml, line 1" in ranked["failed"]["other.toml"]


def test_both_commands_say_that_tolerable_slopes_add_up_past_the_limit(tmp_path):
    config = write_deployment(tmp_path, *twelve_cuts())
    text = " ".join(run("qra", tmp_path / "routes/route-12.toml").split())
    assert "its 12 sites has a chance of 1.34e-4 a year" in text
    assert "At each site alone it is tolerable: it is the sum that passes the limit." in text
    text = run("network", "rank", config)
    assert "Individual risk is tolerable for each site." in text
    assert "Individual risk is unacceptable for 1 of 1 route: coast." in text
    assert "there is no cost per life saved" in text


def test_text_from_a_template_reaches_the_workers(tmp_path):
    config = write_deployment(tmp_path, 'extends = "../cut.toml"\n' + cut("cut"))
    (tmp_path / "cut.toml").write_text('[[risk.cases]]\nid = "euros"\nset.currency = "EUR"\n')
    assert json.loads(run("network", "rank", config, "--json"))["pll_per_year"] == approx(pll(10))
