"""Puts every poll on the scheduler: forecasts, agency gauges and watched logger files."""

import json
import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING

from apscheduler.schedulers.base import BaseScheduler

from slopewatch.domain.errors import SlopewatchError
from slopewatch.domain.times import Clock
from slopewatch.runtime.reading_sink import ReadingSink
from slopewatch.settings.deployment import Settings
from slopewatch.settings.sources.logger_file import FileSource
from slopewatch.settings.sources.polled import AgencySource
from slopewatch.store import quarantine, state
from slopewatch.store.database import Database

if TYPE_CHECKING:
    from slopewatch.ingest.logger_file import LoggerFile
    from slopewatch.runtime.jobs.poller import Poller, Subject

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 5.0  # each service's job only asks for what has come due


def schedule_polls(
    scheduler: BaseScheduler,
    settings: Settings,
    database: Database,
    sink: ReadingSink,
    clock: Clock,
) -> None:
    """Add jobs named `poll:...`, one to a service or file, so that none waits for another."""
    subjects: list[Subject] = []
    keys: set[str] = set()
    for poller in _pollers(settings, database, sink, clock):
        _add(scheduler, poller.key, _LOOK_EVERY_S, poller.turn)
        subjects += poller.subjects
        keys |= poller.state_keys
    for site in settings.sites.values():
        for sensor in site.own_sensors:
            if isinstance(source := sensor.source, FileSource):
                from slopewatch.ingest.logger_file import LoggerFile  # slow to import

                subjects.append(subject := (f"{sensor.id} file", site.id))
                file = LoggerFile(site, sensor, source, clock)
                watch = partial(_read_file, file, subject, database, sink)
                _add(scheduler, f"file {site.id}/{sensor.id}", source.poll_seconds, watch)
    _forget_the_rest(database, sink, subjects, keys)


def _read_file(
    file: "LoggerFile", subject: "Subject", database: Database, sink: ReadingSink
) -> None:
    problem = None
    try:
        found, refused = file.poll()
        if refused:  # after a restart the whole file is read again, with its old bad rows
            with database.read() as db:
                refused = quarantine.not_yet_held(db, refused)
        if found or refused:
            sink.commit(found, refused)
    except Exception as error:
        if not isinstance(error, SlopewatchError):
            logger.exception("reading %s failed", file.path)
        file.rewind()  # the rows were not stored, so must be given again
        problem = f"{file.path}: {error}"
    sink.report(subject[0], problem, subject[1])


def _pollers(
    settings: Settings, database: Database, sink: ReadingSink, clock: Clock
) -> list["Poller"]:
    if not any(
        site.rain_forecast.source or any(isinstance(s.source, AgencySource) for s in site.sensors)
        for site in settings.sites.values()
    ):
        return []
    # These bring in httpx, which is slow to import.
    from slopewatch.runtime.jobs.poll_tasks import forecast_tasks, gauge_tasks
    from slopewatch.runtime.jobs.poller import Poller

    by_service = defaultdict(list)
    for task in forecast_tasks(settings, sink) + gauge_tasks(settings, database, sink):
        by_service[task.terms].append(task)
    return [Poller(tasks, database, sink, clock) for tasks in by_service.values()]


def _add(scheduler: BaseScheduler, name: str, period_s: float, poll: Callable[[], None]) -> None:
    busy = threading.Lock()

    # Skip a run while the last is still busy. APScheduler would do so too, but with a warning.
    def unless_busy() -> None:
        if busy.acquire(blocking=False):
            try:
                poll()
            finally:
                busy.release()

    scheduler.add_job(
        unless_busy,
        "interval",
        seconds=period_s,
        id=f"poll:{name}",
        name=f"poll:{name}",
        executor="polls",
        next_run_time=datetime.now(UTC),
        max_instances=2,
        coalesce=True,
        misfire_grace_time=None,
        replace_existing=True,
    )


def _forget_the_rest(
    database: Database, sink: ReadingSink, subjects: list["Subject"], keys: set[str]
) -> None:
    """Clear the faults and saved progress of sources that are no longer in the settings."""
    with database.read() as db:
        before = state.get(db, "polling", "subjects") or "[]"
        gone = state.every(db, "poll").keys() - keys
    for subject, site_id in {tuple(each) for each in json.loads(before)} - set(subjects):
        sink.report(subject, None, site_id)
    if gone or before != json.dumps(subjects):
        with database.write() as db:
            state.put(db, "polling", "subjects", json.dumps(subjects))
            for key in gone:
                state.remove(db, "poll", key)
