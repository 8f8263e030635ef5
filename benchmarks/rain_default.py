"""Judge the default rain model on five real records, each left out of its own fit.

    python benchmarks/rain_default.py            the default's family beside the starting model
    python benchmarks/rain_default.py --search   every family tried, and the choice among them

The records come from SLOPEWATCH_TEST_DATA (default: ../shared/data).
"""

import argparse
import math
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.times import DAY_S, parse_instant
from slopewatch.domain.zones import time_zone
from slopewatch.ingest.records import ReadOptions, read_events, read_record
from slopewatch.settings.rain.model import DEFAULT_MODEL, Store, named_model
from slopewatch.thresholds.calibration import climate, skill
from slopewatch.thresholds.calibration.days import cut_into_days, hourly_features
from slopewatch.thresholds.calibration.rate_fit import RateFit
from slopewatch.thresholds.rain.model import rain_factor
from slopewatch.thresholds.rain.storms import fallen_mm

# Each record's zone, and the year from which its landslides were recorded.
RECORDS = {
    "a83": ("Europe/London", 2007),
    "portland": ("America/Los_Angeles", 2007),
    "hong_kong": ("Asia/Hong_Kong", 1984),
    "everett": ("America/Los_Angeles", 2010),
    "sitka": ("UTC-9", 2002),
}
HOURS = np.array([6, 24, 96, 360, 3, 12, 48])
START = (1, 1.5, 1, 1)
# So that Hong Kong's 287 event days do not outvote the other climates.
MOST_EVENTS = 20


class Site:
    def __init__(self, folder: Path):
        zone_name, year = RECORDS[folder.name]
        zone = time_zone(zone_name)
        self.rain = read_record(folder / "rain.csv", ReadOptions(kind="rain")).rainfall()
        events = read_events(folder / "events.csv", zone_name).events
        since_s = parse_instant(f"{year}-01-01", zone)
        self.days = cut_into_days(self.rain, events, zone, since_s, math.inf)
        self.annual_mm = climate.mean_annual_mm(self.rain)
        scale_mm = 0.01 * self.annual_mm * np.sqrt(HOURS / 24)
        stores = [
            Store(time_constant_hours=hours, scale_mm=mm, weight=1)
            for hours, mm in zip(HOURS, scale_mm, strict=True)
        ]
        model = named_model("four-store", self.annual_mm).model_copy(update={"stores": stores})
        self.filled = np.expm1(hourly_features(model, self.rain, self.days))  # store over scale
        self.thinned = self.filled[:, :, 1::3].copy()

    def score(self, daily) -> tuple[int, float]:
        happened = self.days.happened
        bits = skill.bits_per_event(skill.scaled_probability(daily, happened), happened)
        return int(happened[skill.worst_share(daily)].sum()), bits


def product(filled, weights, log_scale=0.0):
    scale = np.exp(np.zeros(len(weights)) + log_scale)[:, None, None]
    return np.exp(np.einsum("s,sdh->dh", weights, np.log1p(filled[: len(weights)] / scale)))


def daily_factor(raw, floor_logit=0.0, log_cap=None):
    if log_cap is not None:
        raw = raw / (raw.mean() + raw / (100 * np.exp(log_cap)))
    floor = 1 / (1 + 19 * np.exp(-floor_logit))
    return floor + (1 - floor) * raw.mean(1) / raw.mean()


class Family(NamedTuple):
    """Each parameter has a normal prior about the starting model. Those above 0 stay so."""

    prior: list[tuple[float, float]]
    daily: Callable  # of the stores, the parameters and the mean annual rain


