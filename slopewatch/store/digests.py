"""Summaries of long tables for the console. They are made in SQL, which does not hold the GIL."""

from sqlite3 import Connection
from typing import NamedTuple

from slopewatch.domain.alerts import StoredAlert
from slopewatch.domain.states import LEVELS, Level
from slopewatch.store.alerts import LISTED, OF_SITE


class EvaluationPeak(NamedTuple):
    """The worst values among a period's evaluations. `time_s` is that of the last of them."""

    time_s: float
    level: Level
    hazard_rate_per_year: float
    pir_per_year: float | None
    rain_24h_mm: float | None
    blind: bool
    restricted: bool  # the road was not fully open


def peaks(
    db: Connection, site_id: str, from_s: float, until_s: float, count: int
) -> list[EvaluationPeak]:
    """One for each of `count` equal stretches of the span that holds an evaluation."""
    rows = db.execute(
        f"SELECT max(time_ms), max({_rank('level')}), max(hazard_rate_per_year), max(pir_per_year),"
        " max(rain_24h_mm), max(data_state = 'blind'), max(road_state != 'open') FROM evaluations"
        " WHERE site = :site AND time_ms >= :from AND time_ms < :until"
        " GROUP BY CAST((time_ms - :from) * :count / (:until - :from) AS INTEGER) ORDER BY 1",
        {"site": site_id, "from": from_s * 1000, "until": until_s * 1000, "count": count},
    )
    return [
        EvaluationPeak(
            time_ms / 1000, LEVELS[rank], rate, pir, rain_mm, bool(blind), bool(restricted)
        )
        for time_ms, rank, rate, pir, rain_mm, blind, restricted in rows
    ]


def pressing_alerts(
    db: Connection, site_id: str | None, limit: int, offset: int = 0
) -> list[StoredAlert]:
    """Open alerts: the unanswered first, then the gravest, and an outage before its symptoms."""
    level = _rank("json_extract(alert, '$.level')")
    rows = db.execute(
        f"SELECT alert FROM alerts WHERE closed_ms IS NULL AND {LISTED}"
        f" AND (:site IS NULL OR {OF_SITE})"
        f" ORDER BY unanswered DESC, {level} DESC, json_extract(alert, '$.covered_by') NOT NULL,"
        " kind IN ('landslide', 'level') DESC, id DESC LIMIT :limit OFFSET :offset",
        {"site": site_id, "limit": limit, "offset": offset},
    )
    return [StoredAlert.model_validate_json(text) for (text,) in rows]


def unanswered_by_site(db: Connection) -> dict[str | None, int]:
    waiting = f"closed_ms IS NULL AND unanswered AND {LISTED}"
    query = f"SELECT site, count(*) FROM alerts WHERE {waiting} GROUP BY site"
    return dict(db.execute(query).fetchall())


def last_log_seq(db: Connection) -> int:
    return int(db.execute("SELECT coalesce(max(seq), 0) FROM log").fetchone()[0])


def _rank(level: str) -> str:
    cases = " ".join(f"WHEN '{each}' THEN {each.rank}" for each in LEVELS)
    return f"CASE {level} {cases} END"
