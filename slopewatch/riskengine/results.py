"""An assessment, as `qra --json` prints it. Keys may be added, never removed."""

from typing import Literal

from pydantic import Field

from slopewatch.domain.status import View
from slopewatch.settings.risk.criteria import Criterion
from slopewatch.settings.risk.sections import Pattern

Zone = Literal["broadly_acceptable", "alarp", "intense_scrutiny", "unacceptable"]
RiskClass = Literal["low", "moderate", "high", "very_high"]
ChoiceId = Literal["open", "signs_on", "single_lane", "convoy", "closed"]
DamageClass = Literal["A", "B", "C", "D"]


class FnPoint(View):
    n: int | float
    f: float  # how often a year n or more people die
    zone: Zone | None  # None where no criterion has a line


class Verdict(View):
    """What one set of criteria says. None is where it has no limit."""

    criterion: str
    users: dict[str, Zone | None]
    fn: list[Zone | None]  # for each point of the F-N curve
    societal: Zone | None  # the worst of them


class Scenario(View):
    pir_per_trip: float
    pll_per_year: float
    fn: list[FnPoint]
    fn_lee_jones: list[FnPoint]


class Figures(View):
    """Risk to life. A site with only repair costs has none."""

    pir_per_trip: float | None = None
    users: dict[str, float] = Field(default_factory=dict)
    pll_per_year: float | None = None
    annual_fatality_probability: float | None = None
    # After Wong et al. 2004: N is everybody on board
    fn: list[FnPoint] = Field(default_factory=list)
    # After Lee & Jones 2014: N is the expected deaths
    fn_lee_jones: list[FnPoint] = Field(default_factory=list)
    # Struck by debris; running into it
    scenarios: dict[Literal["a", "b"], Scenario] = Field(default_factory=dict)
    verdicts: list[Verdict] = Field(default_factory=list)


class EventFigures(View):
    hazard: str
    volume_class: str | None
    name: str
    events_per_year: float
    fatality_probability_per_event: float
    annual_fatality_probability: float
    mitigated_annual_fatality_probability: float


class SpeedFigures(View):
    """The working of a debris flow's PIR per trip, before mitigation."""

    hazard: str
    speed_mph: float
    # These four and `bunce_pir_a` need the channels and their widths.
    wrong_place_a: float | None = None
    wrong_time_a: float | None = None
    wrong_place_b: float | None = None
    wrong_time_b: float | None = None
    fatality_b: float
    pir_a: float
    pir_b: float
    pir_per_trip: float
    bunce_pir_a: float | None = None


class EncounterFigures(View):
    """The working of one scenario of a first assessment, before mitigation."""

    hazard: str
    scenario: Literal["a", "b"]
    meets_vehicle_per_event: float
    fatality: float  # at the traffic's speed
    annual_fatality_probability: float
    wilson_annual_fatality_probability: float  # V × (1 − (1 − P)^N), as a check


class TreeNode(View):
    measure: str | None  # None at the root, and where no measure is in place
    label: str
    probability: float  # given the branch before it
    events_per_year: float
    pll_per_year: float  # of everything beyond it
    branches: list["TreeNode"]


class MeasureFigures(View):
    """A measure in place is set against its removal, and an option against the site as it is."""

    id: str
    name: str
    in_place: bool
    pll_without_per_year: float
    pll_with_per_year: float
    highest_pir_with_per_year: float
    societal_with: Zone | None
    lives_saved_per_year: float
    cost_per_year: float | None
    cost_per_life_saved: float | None


class Choice(View):
    """One thing that the operator can do, for a person who meant to pass."""

    id: ChoiceId
    name: str
    pir_per_trip: float
    pll_per_year: float  # if it and present conditions lasted
    times_open: float | None
    waiting_pir_per_trip: float  # the part that comes from standing under the slope
    note: str


class QueueFigures(View):
    """The chance that an event strikes a vehicle in one lane, and the price of waiting."""

    standing_strike_probability: float
    moving_strike_probability: float
    pir_per_minute_waiting: float
    length_m: float | None  # of road under the slope
    # With both lanes at a standstill
    vehicles_under_slope: float | None
    pll_per_hour_queued: float


class MeasuredMovement(View):
    sensor: str
    days: float
    until: str
    fastest_mm_per_month: float
    cumulative_mm: float
    damage_class: DamageClass


class SectionFigures(View):
    id: str
    name: str | None
    kind: Literal["rockfall", "wall", "slow_slide"]
    annual_cost_uc: float
    risk_class: RiskClass
    basis: str
    frequency_index: int | None = None
    events_per_year: float | None = None
    hazard_index: float | None = None
    failure_probability: float | None = None
    failure_cost_uc: float | None = None
    pattern: Pattern | None = None
    damage_class: DamageClass | None = None
    measured: MeasuredMovement | None = None


class Outcome(Figures):
    """Before mitigation, and again under `mitigated` with the measures in place."""

    mitigated: Figures | None = None
    annual_cost_uc: float | None = None
    # Dearest first
    sections: list[SectionFigures] = Field(default_factory=list)


class CaseFigures(Outcome):
    id: str
    name: str
    changes: dict[str, str]


class Interval(View):
    """The middle 95% of the samples."""

    low: float
    median: float
    mean: float
    high: float


class Influence(View):
    """A result with one input at its low and its high end, and the others at their best."""

    input: str
    result: str
    input_low: float
    input_high: float
    at_low: float
    at_best: float
    at_high: float
    rank_correlation: float | None  # Spearman's, in the Monte Carlo run


class Uncertainty(View):
    samples: int
    seed: int
    intervals: dict[str, Interval]
    share_societal_unacceptable: float | None  # of the samples, with the measures in place


class InputRow(View):
    key: str
    value: float | str
    spread: str | None = None
    # The middle 95% of its distribution; for counts, the exact 95% confidence interval.
    low: float | None = None
    high: float | None = None
    source: str | None


class Preset(View):
    """An input that the site file leaves out, and the published value that stands in for it."""

    key: str
    value: float
    # From the lowest of its sources to the highest. None where they agree, or there is only one.
    low: float | None
    high: float | None
    source: str


class Assessment(Outcome):
    site_id: str
    name: str
    settings_version: str
    currency: str
    events_per_year: float | None = None
    events: list[EventFigures] = Field(default_factory=list)
    speeds: list[SpeedFigures] = Field(default_factory=list)
    encounters: list[EncounterFigures] = Field(default_factory=list)
    event_trees: list[TreeNode] = Field(default_factory=list)
    measures: list[MeasureFigures] = Field(default_factory=list)
    queue: QueueFigures | None = None
    choices: list[Choice] = Field(default_factory=list)
    criteria: list[Criterion] = Field(default_factory=list)
    cases: list[CaseFigures] = Field(default_factory=list)
    uncertainty: Uncertainty | None = None
    sensitivity: list[Influence] = Field(default_factory=list)
    inputs: list[InputRow] = Field(default_factory=list)
    presets: list[Preset] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
