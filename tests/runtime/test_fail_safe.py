"""No sequence of readings, silences, restarts and operator actions may break the safety rules."""

import contextlib
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from slopewatch.decision.actions import (
    DeclineClosure,
    OverrideSign,
    ReportLandslide,
    SetRoad,
    SuspendSensor,
)
from slopewatch.domain.errors import InputError
from slopewatch.domain.states import RoadState
from tests.support import sites
from tests.support.duty import Duty

ME = "duty-operator"
STALE_S = 40 * 60


class Shift(RuleBasedStateMachine):
    """Keeps its own account of when the gauge was last heard, apart from the service's."""

    @initialize(
        mode=st.sampled_from(["recommend", "automatic"]), first_mm=st.sampled_from([0, 12, 22])
    )
    def start(self, mode, first_mm):
        self.folder = tempfile.TemporaryDirectory()
        rules = sites.rule(10, 1) + sites.rule(20, 1, "closure")
        policy = f'[ladder]\nhold_hours = 0.5\n{sites.RULES_ONLY}[closure]\nmode = "{mode}"\n'
        text = sites.site_text(sites.CLIMATE, rules, policy, sites.gauge(), sites.SIGN)
        self.site = Duty(Path(self.folder.name), text)
        self.by_operator = False
        self.seen = 0
        self.showing, self.road = "off", "open"
        self.rain(first_mm, 1)

    def teardown(self):
        if hasattr(self, "site"):
            self.site.close()
            self.folder.cleanup()

    @rule(mm=st.sampled_from([0, 0, 0, 3, 12, 22]), readings=st.sampled_from([1, 2, 8]))
    def rain(self, mm, readings):
        for _ in range(readings):
            self.heard_s = self.site.clock() + 900
            self.site.rain(self.heard_s, mm)

    @rule(mm=st.sampled_from([-1, 9999, float("nan")]))
    def nonsense(self, mm):
        self.site.rain(self.site.clock() + 900, mm)

    @rule(hours_old=st.sampled_from([2, 80]), mm=st.sampled_from([0, 15]))
    def late_reading(self, hours_old, mm):
        self.site.rain(self.heard_s - hours_old * 3600, mm, arrives=self.site.clock())

    @rule(minutes=st.sampled_from([10, 50, 400]))
    def silence(self, minutes):
        for _ in range(4):
            self.site.jump_to(self.site.clock() + minutes * 15)

    @rule(minutes_down=st.sampled_from([0, 20, 2000]))
    def restart(self, minutes_down):
        self.site.restart(self.site.clock() + minutes_down * 60)

    @rule(state=st.sampled_from(RoadState), accept_risk=st.booleans())
    def set_road(self, state, accept_risk):
        with contextlib.suppress(InputError):
            self.site.operations.act("a83", SetRoad(ME, state, "note", accept_risk=accept_risk))
            self.by_operator = True

    @rule()
    def decline(self):
        with contextlib.suppress(InputError):
            self.site.operations.act("a83", DeclineClosure(ME, "reason"))

    @rule()
    def report_landslide(self):
        self.site.operations.act("a83", ReportLandslide(ME, "debris"))

    @rule()
    def hold_sign_off(self):
        until_s = self.site.clock() + 1800
        self.site.operations.act("a83", OverrideSign(ME, "sign-1", "off", "repair", until_s))
        self.by_operator = True

    @rule()
    def suspend_gauge(self):
        self.site.operations.act(
            "a83", SuspendSensor(ME, "rain-1", "test", self.site.clock() + 3600)
        )

    @invariant()
    def only_an_operator_darkens_a_blind_site_or_reopens_a_road(self):
        status = self.site.status
        for time_s, _, state in self.site.commands[self.seen :]:
            if (self.showing, state) == ("on", "off") and not self.by_operator:
                assert time_s - self.heard_s < STALE_S
            self.showing = state
        if self.road == "closed" and not self.by_operator:
            assert status.road_state == "closed"
        if status.level in ("warning", "closure") or status.road_state != "open":
            assert self.showing == "on" or status.signs[0].override
        self.seen, self.road, self.by_operator = len(self.site.commands), status.road_state, False


TestShift = Shift.TestCase
TestShift.settings = settings(max_examples=40, stateful_step_count=20)
