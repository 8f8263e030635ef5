"""Where a site's forecast rain comes from, and what it may do."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slopewatch.settings.base import EnvName, Section
from slopewatch.settings.sources.polled import Contact, Reference, WebAddress, WebSource


class _ForecastSource(WebSource):
    poll_minutes: Annotated[float, Field(ge=10, le=1440)] = 60.0
    # Sites whose positions round to the same place share a request. 0.01 degrees is about 1 km.
    grid_deg: Annotated[float, Field(ge=0.0001, le=0.5)] = 0.01


class OpenMeteoSource(_ForecastSource):
    kind: Literal["open_meteo", "open_meteo_ensemble"] = "open_meteo"
    url: WebAddress | None = None  # by default the free host, or with a key the customers' one
    model: Reference | None = None
    key_env: EnvName | None = None


class MetNorwaySource(_ForecastSource):
    kind: Literal["met_norway"] = "met_norway"
    url: WebAddress = "https://api.met.no/weatherapi/locationforecast/2.0/compact"
    contact: Contact  # MET Norway blocks clients that give none


class MetOfficeSource(_ForecastSource):
    kind: Literal["met_office"] = "met_office"
    url: WebAddress = "https://data.hub.api.metoffice.gov.uk/sitespecific/v0/point/hourly"
    key_env: EnvName


ForecastSource = OpenMeteoSource | MetNorwaySource | MetOfficeSource


class RainForecastSettings(Section):
    # Without a source, a forecast can still be pushed in.
    source: Annotated[ForecastSource, Field(discriminator="kind")] | None = None
    stale_after_hours: Annotated[float, Field(gt=0, le=72)] = 12.0
    # Forecast rain that would reach `warning` raises this level...
    level: Literal["watch", "warning"] = "watch"
    # ...if at least this share of the ensemble's members agree...
    min_chance: Annotated[float, Field(gt=0, le=1)] = 0.3
    # ...and lights the signs no earlier than this before it is expected.
    signs_lead_hours: Annotated[float, Field(gt=0, le=48)] = 24.0

    @model_validator(mode="after")
    def _renewed_in_time(self) -> Self:
        if self.source and self.source.poll_minutes >= self.stale_after_hours * 60:
            raise ValueError(
                "each forecast would go stale before the next was fetched; "
                "lower source.poll_minutes or raise stale_after_hours"
            )
        return self