GAIN, WEIGHTS, FREE = [(1, 0.3)], [(weight, 0.5) for weight in START], [(0, 1)]
TILT = np.log(HOURS[:4] / 24)
FAMILIES = {
    "starting model": Family([], lambda u, p, mm: daily_factor(product(u, START))),
    "gain": Family(GAIN, lambda u, p, mm: daily_factor(product(u, p * START))),
    "gain, scale": Family(
        GAIN + FREE, lambda u, p, mm: daily_factor(product(u, p[:1] * START, p[1]))
    ),
    "weights": Family(WEIGHTS, lambda u, p, mm: daily_factor(product(u, p))),
    "weights, floor": Family(
        WEIGHTS + FREE, lambda u, p, mm: daily_factor(product(u, p[:4]), p[4])
    ),
    "seven weights": Family(
        [(weight, 0.4) for weight in (0.5, 0.7, 0.8, 1, 0.3, 0.5, 0.7)],
        lambda u, p, mm: daily_factor(product(u, p)),
    ),
    "weights, scale": Family(
        WEIGHTS + FREE, lambda u, p, mm: daily_factor(product(u, p[:4], p[4]))
    ),
    "weights, scale, floor": Family(
        WEIGHTS + 2 * FREE, lambda u, p, mm: daily_factor(product(u, p[:4], p[4]), p[5])
    ),
    "weights, scale by store": Family(
        [*WEIGHTS, *FREE, (0, 0.25)],
        lambda u, p, mm: daily_factor(product(u, p[:4], p[4] + p[5] * TILT)),
    ),
    "weights, scale by climate": Family(
        [*WEIGHTS, (0, 0.5)],
        lambda u, p, mm: daily_factor(product(u, p[:4], p[4] * np.log(mm / 1700))),
    ),
    "power of a sum": Family(
        [*((weight / 4.5, 0.25) for weight in START), (4.5, 1.5)],
        lambda u, p, mm: daily_factor((1 + np.einsum("s,sdh->dh", p[:4], u[:4])) ** p[4]),
    ),
    "weights, cap": Family(
        WEIGHTS + FREE, lambda u, p, mm: daily_factor(product(u, p[:4]), 0, p[4])
    ),
    "weights, floor, cap": Family(
        WEIGHTS + 2 * FREE, lambda u, p, mm: daily_factor(product(u, p[:4]), p[5], p[4])
    ),
    "weights, scale, cap": Family(
        WEIGHTS + 2 * FREE, lambda u, p, mm: daily_factor(product(u, p[:4], p[4]), 0, p[5])
    ),
}
SHIPPED = "gain, scale"


@cache
def fitted(family: str, sites: frozenset[Site]):
    prior, daily = FAMILIES[family]
    if not prior:
        return np.empty(0)
    mean, spread = np.array(prior, float).T

    def cost(parameters):
        total = np.square((parameters - mean) / spread).sum() / 2
        for site in sorted(sites, key=lambda site: site.annual_mm):
            happened = site.days.happened
            chance = skill.scaled_probability(
                daily(site.thinned, parameters, site.annual_mm), happened
            )
            nats = skill.bits_per_event(chance, happened) * math.log(2)
            total -= nats * min(happened.sum(), MOST_EVENTS)
        return total

    bounds = [(0 if centre else None, None) for centre in mean]
    return minimize(cost, mean, bounds=bounds, tol=1e-6).x


def left_out(family: str, site: Site, sites: frozenset[Site]) -> tuple[int, float]:
    parameters = fitted(family, sites - {site})
    return site.score(FAMILIES[family].daily(site.filled, parameters, site.annual_mm))


def chosen(families: list[str], sites: frozenset[Site]) -> str:
    """The family that does best when each of these sites is left out in turn."""
    return max(families, key=lambda name: sum(left_out(name, site, sites)[1] for site in sites))


def show(name: str, scores: list[tuple[int, float]]) -> None:
    days, bits = zip(*scores, strict=True)
    cells = [*scores, (sum(days), np.mean(bits))]
    print(f"{name:<28}" + "".join(f"{n:>6} {b:5.2f}" for n, b in cells).replace("  nan", 5 * " "))


def plain_total(site: Site) -> tuple[int, float]:
    ends_s = site.days.hour_edges_s[:, 1:]
    total_mm = fallen_mm(site.rain, ends_s.ravel()) - fallen_mm(site.rain, ends_s.ravel() - DAY_S)
    return site.score(total_mm.reshape(ends_s.shape).mean(1))[0], math.nan


