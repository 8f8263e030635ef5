"""What readings that came late mean now."""

from datetime import tzinfo
from sqlite3 import Connection
from typing import NamedTuple

import numpy as np

from slopewatch.decision.evaluator import Evaluator
from slopewatch.decision.events import site_event
from slopewatch.decision.ladder import Ladder, climb
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import HOUR_S, iso, local_text, parse_instant
from slopewatch.store import evaluations, log
from slopewatch.thresholds.rain.freshness import freshness


class Exceedance(NamedTuple):
    level: Level
    from_s: float
    until_s: float


def catch_up(
    evaluator: Evaluator, rain: Rainfall, ladder: Ladder, from_s: float, now_s: float
) -> tuple[Ladder, Exceedance | None]:
    """The rain's ladder had the readings been on time, and the worst exceedance that is now over.

    A level that would still be held is raised. One whose hold would have ended sets off no alarm.
    """
    at_s = evaluator.turning_points(rain, (), from_s, now_s)
    late = evaluator.rain_triggers(rain, freshness(rain, at_s), at_s)[2]
    # A gap after old readings says nothing of now, so here it does not keep their level up.
    always = np.full(len(at_s), -np.inf)
    late = late._replace(fresh_since_s=always, next_reading_s=-always)
    # A reading over the release ratio restarts the hold of a level that is already in force.
    renewed = np.maximum(late.raised, np.minimum(late.held, ladder.rank))
    ladder = ladder.joined(climb(late._replace(raised=renewed), evaluator.hold_s).ladder)

    peak = int(late.raised.max())
    if peak <= ladder.rank or peak < Level.WARNING.rank:
        return ladder, None
    over_s = at_s[late.raised == peak]
    return ladder, Exceedance(LEVELS[peak], float(over_s[0]), float(over_s[-1]))


def unnoticed(db: Connection, missed: Exceedance, status: SiteStatus, zone: tzinfo) -> Event | None:
    """The log entry for an exceedance, unless it was warned of at the time or is logged already."""
    at_the_time = evaluations.between(
        db, status.id, missed.from_s, missed.until_s + HOUR_S, limit=10_000
    )
    if any(Level(row.level).rank >= missed.level.rank for row in at_the_time):
        return None
    kinds = [EventKind.EXCEEDANCE_MISSED]
    for earlier in log.find(db, site_id=status.id, kinds=kinds, newest_first=True, limit=50):
        from_s, until_s = (parse_instant(str(earlier.detail[key])) for key in ("from", "until"))
        overlaps = from_s <= missed.until_s and missed.from_s <= until_s
        if overlaps and earlier.detail["level"] == missed.level:
            return None
    return site_event(
        status,
        EventKind.EXCEEDANCE_MISSED,
        f"late readings show that {missed.level} was reached on {local_text(missed.from_s, zone)}; "
        "it has passed, so the signs are unchanged",
        detail={"level": missed.level, "from": iso(missed.from_s), "until": iso(missed.until_s)},
    )
