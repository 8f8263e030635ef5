"""The audit trail for export: who or what did what, and why."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import tzinfo
from functools import partial

from pydantic import JsonValue

from slopewatch.domain.alerts import LogEntry
from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.times import iso, parse_instant, to_datetime
from slopewatch.reports.spreadsheet import csv_line
from slopewatch.store import log
from slopewatch.store.database import Database

_COLUMNS: dict[str, Callable[[Event], str]] = {
    "seq": lambda event: str(event.seq),
    "time": lambda event: iso(event.time_s),
    "kind": lambda event: event.kind,
    "site": lambda event: event.site_id or "",
    "subject": lambda event: event.subject,
    "actor": lambda event: event.actor,
    "summary": lambda event: event.summary,
    "level": lambda event: event.status.level if event.status else "",
    "road_state": lambda event: event.status.road_state if event.status else "",
    "reasons": lambda event: " | ".join(event.status.reasons) if event.status else "",
    "settings_version": lambda event: event.status.settings_version if event.status else "",
    "detail": lambda event: _json_cell(event.detail),
}
_PAGE = 500


class AuditEntry(LogEntry):
    detail: dict[str, JsonValue]
    status: SiteStatus | None


def entry(event: Event) -> AuditEntry:
    return AuditEntry.of(event, detail=dict(event.detail), status=event.status)


def trail(
    database: Database,
    *,
    site_id: str | None = None,
    kinds: Collection[EventKind] = (),
    from_s: float | None = None,
    until_s: float | None = None,
) -> Iterator[Event]:
    """Oldest first, a page at a time, so that years of it need little memory."""
    find = partial(log.find, site_id=site_id, kinds=kinds, from_s=from_s, until_s=until_s)
    after_seq = 0
    while True:
        with database.read() as db:
            page = find(db, after_seq=after_seq, limit=_PAGE)
        yield from page
        if len(page) < _PAGE:
            return
        after_seq = page[-1].seq


def as_csv(events: Iterable[Event]) -> Iterator[str]:
    """Lines of CSV in which no cell is a formula to a spreadsheet."""
    yield csv_line(_COLUMNS)
    for event in events:
        yield csv_line(cell(event) for cell in _COLUMNS.values())


def as_json(events: Iterable[Event]) -> Iterator[str]:
    """Pieces of one JSON list, with every text exactly as it was logged."""
    yield "["
    for place, event in enumerate(events):
        yield f"{',' if place else ''}\n{entry(event).model_dump_json()}"
    yield "\n]\n"


def as_event_list(reports: Iterable[Event], zone: tzinfo) -> Iterator[str]:
    """Reported landslides as the CSV that `calibrate` reads: a date where only the day is known."""
    yield csv_line(("time", "operator", "note"))
    for report in reports:
        start, end = str(report.detail["start"]), str(report.detail["end"])
        day = to_datetime(parse_instant(start)).astimezone(zone).date().isoformat()
        note = report.summary.partition(": ")[2]
        yield csv_line((start if start == end else day, report.actor, note))


def _json_cell(detail: Mapping[str, JsonValue]) -> str:
    return json.dumps(dict(detail), ensure_ascii=False) if detail else ""
