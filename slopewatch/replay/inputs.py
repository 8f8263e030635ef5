"""What a replay or a calibration runs on, and the files that stand in for a site's sensors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Series
from slopewatch.domain.times import duration_text
from slopewatch.ingest.records import ReadOptions, Record, read_events, read_record
from slopewatch.ingest.records.sensor_terms import in_sensor_terms
from slopewatch.replay.run import has_interval
from slopewatch.settings.sensors import DisplacementSensor, RainGauge, Sensor
from slopewatch.settings.site import Site
from slopewatch.thresholds.movement.displacement import displacement_mm
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain


@dataclass
class Inputs:
    rain: Record | None = None
    displacement: dict[str, Record] = field(default_factory=dict)  # by sensor
    listed: Sequence[Landslide] | None = None  # from a file of events
    reported: Sequence[Landslide] = ()  # by a deployment's operators
    notes: list[str] = field(default_factory=list)

    def landslides(self, from_s: float, until_s: float) -> list[Landslide] | None:
        """None if there is nothing to score or fit against."""
        reported = [each for each in self.reported if from_s <= each.start_s < until_s]
        return [*self.listed, *reported] if self.listed is not None else reported or None

    def read_events(self, path: Path, timezone: str, options: ReadOptions) -> None:
        found = read_events(path, timezone, options)
        self.listed = found.events
        self.notes += found.notes

    def read_rain(
        self, path: Path, site: Site | None, options: ReadOptions, gauge_id: str | None = None
    ) -> None:
        """In the place of the named gauge, or of the site's first."""
        gauge = next(iter(chosen_gauges(site, gauge_id)), None) if site else None
        most_mm = options.max_daily_mm or (gauge.max_daily_mm if gauge else None)
        options = replace(options, kind="rain", max_daily_mm=most_mm)
        self.rain = record = self._read(path, site, gauge, options)
        if gauge is None or not has_interval(gauge, record):
            return
        changes: dict[str, object] = {"max_daily_mm": most_mm}
        if gauge.mode == "counter" and (
            record.mode != "counter" or options.resets or options.rollover
        ):
            changes |= {"mode": "interval", "counter_modulus": None}
        gauge = gauge.model_copy(update=changes)
        self.rain = replace(record, rain=gauge_rain(gauge, self._as_sent(path, record, gauge)).rain)

    def read_displacement(self, paths: Sequence[Path], site: Site, options: ReadOptions) -> None:
        """A file named after a sensor takes its place. The rest take the others', in order."""
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("--displacement names one file twice, and it would agree with itself")
        free = {sensor.id: sensor for sensor in site.displacement_sensors}
        named = [free.pop(path.stem, None) for path in paths]
        others = iter(free.values())
        for number, (path, sensor) in enumerate(zip(paths, named, strict=True), 1):
            sensor = sensor or next(others, None)
            record = self._read(path, site, sensor, replace(options, kind="displacement"))
            if sensor and has_interval(sensor, record):
                record = replace(record, series=self._in_mm(path, record, sensor))
            self.displacement[sensor.id if sensor else f"file-{number}"] = record

    def _read(
        self, path: Path, site: Site | None, sensor: Sensor | None, options: ReadOptions
    ) -> Record:
        """A file at a sensor's own interval is taken for its log. Any other is a stranger's."""
        options = replace(options, default_timezone=site.timezone if site else None)
        if sensor is None:
            record = read_record(path, options)
            self.notes += record.notes
            return record
        own = replace(options, default_timezone=sensor.timezone or options.default_timezone)
        record = read_record(path, own, sensor)
        if has_interval(sensor, record):
            interval = duration_text(sensor.interval_s)
            self.notes.append(
                f"{path.name}: has a row every {interval}, so the settings of {sensor.id} apply"
            )
        elif not record.is_tip_log and (own != options or _leans_on(sensor, record)):
            return self._read(path, site, None, options)
        self.notes += record.notes
        return record

    def _as_sent(self, path: Path, record: Record, sensor: Sensor) -> Series:
        notes: list[str] = []
        series = in_sensor_terms(record, sensor, Series.empty(), notes)
        self.notes += [f"{path.name}: {note}" for note in notes]
        return series

    def _in_mm(self, path: Path, record: Record, sensor: DisplacementSensor) -> Series:
        """With the rows of unknown value kept, since each has its row in the timeline."""
        return record.series.revised_by(
            displacement_mm(sensor, self._as_sent(path, record, sensor))
        )


def chosen_gauges(site: Site, gauge_id: str | None) -> tuple[RainGauge, ...]:
    if gauge_id is None:
        return site.gauges
    if not isinstance(gauge := site.sensor(gauge_id), RainGauge):
        raise InputError(f"--gauge names {gauge_id}, which is not a rain gauge")
    return (gauge,)


def _leans_on(sensor: Sensor, record: Record) -> bool:
    """Whether the sensor's settings may have decided how the file was read."""
    has_mode = isinstance(sensor, RainGauge) and sensor.mode in ("counter", "rate")
    return has_mode or not record.has_own_unit
