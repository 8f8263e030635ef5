"""Files that name each other: `extends`, `use`, and a route's `sites`."""

import json
from zipfile import ZipFile

import pytest

from slopewatch import InputError, load_site
from slopewatch.admin.backup import back_up
from slopewatch.settings.files import load_settings, load_with_members
from slopewatch.store.database import Database
from tests.support.processes import slopewatch
from tests.support.routes import SIGNS, USE, coast, member, route_text, write_coast
from tests.support.sites import CLIMATE, gauge, write_deployment

TEMPLATE = """id = "template"
timezone = "Europe/Rome"
[risk.traffic]
vehicles_per_day = 4000
speed_mph = 50
[[risk.hazards]]
id = "flow"
kind = "debris_flow"
volume_m3 = 300
length_m = 100
events = 2
years = 10
[rain]
mean_annual_mm = 1500
[ladder]
hold_hours = 3
release_ratio = 0.7
[[sensors]]
id = "rain-1"
kind = "rain"
source = { kind = "file", path = "logs/rain.dat" }
[[signs]]
id = "north"
"""
HEAD = 'id = "cut"\nname = "Cut"\nlatitude_deg = 44\nlongitude_deg = 9\n'
EXTENDS = HEAD + 'extends = "../templates/cut.toml"\n'


def extending(folder, text, template=TEMPLATE):
    (folder / "templates").mkdir(exist_ok=True)
    (folder / "templates" / "cut.toml").write_text(template)
    return write_deployment(folder, EXTENDS + text)


def refusal(config):
    with pytest.raises(InputError) as raised:
        load_settings(config, {})
    return str(raised.value)


def test_a_site_takes_what_it_does_not_give_from_its_template(tmp_path):
    own = "[ladder]\nhold_hours = 9\n[risk.traffic]\nspeed_km_per_h = 90\n"
    site = load_settings(extending(tmp_path, own + '[[signs]]\nid = "south"\n'), {}).site("cut")
    assert (site.timezone, site.ladder.hold_hours, site.ladder.release_ratio) == (
        "Europe/Rome",
        9,
        0.7,
    )
    assert (site.risk.traffic.speed_mph, site.risk.traffic.vehicles_per_day.best) == (None, 4000)
    assert {sign.id for sign in site.signs} == {"north", "south"}
    assert site.sensor("rain-1").source.path == tmp_path / "templates" / "logs" / "rain.dat"
    assert load_site(tmp_path / "sites" / "site-0.toml") == site


def test_a_list_of_hazards_replaces_the_templates_but_one_of_the_same_id_has_its_defaults(tmp_path):
    same = load_settings(extending(tmp_path, '[[risk.hazards]]\nid = "flow"\nevents = 5\n'), {})
    assert [each.volume_m3 for each in same.site("cut").risk.hazards] == [300]
    other = TEMPLATE[TEMPLATE.index("[[risk.hazards]]") : TEMPLATE.index("[rain]")]
    replaced = load_settings(extending(tmp_path, other.replace('"flow"', '"fan"')), {})
    assert [each.id for each in replaced.site("cut").risk.hazards] == ["fan"]


def test_a_fault_is_named_in_the_file_that_has_it(tmp_path):
    config = extending(tmp_path, "", TEMPLATE.replace("hold_hours", "hold_hour"))
    (tmp_path / "sites" / "second.toml").write_text(EXTENDS.replace('"cut"', '"cut-2"'))
    template = tmp_path / "templates" / "cut.toml"
    assert (
        refusal(config)
        == f"{template}, line 16: ladder.hold_hour: unknown key; did you mean hold_hours?"
    )
    config = extending(tmp_path, '[[signs]]\nid = "a"\n[[signs]]\nid = "north"\nkind = 7\n')
    assert "site-0.toml, line 10: signs[2].kind: 7 is not allowed" in refusal(config)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('extends = "../sites/site-0.toml"', "in a loop: site-0.toml → cut.toml → site-0.toml"),
        ('extends = "cut.toml"', "in a loop: cut.toml → cut.toml"),
        ('extends = "gone.toml"', "cut.toml, line 1: extends: there is no file"),
        ("extends = 3", "extends: give a path"),
        ("format_version = 2", "is from a newer Slopewatch"),
    ],
)
def test_a_template_that_cannot_be_followed_is_refused(tmp_path, line, words):
    assert words in refusal(extending(tmp_path, "", f"{line}\n{TEMPLATE}"))


def test_a_used_sensor_has_its_owners_settings_and_climate(tmp_path):
    owner = route_text(gauge(minutes=5, mode="counter"), CLIMATE)
    through = '[[sensors]]\nid = "near"\nuse = "km-12/rain-1"\n'
    config = write_deployment(tmp_path, member("km-12", USE), member("km-14", through), owner)
    settings = load_settings(config, {})
    site = settings.site("km-14")
    assert (site.sensor("near").mode, site.rain.mean_annual_mm) == ("counter", 3041)
    assert (site.sensor_key("near"), site.own_sensors) == (("coast", "rain-1"), ())
    assert settings.topology.readers("coast", "rain-1") == [("km-12", "rain-1"), ("km-14", "near")]
    assert site.sensor("near").timezone == settings.route("coast").sensor("rain-1").timezone
    assert load_site(tmp_path / "sites" / "site-1.toml") == site


