"""Which file stands in for which sensor, at a site or along a route."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from slopewatch.domain.errors import InputError, first_few
from slopewatch.ingest.records import ReadOptions
from slopewatch.replay.inputs import Inputs, Source
from slopewatch.settings.base import ID_PATTERN
from slopewatch.settings.route import Route
from slopewatch.settings.site import SensorKey, Site

_ID = ID_PATTERN[1:-1]
_NO_GAUGE = ""  # in place of a gauge's id, at a site that has none


class StandIn(NamedTuple):
    name: str  # `owner/sensor`, a sensor's id, or a site's id for its first gauge
    source: Source
    kind: str | None = None  # that the sensor must have

    @classmethod
    def parse(cls, text: str, options: ReadOptions, kind: str | None = None) -> "StandIn | None":
        """From `ID=FILE`. None for any other text, and for a file that has just that name."""
        match = re.fullmatch(rf"({_ID}(?:/{_ID})?)=(.+)", text, re.DOTALL)
        if not match or Path(text).exists():
            return None
        return cls(match[1], Source(Path(match[2]).expanduser(), options), kind)


class Sensors:
    """The sensors that some sites read, by each name that a user may give them."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.readers: dict[SensorKey, list[SensorKey]] = defaultdict(list)
        self.kinds: dict[SensorKey, str] = {}
        self._named: dict[str, set[SensorKey]] = defaultdict(set)
        for site in sites:
            keys = {sensor.id: site.sensor_key(sensor.id) for sensor in site.sensors}
            for sensor in site.sensors:
                self.kinds[key := keys[sensor.id]] = sensor.kind
                self.readers[key].append(SensorKey(site.id, sensor.id))
                for name in (sensor.id, key.sensor_id, "/".join(key), f"{site.id}/{sensor.id}"):
                    self._named[name].add(key)
                if key.site_id != site.id and sensor.kind == "rain":
                    self._named[f"{key.site_id}/"].add(key)
            first = keys[site.gauges[0].id] if site.gauges else SensorKey(site.id, _NO_GAUGE)
            self._named[site.id].add(first)
            if not site.gauges:
                self.kinds[first], self.readers[first] = "rain", [first]

    def matching(self, name: str, kind: str | None = None) -> list[SensorKey]:
        """A route's id, or that of a site elsewhere, names the gauge that it lends."""
        keys = self._named.get(name) or self._named.get(f"{name}/", set())
        return sorted(key for key in keys if kind in (None, self.kinds[key]))

    def find(self, name: str, kind: str | None) -> SensorKey:
        keys = self.matching(name, kind)
        if len(keys) == 1:
            return keys[0]
        listed = keys or [key for key in self.kinds if kind in (None, self.kinds[key])]
        names = first_few([_name(key) for key in listed]) or "none"
        if keys:
            raise InputError(f"{name} could be any of {names}; give one of those names")
        what = f"{kind} sensor" if kind else "sensor"
        raise InputError(f"{name} names no {what} that is read here; there are: {names}")


