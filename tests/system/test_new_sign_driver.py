"""A sign driver is added to a copy of the package by one new module and one line of registry."""

import os
import shutil
import time
from pathlib import Path

import pytest

import slopewatch as package
from tests.support.processes import eventually, slopewatch
from tests.support.roadside import roadside, ten_in_an_hour
from tests.support.sites import SIGN, write_deployment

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
TOY = '[signs.toy]\npath = "lamp.txt"\n'


@pytest.fixture(scope="module")
def with_toy(tmp_path_factory):
    """The environment in which the copy is the package that runs."""
    root = tmp_path_factory.mktemp("package")
    copy = shutil.copytree(Path(package.__file__).parent, root / "slopewatch")
    (copy / "alerts/signs/drivers/toy.py").write_text(TOY_DRIVER)
    registry, start = copy / "registry.py", "SIGN_DRIVERS = {\n"
    entry = '    "toy": "slopewatch.alerts.signs.drivers.toy:ToyDriver",\n'
    registry.write_text(registry.read_text().replace(start, start + entry))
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
