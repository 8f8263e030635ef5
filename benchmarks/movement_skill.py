"""How well failures are forecast, and how often wolf is cried, beside plain inverse velocity.

Real records are read from SLOPEWATCH_TEST_DATA; the rest is simulated. Exits 1 on a missed target.
"""

import argparse
import os
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from slopewatch.domain.readings import Series
from slopewatch.domain.states import Level, MovementState
from slopewatch.domain.times import DAY_S, HOUR_S, parse_instant
from slopewatch.ingest.records import ReadOptions, read_record
from slopewatch.settings.movement import MovementSettings
from slopewatch.simulators.creep import Failure, Instrument, Surge, simulate_creep
from slopewatch.thresholds.movement.findings import Movement
from slopewatch.thresholds.movement.tracker import Tracker, track, usable
from slopewatch.thresholds.movement.voight import WINDOW_COVERAGE
from slopewatch.thresholds.movement.vote import Voter, vote

DATA = Path(os.environ.get("SLOPEWATCH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
SETTINGS = MovementSettings()
START_S = parse_instant("2030-01-01")
WEEK_S = 7 * DAY_S
CHAMBON_S = parse_instant("2015-07-05T00:00+02:00")
KABASAN_S = parse_instant("2003-11-14T16:03:27.5+09:00")
ACHOMA_S = parse_instant("2020-06-18T00:00-05:00")
TOE_S = parse_instant("2005-03-23T00:00-08:00")

missed: list[str] = []


def show(what: str, ours: object, plain: object = "", met: bool | None = None) -> None:
    verdict = {None: "", True: "met", False: "MISSED"}[met]
    print(f"{what:<68}{ours!s:>20}{plain!s:>10}  {verdict}", flush=True)
    if met is False:
        missed.append(what)


def record(name: str) -> Series:
    path = DATA / "displacement" / f"{name}.csv"
    return read_record(path, ReadOptions(kind="displacement")).series


def plain_s(series: Series, count: int, every: int = 1, strict: bool = False) -> float:
    """Where the line through the last seven inverse velocities of `count` rows is zero, or NaN.

    A velocity of zero or less is passed over. A strict line allows none, and needs R² ≥ 0.8.
    """
    rows = np.arange(count - 1, -1, -every)[::-1]
    times_s, rises_mm = series.times_s[rows], np.diff(series.values[rows])
    last = np.flatnonzero(rises_mm > 0)[-7:]
    if len(last) < 7 or (strict and last[0] < len(rises_mm) - 7):
        return np.nan
    middles_s = (times_s[last] + times_s[last + 1]) / 2
    inverse = (times_s[last + 1] - times_s[last]) / rises_mm[last]
    x, y = middles_s - middles_s.mean(), inverse - inverse.mean()
    if x @ y >= 0 or (strict and (x @ y) ** 2 < 0.8 * (x @ x) * (y @ y)):
        return np.nan
    return float(middles_s.mean() - inverse.mean() * (x @ x) / (x @ y))


def plain_track(series: Series, every: int = 1, strict: bool = False) -> list[float]:
    return [plain_s(series, count + 1, every, strict) for count in range(len(series))]


def spells(series: Series, failures_s: Sequence[float | None], least_s: float = -np.inf) -> int:
    """Runs of forecasts of failure within a week; a quiet week ends one."""
    ahead_s = np.array(failures_s, float) - series.times_s
    alarms_s = series.times_s[(ahead_s <= WEEK_S) & (ahead_s > least_s)]
    return int((np.diff(alarms_s, prepend=-np.inf) > WEEK_S).sum())


def level(movement: Movement) -> Level:
    """What this sensor would raise with a quorum of one."""
    voter = Voter("", movement, movement.time_s + 1)
    return vote(MovementSettings(quorum=1), [voter], movement.time_s).raised


def cleveland_corral() -> None:
    ours = plain = strict = warnings = 0
    levels: list[Level] = []
    for name in ("mid_E1", "mid_E2_A", "mid_E2_B"):
        series = record(f"cleveland_corral/{name}")
        movements = track(SETTINGS, series)
        ours += spells(series, [movement.failure_time_s for movement in movements])
        plain += spells(series, plain_track(series), least_s=0)
        strict += spells(series, plain_track(series, strict=True), least_s=0)
        levels += map(level, movements)
        lit = [m.time_s if level(m).rank >= Level.WARNING.rank else None for m in movements]
        warnings += spells(series, lit)
    show("Cleveland Corral mid_*: false spells (at most 3)", ours, plain, ours <= 3)
    show("  with the strict line", "", strict)
    show("  spells of warning, the plain limits included", warnings)
    days = " / ".join(str(levels.count(each)) for each in list(Level)[1:])
    show(f"  of {len(levels)} sensor-days: watch / warning / closure, quorum of one", days)

    series = usable(record("cleveland_corral/CCmiddle_daily_2002_2018"))
    ours = spells(series, [movement.failure_time_s for movement in track(SETTINGS, series)])
    plain = spells(series, plain_track(series), least_s=0)
    show("  mid_E2_B as published, yearly resets left in: false spells", ours, plain)

    movements = track(SETTINGS, record("cleveland_corral/toe_E5_A_2005"))
    before = [each for each in movements if TOE_S - WEEK_S <= each.time_s < TOE_S]
    show("Cleveland Corral toe, last week: forecasts", sum(bool(m.forecast) for m in before))
    show("  highest level", max(map(level, before), key=lambda each: each.rank))
    warned = next(m for m in movements if level(m).rank >= Level.WARNING.rank)
    show("  first warning, days after 23 March began", f"{(warned.time_s - TOE_S) / DAY_S:+.1f}")


def chambon() -> None:
    series = record("chambon")
    movements = track(SETTINGS, series)
    first_s = next((each.time_s for each in movements if each.forecast), CHAMBON_S)
    lead = (CHAMBON_S - first_s) / DAY_S
    show("Chambon: first forecast, days ahead (at least 5)", f"{lead:.1f}", met=lead >= 5)
    start_s, failure_s, end_s = np.array(
        (movements[-1].window_start_s, movements[-1].failure_time_s, movements[-1].window_end_s),
        float,
    )
    error, plain = (np.array((failure_s, plain_s(series, len(series)))) - CHAMBON_S) / DAY_S
    met = bool(abs(error) <= 1)
    show("  error at the last reading, days (within 1)", f"{error:+.1f}", f"{plain:+.1f}", met)
    window = f"{(start_s - CHAMBON_S) / DAY_S:+.1f} to {(end_s - CHAMBON_S) / DAY_S:+.1f}"
    show("  its window, days (holds 0)", window, met=bool(start_s <= CHAMBON_S <= end_s))


def kabasan() -> None:
    series = record("kabasan")
    for lead_s in (180, 120, 90, 60, 30):
        known = series.between(until_s=KABASAN_S - lead_s)
        error_s = (latest(known).failure_time_s or np.nan) - KABASAN_S
        plain = plain_s(known, len(known)) - KABASAN_S
        target, met = (" (within 30)", abs(error_s) <= 30) if lead_s == 60 else ("", None)
        what = f"Kaba-san: error {lead_s} s ahead, s{target}"
        show(what, f"{error_s:+.0f}", f"{plain:+.0f}", met)
    made = [each.forecast for each in track(SETTINGS, series) if each.forecast]
    show("  first forecast, minutes ahead", f"{(KABASAN_S - made[0].issued_s) / 60:.0f}")
    early = np.mean([each.window_end_s < KABASAN_S for each in made])
    late = np.mean([each.window_start_s > KABASAN_S for each in made])
    shares = f"{early:.0%} / {1 - early - late:.0%} / {late:.0%}"
    show(f"  of {len(made)} windows: too early / holds the failure / too late", shares)


def achoma() -> None:
    last = [m for m in track(SETTINGS, record("achoma")) if m.time_s >= ACHOMA_S - 4 * WEEK_S]
    count = sum(m.state is MovementState.ACCELERATING or bool(m.forecast) for m in last)
    what = "Achoma, last four weeks: readings at least accelerating (all)"
    show(what, f"{count} of {len(last)}", met=count == len(last))
    show("  with a failure forecast", sum(bool(movement.forecast) for movement in last))


def latest(series: Series) -> Movement:
    movement = Tracker(SETTINGS, series).latest
    assert movement
    return movement


def damaged(series: Series, random: np.random.Generator) -> Series:
    """One re-zeroing, 1% of spikes, a fifth of the readings lost and a gap of two days."""
    count, values = len(series), series.values.copy()
    zeroed = random.integers(count // 2, count - 24)
    values[zeroed:] -= values[zeroed]
    values += (random.random(count) < 0.01) * random.normal(0, 200, count)
    gap = random.integers(count - 96)
    kept = random.random(count) > 0.2
    kept[gap : gap + 48] = False
    return Series(series.times_s[kept], values[kept])


def failures(
    what: str,
    seeds: range,
    instrument: Instrument,
    spoil: Callable[[Series, np.random.Generator], Series] | None = None,
    creep_mm_per_day: float = 0.0,
    alphas: tuple[float, float] = (1.7, 2.3),
    targets: bool = False,
) -> None:
    hits = plain_hits = strict_hits = made = covered = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        end_s = START_S + random.uniform(0, 365) * DAY_S
        failure = Failure(end_s, *random.uniform((10, 30, alphas[0]), (40, 150, alphas[1])))
        days = round(failure.accelerating_days + random.uniform(0, 20))
        series = simulate_creep(
            end_s - days * DAY_S,
            end_s - DAY_S + 1,
            failure=failure,
            creep_mm_per_day=creep_mm_per_day,
            instrument=replace(instrument, noise_mm=random.uniform(0.2, 3)),
            seed=seed,
        ).series
        series = spoil(series, random) if spoil else series
        # The plain line is given six-hour velocities: hourly ones would be mostly noise.
        every = max(round(6 * HOUR_S / instrument.interval_s), 1)
        plain_hits += abs(plain_s(series, len(series), every) - end_s) <= 12 * HOUR_S
        strict_hits += abs(plain_s(series, len(series), every, True) - end_s) <= 12 * HOUR_S
        if forecast := latest(series).forecast:
            made += 1
            hits += abs(forecast.failure_time_s - end_s) <= 12 * HOUR_S
            covered += forecast.window_start_s <= end_s <= forecast.window_end_s
    share, coverage = hits / len(seeds), covered / max(made, 1)
    met = share >= 0.9 if targets else None
    show(f"{what}: within 12 h", f"{share:.1%}", f"{plain_hits / len(seeds):.1%}", met)
    if targets:
        show("  with the strict line", "", f"{strict_hits / len(seeds):.1%}")
    met = abs(coverage - WINDOW_COVERAGE) <= 0.1 if targets else None
    show(
        f"  window's coverage, of {made} (claims {WINDOW_COVERAGE:.0%})", f"{coverage:.1%}", "", met
    )


def surges(seeds: range, interval_s: float) -> None:
    ours = plain = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        series = simulate_creep(
            START_S,
            START_S + 42 * DAY_S,
            surges=(Surge(START_S + 40 * DAY_S, *random.uniform((20, 1), (200, 6))),),
            creep_mm_per_day=random.choice((0, 1, 5, 10)),
            instrument=Instrument(interval_s, noise_mm=random.uniform(0.2, 3)),
            seed=seed,
        ).series
        ours += any(movement.forecast for movement in track(SETTINGS, series))
        plain += bool(spells(series, plain_track(series, round(DAY_S / interval_s)), least_s=0))
    what = f"{len(seeds)} simulated surges, read every {interval_s / HOUR_S:g} h"
    show(f"{what}: falsely forecast", ours, plain)


def quiet_slopes(seeds: range, wander_mm: float = 0.0) -> None:
    """`wander_mm` adds an error that lasts about ten readings, as a satellite fix's does."""
    levels: list[Level] = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        noise_mm, cycle_mm, creep = random.uniform((0.1, 0, 0), (3, 5, 10))
        instrument = Instrument(HOUR_S, noise_mm, 0.1, cycle_mm)
        series = simulate_creep(
            START_S, START_S + 30 * DAY_S, creep_mm_per_day=creep, instrument=instrument, seed=seed
        ).series
        shocks_mm = random.normal(0, wander_mm * np.sqrt(1 - 0.9**2), len(series))
        series = Series(series.times_s, series.values + lfilter([1], [1, -0.9], shocks_mm))
        levels += map(level, track(SETTINGS, series))
    counts = " / ".join(str(levels.count(each)) for each in list(Level)[1:])
    show(f"{len(levels)} quiet hours, {wander_mm:g} mm wander: watch / warning / closure", counts)


def cost(what: str, failure: Failure | None) -> None:
    series = simulate_creep(
        START_S, START_S + 92 * DAY_S, failure=failure, instrument=Instrument(900)
    ).series
    history = series.between(until_s=START_S + 90 * DAY_S)
    rest = series.between(START_S + 90 * DAY_S)
    began = time.process_time()
    tracker = [Tracker(SETTINGS, history) for _ in range(10)][-1]
    started = time.process_time()
    for time_s, value_mm in zip(rest.times_s.tolist(), rest.values.tolist(), strict=True):
        tracker.add(time_s, value_mm)
    added = time.process_time()
    plain_track(rest)
    plain_ms = (time.process_time() - added) * 1e3 / len(rest)
    tracemalloc.start()
    kept = [Tracker(SETTINGS, history) for _ in range(5)]
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    show(f"{what}: start on 90 days of 15-minute readings, ms", f"{(started - began) * 100:.0f}")
    show("  one reading, ms", f"{(added - started) * 1e3 / len(rest):.2f}", f"{plain_ms:.2f}")
    show("  memory kept, kB", f"{kept_bytes / len(kept) / 1e3:.0f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    # The gates were chosen on seeds below 200, and checked on those from 10,000.
    parser.add_argument("--first-seed", type=int, default=50_000)
    first = parser.parse_args().first_seed
    show("", "Slopewatch", "plain 1/v")
    if (DATA / "displacement").is_dir():
        for real in (cleveland_corral, chambon, kabasan, achoma):
            real()
    else:
        print("The real records were not run: set SLOPEWATCH_TEST_DATA to their folder.")
    seeds, hourly = range(first, first + 200), Instrument()
    failures("200 simulated failures, hourly, a day ahead (90%)", seeds, hourly, targets=True)
    cycle = Instrument(resolution_mm=1, daily_cycle_mm=3)
    failures("The same with a 3 mm daily cycle, rounded to 1 mm", seeds, cycle)
    failures("The same with spikes, gaps and re-zeroing", seeds, hourly, damaged)
    failures("The same on top of 5 mm a day of steady creep", seeds, hourly, None, 5.0)
    failures("The same with α from 2.3 to 3", seeds, hourly, alphas=(2.3, 3.0))
    failures("The same read once a day", seeds, Instrument(DAY_S))
    surges(seeds[:50], 3 * HOUR_S)
    surges(seeds, DAY_S)
    quiet_slopes(seeds[:40])
    quiet_slopes(seeds[:40], wander_mm=2)
    cost("A quiet sensor", None)
    cost("A failing sensor", Failure(START_S + 93 * DAY_S))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
