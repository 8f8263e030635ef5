"""Tells when sensors are sending old readings and have more to come, as after an outage."""

import math

from slopewatch.domain.times import MINUTE_S

_QUIET_S = 5.0
_LONGEST_S = 5 * MINUTE_S  # so that sensors whose every reading is late are still heeded


class Backlogs:
    """A sensor's backlog ends with a fresh reading or a pause. All end together after 5 minutes."""

    def __init__(self) -> None:
        self.ends_s: dict[str, float] = {}  # for each sensor that has one, if no more comes
        self._began_s = math.inf

    def heard(self, sensor_id: str, stale: bool, now_s: float) -> None:
        """The sensor has sent a reading that is newer than any before it."""
        if stale:
            self._began_s = min(self._began_s, now_s)
            self.ends_s[sensor_id] = min(now_s + _QUIET_S, self._began_s + _LONGEST_S)
        else:
            self.ends_s.pop(sensor_id, None)

    def expire(self, now_s: float) -> None:
        running = self.ends_s.items()
        self.ends_s = {key: ends_s for key, ends_s in running if 0 < ends_s - now_s <= _QUIET_S}
        if not self.ends_s:
            self._began_s = math.inf
