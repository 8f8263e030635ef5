"""`Duty` for a deployment with routes."""

from slopewatch.decision import actions
from slopewatch.domain.states import RoadState
from slopewatch.runtime.engine import Engine
from slopewatch.runtime.snapshots import Setup
from slopewatch.settings.files import load_settings
from tests.support.duty import Duty, at
from tests.support.routes import SIGNS, member, route_text
from tests.support.sites import CLIMATE, RULES_ONLY, gauge, rule

GATE = '[[signs]]\nid = "gate"\nkind = "barrier"\n'
AUTOMATIC = '[closure]\nmode = "automatic"\n'


class Road(Duty):
    def __getitem__(self, site_id):
        return self.loop.snapshot.site(site_id).status

    def shows(self, sign):
        return [state for _, name, state in self.commands if name == sign][-1]

    def act(self, site_id, action):
        status = self.operations.act(site_id, action)
        self.loop.settle()
        return status

    def order(self, site_id, state, **options):
        return self.act(site_id, actions.SetRoad("duty", RoadState(state), "a note", **options))

    def dry(self, until, *owners):
        while (next_s := self.clock() // 900 * 900 + 900) <= at(until):
            for owner in owners or ["coast"]:
                self.rain(next_s, 0, site=owner)

    def rewrite(self, name, old, new):
        file = self.config.parent / name
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))

    def take_up(self):
        self.loop.call(Engine.configure, Setup.of(load_settings(self.config, {})))
        self.loop.settle()

    @property
    def roads(self):
        return [self[name].road_state for name in ("coast", "km-12", "km-14")]


def own_gauges(*tables, route=()):
    """Two sites with a gauge each, which warn at 20 mm in an hour and close at 40."""
    limits = CLIMATE, rule(20, 1), rule(40, 1, "closure"), RULES_ONLY, gauge(), *tables
    return member("km-12", *limits), member("km-14", *limits, km=2), route_text(SIGNS, GATE, *route)