@dataclass
class Files:
    """The records that a user gave."""

    rain: list[Source] = field(default_factory=list)  # with no name; one serves every site
    displacement: list[Source] | dict[str, Source] = field(default_factory=list)
    named: list[StandIn] = field(default_factory=list)
    events: dict[str, Source] = field(default_factory=dict)  # by site or route
    notes: list[str] = field(default_factory=list)

    def sources(self) -> list[Source]:
        moving = self.displacement
        moving = [*moving.values()] if isinstance(moving, dict) else moving
        return [*self.rain, *moving, *(each.source for each in self.named), *self.events.values()]

    def add_folder(
        self, folder: Path, options: ReadOptions, site: Site, members: Sequence[Site], rain: bool
    ) -> None:
        """It holds `ID.csv`, or a folder for each site as for `network`. With `rain`, only rain."""
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        sensors, kind = Sensors(members or [site]), "rain" if rain else None
        ids = {each.id for each in (site, *members)}
        before, left = len(self.named), []
        for owner, path in _files_in(folder):
            name = f"{owner}/{path.stem}" if owner else path.stem
            if path.stem.lower() == "rain" and owner and not sensors.matching(name):
                name = owner
            if path.stem.lower() == "events" and (owner or site.id) in ids and not rain:
                if (owner or site.id) in self.events:
                    raise InputError(f"{path.parent} holds two lists of events; keep one")
                self.events[owner or site.id] = Source(path, options)
            elif sensors.matching(name, kind):
                self.named.append(StandIn(name, Source(path, options), kind))
            elif not owner or owner in ids:
                left.append(str(path.relative_to(folder)))
        if len(self.named) == before:
            first = (members or [site])[0].id
            raise InputError(f"{folder} holds no record named as {first}.csv or {first}/rain.csv")
        if left:
            self.notes.append(f"{folder}: left out: {first_few(left)}")

    def read(
        self,
        site: Site,
        members: Sequence[Site],
        gauge_id: str | None = None,
        progress: Callable[[str], None] = lambda _: None,
    ) -> dict[str, Inputs]:
        """The records of a site, or of each of a route's members, by its id."""
        is_route, sites = isinstance(site, Route), members or [site]
        sensors, named = Sensors(sites), list(self.named)
        rain, moving = self.rain[-1:], self.displacement
        if len(self.rain) > 1 and all(sensors.matching(s.path.stem, "rain") for s in self.rain):
            named += [StandIn(each.path.stem, each, "rain") for each in self.rain]
            rain = []
        elif len(self.rain) > 1:
            several = "for several rain files, give each as --rain ID=FILE"
            if is_route:
                raise InputError(f"{several}, with the id of a site or a gauge")
            self.notes.append(f"only {rain[0].path} is used; {several}")
        if rain and gauge_id and (is_route or named):
            named, rain, gauge_id = [*named, StandIn(gauge_id, rain[0], "rain")], [], None
        if is_route or any(each.kind != "rain" for each in named):
            named, moving = [*named, *_by_name(moving, sensors, named)], []

        found, none_can = _by_reader(named, sensors), not any(each.rain for each in sites)
        inputs, already_read = {}, dict[object, Any]()
        for each in sites:
            progress(f"reading the records of {each.id}")
            gauges = found[each.id, "rain"]
            own: Source | dict[str, Source] | None = gauges.get(_NO_GAUGE, gauges)
            # The file with no name is the first gauge's, at each site that can judge rain. If none
            # can, the replay says what they lack.
            first = each.gauges[0].id if each.gauges else _NO_GAUGE
            if rain and first not in gauges and (each.rain or none_can):
                own = {**gauges, first: rain[0]} if gauges else rain[0]
            elif rain and not is_route:
                raise InputError(f"--rain and another file both stand in for {first or each.id}")
            inputs[each.id] = Inputs(already_read=already_read)
            moved = found[each.id, "displacement"] or moving
            inputs[each.id].read(each, own, moved, gauge_id=gauge_id)
            inputs[each.id].already_read = None
        return inputs


def _by_name(
    files: list[Source] | dict[str, Source], sensors: Sensors, named: list[StandIn]
) -> list[StandIn]:
    """A key, or else a file's name, picks the sensor. A lone file takes the only one left."""
    if isinstance(files, dict):
        return [StandIn(name, source, "displacement") for name, source in files.items()]
    taken = {sensors.find(each.name, each.kind) for each in named}
    free = [k for k, kind in sensors.kinds.items() if kind == "displacement" and k not in taken]
    if len(files) == len(free) == 1:
        return [StandIn(_name(free[0]), files[0], "displacement")]
    for each in files:
        if len(sensors.matching(each.path.stem, "displacement")) != 1:
            raise InputError(
                f"{each.path}: say which sensor it is, with --sensor ID=FILE; those left are: "
                f"{first_few([_name(key) for key in free]) or 'none'}"
            )
    return [StandIn(each.path.stem, each, "displacement") for each in files]


def _by_reader(named: list[StandIn], sensors: Sensors) -> dict[tuple[str, str], dict[str, Source]]:
    """By site and kind, the file for each sensor, under that site's own id for it."""
    chosen: dict[SensorKey, Source] = {}
    found: dict[tuple[str, str], dict[str, Source]] = defaultdict(dict)
    for name, source, kind in named:
        key = sensors.find(name, kind)
        first = chosen.setdefault(key, source)
        if first is not source and (
            source.content or first.path.resolve() != source.path.resolve()
        ):
            raise InputError(f"{first.path} and {source.path} both stand in for {_name(key)}")
        for site_id, sensor_id in sensors.readers[key]:
            found[site_id, sensors.kinds[key]][sensor_id] = first
    return found


def _name(key: SensorKey) -> str:
    return "/".join(filter(None, key))


def _files_in(folder: Path) -> Iterator[tuple[str, Path]]:
    """Each file, with the name of the folder that it is in, if it is one folder down."""
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        for path in sorted(filter(Path.is_file, folder.glob(pattern))):
            yield "" if path.parent == folder else path.parent.name, path
