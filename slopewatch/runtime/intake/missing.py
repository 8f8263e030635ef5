"""Rain that was refused, until the gauge's own readings fill its place."""

from typing import NamedTuple

import numpy as np

from slopewatch.domain.times import DAY_S
from slopewatch.settings.sensors import RainGauge
from slopewatch.settings.site import SensorKey
from slopewatch.store import readings
from slopewatch.store.database import Connection

_JITTER = 1.25  # a reading this many intervals after the last still follows on from it
_MOST_GAPS = 24
_MS = 0.001


class Gap(NamedTuple):
    """It is filled once readings follow on from `from_s`, with no break, as far as `reach_s`."""

    from_s: float
    reach_s: float
    time_s: float  # of the rain, or else of its message

    @classmethod
    def stamped(cls, gauge: RainGauge, first_s: float, last_s: float) -> "Gap":
        return cls(first_s - gauge.interval_s, last_s - _MS, last_s)

    @classmethod
    def unstamped(cls, gauge: RainGauge, heard_s: float | None, received_s: float) -> "Gap":
        """It may have been any reading that was owed since the last one, at `heard_s`."""
        due_s = received_s - gauge.interval_s
        from_s = heard_s if heard_s and heard_s > received_s - DAY_S else due_s
        return cls(from_s, max(from_s + _MS, due_s), received_s)

    @property
    def expires_s(self) -> float:
        return self.time_s + DAY_S

    def filled(self, db: Connection, key: SensorKey, gauge: RainGauge) -> bool:
        if gauge.mode == "counter":  # a later total holds the rain
            last_s = readings.latest_time_s(db, *key, self.expires_s)
            return last_s is not None and last_s >= self.reach_s
        step_s, from_s = _JITTER * gauge.interval_s, max(self.from_s, self.time_s - DAY_S)
        times_s = readings.series(db, *key, from_s, self.reach_s + step_s).times_s
        reached = int(times_s.searchsorted(self.reach_s))
        steps_s = np.diff(times_s[: reached + 1], prepend=from_s)
        return reached < len(times_s) and bool((steps_s <= step_s).all())


def joined(gaps: list[Gap]) -> list[Gap]:
    """Those that overlap as one. Past a limit, so are the oldest, with the time between them."""
    kept: list[Gap] = []
    for number, gap in enumerate(sorted(gaps)):
        if kept and (gap.from_s <= kept[-1].reach_s or len(gaps) - number >= _MOST_GAPS):
            from_s, reach_s, time_s = kept.pop()
            gap = Gap(from_s, max(reach_s, gap.reach_s), max(time_s, gap.time_s))
        kept.append(gap)
    return kept
