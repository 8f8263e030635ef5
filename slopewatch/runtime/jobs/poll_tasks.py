"""What is polled: a forecast for each place, and each agency gauge, however many sites use it."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S, HOUR_S, MINUTE_S
from slopewatch.ingest.agencies.clients import Agency, agency_of
from slopewatch.ingest.agencies.kiwis import Tokens
from slopewatch.ingest.agencies.rows import readings_of
from slopewatch.ingest.forecasts import services
from slopewatch.ingest.forecasts.services import Place
from slopewatch.ingest.web import Web
from slopewatch.runtime.jobs.poller import PollResult, Task
from slopewatch.runtime.reading_sink import ReadingSink
from slopewatch.settings.deployment import Settings
from slopewatch.settings.rain.forecast import ForecastSource
from slopewatch.settings.sensors import Sensor
from slopewatch.settings.site import Site
from slopewatch.store import readings
from slopewatch.store.database import Database


@dataclass(kw_only=True)
class _ForecastTask(Task):
    source: ForecastSource
    place: Place
    site_ids: Sequence[str]
    sink: ReadingSink

    def run(self, web: Web, now_s: float) -> PollResult:
        progress = self.progress
        fetched = services.fetch(web, self.source, self.place, now_s, progress.last_modified)
        if fetched.forecast:
            for site_id in self.site_ids:
                self.sink.set_forecast(site_id, fetched.forecast)
        progress.last_modified = fetched.last_modified
        progress.calls = services.calls(self.source, fetched.forecast)
        return PollResult(progress.calls, fetched.keep_s)


@dataclass(kw_only=True)
class _GaugeTask(Task):
    agency: Agency
    users: Sequence[tuple[str, Sensor]]
    database: Database
    sink: ReadingSink

    def run(self, web: Web, now_s: float) -> PollResult:
        until_s = now_s + CLOCK_SKEW_S
        latest = self._latest_s(until_s)
        progress = self.progress
        from_s = self._from_s(latest, now_s)
        pages = list(self.agency.pages(web, from_s, until_s, now_s))
        # Store the newest first, or a half-stored history would look like a long-silent gauge.
        # A crash midway would leave a gap, so first save where the next poll must start from.
        progress.unfinished_from_s = from_s
        with self.database.write() as db:
            self.save(db)
        anything, refused = False, set[str]()
        for page in reversed(pages):
            for site_id, sensor in self.users:
                good, bad = readings_of(page, self.agency.origin, site_id, sensor, now_s)
                # The overlap brings a bad row back at every poll; it is quarantined once.
                named = {hashlib.sha256(each.payload).hexdigest()[:12]: each for each in bad}
                self.sink.commit(good[::-1], [named[k] for k in named if k not in progress.refused])
                refused |= named.keys()
                anything = anything or bool(good)
        progress.refused, progress.unfinished_from_s = refused, None
        if not anything and None in latest:
            raise RemoteError(f"{self.agency.origin} has no recent readings; check its name")
        return PollResult(sum(page.calls for page in pages))

    def _latest_s(self, until_s: float) -> list[float | None]:
        with self.database.read() as db:
            return [
                readings.latest_time_s(db, site_id, sensor.id, until_s)
                for site_id, sensor in self.users
            ]

    def _from_s(self, latest: list[float | None], now_s: float) -> float:
        """Start some way before the last reading, to pick up late and revised values."""
        source = self.agency.source
        overlap_s = max(source.overlap_hours * HOUR_S, 2 * self.users[0][1].interval_s)
        furthest_s = now_s - max(source.backfill_days * DAY_S, overlap_s)
        from_s = min(time_s or furthest_s for time_s in latest) - overlap_s
        return max(min(from_s, self.progress.unfinished_from_s or from_s), furthest_s)


def forecast_tasks(settings: Settings, sink: ReadingSink) -> list[Task]:
    places: dict[tuple[ForecastSource, Place], list[Site]] = defaultdict(list)
    for site in settings.slopes.values():
        if source := site.rain_forecast.source:
            place = Place.on_grid(site.latitude_deg, site.longitude_deg, source.grid_deg)
            places[source, place].append(site)
    return [
        _ForecastTask(
            identity=f"{source.model_dump_json()} {place} {[site.id for site in sites]}",
            terms=services.terms(source),
            source=source,
            period_s=source.poll_minutes * MINUTE_S,
            stale_after_s=min(site.rain_forecast.stale_after_hours for site in sites) * HOUR_S,
            calls=services.calls(source),
            subjects=[("forecast polling", site.id) for site in sites],
            place=place,
            site_ids=[site.id for site in sites],
            sink=sink,
        )
        for (source, place), sites in places.items()
    ]


def gauge_tasks(settings: Settings, database: Database, sink: ReadingSink) -> list[Task]:
    tokens = Tokens()
    series: dict[str, tuple[Agency, list[tuple[str, Sensor]]]] = {}
    for site in settings.sites.values():
        for sensor in site.own_sensors:
            if agency := agency_of(sensor, tokens):
                name = f"{agency.source.model_dump_json()} {sensor.kind} {sensor.interval_s}"
                series.setdefault(name, (agency, []))[1].append((site.id, sensor))
    return [
        _GaugeTask(
            identity=f"{name} {[(site_id, sensor.id) for site_id, sensor in users]}",
            terms=agency.terms,
            source=agency.source,
            period_s=agency.source.poll_minutes * MINUTE_S,
            stale_after_s=min(sensor.stale_after_s for _, sensor in users),
            calls=agency.calls,
            subjects=[(f"{sensor.id} polling", site_id) for site_id, sensor in users],
            agency=agency,
            users=users,
            database=database,
            sink=sink,
        )
        for name, (agency, users) in series.items()
    ]
