"""Bad risk inputs are refused by name."""

import pytest

from slopewatch import InputError, Site, load_site
from slopewatch.settings.files import EXAMPLES


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("a83", "effectiveness = 0.8", "effectiveness = 80", ["line", "effectiveness", "0 to 1"]),
        ("a83", "effectiveness = 0.8", "effectiveness = [0.5, 1.2]", ["effectiveness", "1.2"]),
        ("a83", "effectiveness = 0.8", 'effectiveness = "high"', ["effectiveness", "not a number"]),
        ("a83", "effectiveness = 0.8", "effectiveness = true", ["effectiveness", "not a number"]),
        ("a83", "effectiveness = 0.8", "effectiveness = nan", ["effectiveness", "finite"]),
        ("a83", "effectiveness = 0.8", "efectiveness = 0.8", ["did you mean effectiveness"]),
        ("a83", "effectiveness = 0.8", "", ["add effectiveness"]),
        ("a83", "share = 0.879798", "share = 0.7", ["vehicles add up to 0.8202"]),
        ("a83", "1 = 0.64, 2", "1 = 0.9, 2", ["occupants add up to 1.26"]),
        ("a83", "turn_back_share = 0.13", "turn_back_share = 0.5", ["turn_back_share", "1.18"]),
        ("a83", "speed_mph = 60", "speed_mph = 81", ["users.commuter.speed_mph: 81", "20 to 80"]),
        ("a83", "speed_mph = 60", "speed_km_per_h = 20", ["users.commuter.speed_km_per_h: 20"]),
        ("a83", "low = 40, high = 60", "low = 40, high = 85", ["traffic.speed_mph: 85"]),
        ("a83", "low = 40, high = 60", "low = 60, high = 40", ["low (60) must be under high"]),
        ("a83", "low = 40, high = 60", "low = 52, high = 60", ["50 must lie from 52 to 60"]),
        ("a83", "low = 40, high = 60", "low = 40", ["needs both low and high"]),
        ("a83", "low = 40, high = 60", 'distribution = "normal"', ["standard_deviation"]),
        (
            "a83",
            "low = 40, high = 60",
            'distribution = "normal", standard_deviation = 5',
            ["traffic.speed_mph", "a low and a high"],
        ),
        ("a83", "sightline_m = 200", "sightline_m = [true, 200]", ["sightline_m", "number"]),
        ("a83", "occupants = 56", "occupants = true", ["occupants"]),
        ("a83", 'name = "Planting"', 'name = ""', ["name", "it should have at least 1"]),
        ("a83", 'kind = "planting"', 'kind = "prayer"', ["unknown kind 'prayer'", "catch_pit"]),
        ("a83", "channels = 18", "channels = 27", ["measures.barriers.channels", "only 26"]),
        ("a83", "channel_width_m =", "# channel_width_m =", ["line", "give all three"]),
        ("a83", "channels = 18", 'hazard = "debris"', ["did you mean debris-flow"]),
        ("a83", "events = 10, years = 12", "events = 0, years = 12", ["does not make the rate 0"]),
        ("a83", "events = 10, years = 12", "events = 10", ["events and years together"]),
        ("a83", "successes = 15", "successes = 18", ["lit_share", "no more successes"]),
        ("a83", "vehicles_per_day = 4039", "vehicles_per_day = 0", ["vehicles_per_day", "above 0"]),
        (
            "a83",
            "vehicles_per_day = 4039",
            "vehicles_per_day = 1\nshare_by_weekday = [1, 1, 1, 1, 1, 1, 1]",
            ["share_by_weekday add up to 7"],
        ),
        ("a83", '"ags"]', '"asg"]', ["criteria", "'asg'"]),
        ("a83", "set.climate_factor", "set.climat_factor", ["case 'climate'", "climate_factor?"]),
        (
            "a83",
            "set.climate_factor = 2",
            "set.measures.fence.in_place = true",
            ["'fence' is unknown"],
        ),
        ("a83", "set.climate_factor = 2", "set.traffic.speed_mph = 90", ["case 'climate'", "90"]),
        ("canmore", "{ slope-failure =", "{ slope-fail =", ["did you mean slope-failure"]),
        ("gipuzkoa", '"ditch_under_5_m"', '"moat"', ["protection[2]", "'moat'", "gallery"]),
        ("gipuzkoa", "A = 0.45", "A = 0.55", ["share_by_magnitude add up to 1.1"]),
        ("gipuzkoa", '["c3c-1", ', '["c3c-7", ', ["sections.C3C.sensors", "'c3c-7'"]),
    ],
)
def test_a_bad_input_is_refused_by_name(tmp_path, name, old, new, said):
    text = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "site.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_site(tmp_path / "site.toml")
    assert [words for words in said if words not in str(refusal.value)] == [], refusal.value


@pytest.mark.parametrize("name", ["a83", "a85", "canmore", "gipuzkoa"])
def test_settings_survive_json(name):
    site = load_site(name)
    again = Site.model_validate_json(site.model_dump_json())
    assert again.settings_version == site.settings_version
