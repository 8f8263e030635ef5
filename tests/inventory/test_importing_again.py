"""The sheet's changes arrive, and an engineer's stay."""

import pytest

from tests.support.inventories import row
from tests.support.routes import USE, member
from tests.support.sites import CLIMATE, gauge, rule, site_text

SITE, ROUTE = "sites/km-1.toml", "routes/coast.toml"


def test_edits_stay_and_only_the_changed_value_is_rewritten(roads):
    roads.imports(row(1), row(2))
    roads.edit(SITE, "events = 4", "events = 4   # from the depot's book")
    roads.edit(SITE, "volume_m3 = 2.5", "volume_m3 = 7\nfatality_if_struck = 0.2")
    roads.append(SITE, '\n# Netted\n[[signs]]\nid = "own"\n\n[[risk.hazards]]\nid = "second"\n')
    roads.append(SITE, 'kind = "soil_slide"\nvolume_m3 = 9\nlength_m = 9\nevents = 4\nyears = 9\n')
    roads.edit(ROUTE, '"start"', '"north"')
    roads.append("templates/slope.toml", "# Ours\n")
    before = roads.contents()
    assert roads.imports()["files"] == []
    assert roads.contents() == before

    outcome = roads.imports(row(1, events=6), row(2))
    assert (outcome["sites"]["updated"], outcome["conflicts"]) == (["km-1"], [])
    after = roads.contents()
    assert after[SITE] == before[SITE].replace(b"events = 4   #", b"events = 6   #")
    assert {name for name in after if after[name] != before[name]} == {
        SITE,
        "slopewatch.imported.json",
    }


def test_a_value_changed_in_both_is_kept_and_reported_until_settled(roads):
    roads.imports(row(1))
    roads.edit(SITE, "years = 10", "years = 12")
    for _ in range(2):
        (conflict,) = roads.imports(row(1, years=11, events=5))["conflicts"]
        assert (conflict["id"], conflict["in_file"], conflict["in_sheet"]) == ("km-1", 12, 11)
    assert "years: kept 12; the sheet gives 11" in roads.run().stdout
    assert roads["km-1"].risk.hazards[0].events == 5
    assert roads.imports(row(1, years=12))["conflicts"] == []
    roads.imports(row(1, years=13))
    assert roads["km-1"].risk.hazards[0].years == 13


def test_a_row_that_left_is_reported_and_keeps_its_place(roads):
    roads.imports(row(1), row(2), row(3))
    outcome = roads.imports(row(0), row(1), row(3), row(4))
    assert outcome["sites"]["not_in_sheet"] == ["km-2"]
    assert roads["coast"].sites == ("km-0", "km-1", "km-2", "km-3", "km-4")
    roads.imports(row(4), row(3), row(1), row(0))
    assert roads["coast"].sites == ("km-4", "km-3", "km-2", "km-1", "km-0")


def test_an_engineers_order_and_removal_stay(roads):
    roads.imports(*map(row, (1, 2, 3, 4)))
    listing = '[\n    "km-2",  # the bend\n    "km-1",\n    "km-4",\n]'
    roads.edit(ROUTE, '["km-1", "km-2", "km-3", "km-4"]', listing)
    assert roads.imports(*map(row, (1, 2, 3, 4, 5)))["conflicts"] == []
    assert roads["coast"].sites == ("km-2", "km-1", "km-4", "km-5")
    assert '"km-2",  # the bend' in roads.text(ROUTE)
    (conflict,) = roads.imports(*map(row, (1, 2, 3, 5, 4)))["conflicts"]
    assert (conflict["id"], conflict["key"]) == ("coast", "sites")


def test_a_site_that_moves_leaves_its_route_and_that_routes_gauge(roads):
    roads.imports(row(1), row(2), row(3))
    roads.imports(row(1), row(2, route="glen"), row(3, route=""))
    assert (roads["coast"].sites, roads["glen"].sites) == (("km-1",), ("km-2",))
    assert (roads.gauges("km-2"), roads.gauges("km-3")) == (["glen/rain-1"], ["km-3/rain-1"])
    assert len(roads["km-3"].signs) == 2
    assert roads.imports()["files"] == []


