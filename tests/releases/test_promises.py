"""What was written against a release still works, and what it stored still opens.

Each numbered folder is a deployment that a release left behind in a simulated storm. It is never
edited: a release that changes a stored format adds a folder.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from slopewatch.admin.accounts import Accounts
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from slopewatch.store import log, readings
from tests.releases.names import public_names
from tests.support.duty import ManualClock, at
from tests.support.served import PASSWORD, Served

HERE = Path(__file__).parent


def layout(db):
    return set(db.execute("SELECT type, name, sql FROM sqlite_master"))


def test_no_released_name_is_gone(tmp_path):
    with Served(tmp_path) as served:
        now = public_names(served)
    for released in HERE.glob("names*.txt"):
        for line in released.read_text("utf-8").splitlines():
            owner, _, names = line.partition(":")
            assert set(names.split()) <= set(now[owner]), owner


@pytest.mark.parametrize("release", sorted(HERE.glob("[0-9]*")), ids=lambda path: path.name)
def test_a_released_deployment_carries_on_with_its_storm(release, tmp_path, database):
    folder = shutil.copytree(release, tmp_path / "deployment")
    with closing(sqlite3.connect(folder / "stored.db")) as db:
        db.executescript((release / "database.sql").read_text("utf-8"))
        logged = [summary for (summary,) in db.execute("SELECT summary FROM log ORDER BY seq")]

    with Service(load_settings(folder, {}), ManualClock(at("00:40"))) as service:
        status = service.status("a83")
        assert (status.level, status.rain_24h_mm) == ("warning", 26)
        assert (status.road_state, status.road.operator) == ("closed", "duty-operator")
        assert status.signs[0].override.reason == "lamp test"
        assert status.sensors[1].state == "out_of_service"
        assert status.outlook.source == "simulated"
        assert Accounts(service.database).sign_in("duty-operator", PASSWORD, life_s=60)
        with service.database.read() as db, database.read() as new:
            assert layout(db) == layout(new)
            assert readings.series(db, "a83", "rain-1").values.tolist() == [11, 15]
            assert [event.summary for event in log.find(db, limit=len(logged))] == logged
