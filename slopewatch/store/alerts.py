"""Alerts, with their acknowledgements and the time at which each next escalates."""

import json
from sqlite3 import Connection

from slopewatch.domain.alerts import AlertKind, StoredAlert
from slopewatch.domain.errors import NotFoundError

_LARGEST_ID = 2**63 - 1
# Conditions on a row: it is not just a part of a route's alert; it is of `:site`, or names it.
LISTED = "json_extract(alert, '$.folded') IS NOT 1"
OF_SITE = "(site = :site OR json_type(alert, '$.sites.' || json_quote(:site)) NOT NULL)"


def put(db: Connection, alert: StoredAlert) -> None:
    """Store an alert. It keeps the time at which it is next due, unless it has closed."""
    db.execute(
        "INSERT INTO alerts VALUES (?, ?, ?, ?, ?, ?, NULL, ?) ON CONFLICT DO UPDATE SET"
        " closed_ms = excluded.closed_ms, unanswered = excluded.unanswered, alert = excluded.alert,"
        " due_ms = iif(excluded.closed_ms IS NULL, due_ms, NULL)",
        (
            alert.id,
            alert.site,
            alert.kind,
            alert.subject,
            round(alert.closed.timestamp() * 1000) if alert.closed else None,
            not (alert.closed or alert.acknowledged or alert.shelved),
            alert.model_dump_json(),
        ),
    )


def get(db: Connection, alert_id: int) -> StoredAlert:
    found = _select(db, "id = ?", [alert_id]) if 0 < alert_id <= _LARGEST_ID else []
    if not found:
        raise NotFoundError(f"there is no alert {alert_id}")
    return found[0]


def latest(
    db: Connection, site_id: str | None, kind: AlertKind, subject: str
) -> StoredAlert | None:
    """The last alert with this cause, open or not."""
    clause = "site IS ? AND kind = ? AND subject = ? ORDER BY id DESC LIMIT 1"
    return next(iter(_select(db, clause, [site_id, kind, subject])), None)


def open_for(
    db: Connection, site_id: str | None, kind: AlertKind, subject: str
) -> StoredAlert | None:
    """The last alert with this cause, if it is still open."""
    alert = latest(db, site_id, kind, subject)
    return alert if alert and not alert.closed else None


def wholes(db: Connection, part: StoredAlert) -> list[StoredAlert]:
    """The open alerts of routes that a site's alert is a part of."""
    found = (open_for(db, route_id, part.kind, part.subject) for route_id in part.routes)
    return [alert for alert in found if alert]


def find(
    db: Connection,
    *,
    site_id: str | None = None,
    include_closed: bool = False,
    unacknowledged: bool = False,
    parts_too: bool = False,
    before_id: int | None = None,
    limit: int = 100,
) -> list[StoredAlert]:
    """A page, newest first. `unacknowledged` leaves out the shelved too."""
    clause = _filter(site_id, include_closed, unacknowledged, parts_too)
    before = _LARGEST_ID if before_id is None else max(0, min(before_id, _LARGEST_ID))
    clause += " AND id < :before ORDER BY id DESC LIMIT :limit"
    return _select(db, clause, {"site": site_id, "before": before, "limit": limit})


def count(db: Connection, *, site_id: str | None = None, unacknowledged: bool = False) -> int:
    """How many are open."""
    query = f"SELECT count(*) FROM alerts WHERE {_filter(site_id, False, unacknowledged, False)}"
    return int(db.execute(query, {"site": site_id}).fetchone()[0])


def unanswered(db: Connection, alert_ids: list[int]) -> list[int]:
    """Those that still wait for an acknowledgement, with a route's in place of its parts."""
    clause = "unanswered AND id IN (SELECT value FROM json_each(?))"
    found = _select(db, clause, [json.dumps(alert_ids)])
    listed = (each for alert in found for each in (wholes(db, alert) if alert.folded else [alert]))
    return sorted({alert.id for alert in listed if not alert.answered})


def schedule(db: Connection, alert_id: int, due_s: float | None) -> None:
    db.execute("UPDATE alerts SET due_ms = round(? * 1000) WHERE id = ?", (due_s, alert_id))


def schedule_covered(db: Connection, outage_id: int, due_s: float) -> None:
    db.execute(
        "UPDATE alerts SET due_ms = round(? * 1000) WHERE closed_ms IS NULL AND unanswered"
        " AND json_extract(alert, '$.covered_by') = ?",
        (due_s, outage_id),
    )


def bring_forward(db: Connection, by_s: float) -> None:
    """Make unacknowledged alerts due earlier. Shelves still end at the time that was set."""
    db.execute("UPDATE alerts SET due_ms = due_ms - round(? * 1000) WHERE unanswered", (by_s,))


def due(db: Connection, now_s: float, limit: int) -> list[StoredAlert]:
    return _select(db, "due_ms <= ? ORDER BY due_ms LIMIT ?", [round(now_s * 1000), limit])


def _filter(
    site_id: str | None, include_closed: bool, unacknowledged: bool, parts_too: bool
) -> str:
    clauses = {
        OF_SITE: site_id is not None,
        LISTED: not parts_too,
        "closed_ms IS NULL": not include_closed,
        "unanswered": unacknowledged,
    }
    return " AND ".join(clause for clause, wanted in clauses.items() if wanted) or "TRUE"


def _select(
    db: Connection, clause: str, values: list[object] | dict[str, object]
) -> list[StoredAlert]:
    rows = db.execute(f"SELECT alert FROM alerts WHERE {clause}", values)
    return [StoredAlert.model_validate_json(text) for (text,) in rows]
