"""Leaky stores of rain, dS/dt = intensity − S/τ, solved exactly over intervals of any length."""

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats

# Far above any real depth, and low enough that no sum or power of depths overflows.
MAX_DEPTH_MM = 1e6

_FEW_TIMES = 4  # up to here, summing for each time is quicker than one pass over the record
_FORGOTTEN = 40.0  # time constants after which rain is lost in rounding
_BLOCK = 500.0  # time constants over which exp() can grow without overflow


def intensity_mm_per_s(rain: Rainfall) -> Floats:
    return np.minimum(rain.depth_mm, MAX_DEPTH_MM) / np.maximum(rain.end_s - rain.start_s, 1e-3)


def leaky_store(
    rain: Rainfall, inflow_per_s: Floats, at_s: Floats, tau_s: Floats, memory_s: float
) -> Floats:
    """A row for each time constant: what is left at each time of the inflow within `memory_s`.

    Only intervals that had ended count, and nothing flows in outside them.
    """
    if not len(rain) or not len(at_s):
        return np.zeros((len(tau_s), len(at_s)))
    if len(at_s) <= _FEW_TIMES:
        return np.array([_summed(rain, inflow_per_s, t, tau_s, memory_s) for t in at_s]).T
    first = int(rain.end_s.searchsorted(at_s[0] - memory_s))
    rows = slice(min(first, len(rain) - 1), None)
    rain, inflow_per_s = rain[rows], inflow_per_s[rows]
    ended = rain.ended_by(at_s)
    since_s = at_s - np.append(-np.inf, rain.end_s)[ended]
    edge_s = at_s - memory_s
    edge = rain.ended_by(edge_s)
    stores = np.empty((len(tau_s), len(at_s)))
    for store, tau in zip(stores, tau_s, strict=True):
        at_ends = _at_interval_ends(rain, inflow_per_s, tau)
        store[:] = at_ends[ended] * _decay(since_s / tau)
        if memory_s < _FORGOTTEN * tau:
            old = at_ends[edge] * _decay((edge_s - np.append(-np.inf, rain.end_s)[edge]) / tau)
            row = np.minimum(edge, len(rain) - 1)
            straddled_s = np.maximum(edge_s - rain.start_s[row], 0) * (edge < ended)
            old -= inflow_per_s[row] * tau * np.expm1(-straddled_s / tau)
            store -= old * np.exp(-memory_s / tau)
    return stores


def _decay(time_constants: Floats) -> Floats:
    # Capped because an exponential that underflows is many times slower.
    return np.exp(-np.minimum(time_constants, _BLOCK))


def _summed(
    rain: Rainfall, inflow_per_s: Floats, at_s: float, tau_s: Floats, memory_s: float
) -> list[float]:
    last = rain.end_s.searchsorted(at_s, "right")
    firsts = rain.end_s.searchsorted(at_s - np.minimum(memory_s, _FORGOTTEN * tau_s), "right")
    ages_s = np.maximum(np.array((rain.end_s[:last], rain.start_s[:last])) - at_s, -memory_s)
    stores = []
    for first, tau in zip(firsts.tolist(), tau_s.tolist(), strict=True):
        left = np.exp(ages_s[:, first:] / tau)
        stores.append(tau * (left[0] - left[1]).dot(inflow_per_s[first:last]))
    return stores


def _at_interval_ends(rain: Rainfall, inflow_per_s: Floats, tau_s: float) -> Floats:
    """The store before the first interval, then at the end of each."""
    added = inflow_per_s * tau_s * -np.expm1((rain.start_s - rain.end_s) / tau_s)
    ends = (rain.end_s - rain.end_s[0]) / tau_s
    stores = np.zeros(len(rain) + 1)
    first = 0
    while first < len(rain):
        stop = int(ends.searchsorted(ends[first] + _BLOCK))
        carried = stores[first] * np.exp(ends[max(first - 1, 0)] - ends[first])
        growth = np.exp(ends[first:stop] - ends[first])
        stores[first + 1 : stop + 1] = (carried + (added[first:stop] * growth).cumsum()) / growth
        first = stop
    return stores
