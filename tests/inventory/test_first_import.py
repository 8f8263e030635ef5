"""What an import writes: sites, routes, gauges, signs, and limits that can act."""

import errno
import json
from pathlib import Path

import pytest

from slopewatch.riskengine.limits import RiskLimits
from slopewatch.settings.files import EXAMPLES
from tests.support.commands import command
from tests.support.inventories import row


def test_rows_become_short_sites_on_routes_in_driving_order(roads):
    rows = row(3, route="Côte road"), row(1, route="côte  Road"), row(2, route="国道 1")
    outcome = roads.imports(*rows, row(4, route="県道 1"), row(5, route="", name=""))
    assert outcome["sites"]["created"] == ["km-3", "km-1", "km-2", "km-4", "km-5"]
    assert len(outcome["routes"]["created"]) == 3
    route, site = roads["cote-road"], roads["km-3"]
    assert (route.name, route.sites) == ("Côte road", ("km-3", "km-1"))
    (hazard,) = site.risk.hazards
    assert (hazard.kind, hazard.volume_m3, hazard.events, hazard.years) == ("rockfall", 2.5, 4, 10)
    assert (site.position, site.risk.length_m) == ((-4.841, 56.251), 120)
    assert len(list(filter(None, roads.text("sites/km-3.toml").splitlines()))) < 20
    assert roads.gauges("km-3") == roads.gauges("km-1") == ["cote-road/rain-1"]
    assert roads.gauges("km-5") == ["km-5/rain-1"]
    assert [len(roads[key].signs) for key in ("cote-road", "km-3", "km-5")] == [2, 0, 2]
    assert any("1,000 mm of rain a year stands in" in note for note in outcome["notes"])


def test_a_named_gauge_is_declared_once(roads):
    roads.imports(row(9, route="old"))
    gauges = {1: "Top gauge", 2: "top gauge", 3: "", 4: "top-gauge", 5: "old/rain-1", 6: "b"}
    routes = {1: "", 4: "glen", 6: ""}
    rows = [row(n, gauge=gauge, route=routes.get(n, "coast")) for n, gauge in gauges.items()]
    roads.imports(*rows)
    used = [gauge for n in gauges for gauge in roads.gauges(f"km-{n}")]
    assert used == [*["coast/top-gauge"] * 4, "old/rain-1", "km-6/b"]
    assert (len(roads["coast"].sensors), len(roads["glen"].sensors)) == (1, 0)
    assert roads.imports()["files"] == []
    assert "old has no gauge 'rain-2'; it has: rain-1" in roads.refuses(row(7, gauge="old/rain-2"))


def test_a_bare_name_that_several_gauges_have_is_not_guessed(roads):
    roads.imports(row(1), row(2, route="glen"))
    error = roads.refuses(row(3, route="hill", gauge="rain-1"))
    assert "give one of: coast/rain-1, glen/rain-1" in error


TEMPLATES = {
    "default": None,
    "a83": (EXAMPLES / "a83.toml").read_text("utf-8"),
    "simple": (EXAMPLES / "simple.toml").read_text("utf-8"),
    "no climate": 'timezone = "Europe/Rome"\n',
    "fixed limits": "[rain]\nmean_annual_mm = 900\n[ladder.warning]\npir_per_year = 1e-5\n"
    "[ladder.closure]\npir_per_year = 1e-4\nevent_probability_24h = 0.1\n",
}


@pytest.mark.parametrize("template", TEMPLATES)
def test_every_slope_is_quiet_in_average_weather_and_warns_in_a_storm(roads, template):
    rates = [(0, 500), (1, 30), (5, 10), (20, 5), (60, 3), (300, 1)]
    kinds = [("rockfall", 0.05), ("rockfall", 3000), ("debris_flow", 900), ("soil_slide", 5)]
    rows = [
        {"events": events, "years": years, "hazard": kind, "volume_m3": m3, "vehicles_per_day": day}
        for events, years in rates
        for kind, m3 in kinds
        for day in (40, 30_000)
    ]
    rows = [row(n, route="" if n % 7 == 0 else "coast", **cells) for n, cells in enumerate(rows)]
    text = TEMPLATES[template]
    roads.imports(*rows, options=("--template", roads.write("t.toml", text)) if text else ())
    checked = command("check", roads.folder, "--strict", "--json")
    assert checked.returncode == 0, checked.stderr
    sites = [each for each in json.loads(checked.stdout)["sites"] if each["id"] != "coast"]
    assert len(sites) == len(rows)
    for site in sites:
        warnings = [each for each in site["limits"] if each["level"] == "warning"]
        assert any(each["why_rain_cannot_reach"] is None for each in warnings), site
        assert all((each["times_average"] or 2) > 1.25 for each in site["limits"]), site
    assert roads.imports()["files"] == []


