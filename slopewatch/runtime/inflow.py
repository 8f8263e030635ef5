"""Messages on their way to disk. None is acknowledged until it is there."""

from collections import Counter
from dataclasses import dataclass, field
from sqlite3 import Connection

from slopewatch.domain.readings import Reading, Rejection
from slopewatch.mqtt.link import Message
from slopewatch.store import quarantine, readings

# A broker stops sending at QoS 1 when it is not acknowledged, but at QoS 0 nothing stops it.
MOST_WAITING = 500_000


@dataclass
class Inflow:
    readings: list[Reading] = field(default_factory=list)
    rejections: list[tuple[float, Rejection]] = field(default_factory=list)
    unacknowledged: list[Message] = field(default_factory=list)
    totals: Counter[str] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return bool(self.readings or self.rejections or self.unacknowledged)

    def write(self, db: Connection) -> list[Reading]:
        """Store what is waiting, and return the readings that were new or revised."""
        quarantine.add(db, self.rejections)
        return readings.add(db, self.readings) if self.readings else []

    def stored(self, new: int) -> list[Message]:
        """Let go of what has been committed, and return the messages to acknowledge."""
        self.totals.update(
            stored=new, duplicate=len(self.readings) - new, quarantined=len(self.rejections)
        )
        messages = self.unacknowledged
        self.readings, self.rejections, self.unacknowledged = [], [], []
        return messages

    def shed(self) -> None:
        """While the store is failing, keep the newest."""
        del self.rejections[: -quarantine.MAX_ENTRIES]
        if (excess := len(self.readings) - MOST_WAITING) > 0:
            # Left unacknowledged, they are sent again on the next connection.
            self.totals.update(dropped=excess)
            del self.readings[:excess]
            self.unacknowledged.clear()
