"""Scores of warnings and of probabilities against what happened, with 90% intervals."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer

from slopewatch.domain.readings import Bools, Floats, Ints

CONFIDENCE = 0.9
RESAMPLES = 200
# With fewer event days than this, a score carries a warning.
STEADY_EVENT_DAYS = 20
_Z = 1.6448536269514722  # the normal quantile that leaves 5% in each tail


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def from_resamples(cls, value: float, resampled: Floats | list[float]) -> Self:
        """The percentile interval."""
        if not len(resampled):
            return cls(value, value, value)
        tail = (1 - CONFIDENCE) / 2
        return cls(value, *np.quantile(resampled, (tail, 1 - tail)).tolist())


# An estimate that is written to JSON as an object, and not as a list.
Interval = Annotated[Estimate, PlainSerializer(Estimate._asdict)]


def proportion(count: int, total: int) -> Estimate | None:
    """A share with Wilson's score interval, which suits small counts. None if `total` is 0."""
    if not total:
        return None
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    half = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4) / (total + _Z**2)
    share = count / total
    return Estimate(share, min(max(centre - half, 0), share), max(min(centre + half, 1), share))


@dataclass(frozen=True, slots=True)
class Contingency:
    """Yes-or-no warnings against outcomes. A score that has nothing to divide by is None."""

    hits: int
    false_alarms: int
    misses: int
    quiet: int

    @classmethod
    def of(cls, warned: Bools, happened: Bools) -> Self:
        cells = (warned & happened, warned & ~happened, ~warned & happened, ~warned & ~happened)
        return cls(*(int(cell.sum()) for cell in cells))

    @property
    def pod(self) -> Estimate | None:
        """Probability of detection."""
        return proportion(self.hits, self.hits + self.misses)

    @property
    def pofd(self) -> Estimate | None:
        """Probability of false detection."""
        return proportion(self.false_alarms, self.false_alarms + self.quiet)

    @property
    def far(self) -> Estimate | None:
        """False-alarm ratio: the share of warnings that no event followed."""
        return proportion(self.false_alarms, self.false_alarms + self.hits)

    @property
    def tss(self) -> Estimate | None:
        """True skill statistic, POD − POFD, with Newcombe's interval for a difference."""
        pod, pofd = self.pod, self.pofd
        if pod is None or pofd is None:
            return None
        tss = pod.value - pofd.value
        return Estimate(
            tss,
            tss - math.hypot(pod.value - pod.low, pofd.high - pofd.value),
            tss + math.hypot(pod.high - pod.value, pofd.value - pofd.low),
        )


# Each score below needs at least one period with an event and one without: see `can_score`.


def can_score(happened: Bools) -> bool:
    return bool(happened.any() and not happened.all())


def roc_area(score: Floats, happened: Bools) -> float:
    """The chance that an event's period outranks a quiet one. A tie counts half."""
    quiet, events = np.sort(score[~happened]), score[happened]
    below = quiet.searchsorted(events, "left") + quiet.searchsorted(events, "right")
    return float(below.mean() / 2 / len(quiet))


def brier_skill(probability: Floats, happened: Bools) -> float:
    """1 is perfect; 0 is as good as always forecasting the record's own frequency."""
    return float(1 - np.square(probability - happened).mean() / happened.var())


def bits_per_event(probability: Floats, happened: Bools) -> float:
    """The log-likelihood ratio of the outcomes over a constant probability, for each event."""
    base = happened.mean()
    given = np.maximum(np.where(happened, probability, 1 - probability), 1e-15)
    return float(np.log2(given / np.where(happened, base, 1 - base)).sum() / happened.sum())


def scaled_probability(relative_rate: Floats, happened: Bools) -> Floats:
    """Each period's chance of an event, once the rates are scaled to the record's own frequency."""
    mean_rate = -math.log1p(-float(happened.mean()))
    probability: Floats = -np.expm1(-mean_rate * relative_rate / relative_rate.mean())
    return probability


def worst_share(score: Floats, share: float = 0.1) -> Bools:
    """The `share` of periods that score highest. Ties at the cut-off are left out."""
    worst: Bools = score > np.quantile(score, 1 - share)
    return worst


def resampled_rows(blocks: Ints, resamples: int = RESAMPLES) -> Iterator[Ints]:
    """Rows drawn with replacement in whole blocks, such as months, since wet days come in runs.

    The seed is fixed, so that the same record gives the same intervals.
    """
    order = blocks.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
    random = np.random.default_rng(0)
    for _ in range(resamples):
        yield np.concatenate([groups[n] for n in random.integers(len(groups), size=len(groups))])


def with_interval(
    score: Callable[[Floats, Bools], float],
    values: Floats,
    happened: Bools,
    blocks: Ints,
    resamples: int = RESAMPLES,
) -> Estimate | None:
    """One of the scores above with its block-bootstrap interval, or None if it cannot be scored."""
    if not can_score(happened):
        return None
    resampled = [
        score(values[rows], happened[rows])
        for rows in resampled_rows(blocks, resamples)
        if can_score(happened[rows])
    ]
    return Estimate.from_resamples(score(values, happened), resampled)
