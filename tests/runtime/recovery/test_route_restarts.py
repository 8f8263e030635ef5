"""A deployment with a route, restarted on edited files or restored from a backup."""

from contextlib import contextmanager

from slopewatch.admin.backup import back_up
from slopewatch.admin.restore import Restore
from slopewatch.decision import actions
from slopewatch.domain.readings import Reading
from slopewatch.domain.states import RoadState
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from tests.support.duty import ManualClock, at
from tests.support.road import Road, own_gauges
from tests.support.routes import coast
from tests.support.sites import write_deployment


class Restarts:
    """The whole service, started as `slopewatch run` starts it."""

    def __init__(self, folder, *texts):
        self.folder, self.config = folder, write_deployment(folder, *texts)
        self.clock = ManualClock(at("00:00"))

    @contextmanager
    def running(self):
        settings = load_settings(self.config, {}, skip_invalid=True)
        with Service(settings, self.clock) as self.service:
            self.service.loop.settle()
            yield

    def rain(self, when, mm, owner, sensor="rain-1"):
        self.clock.now_s = at(when)
        self.service.loop.commit([Reading(owner, sensor, at(when), mm)])
        self.service.loop.settle()

    def rewrite(self, name, old, new):
        file = self.folder / name
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))

    def wanted(self, site_id, sign_id):
        return next(s.wanted for s in self.service.status(site_id).signs if s.id == sign_id)


def test_a_restart_keeps_a_deleted_site_that_has_lit_its_routes_signs(tmp_path):
    road = Restarts(tmp_path, *own_gauges())
    with road.running():
        road.rain("00:15", 25, "km-14")
        assert road.wanted("coast", "north") == "on"
    (tmp_path / "sites" / "site-1.toml").unlink()
    road.rewrite("routes/route-2.toml", ", 'km-14'", "")
    with road.running():
        assert road.wanted("coast", "north") == "on"


def test_a_site_on_its_last_good_settings_stays_on_its_route(tmp_path):
    road = Restarts(tmp_path, *own_gauges())
    with road.running():
        road.rain("00:15", 0, "km-14")
    road.rewrite("sites/site-1.toml", 'id = "km-14"', 'id = "bend"\nformerly = "km-14"\nslip = 1')
    with road.running():
        road.rain("00:30", 25, "km-14")
        assert road.service.status("km-14").level == "warning"
        assert road.wanted("coast", "north") == "on"


def test_sites_still_hear_the_gauge_of_a_route_on_its_last_good_settings(tmp_path):
    road = Restarts(tmp_path, *coast())
    with road.running():
        road.rain("00:15", 0, "coast")
    road.rewrite("routes/route-2.toml", 'id = "coast"', 'id = "a1"\nformerly = "coast"\nslip = 1')
    with road.running():
        road.rain("00:30", 25, "coast")
        assert road.wanted("coast", "north") == "on"


def test_a_site_on_its_last_good_settings_still_hears_a_renamed_gauge(tmp_path):
    road = Restarts(tmp_path, *coast())
    with road.running():
        road.rain("00:15", 0, "coast")
    road.rewrite("routes/route-2.toml", 'id = "rain-1"', 'id = "top"\nformerly = "rain-1"')
    road.rewrite("sites/site-0.toml", 'id = "km-12"', 'id = "km-12"\nslip = 1')
    with road.running():
        owned = road.service.settings.site("coast").sensors[0].id
        road.rain("00:30", 25, "coast", owned)
        assert road.wanted("coast", "north") == "on"


def test_a_restart_opens_no_site_of_a_closed_route_for_a_new_id(tmp_path):
    road = Restarts(tmp_path, *own_gauges())
    with road.running():
        road.service.operations.act("coast", actions.SetRoad("duty", RoadState.CLOSED, "cracks"))
    road.rewrite("sites/site-1.toml", 'id = "km-14"', 'id = "bend"')
    road.rewrite("routes/route-2.toml", "'km-14'", "'bend'")
    with road.running():
        assert {each.road_state for each in road.service.statuses()} == {"closed"}


def test_a_backup_through_a_linked_folder_restores_its_templates(tmp_path):
    real, link, new = (tmp_path / name for name in ("real", "link", "new"))
    site, *others = coast()
    (real / "templates").mkdir(parents=True)
    (real / "templates" / "cut.toml").write_text(site)
    Road(real, 'extends = "../templates/cut.toml"\nid = "km-12"\n', *others).close()
    link.symlink_to(real)
    archive = back_up(link / "slopewatch.toml", tmp_path / "backup.zip", at("01:00"))
    Restore(new, archive, "admin", at("02:00"), print, trust_backup=True).run()
    assert "km-12" in load_settings(new, {}).sites
