"""Leaky stores of rain, dS/dt = intensity − S/τ, solved exactly over intervals of any length."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats

# Far above any real depth, and low enough that no sum or power of depths overflows.
MAX_DEPTH_MM = 1e6

_FEW_TIMES = 4  # up to here, summing for each time is quicker than one pass over the record
_FORGOTTEN = 40.0  # time constants after which rain is lost in rounding
_BLOCK = 500.0  # time constants over which exp() can grow without overflow
_MOST_IN_A_STEP = 5000  # intervals × times, past which one pass over the record is quicker


@dataclass(frozen=True)
class LeakyStores:
    """Stores with one inflow, and their levels at `time_s`, from which they can be stepped on."""

    inflow_per_s: Callable[[Rainfall], Floats]
    tau_s: Floats
    memory_s: float
    time_s: float = math.inf
    levels: Floats | None = None

    def at(self, rain: Rainfall, at_s: Floats) -> Floats:
        """A row for each store. `rain` must be unchanged up to `time_s`."""
        if self.levels is not None and at_s[0] >= self.time_s:
            span_s = np.array((self.time_s, at_s[-1]))
            first, last = rain.ended_by(span_s)
            first_old, last_old = rain.ended_by(span_s - self.memory_s)
            if (last - first + last_old - first_old) * len(at_s) <= _MOST_IN_A_STEP:
                new, old = rain[first:last], rain[first_old : last_old + 1]
                return self._step(self.levels, new, old, at_s)
        return leaky_store(rain, self.inflow_per_s(rain), at_s, self.tau_s, self.memory_s)

    def moved_to(self, rain: Rainfall, time_s: float, changed_s: float) -> Self:
        """`changed_s` is the earliest time at which the rain differs from what they last saw."""
        if time_s == self.time_s < changed_s:
            return self
        stores = self if changed_s > self.time_s else replace(self, levels=None)
        return replace(self, time_s=time_s, levels=stores.at(rain, np.array([time_s]))[:, 0])

    def _step(self, levels: Floats, new: Rainfall, old: Rainfall, at_s: Floats) -> Floats:
        """What is left of the levels, plus the new rain, less the rain that is now forgotten."""
        tau_s, now_s = self.tau_s[:, None], at_s[:, None]
        stores = levels[:, None] * _decay((at_s - self.time_s) / tau_s)
        if len(new):
            ended = new.end_s <= now_s
            stores += self._left(new, (now_s - new.end_s) * ended, (now_s - new.start_s) * ended)
        if len(old):
            most_s = now_s - self.time_s + self.memory_s
            youngest_s, oldest_s = (
                np.minimum(np.maximum(now_s - edge_s, self.memory_s), most_s)
                for edge_s in (old.end_s, old.start_s)
            )
            stores -= self._left(old, youngest_s, oldest_s)
        return stores

    def _left(self, rain: Rainfall, youngest_s: Floats, oldest_s: Floats) -> Floats:
        """What is left in each store, at each time, of the part of each interval in those ages."""
        tau_s = self.tau_s[:, None, None]
        shares = tau_s * (_decay(youngest_s / tau_s) - _decay(oldest_s / tau_s))
        left: Floats = shares @ self.inflow_per_s(rain)
        return left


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