def daily_to_hourly(site: Site, start_hour: int) -> float:
    """The mean factor on the hourly rain, from a normaliser taken on the same rain by days."""
    edges_s = np.arange(site.rain.start_s[start_hour], site.rain.end_s[-1], DAY_S)
    daily = Rainfall.of(edges_s[:-1], edges_s[1:], np.diff(fallen_mm(site.rain, edges_s)))
    model = named_model(DEFAULT_MODEL, climate.mean_annual_mm(daily))
    model = climate.normalised(model, daily, -math.inf)
    return float(rain_factor(model, site.rain, site.rain.end_s).mean())


def five_event_gains(site: Site, draws: int = 50):
    """Bits an event over the default on the other event days, from a fit to five of them."""
    model = named_model(DEFAULT_MODEL, site.annual_mm)
    features = hourly_features(model, site.rain, site.days)
    events, rows = np.flatnonzero(site.days.happened), np.arange(len(site.days))
    random = np.random.default_rng(0)
    for _ in range(draws):
        drawn = np.isin(rows, random.choice(events, 5, replace=False))
        fit = RateFit(model, replace(site.days, happened=drawn), features)
        others = site.days.happened[~drawn]
        factors = (
            fit.daily_factor(w, rows)[~drawn] for w in (fit.weights(rows), fit.default_weights)
        )
        own, default = (
            skill.bits_per_event(skill.scaled_probability(each, others), others) for each in factors
        )
        yield own - default


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--search", action="store_true", help="try every family (minutes)")
    search = parser.parse_args().search
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SLOPEWATCH_TEST_DATA", default)) / "rain"
    if not folder.is_dir():
        sys.exit("the real records are absent: set SLOPEWATCH_TEST_DATA to their folder")
    named = {name: Site(folder / name) for name in RECORDS}
    sites = list(named.values())
    every = frozenset(sites)

    print("Event days in the worst tenth of days, and bits an event")
    print(f"{'':<28}" + "".join(f"{name:>12}" for name in (*RECORDS, "all")))
    show("event days", [(int(site.days.happened.sum()), math.nan) for site in sites])
    show("24-hour total", [plain_total(site) for site in sites])
    for family in FAMILIES if search else ("starting model", SHIPPED):
        show(family, [left_out(family, site, every) for site in sites])
    if search:
        print("\nThe family too chosen without the record that it is scored on")
        uncapped = [family for family in FAMILIES if not family.endswith("cap")]
        for name, families in (("of all", list(FAMILIES)), ("of those with no cap", uncapped)):
            choices = {site: chosen(families, every - {site}) for site in sites}
            show(name, [left_out(family, site, every) for site, family in choices.items()])
            print(f"  chose: {'; '.join(choices.values())}. On all five: {chosen(families, every)}")

    gain, log_scale = fitted(SHIPPED, every)
    print(
        f"\nFitted to all five: gain {gain:.2f}, scale {0.01 * math.exp(log_scale):.3%} of a year"
    )
    for model in ("four-store", DEFAULT_MODEL):
        scaled = (
            climate.normalised(named_model(model, site.annual_mm), site.rain, -math.inf)
            for site in sites
        )
        print(f"Normalisers of {model}: " + ", ".join(f"{m.normaliser:.1f}" for m in scaled))
    for name in ("portland", "everett"):
        means = [daily_to_hourly(named[name], hour) for hour in range(0, 24, 3)]
        print(f"{name}: scaled on days, fed hours, mean {min(means):.2f} to {max(means):.2f}")
    for name, site in named.items():
        if site.days.happened.sum() >= 10:
            gains = list(five_event_gains(site))
            print(
                f"{name}: five events gain {np.mean(gains):+.2f} bits, at worst {min(gains):+.2f}"
            )


if __name__ == "__main__":
    main()
