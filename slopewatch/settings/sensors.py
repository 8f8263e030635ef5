"""A site's rain gauges and displacement sensors."""

from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from slopewatch.domain.times import MINUTE_S
from slopewatch.domain.topic_filters import without_overlaps
from slopewatch.domain.topics import sensor_topic
from slopewatch.settings.base import SENSOR_PATTERN, Id, Positive, Renamable, Section, ZoneName
from slopewatch.settings.sources import LorawanSource, MqttSource, Source
from slopewatch.settings.sources.logger_file import FileSource
from slopewatch.settings.sources.polled import AgencySource, KiwisSource

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}

# What loggers write in place of a measurement.
_NO_DATA = (-99999.0, -9999.0, -7999.0, -6999.0, 7999.0, 9999.0)
# Two sensors that step onto one of these together must not be taken for torn out.
_MORE_NO_DATA = (-32768.0, -9999.99, -9999.9, -999.99, -999.9, -999.0, 32767.0, 65535.0, 99999.0)
_COUNTER_KEYS = ("counter_modulus", "resets_at", "resets_on")


class BaseSensor(Renamable):
    """What every kind of sensor has. A kind narrows `kind` to its own name."""

    # The loader fills in the rest from the owner's file.
    use: Annotated[str, Field(pattern=SENSOR_PATTERN)] | None = None
    interval_minutes: Positive = 15.0
    stale_after_minutes: Positive | None = None
    source: Source | None = None
    timezone: ZoneName | None = None  # of its own clock
    no_data_values: tuple[float, ...] | None = None
    max_readings_per_day: Annotated[int, Field(ge=1, le=10**9)] = 500_000
    kind: str

    @model_validator(mode="after")
    def _series_exists(self) -> Self:
        if isinstance(self.source, KiwisSource):
            self.source.series(self.interval_minutes)
        return self

    @property
    def interval_s(self) -> float:
        return self.interval_minutes * MINUTE_S

    @property
    def reports_every_s(self) -> float:
        """The longest that a sound sensor stays quiet."""
        return self.interval_s

    @property
    def stale_after_s(self) -> float:
        """By default one reading may go missing, and the next be ten minutes and a poll late."""
        if self.stale_after_minutes is not None:
            return self.stale_after_minutes * MINUTE_S
        poll_minutes = self.source.poll_minutes if isinstance(self.source, AgencySource) else 0
        return 2 * self.reports_every_s + (10 + poll_minutes) * MINUTE_S

    @property
    def sentinels(self) -> tuple[float, ...]:
        return _NO_DATA if self.no_data_values is None else self.no_data_values

    def shares_source_with(self, other: "BaseSensor") -> bool:
        """Two sensors that may read one topic, logger column or agency series are one witness."""
        mine, theirs = self.source, other.source
        if isinstance(mine, FileSource) and isinstance(theirs, FileSource):
            named = mine.column and theirs.column
            return mine.path == theirs.path and (not named or mine.column == theirs.column)
        if isinstance(mine, AgencySource) and isinstance(theirs, AgencySource):
            keys = {"url", "station", "ts_path", "ts_id", "measure"}
            return mine.model_dump(include=keys) == theirs.model_dump(include=keys)
        if not (self._source_topic or other._source_topic):
            return self.use is not None and self.use == other.use
        topics = (each._source_topic or each._standard_topic for each in (self, other))
        return len(without_overlaps(topics)) == 1

    @property
    def _source_topic(self) -> str | None:
        if isinstance(self.source, LorawanSource):
            return self.source.uplink_topic
        return self.source.topic if isinstance(self.source, MqttSource) else None

    @property
    def _standard_topic(self) -> str:
        """A site's own sensor does not know its site's id, so any may match."""
        return sensor_topic(*self.use.split("/")) if self.use else sensor_topic("+", self.id)


class Calibration(Section):
    """What holds for rain after `since`. A key that is left out keeps its earlier value."""

    since: datetime
    tip_mm: Positive | None = None
    factor: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.since.tzinfo is None:
            raise ValueError("give since a time and an offset, such as 2030-01-05T12:00:00Z")
        if self.tip_mm is None and self.factor is None:
            raise ValueError("add the tip_mm or the factor that changed")
        return self


