"""Each gauge's rain by day, kept in the store beyond `retention_days`, and who can vouch for it.

A shared gauge has one record, under its owner, and one verdict for all the sites that use it.
"""

import hashlib
import json
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple, Self

import numpy as np

from slopewatch.decision.state import SiteState
from slopewatch.domain.daily_rain import DailyRain
from slopewatch.domain.rainfall import DeadSpell
from slopewatch.domain.times import ANTECEDENT_S, DAY_S, YEAR_S
from slopewatch.settings.geometry import EARTH_RADIUS_KM
from slopewatch.settings.route import Route
from slopewatch.settings.sensors import RainGauge
from slopewatch.settings.site import SensorKey, Site
from slopewatch.store import readings, state
from slopewatch.store.database import Connection
from slopewatch.thresholds.forecasts import Forecasts
from slopewatch.thresholds.health import Spans
from slopewatch.thresholds.rain.dead_spells import CLIMATE_YEARS, Witness, dead_spells
from slopewatch.thresholds.rain.gauges.site_rain import site_rain

# A reading that is less late than this is found without `changed_s`.
READ_AGAIN_S = DAY_S
_KEPT_DAYS = round((CLIMATE_YEARS + 1) * YEAR_S / DAY_S)
_NEAR_KM = 50.0  # gauges this close share their spells of wet weather, though not each shower
_MOST_NEIGHBOURS = 5
_MOST_LOOKED_AT = 100  # sites, since the nearest may all read one gauge through a common topic


class Gauge(NamedTuple):
    key: SensorKey
    settings: RainGauge  # with the key as its `use`, even at its owner
    site: Site  # whose place, climate and forecasts it is judged by

    @classmethod
    def at(cls, site: Site, settings: RainGauge) -> Self:
        key = site.sensor_key(settings.id)
        return cls(key, settings.model_copy(update={"use": "/".join(key)}), site)

    @property
    def version(self) -> str:
        """A digest of the settings by which its days are added up."""
        values = self.settings.model_dump_json(exclude={"id", "use", "formerly"})
        return hashlib.sha256(values.encode()).hexdigest()[:12]

    def same_as(self, other: "Gauge") -> bool:
        """Two values in one logger's message are two gauges, and either may die alone."""
        paths = {getattr(g.settings.source, "value_path", None) or "value" for g in (self, other)}
        return len(paths) == 1 and self.settings.shares_source_with(other.settings)


class Neighbours:
    """Each gauge once. It stands at its owner, or if that is a route at its first user by id."""

    def __init__(self, sites: Iterable[Site]) -> None:
        self.gauges: dict[SensorKey, Gauge] = {}
        for site in sorted((s for s in sites if not isinstance(s, Route)), key=lambda s: s.id):
            for each in site.gauges:
                if (key := site.sensor_key(each.id)) not in self.gauges or not each.use:
                    self.gauges[key] = Gauge.at(site, each)
        by_site = defaultdict(list)
        for gauge in self.gauges.values():
            by_site[gauge.site.id].append(gauge)
        self._groups = list(by_site.values())
        places_km = [_place_km(group[0].site) for group in self._groups]
        self._places_km = np.array(places_km).reshape(-1, 3)

    def gauge(self, site: Site, settings: RainGauge) -> Gauge:
        return self.gauges.get(site.sensor_key(settings.id)) or Gauge.at(site, settings)

    def of(self, gauge: Gauge) -> list[Gauge]:
        """Other gauges: those that its site reads, then those of the nearest sites with any."""
        site = gauge.site
        km = np.linalg.norm(self._places_km - _place_km(site), axis=1)
        near = np.flatnonzero(km <= _NEAR_KM)
        groups = (self._groups[n] for n in near[km[near].argsort(kind="stable")][:_MOST_LOOKED_AT])

        def others(group: Iterable[Gauge]) -> list[Gauge]:
            return [each for each in group if not each.same_as(gauge)]

        here = others(self.gauge(site, each) for each in site.gauges)
        away = filter(None, (others(group) for group in groups if group[0].site.id != site.id))
        return list({g.key: g for g in chain(here, *islice(away, _MOST_NEIGHBOURS))}.values())


