"""The log entries from which the public feeds are built."""

from contextlib import closing
from sqlite3 import Connection

from slopewatch.domain.bulletins import Bulletin
from slopewatch.domain.states import Level, RoadState

# SQLite uses the partial index `log_of_road` only if this list of kinds matches it word for word.
_NEWEST_FIRST = """
SELECT seq, time_ms / 1000.0, json_extract(status, '$.level'), json_extract(status, '$.road_state'),
    json_extract(status, '$.road.diversion'), kind = 'landslide_reported',
    json_extract(status, '$.exercise')
FROM log INDEXED BY log_of_road
WHERE site = ? AND status IS NOT NULL
    AND kind IN ('level_raised', 'level_lowered', 'road_changed', 'landslide_reported')
ORDER BY seq DESC
"""


def since(db: Connection, site_id: str, from_s: float) -> list[Bulletin]:
    """Oldest first, from the last entry before `from_s` at which nothing was in force."""
    found = []
    with closing(db.execute(_NEWEST_FIRST, (site_id,))) as rows:
        for seq, time_s, level, road_state, *flags in rows:
            entry = Bulletin(seq, time_s, Level(level), RoadState(road_state), *map(bool, flags))
            if time_s < from_s and not entry.is_active:
                break
            found.append(entry)
    return found[::-1]
