"""Seeded Monte Carlo intervals, and which inputs matter most. Inputs vary independently."""

import zlib
from collections.abc import Mapping

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.readings import Floats
from slopewatch.riskengine.criteria import tolerable_frequency
from slopewatch.riskengine.exposure import Pick, RoadModel, best
from slopewatch.riskengine.inputs import MIDDLE_95, Listed, quantiles
from slopewatch.riskengine.life import totals
from slopewatch.riskengine.repair import Measurements, network_cost_uc
from slopewatch.riskengine.results import Influence, Interval, Uncertainty
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.risk.inputs import Input
from slopewatch.settings.risk.traffic import KM_PER_H, MPH

MOST_DRAWS = 20_000_000
_MOST_INFLUENCES = 12
_LEAST_SWING = 1e-3  # an input that moves the result by a smaller share is not listed
# If no input has a range, sensitivity is tested by moving each one 10% either way.
_NUDGE: Floats = np.array([0.9, 1.1])


def analyse(
    risk: RiskSettings, measured: Measurements, entries: list[Listed]
) -> tuple[Uncertainty | None, list[Influence]]:
    inputs = {key: given for key, given, _ in entries if isinstance(given, Input)}
    uncertain = {key: given for key, given in inputs.items() if given.is_uncertain}
    if not uncertain:
        ends = {key: _nudged(risk, key, given) for key, given in inputs.items()}
        return None, _influences(risk, measured, inputs, ends, {})
    samples, seed = risk.monte_carlo.samples, risk.monte_carlo.seed
    if samples * len(uncertain) > MOST_DRAWS:
        raise InputError(
            f"risk.monte_carlo.samples: {samples:,} samples of {len(uncertain):,} uncertain inputs "
            f"is over the limit of {MOST_DRAWS:,} draws; use {MOST_DRAWS // len(uncertain):,}"
        )
    # Each input has its own random stream, so adding a range to one leaves the others' draws alone.
    draws = {
        key: quantiles(
            given, np.random.default_rng([seed, zlib.crc32(key.encode())]).random(samples)
        )
        for key, given in uncertain.items()
    }
    by_identity = {id(inputs[key]): values for key, values in draws.items()}

    def pick(given: Input) -> Floats:
        return by_identity.get(id(given), best(given))

    results = _results(risk, measured, pick)
    uncertainty = Uncertainty(
        samples=samples,
        seed=seed,
        intervals={name: _interval(values) for name, values in results.items()},
        share_societal_unacceptable=(
            _share_unacceptable(RoadModel(risk, pick), results["mitigated.pir_per_trip"])
            if risk.hazards
            else None
        ),
    )
    ends = {key: quantiles(given, MIDDLE_95) for key, given in uncertain.items()}
    return uncertainty, _influences(risk, measured, inputs, ends, draws | results)


def _share_unacceptable(road: RoadModel, pir_per_trip: Floats) -> float | None:
    """The share of samples whose F-N curve is over any criterion's line.

    Occupancy is the same in every sample, so each curve is one shape times its accident rate.
    """
    accidents_per_year = pir_per_trip * road.usual.vehicles_per_year
    over = [
        accidents_per_year * sum(share for people, share in road.occupancy.items() if people >= n)
        > limit
        for criterion in road.risk.all_criteria
        for n in road.occupancy
        if (limit := tolerable_frequency(criterion.societal, n)) is not None
    ]
    return float(np.any(over, axis=0).mean()) if over else None


def _results(risk: RiskSettings, measured: Measurements, pick: Pick) -> dict[str, Floats]:
    """Keyed by their paths in the assessment."""
    results = {}
    if risk.hazards:
        road = RoadModel(risk, pick)
        for prefix, measures in (("", ()), ("mitigated.", risk.measures_in_place)):
            per_trip, users, pll, fatality = totals(road, measures)
            results[f"{prefix}pir_per_trip"] = per_trip
            results.update({f"{prefix}users.{name}": pir for name, pir in users.items()})
            results[f"{prefix}pll_per_year"] = pll
            results[f"{prefix}annual_fatality_probability"] = fatality
    if risk.sections:
        results["annual_cost_uc"] = network_cost_uc(risk, measured, pick)
    return results


def _influences(
    risk: RiskSettings,
    measured: Measurements,
    inputs: Mapping[str, Input],
    ends: Mapping[str, Floats],
    sampled: Mapping[str, Floats],
) -> list[Influence]:
    """The inputs that move each result most, from one vectorised evaluation.

    Rows 2i and 2i + 1 hold input i at its low and high ends, and the last row moves no input.
    """
    keys = list(ends)
    place = {id(inputs[key]): index for index, key in enumerate(keys)}

    def pick(given: Input) -> Floats:
        values = np.full(2 * len(keys) + 1, given.best)
        if (index := place.get(id(given))) is not None:
            values[2 * index : 2 * index + 2] = ends[keys[index]]
        return values

    results = _results(risk, measured, pick)
    found = []
    for name in ("mitigated.pll_per_year", "annual_cost_uc"):
        if name not in results:
            continue
        pairs, at_best = results[name][:-1].reshape(-1, 2), results[name][-1]
        swings = np.abs(pairs[:, 1] - pairs[:, 0])
        for index in np.argsort(-swings, kind="stable")[:_MOST_INFLUENCES]:
            if not swings[index] > _LEAST_SWING * at_best:
                continue
            key = keys[index]
            found.append(
                Influence(
                    input=key,
                    result=name,
                    input_low=ends[key][0],
                    input_high=ends[key][1],
                    at_low=pairs[index, 0],
                    at_best=at_best,
                    at_high=pairs[index, 1],
                    rank_correlation=_spearman(sampled[key], sampled[name]) if sampled else None,
                )
            )
    return found


def _nudged(risk: RiskSettings, key: str, given: Input) -> Floats:
    least, most = given.least, given.most
    unit_m_per_s = {"speed_mph": MPH, "speed_km_per_h": KM_PER_H}.get(key.rpartition(".")[2])
    if unit_m_per_s and risk.speed_range_km_per_h:
        least, most = (speed * KM_PER_H / unit_m_per_s for speed in risk.speed_range_km_per_h)
    return (given.best * _NUDGE).clip(least, most)


def _interval(values: Floats) -> Interval:
    low, median, high = np.quantile(values, (MIDDLE_95[0], 0.5, MIDDLE_95[1]))
    return Interval(low=low, median=median, mean=float(values.mean()), high=high)


def _spearman(first: Floats, second: Floats) -> float:
    # scipy.stats has this, but takes longer to import than a whole assessment.
    return float(np.corrcoef(first.argsort().argsort(), second.argsort().argsort())[0, 1])
