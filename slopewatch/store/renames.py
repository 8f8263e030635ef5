"""Moving what is stored to the ids that the settings now give. Doing it twice changes nothing."""

import json
from contextlib import suppress
from sqlite3 import Connection

from slopewatch.settings.site import Site
from slopewatch.store import log, readings, state


def apply(db: Connection, site: Site) -> None:
    for site_id in site.ids:
        for sensor in site.own_sensors:
            for name in reversed(sensor.ids):
                if (site_id, name) != (site.id, sensor.id):
                    readings.rename(db, (site_id, name), (site.id, sensor.id))
    _move_daily_rain(db, site)
    if site.formerly:
        db.execute("UPDATE evaluations SET site = ? WHERE site = ?", (site.id, site.formerly))
        # The log is never changed, so it is searched under every id that the site has had.
        ids = {*log.ids_of(db, site.formerly), *log.ids_of(db, site.id)}
        state.put(db, "site_ids", site.id, json.dumps(sorted(ids)))


def _move_daily_rain(db: Connection, site: Site) -> None:
    """It goes further back than the readings do."""
    gauges = {gauge.formerly: gauge.id for gauge in site.gauges if gauge.formerly}
    for site_id in site.ids:
        with suppress(KeyError, ValueError):
            kept = json.loads(state.get(db, "daily_rain", site_id) or "{}")
            days = {key: each for key, each in kept["gauges"].items() if key not in gauges}
            days |= {gauges[key]: each for key, each in kept["gauges"].items() if key in gauges}
            state.remove(db, "daily_rain", site_id)
            state.put(db, "daily_rain", site.id, json.dumps(kept | {"gauges": days}))
