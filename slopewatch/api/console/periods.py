"""The period that a report or a plot covers."""

from slopewatch.domain.errors import InputError
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level, RoadState
from slopewatch.domain.times import DAY_S, HOUR_S, YEAR_S
from slopewatch.store import log
from slopewatch.store.database import Connection

LONGEST_DAYS = 31
SHIFT_S = 12 * HOUR_S
_LEAD_IN_S = 6 * HOUR_S  # the rain that led up to an incident
_CHANGES = (EventKind.LEVEL_RAISED, EventKind.LEVEL_LOWERED, EventKind.ROAD_CHANGED)
_MOST_CHANGES = 200


def checked_period(from_s: float, until_s: float) -> tuple[float, float]:
    if not 0 <= from_s < until_s < 1000 * YEAR_S:
        raise InputError("the period must end after it starts, and lie between 1970 and 2970")
    if until_s - from_s > LONGEST_DAYS * DAY_S + HOUR_S:  # a month may hold a change of clocks
        raise InputError(f"a period may be {LONGEST_DAYS} days long at most")
    return from_s, until_s


def incident_period(db: Connection, event: Event, now_s: float) -> tuple[float, float]:
    """The period of the incident that holds this log entry, a month at most.

    It runs from 6 hours before the site stopped being normal and open to an hour after it was both
    again.
    """
    site_id, start_s = event.site_id, event.time_s
    for earlier in log.find(
        db,
        site_id=site_id,
        kinds=_CHANGES,
        before_seq=event.seq,
        newest_first=True,
        limit=_MOST_CHANGES,
    ):
        if _is_normal_and_open(earlier):
            break
        start_s = earlier.time_s
    later = log.find(
        db, site_id=site_id, kinds=_CHANGES, after_seq=event.seq - 1, limit=_MOST_CHANGES
    )
    end_s = next(
        (min(each.time_s + HOUR_S, now_s) for each in later if _is_normal_and_open(each)), now_s
    )
    from_s = max(start_s - _LEAD_IN_S, event.time_s - (LONGEST_DAYS - 1) * DAY_S)
    return from_s, min(max(end_s, event.time_s), from_s + LONGEST_DAYS * DAY_S)


def _is_normal_and_open(event: Event) -> bool:
    status = event.status
    return status is None or (status.level is Level.NORMAL and status.road_state is RoadState.OPEN)
