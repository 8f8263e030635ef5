"""What a replay or a calibration runs on, and the files that stand in for a site's sensors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Series
from slopewatch.domain.times import MINUTE_S, duration_text
from slopewatch.ingest.records import ReadOptions, Record, read_events, read_record
from slopewatch.ingest.records.sensor_terms import in_sensor_terms
from slopewatch.ingest.records.tables.sheets import Content
from slopewatch.replay.dead_gauge import Surroundings
from slopewatch.replay.run import has_interval
from slopewatch.settings.sensors import RainGauge, Sensor
from slopewatch.settings.site import Site
from slopewatch.thresholds.movement.displacement import displacement_mm
from slopewatch.thresholds.rain.gauges.gauge_rain import gauge_rain
from slopewatch.thresholds.rain.gauges.site_rain import site_rain

T = TypeVar("T")


class Source(NamedTuple):
    """A record and how to read it. With `content`, the path only names it in messages."""

    path: Path
    options: ReadOptions
    content: Content = None

    @classmethod
    def of(cls, path: Path | None, options: ReadOptions) -> "Source | None":
        return cls(path, options) if path else None


@dataclass
class Inputs:
    rain: Record | None = None
    displacement: dict[str, Record] = field(default_factory=dict)  # by sensor
    listed: Sequence[Landslide] | None = None  # from a file of events
    reported: Sequence[Landslide] = ()  # by a deployment's operators
    notes: list[str] = field(default_factory=list)
    surroundings: Surroundings | None = None  # of a deployment's own rain
    # The sites of a route share this, so that a file which serves several is read once.
    already_read: dict[object, Any] | None = None

    def landslides(self, from_s: float, until_s: float) -> list[Landslide] | None:
        """None if there is nothing to score or fit against."""
        reported = [each for each in self.reported if from_s <= each.start_s < until_s]
        return [*self.listed, *reported] if self.listed is not None else reported or None

    def read(
        self,
        site: Site | None,
        rain: Source | Mapping[str, Source] | None = None,
        displacement: Sequence[Source] | Mapping[str, Source] = (),
        events: Source | None = None,
        gauge_id: str | None = None,
    ) -> None:
        """Read each record in the place of one of the site's sensors, and note how it was read."""
        if rain:
            files: list[tuple[Source, RainGauge | None]]
            if isinstance(rain, Source):  # for the named gauge, or for the site's first
                files = [(rain, next(iter(chosen_gauges(site, gauge_id)), None) if site else None)]
            else:
                files = [(rain[g.id], g) for g in (site.gauges if site else ()) if g.id in rain]
            key = "rain", *(_file_key(source, site, gauge) for source, gauge in files)
            self.rain = self._once(key, lambda: self._read_rain(files, site))
            self.surroundings = None
        if site:
            self._read_displacement(displacement, site)
        if events:
            path, options, content = events
            found = read_events(path, local_zone(site, options), options, content)
            self.listed = found.events
            self.notes += found.notes
            if not (site or options.timezone):
                self.notes.append(
                    "Days are taken in UTC; give --timezone if the events are dated in local time."
                )

    def _read_rain(self, files: list[tuple[Source, RainGauge | None]], site: Site | None) -> Record:
        """Several gauges back each other up, in the site's order."""
        records, gauges, sent = [], [], {}
        # A lone gauge's result is kept already, and keeping its rows too would double the memory.
        read = self._read if len(files) > 1 else self._read_file
        for source, gauge in files:
            most_mm = source.options.max_daily_mm or (gauge.max_daily_mm if gauge else None)
            options = replace(source.options, kind="rain", max_daily_mm=most_mm)
            records.append(record := read(source, options, site, gauge))
            changes: dict[str, object] = {"max_daily_mm": most_mm}
            if gauge and has_interval(gauge, record):
                if gauge.mode == "counter" and (
                    record.mode != "counter" or options.resets or options.rollover
                ):
                    changes |= {"mode": "interval", "counter_modulus": None}
                gauges.append(gauge := gauge.model_copy(update=changes))
                sent[gauge.id] = self._as_sent(source, record, gauge)
            elif gauge is None or len(files) == 1:
                return record
            elif record.is_tip_log:
                raise InputError(
                    f"{source.path}: a log of single tips cannot be joined with another gauge's "
                    "file; replay it alone, or `import` both and give --config"
                )
            else:
                plain = RainGauge(id=gauge.id, interval_minutes=record.interval_s / MINUTE_S)
                gauges.append(plain.model_copy(update=changes))
                sent[gauge.id] = record.series
        if len(files) == 1:
            return replace(records[0], rain=gauge_rain(gauges[0], sent[gauges[0].id]).rain)
        if len({(source.path.resolve(), source.options) for source, _ in files}) < len(files):
            raise InputError("two gauges of a site have one file, and it would agree with itself")
        rain = site_rain(gauges, sent, {}).rain
        return Record("rain", Series(rain.end_s, rain.depth_mm), records[0].interval_s, rain=rain)

    def _read_displacement(
        self, sources: Sequence[Source] | Mapping[str, Source], site: Site
    ) -> None:
        """A key, or else a file's name, picks the sensor. Other files take those left, in order."""
        free = {sensor.id: sensor for sensor in site.displacement_sensors}
        if isinstance(sources, Mapping):
            self.notes += [
                f"{name} is none of the site's sensors ({', '.join(free)}), so has default settings"
                for name in sources
                if free and name not in free
            ]
        else:
            named = [each.path.stem if free.pop(each.path.stem, None) else "" for each in sources]
            others = iter(free)
            names = [name or next(others, f"file-{n}") for n, name in enumerate(named, 1)]
            sources = dict(zip(names, sources, strict=True))
        files = [(each.path.resolve(), each.options) for each in sources.values()]
        if len(set(files)) < len(files):
            raise InputError("--displacement names one file twice, and it would agree with itself")
        for name, source in sources.items():
            sensor = next((each for each in site.displacement_sensors if each.id == name), None)
            record = self._read(source, replace(source.options, kind="displacement"), site, sensor)
            if sensor and has_interval(sensor, record):
                # Rows of unknown value are kept, since each has its row in the timeline.
                known = displacement_mm(sensor, self._as_sent(source, record, sensor))
                record = replace(record, series=record.series.revised_by(known))
            self.displacement[name] = record

    def _once(self, key: object, read: Callable[[], T]) -> T:
        kept = {} if self.already_read is None else self.already_read
        before = len(self.notes)
        if key not in kept:
            kept[key] = read(), self.notes[before:]
        found: T = kept[key][0]
        self.notes[before:] = kept[key][1]
        return found

    def _read(
        self, source: Source, options: ReadOptions, site: Site | None, sensor: Sensor | None
    ) -> Record:
        key = options, _file_key(source, site, sensor)
        return self._once(key, lambda: self._read_file(source, options, site, sensor))

    def _read_file(
        self, source: Source, options: ReadOptions, site: Site | None, sensor: Sensor | None
    ) -> Record:
        """The sensor's unit, mode and zone apply only to a record at that sensor's interval."""
        options = own = replace(options, default_timezone=site.timezone if site else None)
        if sensor and sensor.timezone:
            own = replace(options, default_timezone=sensor.timezone)
        record = read_record(source.path, own, sensor, source.content)
        if sensor and has_interval(sensor, record):
            self.notes.append(
                f"{source.path.name}: has a row every {duration_text(sensor.interval_s)}, "
                f"so the settings of {sensor.id} apply"
            )
        elif sensor and not record.is_tip_log and (own != options or _relies_on(sensor, record)):
            record = read_record(source.path, options, None, source.content)
        self.notes += record.notes
        return record

    def _as_sent(self, source: Source, record: Record, sensor: Sensor) -> Series:
        notes: list[str] = []
        series = in_sensor_terms(record, sensor, Series.empty(), notes)
        self.notes += [f"{source.path.name}: {note}" for note in notes]
        return series


def local_zone(site: Site | None, options: ReadOptions) -> str:
    """The zone of days, and of times that a user gives without an offset."""
    return options.timezone or (site.timezone if site else "UTC")


def chosen_gauges(site: Site, gauge_id: str | None) -> tuple[RainGauge, ...]:
    if gauge_id is None:
        return site.gauges
    if not isinstance(gauge := site.sensor(gauge_id), RainGauge):
        raise InputError(f"--gauge names {gauge_id}, which is not a rain gauge")
    return (gauge,)


def _file_key(source: Source, site: Site | None, sensor: Sensor | None) -> object:
    """All that decides how a file is read."""
    zone = (sensor and sensor.timezone) or (site and site.timezone)
    unused = {"id", "formerly", "use", "source", "timezone"}
    return id(source), zone, sensor and sensor.model_dump_json(exclude=unused)


def _relies_on(sensor: Sensor, record: Record) -> bool:
    """Whether the sensor's settings may have decided how the file was read."""
    has_mode = isinstance(sensor, RainGauge) and sensor.mode in ("counter", "rate")
    return has_mode or not record.has_own_unit
