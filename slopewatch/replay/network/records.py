"""The files under `--records` that stand in for each site's sensors."""

from dataclasses import dataclass, field
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.settings.deployment import Settings
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site

_RAIN, _EVENTS = "rain", "events"


@dataclass
class SiteRecords:
    rain: Path | None = None
    gauge_id: str | None = None  # the gauge that `rain` stands in for; by default the first
    displacement: dict[str, Path] = field(default_factory=dict)  # by sensor
    events: Path | None = None
    notes: list[str] = field(default_factory=list)


class RecordFolders:
    """A folder for each site or route. A shared sensor's record may be in its owner's."""

    def __init__(self, root: Path, settings: Settings) -> None:
        self._root, self._settings = root, settings
        self._listed: dict[str, dict[str, Path]] = {}
        self._notes: list[str] = []  # each is given once, with the first site that meets it

    def of(self, site: Site) -> SiteRecords:
        moving = {each.id: self._of_sensor(site, each.id) for each in site.displacement_sensors}
        found = SiteRecords(displacement={name: path for name, path in moving.items() if path})
        if _RAIN not in moving:  # a sensor may have the name, and then the file is its own
            found.rain, found.gauge_id = self._rain(site)
        if _EVENTS not in moving:
            found.events = self._files(site.id).get(_EVENTS)
        if not (found.rain or found.displacement or found.events):
            names = ", ".join(f"{role}.csv" for role in _roles(site))
            shared = site.own_sensors != site.sensors or self._settings.topology.routes_of(site.id)
            hint = "; nor has its route, or the owner of a sensor that it uses, a record for it"
            raise InputError(f"{self._root / site.id} holds none of: {names}{hint * bool(shared)}")
        found.notes, self._notes = self._notes, []
        return found

    def _rain(self, site: Site) -> tuple[Path | None, str | None]:
        """The site's own record, or else that of one of its gauges, or else its route's."""
        if path := self._files(site.id).get(_RAIN):
            return path, None
        for gauge in site.gauges:
            if path := self._of_sensor(site, gauge.id):
                return path, gauge.id
        routes = self._settings.topology.routes_of(site.id) if site.rain else ()
        paths = [path for route in routes if (path := self._files(route.id).get(_RAIN))]
        if len(paths) > 1:
            raise InputError(
                f"both {paths[0]} and {paths[1]} could serve it; put its own in {site.id}"
            )
        return next(iter(paths), None), None

    def _of_sensor(self, site: Site, sensor_id: str) -> Path | None:
        owner_id, name_there = site.sensor_key(sensor_id)
        for folder, name in ((site.id, sensor_id), (owner_id, name_there)):
            files, gauges = self._files(folder), self._settings.sites[folder].gauges
            if gauges and gauges[0].id == name and _RAIN in files:
                return files[_RAIN]
            if name in files:
                return files[name]
        return None

    def _files(self, folder: str) -> dict[str, Path]:
        """The records in a site's or route's folder, by what they stand for."""
        if folder not in self._listed:
            if (holder := self._settings.sites.get(folder)) is None:
                raise InputError(f"it uses a sensor of {folder}, whose file has a fault")
            roles, found = _roles(holder), dict[str, Path]()
            for path in sorted((self._root / folder).glob("[!.]*")):
                role = path.stem if path.stem in roles else path.stem.lower()
                if role not in roles:
                    self._notes.append(f"{folder}/{path.name}: left out, since nothing uses it")
                elif found.setdefault(role, path) != path:
                    raise InputError(
                        f"{path.parent} holds both {found[role].name} and {path.name}; keep one"
                    )
            self._listed[folder] = found
        return self._listed[folder]


def _roles(holder: Site) -> list[str]:
    """A route's events would not say at which site they happened."""
    events = [] if isinstance(holder, Route) else [_EVENTS]
    return [_RAIN, *events, *(each.id for each in (*holder.gauges, *holder.displacement_sensors))]
