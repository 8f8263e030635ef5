"""Baselines for a site's warnings: light the signs for a day when one measure passes a limit."""

from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.times import DAY_S
from slopewatch.replay.scoring.event_days import EventDays
from slopewatch.replay.scoring.score_views import TradeOff
from slopewatch.replay.spells import Spells

PLAIN_DEPTH_MM = 25.0  # in 24 hours: the rule on which the A83's wig-wags are lit
HOLD_S = DAY_S
_SHARES_OF_TIME = (0.002, 0.005, *(n / 100 for n in (*range(1, 21), *range(22, 52, 2))))


class Measure(NamedTuple):
    """A quantity that a limit can be set on, such as 24-hour rain, at each reading."""

    times_s: Floats
    values: Floats

    def lit(self, limit: float) -> Spells:
        over_s = self.times_s[self.values >= limit]
        return Spells.joined(over_s, over_s + HOLD_S)

    def limits_for(self, days: EventDays, *shares_of_time: float) -> list[float]:
        """For each share, the limit that comes nearest to lighting the signs for that long."""
        positive = np.unique(self.values[self.values > 0])
        falling: list[float] = [1.01 * positive.max(initial=1e-3), *positive[::-1].tolist()]

        @cache
        def share_lit(limit: float) -> float:
            return days.share_of_time(self.lit(limit))

        def nearest(share: float) -> float:
            row = bisect_left(falling, share, key=share_lit)
            either = falling[max(row - 1, 0) : row + 1]
            return min(either, key=lambda limit: abs(share_lit(limit) - share))

        return list(map(nearest, shares_of_time))

    def trade_off(self, days: EventDays) -> list[TradeOff]:
        points = []
        for limit in dict.fromkeys(self.limits_for(days, *_SHARES_OF_TIME)):
            lit = self.lit(limit)
            before, during = days.warned(lit)
            points.append(
                TradeOff(
                    limit=limit,
                    share_of_time=days.share_of_time(lit),
                    warned_before_day=before,
                    warned_during_day=during,
                )
            )
        return points
