"""From rain to the hazard rate, as a multiple of the site's long-term P(Event)."""

from typing import NamedTuple, Self

import numpy as np

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S
from slopewatch.settings.rain.model import RainModel
from slopewatch.thresholds.rain.stores import LeakyStores, intensity_mm_per_s

# Older rain counts as average, so that the service's 90 days and a long replay give one answer.
MEMORY_S = 80 * DAY_S

# A site is degraded while `unknown_share` is above this.
DEGRADED_UNKNOWN_SHARE = 0.2

_MAX_EXPONENT = 50.0


class ModelStores(NamedTuple):
    """A model's running state. Without one, each function below passes over the whole record."""

    excess: LeakyStores  # of rain over the average, in mm
    known: LeakyStores  # of the time for which the rain is known, in seconds

    @classmethod
    def of(cls, model: RainModel) -> Self:
        tau_s = np.array([store.time_constant_hours * HOUR_S for store in model.stores])
        average = model.mean_annual_mm / YEAR_S
        return cls(
            LeakyStores(lambda rain: intensity_mm_per_s(rain) - average, tau_s, MEMORY_S),
            LeakyStores(lambda rain: np.ones(len(rain)), tau_s, MEMORY_S),
        )


def rain_factor(
    model: RainModel, rain: Rainfall, at_s: Floats, stores: ModelStores | None = None
) -> Floats:
    """λ / P(Event) at each of the rising times. Its mean over a long record is 1."""
    raw = raw_factor(model, rain, at_s, stores)
    return model.floor + (1 - model.floor) / model.normaliser * raw


def raw_factor(
    model: RainModel, rain: Rainfall, at_s: Floats, stores: ModelStores | None = None
) -> Floats:
    """exp(w·x), whose long-term mean is the normaliser."""
    weights = np.array([[store.weight] for store in model.stores])
    exponent = (weights * features(model, rain, at_s, stores)).sum(0)
    raw: Floats = np.exp(np.minimum(exponent, _MAX_EXPONENT))
    return raw


def features(
    model: RainModel, rain: Rainfall, at_s: Floats, stores: ModelStores | None = None
) -> Floats:
    """ln(1 + store / scale), a row for each store. Unknown rain counts as average."""
    excess = (stores or ModelStores.of(model)).excess
    average_mm = model.mean_annual_mm / YEAR_S * excess.tau_s[:, None]
    stores_mm = np.maximum(excess.at(rain, at_s) + average_mm, 0)
    logs: Floats = np.log1p(stores_mm / np.array([[store.scale_mm] for store in model.stores]))
    return logs


def unknown_share(
    model: RainModel, rain: Rainfall, at_s: Floats, stores: ModelStores | None = None
) -> Floats:
    """How much of the model's input is assumed, from 0 to 1, each store counting by its weight.

    The interval that the gauge is still measuring is not missing, so the share is that at the
    last reading until the next is overdue.
    """
    if len(rain):
        row = rain.ended_by(at_s) - 1
        waiting = (row >= 0) & (at_s <= rain.fresh_until_s[row])
        at_s = np.where(waiting, rain.end_s[row], at_s)
    known = (stores or ModelStores.of(model)).known
    shares = known.at(rain, at_s) / (known.tau_s * -np.expm1(-MEMORY_S / known.tau_s))[:, None]
    weights = np.array([store.weight for store in model.stores]) + 1e-9  # all may be 0
    share: Floats = np.clip(1 - (weights[:, None] * shares).sum(0) / weights.sum(), 0, 1)
    return share