def test_a_raised_limit_follows_the_risk_and_goes_when_it_is_not_needed(roads):
    for events in (500, 900):
        roads.imports(row(1, events=events))
        site = roads["km-1"]
        long_term = RiskLimits(site).risk.long_term_pir_per_year
        assert site.ladder.closure.pir_per_year == pytest.approx(20 * long_term, rel=0.05)
    roads.imports(row(1, events=1))
    assert roads["km-1"].ladder.closure.pir_per_year is None
    roads.imports(row(1, events=500))
    roads.edit("sites/km-1.toml", str(roads["km-1"].ladder.closure.pir_per_year), "0.5")
    roads.imports(row(1, events=900))
    assert roads["km-1"].ladder.closure.pir_per_year == 0.5


@pytest.mark.parametrize("name", ["a83", "a85", "canmore", "gipuzkoa"])
def test_a_whole_site_as_template_lends_no_hazard_measure_or_credit(roads, name):
    roads.imports(row(1, hazard="debris_flow"), options=("--template", EXAMPLES / f"{name}.toml"))
    risk = roads["km-1"].risk
    assert [(each.kind, each.events) for each in risk.hazards] == [("debris_flow", 4)]
    assert (risk.measures, risk.cases, risk.sections) == ((), (), ())
    assert (risk.traffic.vehicles_per_day.best, risk.traffic.speed_km_per_h.best) == (4039, 80)
    assert {risk.source, risk.traffic.source} <= {None, "The inventory"}


def test_a_fault_of_the_template_is_named_and_nothing_is_written(roads):
    template = roads.write("t.toml", "[ladder]\nhold_hour = 3\n")
    assert "t.toml, line 2" in roads.refuses(row(1), options=("--template", template))
    roads.write("t.toml", 'extends = "t.toml"\n')
    assert "in a loop" in roads.refuses(row(1), options=("--template", template))


def test_the_example_from_init_is_pointed_out_and_lends_no_gauge(roads):
    roads.write("sites/a83.toml", TEMPLATES["a83"])
    notes = roads.imports(row(1, gauge="rain-1"))["notes"]
    assert any("a83.toml is the example" in note for note in notes)
    assert roads.gauges("km-1") == ["coast/rain-1"]


def test_a_dry_run_tells_the_same_and_writes_nothing(roads):
    before, planned = roads.contents(), roads.imports(row(1), options=["--dry-run"])
    assert roads.contents() == before
    assert roads.imports() == planned | {"dry_run": False}


def test_the_services_secrets_are_not_needed(roads):
    roads.write("slopewatch.toml", '[mqtt]\nurl = "mqtt://127.0.0.1"\nusername = "u"\n')
    roads.append("slopewatch.toml", 'password_env = "A_SECRET_THAT_IS_NOT_SET"\n')
    assert roads.imports(row(1))["sites"]["created"] == ["km-1"]


@pytest.mark.parametrize("step", ["open", "replace"])
def test_a_write_that_fails_midway_leaves_things_as_they_were(roads, monkeypatch, step):
    roads.imports(row(1, route=""), row(2, route=""))
    real = getattr(Path, step)

    def failing(path, *arguments, **options):
        if path.name == ".slopewatch.imported.json.new":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, step, failing)
    error = roads.refuses(row(1, events=9), row(2, events=9), row(3))
    assert "No space left on device" in error


def test_an_import_that_was_killed_midway_is_finished_by_the_next(roads):
    roads.imports(row(1), row(2, events=500), row(3))
    whole = roads.contents()
    for name in ("sites/km-3.toml", "slopewatch.imported.json"):
        (roads.folder / name).unlink()
    roads.imports()
    assert all(roads.contents()[name] == whole[name] for name in whole if name.endswith(".toml"))