def test_a_sheet_with_no_route_column_moves_nothing(roads):
    roads.imports(row(1, gauge="top"))
    assert roads.imports({k: v for k, v in row(1).items() if k != "route"})["files"] == []


def test_a_route_that_loses_its_last_site_is_set_aside_unless_it_was_edited(roads):
    roads.imports(row(1, gauge="top"), row(2, route="shore"), row(3, route="bay"))
    notes = roads.imports(row(1, route="shore", gauge="top"))["notes"]
    assert any("km-1 left the route coast" in note for note in notes)
    assert {ROUTE, f"{ROUTE}.old"} & roads.contents().keys() == {f"{ROUTE}.old"}
    assert roads.gauges("km-1") == ["shore/top"]
    roads.edit("routes/bay.toml", '"start"', '"north"')
    assert "leaves the route bay with no site" in roads.refuses(row(3, route="shore"))


@pytest.mark.parametrize("gauge", ["", "top"])
def test_a_route_renamed_in_the_sheet_keeps_its_devices_and_former_id(roads, gauge):
    def rows(route):
        return [row(n, route=route, gauge=gauge) for n in (1, 2)]

    roads.imports(*rows("coast"))
    roads.edit(ROUTE, '"start"', '"north"')
    outcome = roads.imports(*rows("Bay road"))
    assert any('formerly = "coast"' in note for note in outcome["notes"])
    assert (outcome["routes"]["updated"], outcome["conflicts"]) == (["bay-road"], [])
    route = roads["bay-road"]
    assert (route.name, route.formerly, route.signs[0].id) == ("Bay road", "coast", "north")
    assert roads.imports()["files"] == []
    assert "take `formerly` out" in roads.refuses(*rows("shore"))
    roads.edit(ROUTE, 'formerly = "coast"', "")
    roads.imports()
    assert roads["shore"].formerly == "bay-road"
    assert roads.gauges("km-1") == [f"shore/{gauge or 'rain-1'}"]


def test_a_new_driving_order_is_told(roads):
    roads.imports(*map(row, (1, 2, 3)))
    assert "driving order" not in str(roads.imports(row(1), row(4), row(3))["notes"])
    (note,) = (each for each in roads.imports(row(3), row(1))["notes"] if "driving order" in each)
    assert note.endswith("km-3, km-1")


def test_a_route_has_the_street_that_all_its_sites_have(roads):
    roads.imports(row(1, street="A83"), row(2, street="A83"))
    assert (roads["km-1"].street, roads["coast"].street) == ("A83", "A83")
    roads.imports(row(2, street="A82"))
    assert (roads["km-2"].street, roads["coast"].street) == ("A82", None)
    roads.edit(ROUTE, "sites =", 'street = "Shore Road"\nsites =')
    assert [each["key"] for each in roads.imports(row(1, street="A82"))["conflicts"]] == ["street"]
    assert roads["coast"].street == "Shore Road"


def test_a_new_gauge_replaces_a_used_one_and_goes_before_an_owned_one(roads):
    roads.imports(row(1), row(2, route=""), row(3))
    roads.edit("sites/km-3.toml", 'use = "coast/rain-1"', 'kind = "rain"')
    outcome = roads.imports(
        *(row(n, gauge="top", route="" if n == 2 else "coast") for n in (1, 2, 3))
    )
    assert roads.gauges("km-1") == ["coast/top"]
    assert roads.gauges("km-2") == ["coast/top", "km-2/rain-1"]
    assert roads.gauges("km-3") == ["km-3/rain-1"]
    assert [each["id"] for each in outcome["conflicts"]] == ["km-3"]
    assert any("no site uses coast/rain-1" in note for note in outcome["notes"])


