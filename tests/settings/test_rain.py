import json

import pytest

from slopewatch.domain.errors import InputError
from slopewatch.settings.files import load_site
from slopewatch.settings.rain import RainSettings
from slopewatch.settings.rain.model import DEFAULT_MODEL, named_model

HEAD = 'id = "x"\nname = "X"\nlatitude_deg = 0\nlongitude_deg = 0\n[risk]\n'
MODEL = named_model(DEFAULT_MODEL, 900, 70)


@pytest.fixture
def site(tmp_path):
    def load(text, model=None):
        if model is not None:
            (tmp_path / "model.json").write_text(model)
        (tmp_path / "x.toml").write_text(f"{HEAD}[rain]\nmean_annual_mm = 900\n{text}")
        return load_site(tmp_path / "x.toml")

    return load


def test_a_climate_alone_gets_the_default_model_uncalibrated(site):
    model = site("").rain.model
    assert (model.name, model.calibrated) == (DEFAULT_MODEL, False)


def test_a_normaliser_with_no_name_never_follows_the_default(site):
    model = site("normaliser = 8.0").rain.model
    assert (model.name, model.normaliser, model.calibrated) == ("four-store", 8, True)


def test_a_changed_model_file_is_a_new_settings_version(site):
    first = site('model_file = "model.json"', MODEL.model_dump_json())
    other = site('model_file = "model.json"', named_model(DEFAULT_MODEL, 900, 71).model_dump_json())
    assert first.rain.model == MODEL
    assert first.settings_version != other.settings_version
    assert RainSettings.model_validate_json(first.rain.model_dump_json()).model == MODEL


def test_a_model_file_alone_gives_the_climate(site, tmp_path):
    in_full = site('model_file = "model.json"', MODEL.model_dump_json())
    (tmp_path / "x.toml").write_text(f'{HEAD}[rain]\nmodel_file = "model.json"')
    alone = load_site(tmp_path / "x.toml")
    assert (alone.rain.mean_annual_mm, alone.settings_version) == (900, in_full.settings_version)
    (tmp_path / "x.toml").write_text(f"{HEAD}[rain]\nnormaliser = 8")
    with pytest.raises(InputError, match="mean_annual_mm"):
        load_site(tmp_path / "x.toml")


def test_another_model_keeps_the_rules(site):
    rain = site('normaliser = 8.0\n[[rain.rules]]\nkind = "antecedent"').rain
    assert (rain.with_model(MODEL).model, rain.with_model(MODEL).rules) == (MODEL, rain.rules)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (None, "No such file"),
        ('{"format_version": 2, "new": 1}', "from a newer Slopewatch"),
        ("time,rain_mm", "not a rain model in JSON"),
        ("[1]", "no format_version"),
        (json.dumps(MODEL.model_dump() | {"normaliser": float("nan")}), "normaliser"),
        (json.dumps(MODEL.model_dump() | {"stores": []}), "stores"),
    ],
)
def test_an_unusable_model_file_is_refused_with_the_settings(site, model, cause):
    with pytest.raises(InputError, match=rf"x\.toml.*model\.json.*{cause}"):
        site('model_file = "model.json"', model)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('model_file = "model.json"\nnormaliser = 8', "remove model_name and normaliser"),
        ('rules = [{kind = "total", depth = 25, window_hours = 24}]', "did you mean depth_mm"),
        ('rules = [{kind = "antecedent", level = "normal"}]', "use watch, warning or closure"),
        ('rules = [{kind = "antecedent", antecedent_hours = 1400}]', "1440 at most"),
        ('rules = [{kind = "intensity_duration", curve = "cain"}]', "use one of: caine"),
        ('rules = [{kind = "intensity_duration", curve = "seattle", min_hours = 99}]', "over max"),
        ('rules = [{kind = "any_of", rules = [{kind = "antecedent", level = "watch"}]}]', "whole"),
        ('rules = [{kind = "any_of", rules = [{kind = "antecedent", depth = 1}]}]', "depth_mm"),
    ],
)
def test_a_mistake_is_refused_with_advice(site, text, advice):
    with pytest.raises(InputError, match=advice):
        site(text, MODEL.model_dump_json())
