"""The deployment file, `slopewatch.toml`, and the sites that it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from slopewatch.domain.errors import NotFoundError
from slopewatch.domain.topics import service_topic
from slopewatch.settings.base import Id, RelativePath, Section
from slopewatch.settings.feeds import FeedSettings
from slopewatch.settings.http import HttpSettings
from slopewatch.settings.influx import InfluxSettings
from slopewatch.settings.mqtt import MqttSettings
from slopewatch.settings.notifications import NotificationSettings
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.settings.topology import Topology


class StoreSettings(Section):
    path: RelativePath = Field(default=Path("data/slopewatch.db"), validate_default=True)
    # No shorter than the 90 days of antecedent rain that the hazard model reads.
    retention_days: Annotated[float, Field(ge=100)] | None = None


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["info", "warning", "error"] = "info"  # decisions are logged at info


class Deployment(Section):
    format_version: Literal[1] = 1
    name: Id = "slopewatch"  # tells instances on one broker apart
    exercise: bool = False  # marks status, messages and feeds as a drill
    sites_folder: RelativePath = Field(default=Path("sites"), validate_default=True)
    routes_folder: RelativePath = Field(default=Path("routes"), validate_default=True)
    store: StoreSettings = Field(default={}, validate_default=True)
    log: LogSettings = LogSettings()
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    influx: InfluxSettings | None = None
    notifications: NotificationSettings = NotificationSettings()
    feeds: FeedSettings = FeedSettings()

    @property
    def service_topic(self) -> str:
        """The topic that says whether the service is running; also that of its MQTT last will."""
        return service_topic(self.name)


@dataclass(frozen=True)
class Settings:
    """A deployment file with its site and route files."""

    path: Path
    deployment: Deployment
    sites: Mapping[str, Site]  # and routes, which share their ids, topics and actions
    site_files: Mapping[str, Path] = field(default_factory=dict)
    problems: tuple[str, ...] = ()  # with site files that were left out; see `load_settings`

    @cached_property
    def slopes(self) -> Mapping[str, Site]:
        """The sites without the routes."""
        return {key: site for key, site in self.sites.items() if not isinstance(site, Route)}

    @cached_property
    def routes(self) -> Mapping[str, Route]:
        return {key: site for key, site in self.sites.items() if isinstance(site, Route)}

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.sites)

    def route(self, route_id: str) -> Route:
        if route_id not in self.routes:
            known = ", ".join(list(self.routes)[:10]) or "none"
            raise NotFoundError(f"there is no route {route_id!r}; the routes include: {known}")
        return self.routes[route_id]

    def site(self, site_id: str) -> Site:
        if site_id not in self.sites:
            known = ", ".join(list(self.sites)[:10])
            raise NotFoundError(f"there is no site {site_id!r}; the sites include: {known}")
        return self.sites[site_id]
