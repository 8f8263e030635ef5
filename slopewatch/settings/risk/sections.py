"""Road sections whose risk is a repair cost, as inspected (Mavrouli et al., Gipuzkoa).

Indicators are chosen from the bands of the paper's tables, as on its inspection sheets.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slopewatch.settings.base import Id, Probability, Text
from slopewatch.settings.risk.inputs import (
    Input,
    Rate,
    Size,
    Sourced,
    default,
    refuse_unless_whole,
)

Magnitude = Literal["A", "B", "C", "D", "E", "F"]
Pattern = Literal["O", "X", "Y", "Z"]
Protection = Literal[
    "gunite_and_bolts",
    "partial_gunite_and_bolts",
    "shotcrete_and_bolts",
    "cable_net",
    "triple_torsion_net",
    "low_rigid_barrier",
    "high_rigid_barrier",
    "ditch_under_5_m",
    "planted_ditch_under_5_m",
    "ditch_over_10_m",
    "ditch_over_15_m",
    "flexible_barrier_under_2000_kj",
    "flexible_barrier_over_2000_kj",
    "gallery",
]


class _RoadSection(Sourced):
    id: Id
    name: Text | None = None


class RockIndicators(Sourced):
    """Table 3."""

    joint_persistence: Literal["low", "moderate", "high"]
    scars_per_m: Literal["<0.1", "0.1-0.3", ">0.3"]
    differential_erosion: bool
    unstable_points: Literal["<2", "3-10", ">11"]
    slope_mass_rating: Literal[">80", "40-80", "0-40"]


class RockCut(_RoadSection):
    kind: Literal["rockfall"]
    events_per_year: Rate | None = None
    indicators: RockIndicators | None = None
    share_by_magnitude: dict[Magnitude, Probability]
    protection: tuple[Protection, ...] = ()
    # The inspector's own n of eq. 3, in place of the sum from Table 5.
    correction_by_magnitude: dict[Magnitude, Annotated[float, Field(ge=0, le=10)]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.events_per_year is None) == (self.indicators is None):
            raise ValueError("give either events_per_year, from a record, or indicators")
        if len(set(self.protection)) < len(self.protection):
            raise ValueError("protection names a measure twice; name each once")
        refuse_unless_whole("share_by_magnitude", self.share_by_magnitude.values())
        return self


class AnchoredWall(_RoadSection):
    """Tables 6 and 8."""

    kind: Literal["wall"]
    height_m: Size
    small_wall: bool = False  # only a partial failure is possible
    safety_factor: Literal[">2", "1.55-2", "1.45-1.55", "1.3-1.45", "<1.3"]
    working_load_percent: Literal["<55", "55-65", ">65"]
    grout_m_per_10_t: Literal[">1.2", "0.8-1.2", "<0.8"]
    anchoring_ground: Literal["sound_rock", "mixture", "weathered"]
    anchor_data: bool
    supervised_construction: bool
    instability: Literal["none", "slight", "marked"]


class SlowSlide(_RoadSection):
    kind: Literal["slow_slide"]
    length_m: Size
    pattern: Pattern
    responds_to_rain: bool
    scarp_or_shear_crack: bool = False
    sensors: tuple[Id, ...] = ()  # the site's displacement sensors that lie on it


RoadSection = Annotated[RockCut | AnchoredWall | SlowSlide, Field(discriminator="kind")]

_TABLE_13 = "Mavrouli et al., Table 13"


class RepairCosts(Sourced):
    """In units of cost (UC), which the paper sets at €1,000."""

    rockfall_a_uc: Input = default(0.8, _TABLE_13)
    rockfall_b_uc: Input = default(1.5, _TABLE_13)
    rockfall_c_uc: Input = default(3.9, _TABLE_13)
    rockfall_d_uc: Input = default(17.5, _TABLE_13)
    rockfall_e_uc: Input = default(117.2, _TABLE_13)
    rockfall_f_uc: Input = default(172.4, _TABLE_13)
    small_wall_uc_per_10_m: Input = default(20.9, _TABLE_13)
    low_wall_uc_per_10_m: Input = default(70.3, _TABLE_13)
    high_wall_uc_per_10_m: Input = default(121.0, _TABLE_13)
    slide_a_uc_per_10_m: Input = default(1.4, _TABLE_13)
    slide_b_uc_per_10_m: Input = default(15.0, _TABLE_13)
    slide_c_uc_per_10_m: Input = default(37.4, _TABLE_13)
    slide_d_uc_per_10_m: Input = default(45.4, _TABLE_13)
