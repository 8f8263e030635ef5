"""Tells when a sensor is sending old readings and has more to come, as after an outage."""

import math

from slopewatch.domain.times import MINUTE_S

_QUIET_S = 5.0
_LONGEST_S = 5 * MINUTE_S  # so that a sensor whose every reading is late is still heeded


class Backlog:
    """Of one sensor. It ends with a fresh reading, or with a pause."""

    def __init__(self, newest_s: float) -> None:
        self._newest_s = newest_s
        self._began_s = self.ends_s = math.inf

    def arriving(self, newest_s: float, stale_after_s: float, now_s: float) -> bool:
        if newest_s > self._newest_s:
            self._began_s = min(self._began_s, now_s)
            self.ends_s = min(now_s + _QUIET_S, self._began_s + _LONGEST_S)
            self._newest_s = newest_s
        if now_s >= self._newest_s + stale_after_s and self._began_s <= now_s < self.ends_s:
            return True
        self._began_s = self.ends_s = math.inf
        return False