def kept_days(db: Connection, gauge: Gauge) -> tuple[str | None, DailyRain]:
    """With the version of the settings by which they were added up."""
    try:
        kept, name = _kept(db, gauge.key.site_id), gauge.key.sensor_id
        return kept["versions"].get(name), DailyRain.from_text(kept["gauges"][name])
    except (KeyError, ValueError, zlib.error):  # none, or damaged: the readings give them afresh
        return None, DailyRain()


def keep_days(db: Connection, gauge: Gauge, days: DailyRain) -> None:
    owner_id, name = gauge.key
    kept = _kept(db, owner_id)
    kept["versions"][name], kept["gauges"][name] = gauge.version, days.to_text()
    state.put(db, "daily_rain", owner_id, json.dumps(kept))


def gauge_days(
    db: Connection, gauge: Gauge, changed_s: float = math.inf, until_s: float = math.inf
) -> DailyRain:
    """The kept days, revised by the readings since them or since `changed_s`."""
    (version, days), from_s = kept_days(db, gauge), -math.inf
    if len(days) and version == gauge.version:
        from_s = min(changed_s, min((days.end_day - 1) * DAY_S, until_s) - READ_AGAIN_S)
    # A day further back, and one reading more: a counter's step needs the total before it.
    before_s = readings.latest_time_s(db, *gauge.key, from_s - 2 * DAY_S)
    start_s = -math.inf if before_s is None else before_s - 1
    name, sent = gauge.settings.id, readings.series(db, *gauge.key, start_s, until_s)
    rain = site_rain([gauge.settings], {name: sent}, {name: out_of_service(db, gauge.key)}).rain
    new = DailyRain.of(rain)
    days = days.revised_by(new if before_s is None else new.since(int(from_s // DAY_S) - 1))
    return days.since(days.end_day - _KEPT_DAYS)


def witnesses(
    db: Connection, gauge: Gauge, neighbours: Neighbours, days_of: Callable[[Gauge], DailyRain]
) -> list[Witness]:
    """The gauges near it, and the forecasts."""
    site, found = gauge.site, []
    for other in neighbours.of(gauge):
        if not (site.rain and other.site.rain):
            continue
        # A gauge in a rain shadow is expected to catch less than its neighbour.
        scale = min(site.rain.mean_annual_mm / other.site.rain.mean_annual_mm, 1)
        owner_id, name = other.key
        if owner_id != gauge.key.site_id:
            km = math.dist(_place_km(site), _place_km(other.site))
            name += f" at {owner_id}, {km:.0f} km away,"
        found.append(Witness(name, days_of(other), scale))
    if forecasts := state.get(db, "forecast", site.id):
        found.append(Witness("the forecasts", Forecasts.from_json(forecasts).days))
    return found


def recent_spells(
    db: Connection, gauge: Gauge, days: DailyRain, neighbours: Neighbours, now_s: float
) -> list[DeadSpell]:
    """Those that still bear on the hazard."""
    heard = witnesses(db, gauge, neighbours, lambda other: kept_days(db, other)[1])
    found = dead_spells(days, now_s, gauge.site, heard, out_of_service(db, gauge.key))
    return [each for each in found if each.until_s > now_s - ANTECEDENT_S]


def out_of_service(db: Connection, key: SensorKey) -> Spans:
    """When a sensor of any kind was out of service, which its owner's state records."""
    spans = SiteState.from_json(state.get(db, "site", key.site_id)).out_of_service
    return spans.get(key.sensor_id, ())


def _kept(db: Connection, owner_id: str) -> dict[str, dict[str, str]]:
    kept = {}
    with suppress(ValueError):
        kept = json.loads(state.get(db, "daily_rain", owner_id) or "{}")
    return {part: kept.get(part, {}) for part in ("versions", "gauges")}


def _place_km(site: Site) -> list[float]:
    """From the centre of the earth. Over short distances the chord is as long as the arc."""
    north, east = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
    unit = math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
    return [EARTH_RADIUS_KM * each for each in unit]
