"""From rain to the hazard rate, as a multiple of the site's long-term P(Event)."""

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S
from slopewatch.settings.rain.model import RainModel
from slopewatch.thresholds.rain.stores import intensity_mm_per_s, leaky_store

# Older rain counts as average, so that the service's 90 days and a long replay give one answer.
MEMORY_S = 80 * DAY_S

# A site is degraded while `unknown_share` is above this.
DEGRADED_UNKNOWN_SHARE = 0.2

_MAX_EXPONENT = 50.0


def rain_factor(model: RainModel, rain: Rainfall, at_s: Floats) -> Floats:
    """λ / P(Event) at each of the rising times. Its mean over a long record is 1."""
    return model.floor + (1 - model.floor) / model.normaliser * raw_factor(model, rain, at_s)


def raw_factor(model: RainModel, rain: Rainfall, at_s: Floats) -> Floats:
    """exp(w·x), whose long-term mean is the normaliser."""
    weights = np.array([[store.weight] for store in model.stores])
    raw: Floats = np.exp(np.minimum((weights * features(model, rain, at_s)).sum(0), _MAX_EXPONENT))
    return raw


def features(model: RainModel, rain: Rainfall, at_s: Floats) -> Floats:
    """ln(1 + store / scale), a row for each store. Unknown rain counts as average."""
    tau_s = _time_constants_s(model)
    average = model.mean_annual_mm / YEAR_S
    excess_mm = leaky_store(rain, intensity_mm_per_s(rain) - average, at_s, tau_s, MEMORY_S)
    stores_mm = np.maximum(excess_mm + average * tau_s[:, None], 0)
    logs: Floats = np.log1p(stores_mm / np.array([[store.scale_mm] for store in model.stores]))
    return logs


def unknown_share(model: RainModel, rain: Rainfall, at_s: Floats) -> Floats:
    """How much of the model's input is assumed, from 0 to 1, each store counting by its weight.

    The interval that the gauge is still measuring is not missing, so the share is that at the
    last reading until the next is overdue.
    """
    if len(rain):
        row = rain.ended_by(at_s) - 1
        waiting = (row >= 0) & (at_s <= rain.fresh_until_s[row])
        at_s = np.where(waiting, rain.end_s[row], at_s)
    tau_s = _time_constants_s(model)
    known = leaky_store(rain, np.ones(len(rain)), at_s, tau_s, MEMORY_S)
    known /= (tau_s * -np.expm1(-MEMORY_S / tau_s))[:, None]
    weights = np.array([store.weight for store in model.stores]) + 1e-9  # all may be 0
    share: Floats = np.clip(1 - (weights[:, None] * known).sum(0) / weights.sum(), 0, 1)
    return share


def _time_constants_s(model: RainModel) -> Floats:
    return np.array([store.time_constant_hours * HOUR_S for store in model.stores])
