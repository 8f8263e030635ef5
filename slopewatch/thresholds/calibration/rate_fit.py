"""Fits the rain model's weights by Poisson-process likelihood, with a prior at the default."""

import numpy as np
from scipy.optimize import minimize

from slopewatch.domain.readings import Floats, Ints
from slopewatch.settings.rain.model import RainModel
from slopewatch.thresholds.calibration.days import HOURS, WHOLE_DAY, Days
from slopewatch.thresholds.calibration.skill import resampled_rows

# The prior on each weight is normal, and its standard deviation is this share of the mean default
# weight. Five events then move a weight by a few tenths at most.
PRIOR_SPREAD = 0.45
MAX_WEIGHT = 4.0


class RateFit:
    """One record's likelihood, to be maximised on any selection of its days."""

    def __init__(self, default: RainModel, days: Days, features: Floats) -> None:
        self._days = days
        self._floor = default.floor
        self.default_weights = np.array([store.weight for store in default.stores])
        # Centred, so that no weight within the bounds overflows.
        self._features = features - features.mean(axis=(1, 2), keepdims=True)
        # The stores change slowly enough for every third hour to give the record's mean.
        self._thinned = np.ascontiguousarray(self._features[:, :, 1::3])

    def weights(self, rows: Ints) -> Floats:
        """The best weights for these days, which may repeat."""
        events = rows[self._days.happened[rows]]
        if not len(events):
            return self.default_weights
        repeats = np.bincount(rows, minlength=len(self._days))
        background = self._thinned[:, repeats > 0].reshape(len(self._thinned), -1)
        shares = np.repeat(repeats[repeats > 0], self._thinned.shape[2]).astype(float)
        shares /= shares.sum()
        hour = self._days.event_hour[events, None]
        whole_day = hour[:, 0] == WHOLE_DAY
        window = np.where(hour == WHOLE_DAY, 1 / HOURS, hour == np.arange(HOURS))
        at_events = self._features[:, events]
        daily_rate = len(events) / len(rows)
        variance = (PRIOR_SPREAD * self.default_weights.mean()) ** 2

        def cost(weights: Floats) -> tuple[float, Floats]:
            # The rate averages `daily_rate` whatever the weights, so the integral of the rate over
            # the record is a constant, and only the events' terms remain.
            everywhere = shares * np.exp(np.einsum("s,sn->n", weights, background))
            normaliser = everywhere.sum()
            typical = np.einsum("sn,n->s", background, everywhere) / normaliser
            raw = window * np.exp(np.einsum("s,seh->eh", weights, at_events)) / normaliser
            rate = daily_rate * (self._floor + (1 - self._floor) * raw.sum(1))
            # An event known only by its day has the likelihood 1 − exp(−rate). That replaces the
            # day's factor exp(−rate) in the constant above, so the rate is added back.
            chance = np.where(whole_day, -np.expm1(-rate), rate)
            likelihood = np.log(chance).sum() + rate[whole_day].sum()
            slope = np.einsum("seh,eh,e->s", at_events - typical[:, None, None], raw, 1 / chance)
            slope *= daily_rate * (1 - self._floor)
            moved = weights - self.default_weights
            return moved @ moved / variance / 2 - likelihood, moved / variance - slope

        bounds = [(0.0, MAX_WEIGHT)] * len(self.default_weights)
        best = minimize(cost, self.default_weights, jac=True, bounds=bounds, tol=1e-7)
        return np.asarray(best.x, float)

    def daily_factor(self, weights: Floats, scaled_on: Ints) -> Floats:
        """Each day's mean λ / P(Event), with the normaliser taken from the given days."""
        raw = np.exp(np.einsum("s,sdh->dh", weights, self._features)).mean(1)
        factor: Floats = self._floor + (1 - self._floor) * raw / raw[scaled_on].mean()
        return factor

    def cross_validated(self) -> tuple[Floats, Floats]:
        """Each day's factor, fitted and by default, with its own year left out of both."""
        fitted, default = np.ones((2, len(self._days)))
        for year in np.unique(self._days.year):
            held_out = self._days.year == year
            others = np.flatnonzero(~held_out)
            fitted[held_out] = self.daily_factor(self.weights(others), others)[held_out]
            default[held_out] = self.daily_factor(self.default_weights, others)[held_out]
        return fitted, default

    def resampled_weights(self, resamples: int) -> Floats:
        """A row for each bootstrap sample of whole months."""
        samples = [self.weights(rows) for rows in resampled_rows(self._days.month, resamples)]
        return np.reshape(samples, (resamples, len(self.default_weights)))
