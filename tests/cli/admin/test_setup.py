"""`init` and `check`, and what is said of settings that cannot be used."""

from importlib.metadata import version

import pytest

from slopewatch.domain.errors import InputError
from slopewatch.runtime.checks import check_settings
from slopewatch.settings.files import example_names, load_settings, load_site
from tests.support.processes import slopewatch
from tests.support.sites import CLIMATE, extensometer, gauge, site_text, write_deployment


def problem_with(config, environment=None):
    with pytest.raises(InputError) as caught:
        check_settings(load_settings(config, environment or {}))
    return str(caught.value)


@pytest.mark.parametrize("example", example_names())
def test_every_example_starts_a_valid_deployment(tmp_path, example):
    assert slopewatch("init", tmp_path, "--example", example).returncode == 0
    check_settings(settings := load_settings(tmp_path / "slopewatch.toml", {}))
    assert list(settings.sites) == [example]


def test_init_overwrites_nothing_and_check_exits_2_without_a_traceback(tmp_path):
    config = tmp_path / "slopewatch.toml"
    config.write_text("[mqt]\n")
    assert slopewatch("init", tmp_path).returncode == 2
    checked = slopewatch("check", config)
    assert checked.returncode == 2
    assert checked.stderr == f"error: {config}, line 1: mqt: unknown key; did you mean mqtt?\n"


def test_the_a83_has_the_documented_sensors_and_signs():
    site = load_site("a83")
    assert [sensor.id for sensor in site.sensors] == ["rain-1", "rain-2", "ext-1", "ext-2"]
    assert [sign.id for sign in site.signs] == [f"sign-{n}" for n in range(1, 7)]


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ("[ladder]\nhold = 6", "ladder.hold: unknown key; did you mean hold_hours?"),
        ("[ladder]\nhold_hours = -1", "ladder.hold_hours: -1 is not allowed; it should be greater"),
        ("[ladder]\nhold_hours = nan", "should be a finite number"),
        ("[ladder]\nhold_hours = true", "ladder: hold_hours cannot be true"),
        (
            gauge() + gauge("b", intervl_minutes=5),
            "sensors[2].intervl_minutes: unknown key; did you mean interval_minutes?",
        ),
        (gauge() + gauge(), "2 sensors are named 'rain-1'"),
        (gauge("a/#"), "sensors[1].id: 'a/#' cannot be an id"),
        ('[[sensors]]\nid = "a"\nkind = "snow"', "unknown kind 'snow'; use one of"),
        (
            gauge() + "[ladder.warning]\npir_per_year = 1e-7",
            "ladder.warning.pir_per_year: dry weather gives",
        ),
        ("[ladder.warning]\npir_per_year = 1e-3", "must be below closure's limit"),
    ],
)
def test_a_bad_site_file_is_refused_with_its_file_key_and_a_suggestion(tmp_path, tables, said):
    problem = problem_with(write_deployment(tmp_path, site_text(CLIMATE, tables)))
    assert "site-0.toml" in problem
    assert said in problem


def test_the_line_named_is_the_keys_own(tmp_path):
    text = site_text(CLIMATE, gauge(), gauge("b", minutes=0))
    line = text.splitlines().index("interval_minutes = 0") + 1
    assert f"line {line}: sensors[2].interval_minutes" in problem_with(
        write_deployment(tmp_path, text)
    )


def test_a_secret_is_named_never_written_or_repeated(tmp_path):
    config = write_deployment(tmp_path)
    text = config.read_text()
    config.write_text(text.replace("[mqtt]", '[mqtt]\nusername = "u"\npassword_env = "hunter-2"'))
    assert "hunter-2" not in problem_with(config)
    config.write_text(text.replace("[mqtt]", '[mqtt]\nusername = "u"\npassword_env = "NOT_SET"'))
    assert "NOT_SET is not set" in problem_with(config)


def test_the_environment_overrides_the_broker_and_the_address(tmp_path):
    config = write_deployment(tmp_path)
    given = {"SLOPEWATCH_MQTT_URL": "mqtt://127.0.0.2:11", "SLOPEWATCH_LISTEN": "127.0.0.3:12"}
    deployment = load_settings(config, given).deployment
    assert (deployment.mqtt.address, deployment.http.address) == (
        ("127.0.0.2", 11),
        ("127.0.0.3", 12),
    )
    assert "SLOPEWATCH_LISTEN" in problem_with(config, {"SLOPEWATCH_LISTEN": "nowhere"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_any_other(tmp_path, encoding):
    text = site_text(CLIMATE)
    (tmp_path / "clean.toml").write_text(text, "utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "saved.toml") == load_site(tmp_path / "clean.toml")


def test_settings_from_a_newer_version_say_so(tmp_path):
    assert "newer Slopewatch" in problem_with(
        write_deployment(tmp_path, extra="format_version = 2")
    )


def test_check_says_when_movement_could_never_close_the_road(tmp_path):
    checked = slopewatch("check", write_deployment(tmp_path, site_text(extensometer())))
    assert checked.returncode == 0
    assert "a83: too few sensors for movement to close it" in checked.stderr


def test_the_version_is_the_packages():
    assert slopewatch("--version").stdout == f"slopewatch {version('slopewatch')}\n"
