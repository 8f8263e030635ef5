"""The log entry for a level that late readings show was reached, and is over."""

from datetime import tzinfo

from slopewatch.decision.redo import Exceedance
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import HOUR_S, iso, local_text, parse_instant
from slopewatch.store import evaluations, log
from slopewatch.store.database import Connection


def missed_event(
    db: Connection, missed: Exceedance, status: SiteStatus, zone: tzinfo
) -> Event | None:
    """None if it was warned of at the time, or is logged already."""
    at_the_time = evaluations.between(
        db, status.id, missed.from_s, missed.until_s + HOUR_S, limit=10_000
    )
    if any(Level(row.level).rank >= missed.level.rank for row in at_the_time):
        return None
    kind = EventKind.EXCEEDANCE_MISSED
    for earlier in log.find(db, site_id=status.id, kinds=[kind], newest_first=True, limit=50):
        from_s, until_s = (parse_instant(str(earlier.detail[key])) for key in ("from", "until"))
        overlaps = from_s <= missed.until_s and missed.from_s <= until_s
        if overlaps and earlier.detail["level"] == missed.level:
            return None
    summary = (
        f"late readings show that {missed.level} was reached on {local_text(missed.from_s, zone)}; "
        "it has passed, so the signs are unchanged"
    )
    detail = {"level": missed.level, "from": iso(missed.from_s), "until": iso(missed.until_s)}
    return Event(status.time.timestamp(), kind, summary, status.id, status=status, detail=detail)
