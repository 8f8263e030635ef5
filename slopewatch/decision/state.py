"""What must be remembered of a site, so that a restart changes no level, hold or closure."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from slopewatch.decision.ladder import Ladder
from slopewatch.decision.road import Instruction, Road
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.status import Switch


@dataclass(frozen=True, slots=True)
class SignOverride:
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
class Memory:
    """Stored as JSON: a new field needs a default."""

    ladders: dict[str, Ladder] = field(default_factory=dict)  # by cause; only those above normal
    raised_by: dict[str, str] = field(default_factory=dict)
    level_since_s: float | None = None
    blind_noticed_s: float | None = None
    road: Road = field(default_factory=Road)
    wanted: dict[str, Switch] = field(default_factory=dict)
    sign_overrides: dict[str, SignOverride] = field(default_factory=dict)
    suspensions: tuple[Suspension, ...] = ()
    # What people have been told of and is not yet over, as "sensor/rain-1" → its state.
    told: dict[str, str] = field(default_factory=dict)

    @property
    def level(self) -> Level:
        return LEVELS[max((ladder.rank for ladder in self.ladders.values()), default=0)]

    @property
    def out_of_service(self) -> dict[str, list[tuple[float, float]]]:
        spans: dict[str, list[tuple[float, float]]] = {}
        for each in self.suspensions:
            spans.setdefault(each.sensor_id, []).append((each.from_s, each.by.until_s))
        return spans


MEMORY = TypeAdapter(Memory)
