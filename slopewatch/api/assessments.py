"""A running site's risk assessment, and its operator's choices at the present hazard rate."""

from functools import lru_cache

from slopewatch.domain.readings import Series
from slopewatch.domain.times import DAY_S, HOUR_S, MINUTE_S, YEAR_S
from slopewatch.gauge_history import out_of_service
from slopewatch.riskengine.assessment import assess
from slopewatch.riskengine.choices import compare_choices
from slopewatch.riskengine.results import Assessment, Choice
from slopewatch.runtime.service import Service
from slopewatch.settings.risk.sections import SlowSlide
from slopewatch.settings.site import Site
from slopewatch.store import pages, readings
from slopewatch.thresholds.movement.displacement import usable_displacement

# A damage class comes from daily medians over a year, so a fast sensor is sampled.
_RECORD_S = YEAR_S + 3 * DAY_S
_SAMPLE_S = 9 * MINUTE_S


class Assessments:
    """Safe to call from any thread. The latest results are kept."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._long_term = lru_cache(64)(self._assess)
        self._choices = lru_cache(256)(self._compare)

    def long_term(self, site_id: str) -> Assessment:
        """One that rests on stored displacement is renewed each hour."""
        site = self._service.settings.site(site_id)
        hour = self._service.clock() // HOUR_S if _slide_sensors(site) else 0
        return self._long_term(site_id, site.settings_version, hour)

    def choices(self, site_id: str) -> list[Choice]:
        status = self._service.status(site_id)
        rates = self._service.snapshot.site(site_id).rates
        hour = status.time.timestamp() // HOUR_S  # light and traffic go by the hour
        return self._choices(site_id, status.settings_version, hour, *rates)

    def _compare(
        self, site_id: str, _version: str, hour: float, rain_factor: float, movement_rate: float
    ) -> list[Choice]:
        site = self._service.settings.site(site_id)
        return compare_choices(site, hour * HOUR_S, rain_factor, movement_rate)

    def _assess(self, site_id: str, _version: str, _hour: float) -> Assessment:
        site = self._service.settings.site(site_id)
        return assess(site, dict(self._records(site)))

    def _records(self, site: Site) -> list[tuple[str, Series]]:
        wanted, records = _slide_sensors(site), []
        with self._service.database.read() as db:
            for sensor in site.displacement_sensors:
                key = site.sensor_key(sensor.id)
                if sensor.id in wanted and (last_s := readings.latest_time_s(db, *key)):
                    series = pages.thinned(db, *key, last_s - _RECORD_S, _SAMPLE_S)
                    spans = out_of_service(db, key)
                    records.append((sensor.id, usable_displacement(sensor, series, spans)))
        return records


def _slide_sensors(site: Site) -> set[str]:
    slides = (each for each in site.risk.sections if isinstance(each, SlowSlide))
    return {sensor_id for slide in slides for sensor_id in slide.sensors}