class ResettingSensor(BaseSensor):
    """One whose value may restart from zero on a schedule."""

    resets_at: time | None = None
    resets_on: str | None = None  # MM-DD, for a total that restarts yearly rather than daily

    @field_validator("resets_on")
    @classmethod
    def _day_of_every_year(cls, text: str | None) -> str | None:
        try:
            return text if text is None else f"{date.fromisoformat(f'2001-{text}'):%m-%d}"
        except ValueError:
            raise ValueError('write the month and the day, such as "10-01"') from None

    @field_validator("resets_at")
    @classmethod
    def _on_its_own_clock(cls, at: time | None) -> time | None:
        if at is not None and at.tzinfo is not None:
            raise ValueError("leave the offset out, and set the sensor's timezone")
        return at


class RainGauge(ResettingSensor):
    kind: Literal["rain"] = "rain"
    mode: Literal["interval", "counter", "tips", "rate"] = "interval"
    unit: Literal["mm", "cm", "in"] = "mm"
    tip_mm: Positive | None = None  # with it, values are numbers of tips
    factor: Positive = 1.0
    calibrations: tuple[Calibration, ...] = ()
    heartbeat_minutes: Positive | None = None  # for a gauge that otherwise sends only in rain
    counter_modulus: Positive | None = None
    max_daily_mm: Positive = 600.0
    # A live site keeps this many hours of raw readings in memory for the check.
    stuck_after_hours: Annotated[float, Field(ge=1, le=48)] = 24.0
    neighbours_wet_mm: Positive = 5.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        has_codec = isinstance(self.source, LorawanSource) and self.source.codec is not None
        if self.mode == "tips" and self.tip_mm is None:
            raise ValueError('mode "tips" needs tip_mm, the depth of one tip, such as 0.2')
        if has_codec and self.tip_mm is None:
            raise ValueError('the codec counts tips; set mode = "counter" and tip_mm')
        if self.tip_mm is not None and self.mode not in ("tips", "counter"):
            raise ValueError('tip_mm is for mode "tips" or "counter"; set the mode, or remove it')
        if self.tip_mm is not None and self.unit != "mm":
            raise ValueError("with tip_mm the values are numbers of tips; remove unit")
        if self.tip_mm is None and any(each.tip_mm for each in self.calibrations):
            raise ValueError("a calibration changes tip_mm, so give the gauge its first tip_mm")
        if any(a.since >= b.since for a, b in pairwise(self.calibrations)):
            raise ValueError("list the calibrations oldest first, each with its own time")
        if self.heartbeat_minutes is not None and self.heartbeat_minutes < self.interval_minutes:
            raise ValueError("heartbeat_minutes cannot be under interval_minutes; raise it")
        for key in _COUNTER_KEYS:
            if self.mode != "counter" and getattr(self, key) is not None:
                raise ValueError(f'{key} is for mode "counter"; set the mode, or remove it')
        return self

    @property
    def reports_every_s(self) -> float:
        return max(self.heartbeat_minutes or 0.0, self.interval_minutes) * MINUTE_S

    @property
    def sentinels(self) -> tuple[float, ...]:
        if self.mode == "counter" and self.no_data_values is None:
            # A running total passes through every positive number, and may rest on it for weeks.
            return tuple(value for value in _NO_DATA if value < 0)
        return super().sentinels


class DisplacementSensor(ResettingSensor):
    kind: Literal["displacement"] = "displacement"
    unit: Literal["mm", "cm", "m", "in"] = "mm"
    factor: float = 1.0  # negative for a sensor whose reading falls as the slope moves out
    min_mm: float = -1e12
    max_mm: float = 1e12
    logger: Id | None = None  # a name that the sensors on one logger share
    # Off by default: a still slope and a coarse sensor give one value for weeks.
    stuck_after_readings: Annotated[int, Field(ge=3, le=200)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.factor == 0:
            raise ValueError("a factor of 0 would hide all movement; use 1 for none")
        if self.min_mm >= self.max_mm:
            raise ValueError("min_mm must be under max_mm")
        if isinstance(self.source, LorawanSource) and self.source.codec is not None:
            raise ValueError("that codec is for a rain gauge; use value_path")
        return self

    @property
    def sentinels(self) -> tuple[float, ...]:
        if self.no_data_values is not None:
            return self.no_data_values
        # For a sensor that sends counts, these are the end of its travel.
        full_scale = (-32768.0, 32767.0, 65535.0) if abs(self.factor) < 1 else ()
        return _NO_DATA + tuple(each for each in _MORE_NO_DATA if each not in full_scale)


Sensor = RainGauge | DisplacementSensor
