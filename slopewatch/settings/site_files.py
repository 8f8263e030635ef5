"""Site and route files taken together, as they name each other's sensors and ids."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from slopewatch.settings.base import SENSOR_PATTERN
from slopewatch.settings.geometry import swapped
from slopewatch.settings.route import Route
from slopewatch.settings.site import SensorList, Site
from slopewatch.settings.toml_file import Table, TomlFile


class SiteFiles:
    """Each method raises InputError with the file and line at fault."""

    def __init__(self, files: Iterable[TomlFile]) -> None:
        self._by_id: dict[str, TomlFile] = {}
        for file in files:
            if isinstance(former := file.table.get("formerly"), str):
                self._by_id.setdefault(former, file)
            if isinstance(name := file.table.get("id"), str):
                self._by_id[name] = file
        self._owned: dict[str, SensorList] = {}

    def site(self, file: TomlFile) -> Site:
        return file.validated(Site, self._with_used_sensors(file))

    def route(self, file: TomlFile) -> Route:
        table = self._from_middle_site(file) | self._with_used_sensors(file)
        if members := self.members(file):
            table["sites"] = [each.table["id"] for each in members]  # which may have been renamed
        return file.validated(Route, table)

    def members(self, route: TomlFile) -> list[TomlFile]:
        """None if `sites` is not a list of text, which validation then reports."""
        names = route.table.get("sites")
        if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
            return []
        members = [self._file(name, route, ("sites", n)) for n, name in enumerate(names)]
        for number, member in enumerate(members):
            if "sites" in member.table:
                raise route.error(("sites", number), f"{names[number]} is a route; list its sites")
        places: list[Any] = [
            (m.table.get("longitude_deg"), m.table.get("latitude_deg")) for m in members
        ]
        if all(type(value) in (int, float) and abs(value) <= 180 for p in places for value in p):
            for number in swapped(places):
                raise members[number].error(
                    ("latitude_deg",),
                    f"latitude and longitude seem swapped: {names[number]} lies far from the "
                    "other sites of its route, and near them the other way round",
                )
        return members

    def _from_middle_site(self, route: TomlFile) -> Table:
        """What a route need not say for itself."""
        names = route.table.get("sites")
        middle = str(names[len(names) // 2]) if names and isinstance(names, list) else ""
        table = self._by_id[middle].table if middle in self._by_id else {}
        return {k: table[k] for k in ("latitude_deg", "longitude_deg", "timezone") if k in table}

    def _with_used_sensors(self, file: TomlFile) -> Table:
        """A site with no [rain] takes that of the file whose gauge it uses."""
        table = file.table
        if not any(_uses(table)):
            return table
        sensors = list(table["sensors"])
        for number, entry in _uses(table):
            if extra := sorted(entry.keys() - {"id", "use"}):
                problem = "a used sensor has only id and use; its owner's file says the rest"
                raise file.error(("sensors", number, extra[0]), problem)
            owner, sensor_id = self._owner(file, number)
            owned = self._own_sensors(owner)
            sensor = next(each for each in owned.sensors if sensor_id in each.ids)
            sensors[number] = sensor.model_dump() | {
                "use": f"{owner.table['id']}/{sensor.id}",
                "formerly": None,
                "id": entry.get("id"),
            }
            if sensor.kind == "rain" and owned.rain and "rain" not in table:
                table = table | {"rain": owned.rain}
        return table | {"sensors": sensors}

    def _owner(self, file: TomlFile, number: int) -> tuple[TomlFile, str]:
        """Follow `use` to the file that really has the sensor."""
        start, key = file, ("sensors", number, "use")
        entry = file.table["sensors"][number]
        chain = [f"{file.table.get('id')}/{entry.get('id')}"]
        while "use" in entry:
            here, use = ("sensors", number, "use"), entry["use"]
            if not (isinstance(use, str) and re.fullmatch(SENSOR_PATTERN, use)):
                raise file.error(here, 'give a site or route and its sensor, as in "coast/rain-1"')
            if use in chain:
                loop = " → ".join([*chain, use])
                raise start.error(key, f"the sensors use each other in a loop: {loop}")
            chain.append(use)
            owner_id, sensor_id = use.split("/")
            owner = self._file(owner_id, file, here)
            entries = dict(_entries(owner.table))
            named = [n for n, e in entries.items() if sensor_id in (e.get("id"), e.get("formerly"))]
            if not named:
                known = ", ".join(str(each.get("id")) for each in entries.values()) or "none"
                raise file.error(here, f"{owner_id} has no sensor {sensor_id!r}; it has: {known}")
            file, number, entry = owner, named[0], entries[named[0]]
        return file, sensor_id

    def _own_sensors(self, owner: TomlFile) -> SensorList:
        """Checked apart from the rest of their file, since two sites may use each other's."""
        name, table = owner.table["id"], owner.table
        if name not in self._owned:
            # A used one keeps its place as a plain gauge, so that an error has the right line.
            used = {n: {"id": "used", "kind": "rain"} for n, _ in _uses(table)}
            sensors = [used.get(n, each) for n, each in enumerate(table["sensors"])]
            owned = owner.validated(SensorList, {"sensors": sensors, "rain": table.get("rain")})
            kept = tuple(each for n, each in enumerate(owned.sensors) if n not in used)
            self._owned[name] = owned.model_copy(update={"sensors": kept})
        return self._owned[name]

    def _file(self, name: str, asker: TomlFile, key: tuple[str | int, ...]) -> TomlFile:
        if (file := self._by_id.get(name)) and isinstance(file.table.get("id"), str):
            return file
        close = difflib.get_close_matches(name, list(self._by_id)[:1000], n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise asker.error(key, f"there is no site {name[:80]!r}{hint}")


def refers_to_others(file: TomlFile) -> bool:
    return "sites" in file.table or any(_uses(file.table))


def _entries(table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    sensors = table.get("sensors")
    for number, entry in enumerate(sensors if isinstance(sensors, list) else ()):
        if isinstance(entry, dict):
            yield number, entry


def _uses(table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    return ((number, entry) for number, entry in _entries(table) if "use" in entry)