def test_renamed_sites_routes_and_gauges_are_followed(roads):
    roads.imports(row(1, gauge="top"))
    roads.edit(SITE, 'id = "km-1"', 'id = "quarry"\nformerly = "km-1"')
    roads.edit(ROUTE, 'id = "coast"', 'id = "shore"\nformerly = "coast"')
    roads.edit(ROUTE, 'id = "top"', 'id = "summit"\nformerly = "top"')
    outcome = roads.imports(row(1, events=6, gauge="top"), row(2, gauge="top"))
    assert (outcome["sites"]["updated"], outcome["conflicts"]) == (["quarry"], [])
    assert roads["shore"].sites == ("quarry", "km-2")
    assert roads.gauges("km-2") == ["shore/summit"]


def test_the_template_is_remembered_and_can_be_changed(roads):
    roads.imports(row(1))
    template = roads.write("cut.toml", CLIMATE)
    roads.imports(row(1), options=("--template", template))
    roads.imports(row(1), row(2))
    assert [roads[key].rain.mean_annual_mm for key in ("km-1", "km-2")] == [3041, 3041]


HEAD = '# Mine\nid = "km-1"\nname = "Old"\nlatitude_deg = 56.2\nlongitude_deg = -4.8\n'
HAZARD = (
    'id = "cut"',
    'kind = "rockfall"',
    "volume_m3 = 1",
    "length_m = 5",
    "events = 1",
    "years = 2",
)
BY_HAND = {
    "no risk": HEAD,
    "inline": f"{HEAD}sensors = [{{ id = 'x', kind = 'displacement' }}]\nrisk.traffic = "
    f"{{ vehicles_per_day = 9, speed_km_per_h = 50 }}\nrisk.hazards = [{{ {', '.join(HAZARD)} }}]",
    "out of order": f"{HEAD}[risk.traffic]\nvehicles_per_day = 9\nspeed_km_per_h = 50\n"
    f"[ladder.warning]\ntimes_average = 5\n{CLIMATE}[ladder.watch]\ntimes_average = 2\n"
    + "\n".join(["[[risk.hazards]]", *HAZARD]),
}


@pytest.mark.parametrize("layout", BY_HAND)
def test_a_hand_written_site_is_updated_in_place(roads, layout):
    path = roads.write("sites/quarry.toml", "")
    path.write_bytes(BY_HAND[layout].replace("\n", "\r\n").encode())
    assert roads.imports(row(1, events=500))["sites"]["updated"] == ["km-1"]
    site = roads["km-1"]
    assert (site.name, [each.events for each in site.risk.hazards]) == ("Quarry cut", [500])
    assert roads.gauges("km-1") == ["coast/rain-1"]
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes().startswith(b"# Mine\r\n")
    assert roads.imports()["files"] == []


def test_a_full_study_is_not_replaced_by_a_row(roads):
    roads.write("sites/km-2.toml", site_text(CLIMATE, gauge("own"), site_id="km-1"))
    outcome = roads.imports(row(1), row(2))
    keys = [each["key"] for each in outcome["conflicts"]]
    assert keys == ["risk.traffic.speed_km_per_h", "risk.hazards"]
    assert [each.channels for each in roads["km-1"].risk.hazards] == [26]
    assert (roads.gauges("km-1"), roads["coast"].sites) == (["km-1/own"], ("km-1", "km-2"))


def test_a_damaged_record_is_refused(roads):
    roads.imports(row(1))
    roads.write("slopewatch.imported.json", '{"sites": [')
    assert "record of the last import is damaged" in roads.refuses()


def test_an_import_that_names_a_gauge_does_not_drop_the_rain_rules_that_a_site_had(roads):
    roads.write("sites/farm.toml", member("farm", CLIMATE, rule(20, 1), gauge()))
    roads.write("sites/km-1.toml", member("km-1", USE.replace("coast/", "farm/")))
    assert "km-1 would lose the rain rules of farm" in roads.refuses(row(1, gauge="Falloch"))
