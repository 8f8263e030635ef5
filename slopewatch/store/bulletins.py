"""The log entries from which the public feeds are built."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from sqlite3 import Connection

from slopewatch.domain.bulletins import Bulletin, Layout
from slopewatch.domain.states import Level, RoadState
from slopewatch.store.log import BATCH

# SQLite uses the partial index `log_of_road` only if this list of kinds matches it word for word.
_NEWEST_FIRST = f"""
SELECT seq, time_ms / 1000.0, json_extract(status, '$.level'), json_extract(status, '$.road_state'),
    json_extract(status, '$.road.ordered'), json_extract(detail, '$.{BATCH}'),
    json_extract(status, '$.road.diversion'), kind = 'landslide_reported',
    json_extract(status, '$.exercise'), json_extract(status, '$.limits') GLOB '*:[0-9]*'
FROM log INDEXED BY log_of_road
WHERE site = ? AND status IS NOT NULL
    AND kind IN ('level_raised', 'level_lowered', 'road_changed', 'landslide_reported')
ORDER BY seq DESC
"""


def since(db: Connection, site_id: str, from_s: float) -> list[Bulletin]:
    """Oldest first, from the last entry before `from_s` at which nothing was in force."""
    found = []
    with closing(db.execute(_NEWEST_FIRST, (site_id,))) as rows:
        for seq, time_s, level, road_state, ordered, batch, *flags in rows:
            diversion, landslide, exercise, has_limits = map(bool, flags)
            entry = Bulletin(
                seq,
                time_s,
                Level(level),
                RoadState(road_state),
                diversion,
                landslide,
                exercise,
                has_limits,
                ordered and RoadState(ordered),
                batch,
            )
            if time_s < from_s and not entry.is_active:
                break
            found.append(entry)
    return found[::-1]


def layouts(db: Connection) -> list[Layout]:
    """Each change of the routes, oldest first. Before the first there were none."""
    found, last = [], "{}"
    for seq, time_s, routes in db.execute(
        "SELECT seq, time_ms / 1000.0, coalesce(json_extract(detail, '$.routes'), '{}') FROM log"
        " WHERE kind = 'settings_loaded' ORDER BY seq"
    ):
        if routes != last:
            found.append(Layout(seq, time_s, json.loads(routes)))
        last = routes
    return found


@contextmanager
def at_one_moment(db: Connection) -> Iterator[None]:
    """The reads inside see all of a transaction that is committed meanwhile, or none of it."""
    db.execute("BEGIN")
    try:
        yield
    finally:
        db.rollback()
