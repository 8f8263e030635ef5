"""The client for a sensor's source."""

from slopewatch.ingest.agencies.environment_agency import EnvironmentAgency
from slopewatch.ingest.agencies.kiwis import Kiwis, Tokens
from slopewatch.settings.sensors import Sensor
from slopewatch.settings.sources.polled import EnvironmentAgencySource, KiwisSource

Agency = Kiwis | EnvironmentAgency


def agency_of(sensor: Sensor, tokens: Tokens) -> Agency | None:
    """None for a sensor that is not an agency's."""
    if isinstance(sensor.source, KiwisSource):
        return Kiwis(sensor.source, sensor, tokens)
    if isinstance(sensor.source, EnvironmentAgencySource):
        return EnvironmentAgency(sensor.source)
    return None
