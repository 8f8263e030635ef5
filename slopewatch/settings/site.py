"""One site file: the slope, the road, its sensors and its signs."""

import hashlib
from collections import Counter
from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property, reduce
from operator import or_
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from slopewatch import registry
from slopewatch.domain.errors import NotFoundError
from slopewatch.domain.zones import time_zone
from slopewatch.settings.base import Id, Renamable, Section, Text, ZoneName, refuse_repeats
from slopewatch.settings.geometry import Point, distance_km
from slopewatch.settings.ladder import ClosureSettings, LadderSettings
from slopewatch.settings.movement import MovementSettings
from slopewatch.settings.rain import RainSettings
from slopewatch.settings.rain.forecast import RainForecastSettings
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.sensors import DisplacementSensor, RainGauge, Sensor
from slopewatch.settings.signs import Sign

# Type checkers cannot follow the registry, so they see the built-in kinds.
if not TYPE_CHECKING:
    Sensor = reduce(or_, map(resolve_name, registry.SENSORS))


Sensors = tuple[Annotated[Sensor, Field(discriminator="kind")], ...]
MOST_LINE_POINTS = 20_000
_LINE_WITHIN_KM = 50.0  # of the site's position


class SensorKey(NamedTuple):
    site_id: str
    sensor_id: str


class SensorList(Section):
    """The part of a file that another needs in order to use its sensors."""

    sensors: Sensors
    rain: RainSettings | None


class Site(Section):
    format_version: Literal[1] = 1
    id: Id
    extends: Text | None = Field(default=None, exclude=True)  # the loader has applied it
    formerly: Id | None = None
    name: Text
    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=180)]
    line: (
        Annotated[tuple[tuple[float, float], ...], Field(min_length=2, max_length=MOST_LINE_POINTS)]
        | None
    ) = None
    street: Text | None = None
    timezone: ZoneName = "UTC"
    in_service: bool = True
    risk: RiskSettings = Field(default_factory=RiskSettings)
    rain: RainSettings | None = None
    rain_forecast: RainForecastSettings = RainForecastSettings()
    movement: MovementSettings = MovementSettings()
    ladder: LadderSettings = LadderSettings()
    closure: ClosureSettings = ClosureSettings()
    sensors: Sensors = ()
    signs: tuple[Sign, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for what, each in (("sites", [self]), ("sensors", self.sensors), ("signs", self.signs)):
            refuse_repeats(what, (name for one in each for name in one.ids))
        self.risk.check_sensors(sensor.id for sensor in self.displacement_sensors)
        if self.needs_climate and self.rain is None:
            raise ValueError("a site with a rain gauge needs a [rain] table with mean_annual_mm")
        for sensor in self.sensors:
            if sensor.use and self.sensor_key(sensor.id).site_id in self.ids:
                raise ValueError(f"{sensor.id} uses {sensor.use}, which the site already has")
        for use, count in Counter(each.use for each in self.sensors if each.use).items():
            if count > 1:
                raise ValueError(f"{count} sensors use {use}, and would confirm each other")
        if self.line and not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in self.line):
            raise ValueError("each point of line is [longitude, latitude]; are they swapped?")
        if self.line and min(distance_km(self.position, p) for p in self.line) > _LINE_WITHIN_KM:
            raise ValueError(
                f"line passes over {_LINE_WITHIN_KM:g} km from the site; each point is "
                "[longitude, latitude], so are they swapped?"
            )
        return self

    @property
    def needs_climate(self) -> bool:
        return bool(self.gauges)

    @property
    def position(self) -> Point:
        return self.longitude_deg, self.latitude_deg

    @property
    def own_sensors(self) -> tuple[Sensor, ...]:
        """Those that it receives and stores, without those that it uses from elsewhere."""
        return tuple(sensor for sensor in self.sensors if not sensor.use)

    def sensor_key(self, sensor_id: str) -> SensorKey:
        """Where a sensor's readings are stored: under its owner."""
        use = self.sensor(sensor_id).use
        return SensorKey(*use.split("/")) if use else SensorKey(self.id, sensor_id)

    @property
    def ids(self) -> tuple[str, ...]:
        """Its id, and then its former one if it has been renamed."""
        return (self.id, self.formerly) if self.formerly else (self.id,)

    def topics(self, device: Renamable, topic: Callable[[str, str], str]) -> list[str]:
        """A device's topic, and then any that it had before it or the site was renamed."""
        return [topic(site_id, name) for site_id in self.ids for name in device.ids]

    @property
    def zone(self) -> tzinfo:
        return time_zone(self.timezone)

    @property
    def gauges(self) -> tuple[RainGauge, ...]:
        """In order of preference: each is the backup of those before it."""
        return tuple(sensor for sensor in self.sensors if isinstance(sensor, RainGauge))

    @property
    def displacement_sensors(self) -> tuple[DisplacementSensor, ...]:
        return tuple(sensor for sensor in self.sensors if isinstance(sensor, DisplacementSensor))

    @cached_property
    def settings_version(self) -> str:
        """A digest of every value in force, kept with each decision."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:12]

    def sign(self, sign_id: str) -> Sign:
        for sign in self.signs:
            if sign.id == sign_id:
                return sign
        known = ", ".join(sign.id for sign in self.signs) or "none"
        raise NotFoundError(f"site {self.id} has no sign {sign_id!r}; it has: {known}")

    def sensor(self, sensor_id: str) -> Sensor:
        for sensor in self.sensors:
            if sensor.id == sensor_id:
                return sensor
        known = ", ".join(sensor.id for sensor in self.sensors) or "none"
        raise NotFoundError(f"site {self.id} has no sensor {sensor_id!r}; it has: {known}")
