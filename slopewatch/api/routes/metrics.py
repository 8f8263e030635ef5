"""Prometheus metrics, read at each scrape from what the service already holds."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from fastapi import APIRouter, Depends
from fastapi.responses import PlainTextResponse
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from slopewatch.api.security.access import TheService, reads
from slopewatch.domain.errors import StoreError
from slopewatch.domain.states import DataState, RoadState, SensorState
from slopewatch.domain.status import SiteStatus
from slopewatch.runtime.service import Service
from slopewatch.store import alerts, outbox

router = APIRouter()

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DATA_RANKS = {state: rank for rank, state in enumerate(DataState)}
_ROAD_RANKS = {state: rank for rank, state in enumerate(RoadState)}

# States are numbers and devices are counted, so that a site adds the same few series always.
_OF_A_SITE: Mapping[str, tuple[str, Callable[[SiteStatus], float | None]]] = {
    "level": ("0 normal, 1 watch, 2 warning, 3 closure.", lambda site: site.level.rank),
    "data_state": ("0 ok, 1 degraded, 2 blind.", lambda site: _DATA_RANKS[site.data_state]),
    "road_state": (
        "0 open, 1 single lane, 2 convoy, 3 closed.",
        lambda site: _ROAD_RANKS[site.road_state],
    ),
    "hazard_rate_per_year": ("Events a year.", lambda site: site.hazard_rate_per_year),
    "pir_per_year": ("Dynamic individual risk.", lambda site: site.pir_per_year),
    "sensors_not_ok": (
        "Sensors in any state but ok.",
        lambda site: sum(sensor.state is not SensorState.OK for sensor in site.sensors),
    ),
    "signs_at_fault": (
        "Signs and barriers that do not confirm what is wanted.",
        lambda site: sum(sign.fault for sign in site.signs),
    ),
}


# It waits for neither the decision loop nor the store's writer, so it answers when they stall.
@router.get("/metrics", response_class=PlainTextResponse, dependencies=[Depends(reads("metrics"))])
def metrics(service: TheService) -> PlainTextResponse:
    """Prometheus metrics."""
    return PlainTextResponse(generate_latest(_Scrape(service)), media_type=_CONTENT_TYPE)


@dataclass(frozen=True)
class _Scrape(Collector):
    service: Service

    def collect(self) -> Iterator[Metric]:
        yield from self._of_the_service()
        with suppress(StoreError, OSError):  # slopewatch_healthy tells of that
            yield from self._of_the_store()
        yield from self._of_the_sites()
        yield from ProcessCollector(registry=None).collect()

    def _of_the_service(self) -> Iterator[Metric]:
        setup, _, vitals = self.service.snapshot
        yield _gauge("healthy", "1 while /healthz answers 200.", self.service.health().healthy)
        yield _gauge("faults", "Parts of the service that are at fault.", len(vitals.faults))
        yield _gauge("sites", "Sites in the settings.", len(setup.settings.slopes))
        yield CounterMetricFamily("slopewatch_evaluations", "Of any site.", vitals.evaluations)
        readings = CounterMetricFamily("slopewatch_readings", "Received.", labels=["outcome"])
        for outcome in ("stored", "duplicate", "quarantined", "dropped"):
            readings.add_metric([outcome], vitals.readings.get(outcome, 0))
        yield readings

    def _of_the_store(self) -> Iterator[Metric]:
        database = self.service.database
        yield _gauge("store_bytes", "Size of the database file.", database.path.stat().st_size)
        with database.read() as db:
            unanswered, pending = alerts.count(db, unacknowledged=True), outbox.count(db, "pending")
        yield _gauge("alerts_unacknowledged", "Open alerts that nobody has answered.", unanswered)
        yield _gauge("messages_pending", "Notifications that wait to be delivered.", pending)
        if sync := self.service.jobs.influx_sync:
            yield _gauge("influx_unsent_points", "Points that wait for InfluxDB.", sync.backlog())

    def _of_the_sites(self) -> Iterator[Metric]:
        # Routes are among them, so that a rule on signs at fault covers theirs too.
        sites = [each.status for each in self.service.snapshot.sites.values() if each.status]
        if sites:
            oldest_s = min(site.time for site in sites).timestamp()
            age_s = max(self.service.clock() - oldest_s, 0)
            yield _gauge("oldest_status_age_seconds", "Since a site was last evaluated.", age_s)
        for name, (meaning, value_at) in _OF_A_SITE.items():
            family = GaugeMetricFamily(f"slopewatch_site_{name}", meaning, labels=["site"])
            for site in sites:
                if (value := value_at(site)) is not None:
                    family.add_metric([site.id], value)
            yield family


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"slopewatch_{name}", meaning, value)
