"""A hazard and a sign driver are added to a copy of the package, and only its registry is edited.

The hazard is the example in the manual.
"""

import os
import re
import shutil
import time
from pathlib import Path

import pytest

import slopewatch as package
from tests.support.processes import eventually, slopewatch
from tests.support.roadside import roadside, ten_in_an_hour
from tests.support.sites import SIGN, site_text, write_deployment

TOY_DRIVER = '''
"""A sign that is a file, which holds `on` or `off`."""

from pydantic import Field

from slopewatch.alerts.signs.driver import Driver, Sensed
from slopewatch.settings.base import EnvName, RelativePath
from slopewatch.settings.signs import RelaySettings


class ToySettings(RelaySettings):
    path: RelativePath
    lamps: int = Field(default=2, ge=1)
    key_env: EnvName | None = None

    def check_sign(self, sign):
        if sign.kind == "barrier":
            raise ValueError("a toy cannot be a barrier")


class ToyDriver(Driver):
    table = ToySettings

    def __init__(self, site_id, sign, publish):
        self._path = sign.relay.path

    def exchange(self, command):
        self._path.write_text(command.state)
        return Sensed(self._path.read_text())
'''
MANUAL = (Path(__file__).parents[2] / "docs/development/extending.md").read_text("utf-8")
TOY = '[signs.toy]\npath = "lamp.txt"\n'


@pytest.fixture(scope="module")
def with_toy(tmp_path_factory):
    """The environment in which the copy is the package that runs."""
    root = tmp_path_factory.mktemp("package")
    copy = shutil.copytree(Path(package.__file__).parent, root / "slopewatch")
    (copy / "alerts/signs/drivers/toy.py").write_text(TOY_DRIVER)
    for name, code in re.findall(r"```python\n# slopewatch/(\S+)\n(.*?)```", MANUAL, re.DOTALL):
        (copy / name).write_text(code)
    text = (copy / "registry.py").read_text()
    for start, entry in {
        "SIGN_DRIVERS = {": '"toy": "slopewatch.alerts.signs.drivers.toy:ToyDriver",',
        "HAZARDS = (": '"slopewatch.thresholds.stream:StreamHazard",',
        "SENSORS = (": '"slopewatch.settings.stream:StageGauge",',
    }.items():
        text = text.replace(start, f"{start}\n    {entry}")
    (copy / "registry.py").write_text(text)
    return {"PYTHONPATH": str(root), "PYTHONSAFEPATH": "1"}


def test_heavy_rain_lights_the_toy_sign(tmp_path, with_toy):
    lamp = tmp_path / "sites" / "lamp.txt"

    def shows(state, in_file):
        (sign,) = road.service.status("glen")["signs"]
        return (sign["state"], sign["fault"]) == (state, False) and lamp.read_text() == in_file

    with roadside(tmp_path, ten_in_an_hour("glen", SIGN + TOY), env=with_toy) as road:
        eventually(lambda: shows("dark", "off"))
        road.field.reading(time.time() // 1, 12.0, site="glen")
        eventually(lambda: shows("flashing", "on"))
        assert road.field.commands == []

        options = ("glen", "sign-1", "--lit-seconds", 0)
        tested = slopewatch("test-sign", road.config, *options, env=os.environ | with_toy)
        assert (tested.returncode, "left on" in tested.stdout) == (0, True), tested.stderr


def test_the_toy_hazard_lights_the_toy_sign_on_time_or_late_and_its_sensor_is_watched(
    tmp_path, with_toy
):
    stage = '[[sensors]]\nid = "burn"\nkind = "stage"\nwarning_m = 1.5\n'
    sites = (site_text(stage, SIGN, TOY.replace("lamp", name), site_id=name) for name in "ab")
    with roadside(tmp_path, *sites, env=with_toy) as road:
        now_s, status = time.time() // 1, road.service.status
        assert status("a")["sensors"][0] | {"detail": ""} == {
            "id": "burn",
            "kind": "stage",
            "state": "never_reported",
            "detail": "",
            "last_reading": None,
            "in_use": False,
        }
        road.field.reading(now_s, 1.8, "burn", site="a")
        eventually(lambda: status("a")["signs"][0]["state"] == "flashing")
        assert status("a")["reasons"] == ["burn is at 1.8 m, over its limit of 1.5 m"]

        road.field.reading(now_s, 0.3, "burn", site="b")
        eventually(lambda: status("b")["sensors"][0]["state"] == "ok")
        assert status("b")["level"] == "normal"
        road.field.reading(now_s - 1800, 1.6, "burn", site="b")
        eventually(lambda: status("b")["signs"][0]["state"] == "flashing")
        assert "in readings that arrived late: burn is at 1.6 m" in status("b")["reasons"][0]
    assert [(tmp_path / "sites" / f"{name}.txt").read_text() for name in "ab"] == ["on", "on"]


@pytest.mark.parametrize(
    ("sign", "advice"),
    [
        (TOY + "lamps = 0\n", "signs[1].toy.lamps: 0 is not allowed"),
        (TOY + "lamp = 1\n", "signs[1].toy.lamp: unknown key; did you mean lamps?"),
        (TOY + 'key_env = "TOY_KEY"\n', "TOY_KEY is not set"),
        ('kind = "barrier"\n' + TOY, "a toy cannot be a barrier"),
        (TOY + '[signs.modbus]\nhost = "127.0.0.1"\n', "[signs.modbus] or [signs.toy]"),
        ("[signs.toys]\n", "signs[1].toys: unknown key; did you mean toy?"),
        ("[signs.mqtt]\n", "signs[1].mqtt: unknown key"),
        (TOY + '[[signs]]\nid = "other"\nleas_minutes = 1\n', "did you mean lease_minutes?"),
    ],
    ids=range(8),
)
def test_its_table_is_checked_like_any_other(tmp_path, with_toy, sign, advice):
    config = write_deployment(tmp_path, ten_in_an_hour("glen", SIGN + sign))
    checked = slopewatch("check", config, env=os.environ | with_toy)
    assert checked.returncode != 0
    assert advice in checked.stderr
