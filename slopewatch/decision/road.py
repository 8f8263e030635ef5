"""What is done about a level: the road's state, and what its signs and barriers should show."""

from dataclasses import dataclass, replace
from typing import Literal

from slopewatch.domain.events import SYSTEM
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.status import Switch
from slopewatch.settings.ladder import ClosureMode


@dataclass(frozen=True, slots=True)
class Instruction:
    """An operator's order that ends by itself: who gave it, why, and until when."""

    operator: str
    reason: str
    until_s: float


@dataclass(frozen=True, slots=True)
class Road:
    state: RoadState = RoadState.OPEN
    since_s: float | None = None
    operator: str | None = None
    note: str = ""
    diversion: bool = False
    closure_advised: bool = False
    hold_off: Instruction | None = None
    hold_off_until_rate_per_year: float = 0.0

    @property
    def order(self) -> "Road":
        """Without the advice."""
        return Road(self.state, self.since_s, self.operator, self.note, self.diversion)

    def following(
        self, level: Level, hazard_rate_per_year: float, now_s: float, mode: ClosureMode
    ) -> "Road":
        """Advise closing, or close. Nothing here ever opens a road."""
        if level is not Level.CLOSURE or self.state is RoadState.CLOSED:
            if self.closure_advised or self.hold_off:
                return replace(self, closure_advised=False, hold_off=None)
            return self
        if (
            self.hold_off
            and now_s < self.hold_off.until_s
            and hazard_rate_per_year < self.hold_off_until_rate_per_year
        ):
            return self
        if mode == "automatic":
            return Road(RoadState.CLOSED, now_s, SYSTEM, "the closure level was reached")
        return replace(self, closure_advised=True, hold_off=None)

    def wants(self, device: Literal["sign", "barrier"], level: Level) -> Switch:
        if device == "barrier":
            return "on" if self.state is RoadState.CLOSED else "off"
        lit = level.rank >= Level.WARNING.rank or self.state is not RoadState.OPEN
        return "on" if lit else "off"
