"""What must be remembered of a site, so that a restart changes no level, hold or closure."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from slopewatch.decision.inspection import Inspection
from slopewatch.decision.ladder import Ladder, Step
from slopewatch.decision.links import Links, Standing
from slopewatch.decision.road import Instruction, Road
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.status import Switch


@dataclass(frozen=True, slots=True)
class HeldSign:
    state: Switch
    by: Instruction


@dataclass(frozen=True, slots=True)
class Suspension:
    """A sensor out of service. Kept once over, as those readings stay out of the sums."""

    sensor_id: str
    from_s: float
    by: Instruction
    over: bool = False


@dataclass(frozen=True, slots=True)
class SiteState:
    """Stored as JSON: a field keeps its name, and a new one needs a default."""

    # Each cause has a ladder of its own, so that fresh data on one cannot clear another's level.
    ladders: dict[str, Ladder] = field(default_factory=dict)  # only those above normal
    steps: dict[str, tuple[Step, ...]] = field(default_factory=dict)  # each ladder's latest
    level_since_s: float | None = None
    blind_noticed_s: float | None = None
    road: Road = field(default_factory=Road)  # its own; see `road_in_force`
    links: Links = field(default_factory=Links)
    closure_in_doubt: bool = False  # late readings raised it, and only a gap after them holds it
    wanted: dict[str, Switch] = field(default_factory=dict)  # of each sign and barrier
    sign_overrides: dict[str, HeldSign] = field(default_factory=dict)
    suspensions: tuple[Suspension, ...] = ()
    inspection: Inspection = field(default_factory=Inspection)
    # `describe` keeps the fields from here on, and no decision depends on them.
    awaited_since_s: dict[str, float] = field(default_factory=dict)  # hazards yet to report
    raised_by: dict[str, str] = field(default_factory=dict)  # by cause, the reason in words
    # What people have been told of and is not yet over, as "sensor/ext-1" → its state.
    told: dict[str, str] = field(default_factory=dict)

    @property
    def level(self) -> Level:
        return max((self.own_level, *self.links.levels.values()), key=LEVELS.index)

    @property
    def own_level(self) -> Level:
        """A route's without its sites'."""
        return LEVELS[max((ladder.rank for ladder in self.ladders.values()), default=0)]

    @property
    def road_in_force(self) -> Road:
        """The strictest order: its own if that will do, and otherwise the first that was given."""
        others = sorted(self.links.orders.values(), key=lambda order: order.since_s or 0)
        return max((self.road, *others), key=lambda order: order.state.rank)

    @property
    def imposed_by(self) -> list[str]:
        state, orders = self.road_in_force.state, self.links.orders
        return [name for name in orders if orders[name].state is state is not self.road.state]

    @property
    def standing(self) -> Standing:
        road = self.road
        return Standing(self.level, road.order, road.closure_advised, self.closure_in_doubt)

    @property
    def out_of_service(self) -> dict[str, list[tuple[float, float]]]:
        spans: dict[str, list[tuple[float, float]]] = {}
        for each in self.suspensions:
            spans.setdefault(each.sensor_id, []).append((each.from_s, each.by.until_s))
        return spans

    def wants(self, sign_id: str, kind: Literal["sign", "barrier"]) -> Switch:
        held = self.sign_overrides.get(sign_id)
        return held.state if held else self.road_in_force.wants(kind, self.level)

    def to_json(self) -> str:
        return _JSON.dump_json(self).decode()

    @staticmethod
    def from_json(text: str | None) -> "SiteState":
        return _JSON.validate_json(text or "{}")


_JSON = TypeAdapter(SiteState)