def test_two_sites_may_use_each_others_gauges(tmp_path):
    def site(name, other):
        return member(
            name, CLIMATE, gauge(), f'[[sensors]]\nid = "spare"\nuse = "{other}/rain-1"\n'
        )

    settings = load_settings(write_deployment(tmp_path, site("a", "b"), site("b", "a")), {})
    assert [settings.site(name).sensor_key("spare") for name in "ab"] == [
        ("b", "rain-1"),
        ("a", "rain-1"),
    ]


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        (0, "coast/rain-1", "cost/rain-1", "there is no site 'cost'; did you mean coast?"),
        (0, "coast/rain-1", "coast/rain-2", "coast has no sensor 'rain-2'; it has: rain-1"),
        (0, "coast/rain-1", "../rain-1", "give a site or route and its sensor"),
        (0, "coast/rain-1", "km-12/rain-1", "in a loop: km-12/rain-1 → km-12/rain-1"),
        (0, "use =", "factor = 2\nuse =", "sensors[1].factor: a used sensor has only id and use"),
        (0, USE, USE + USE.replace('"rain-1"', '"twin"'), "2 sensors use coast/rain-1"),
        (2, gauge(), USE.replace("coast", "km-14"), "coast/rain-1 → km-14/rain-1 → coast/rain-1"),
        (2, "'km-14'", "'km-41'", "line 3: sites[2]: there is no site 'km-41'"),
        (2, "'km-14'", "'km-12'", "2 of its sites are named 'km-12'"),
        (2, "'km-14'", "'coast'", "coast is a route; list its sites"),
        (2, "['km-12', 'km-14']", "[]", "sites: [] is not allowed"),
        (2, SIGNS, '[ladder]\nblind_level = "warning"', "blind_level is each site's own"),
        (2, SIGNS, "[movement]\nquorum = 3\n", "a route has no [movement] of its own"),
        (2, "sites =", "line = [[56.3, -4.8], [56.4, -4.8]]\nsites =", "are they swapped?"),
        (2, "sites =", 'formerly = "km-14"\nsites =', "another site file already uses 'km-14'"),
    ],
)
def test_a_bad_reference_is_refused_by_name(tmp_path, number, old, new, words):
    texts = list(coast())
    assert old in texts[number]
    texts[number] = texts[number].replace(old, new)
    assert words in refusal(write_deployment(tmp_path, *texts))


def test_a_site_with_latitude_and_longitude_swapped_is_refused(tmp_path):
    swapped = member("km-13").replace("= 56.2200", "= -4.84 ").replace("= -4.84\n", "= 56.22\n")
    route = route_text(sites=["km-13", "km-12", "km-14"])
    words = refusal(write_deployment(tmp_path, swapped, member("km-12"), member("km-14"), route))
    assert "site-0.toml, line 9: latitude_deg: latitude and longitude seem swapped: km-13" in words


def test_a_route_file_is_read_with_its_sites_in_driving_order(tmp_path):
    write_deployment(tmp_path, member("a"), member("b", km=3), route_text(sites="ba"))
    route, members = load_with_members(tmp_path / "routes" / "route-2.toml")
    assert (route.id, [each.id for each in members]) == ("coast", ["b", "a"])
    with pytest.raises(InputError, match="is a route"):
        load_site(tmp_path / "routes" / "route-2.toml")


def test_check_says_what_can_never_act_on_a_route(tmp_path):
    first, second, _ = coast()
    limits = "[ladder.watch]\npir_per_year = 1e-9\n[ladder.closure]\npir_per_year = 0.9\n"
    route = route_text(gauge(), gauge("idle"), SIGNS, limits, sites=["km-12", "km-14", "bare"])
    config = write_deployment(tmp_path, first, second, member("bare"), route)
    done = slopewatch("check", config, "--strict", "--json")
    (checked,) = json.loads(done.stdout)["routes"]
    assert done.returncode == 0
    for note, words in zip(
        checked["notes"],
        (
            "watch would never end",
            "can never act",
            "no site uses idle",
            "never light its signs: bare",
        ),
        strict=True,
    ):
        assert words in note
    dark = write_deployment(tmp_path / "dark", member("km-12"), member("km-14"), route_text(SIGNS))
    assert slopewatch("check", dark, "--strict").returncode == 2


def test_a_backup_holds_routes_and_templates(tmp_path):
    write_coast(tmp_path)
    config = extending(tmp_path, "")
    Database(tmp_path / "data" / "slopewatch.db").close()
    names = ZipFile(back_up(config, tmp_path / "backup.zip", 0)).namelist()
    assert {"settings/routes/route-2.toml", "settings/templates/cut.toml"} <= set(names)
