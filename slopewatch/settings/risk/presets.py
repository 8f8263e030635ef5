"""Published values that stand in for what an inventory does not hold.

Each preset's range runs from the lowest of its sources to the highest.
"""

import math
from bisect import bisect
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Kind = Literal["rockfall", "debris_flow", "soil_slide", "embankment_failure"]

# A preset's source starts with this, which is how reports tell it from an engineer's own figure.
PRESET = "Preset: "

_VOLUMES_M3 = (0.03, 0.3, 3.0, 30.0, 300.0, 3000.0)
# A value at each of those volumes. Where a source has none, its nearest value is repeated.
Row = tuple[float, float, float, float, float, float]


def _flat(value: float) -> Row:
    return (value, value, value, value, value, value)


class ByVolume(NamedTuple):
    source: str
    best: tuple[Row, ...]  # their geometric mean is the best estimate
    others: tuple[Row, ...] = ()  # these only widen the range

    def at(self, volume_m3: float) -> dict[str, Any]:
        best = [_interpolated(row, volume_m3) for row in self.best]
        every = best + [_interpolated(row, volume_m3) for row in self.others]
        return _preset(math.prod(best) ** (1 / len(best)), min(every), max(every), self.source)


def _interpolated(row: Row, volume_m3: float) -> float:
    """Straight on logarithmic axes, and level beyond the first and last volumes."""
    above = min(max(bisect(_VOLUMES_M3, volume_m3), 1), len(row) - 1)
    share = min(max(math.log10(volume_m3 / _VOLUMES_M3[above - 1]), 0), 1)
    return float(row[above - 1] * (row[above] / row[above - 1]) ** share)


def _preset(value: float, low: float, high: float, source: str) -> dict[str, Any]:
    value, low, high = (float(f"{each:.3g}") for each in (value, low, high))
    spread = {"low": low, "high": high, "distribution": "log_uniform"} if low < high else {}
    return {"value": value, **spread, "source": PRESET + source}


def is_preset(given: object) -> bool:
    return (getattr(given, "source", None) or "").startswith(PRESET)


# Wilson et al. and the RTA's scheme are both in Hungr et al., eds., 2005, Landslide Risk
# Management. Of the RTA's classes of vulnerability, those for urban speeds stand for 60 km/h.
_ONE_LANE, _BOTH_LANES = _flat(0.5), _flat(1)
_ONE_LANE_THEN_BOTH: Row = (0.5, 0.5, 0.5, 0.5, 1, 1)
_LANES = "one lane of two, as Wilson et al. 2005 count lanes, and both from 300 m³"

_ROCK_REACHES = ByVolume(
    f"{_LANES}; range from Macciotta et al. 2019 to both lanes",
    best=(_ONE_LANE_THEN_BOTH,),
    others=((0.05, 0.05, 0.25, 0.5, 1, 1), _BOTH_LANES),
)
_SLIDE_REACHES = ByVolume(
    f"{_LANES}, as for rock in Macciotta et al. 2019; range to both lanes",
    best=(_ONE_LANE_THEN_BOTH,),
    others=(_BOTH_LANES,),
)
_FLOW_REACHES = ByVolume(
    "both lanes, as in Wong & Winter 2018; range from one lane of two",
    best=(_BOTH_LANES,),
    others=(_ONE_LANE,),
)
_ROCK_STRIKES = ByVolume(
    "Wilson et al. 2005, Table 2; range to Macciotta et al. 2019",
    best=((0.05, 0.1, 0.3, 0.7, 1, 1),),
    others=((0.001, 0.01, 0.5, 1, 1, 1),),
)
_INTO_ROCK = ByVolume(
    "Wilson et al. 2005, Table 2; range from Macciotta et al. 2019 to New South Wales RTA 2002",
    best=((0.0006, 0.002, 0.03, 0.03, 0.03, 0.03),),
    others=((0.001, 0.001, 0.001, 0.01, 0.01, 0.01), (0.001, 0.1, 0.5, 0.5, 0.5, 0.5)),
)
# Wilson et al.'s road lay low on a fan, where flows are slow, so their row alone would be too low.
_DEBRIS_STRIKES = ByVolume(
    "between the debris flows of Wilson et al. 2005, Table 2, and of Wong & Winter 2018",
    best=((0.001, 0.001, 0.001, 0.01, 0.1, 1), _flat(0.25)),
)
_INTO_DEBRIS = ByVolume(
    "the debris flows of Wilson et al. 2005, Table 2; range from New South Wales RTA 2002, "
    "for loose debris",
    best=((0.001, 0.001, 0.001, 0.001, 0.003, 0.003),),
    others=(_flat(0.001), _flat(0.01)),
)
_ROAD_GIVES_WAY = ByVolume(
    "New South Wales RTA 2002, for a stepped surface (to 30 m³) and a shallow void (from "
    "3,000 m³); those volumes are Slopewatch's assumption",
    best=((0.001, 0.001, 0.001, 0.001, 0.01, 0.1), (0.01, 0.01, 0.01, 0.01, 0.1, 0.5)),
)

BY_VOLUME: Mapping[str, Mapping[Kind, ByVolume]] = {
    "reaches_vehicle": {
        "rockfall": _ROCK_REACHES,
        "debris_flow": _FLOW_REACHES,
        "soil_slide": _SLIDE_REACHES,
        "embankment_failure": _SLIDE_REACHES,
    },
    "fatality_if_struck": {
        "rockfall": _ROCK_STRIKES,
        "debris_flow": _DEBRIS_STRIKES,
        "soil_slide": _DEBRIS_STRIKES,
        "embankment_failure": _ROAD_GIVES_WAY,
    },
    "fatality_if_collision_at_60_km_per_h": {
        "rockfall": _INTO_ROCK,
        "debris_flow": _INTO_DEBRIS,
        "soil_slide": _INTO_DEBRIS,
        "embankment_failure": _ROAD_GIVES_WAY,
    },
}

REACTION_M = _preset(
    40, 32, 40, "Wilson et al. 2005; range from the UK Highway Code's stopping distance"
)
VEHICLE_LENGTH_M = _preset(5, 4, 6, "Wilson et al. 2005; range from Macciotta et al. 2019")
COMMUTER = {
    "id": "commuter",
    "trips_per_year": _preset(
        470, 365, 730, "Wong & Winter 2018; range from Fell et al. 2005 to Macciotta et al. 2019"
    ),
}
_A83_VEHICLES_BY_OCCUPANTS = {1: 862_260, 2: 473_139, 3: 90_496, 4: 36_723, 6: 11_804, 56: 823}
VEHICLES = {
    "name": "all",
    "share": 1,
    "occupants": {
        people: vehicles / sum(_A83_VEHICLES_BY_OCCUPANTS.values())
        for people, vehicles in _A83_VEHICLES_BY_OCCUPANTS.items()
    },
    "source": f"{PRESET}the people in the A83's cars, lorries and buses (Wong & Winter 2018)",
}


def rate_with_no_events(years: float) -> dict[str, Any]:
    """The mean of the distribution from which a count of none is sampled."""
    return {"value": 0.5 / years, "source": f"{PRESET}none seen counts as half (Jeffreys' prior)"}
