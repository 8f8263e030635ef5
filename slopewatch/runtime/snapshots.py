"""What other threads may know of the decision thread. Each value is replaced, never changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

from slopewatch.alerts.notifications.notifier import Notifier
from slopewatch.decision.state import SiteState
from slopewatch.domain.status import SiteStatus
from slopewatch.domain.topics import forecast_topic, sensor_topic, sign_topic
from slopewatch.ingest.messages import Decoder
from slopewatch.settings.deployment import Settings
from slopewatch.settings.site import Site
from slopewatch.thresholds.forecasts import Outlook


class Setup(NamedTuple):
    """The settings in force, and what is built from them alone."""

    settings: Settings
    decoder: Decoder
    notifier: Notifier
    topics: list[str]
    # A renamed device may not have been told its new topics, so those that it had still work.
    present_topics: dict[str, str]  # by former topic

    @classmethod
    def of(cls, settings: Settings) -> Self:
        decoder = Decoder(settings.sites.values())
        topics = list(decoder.topics)
        topics += (sign_topic(site_id, "+", "state") for site_id in settings.sites)
        topics += map(forecast_topic, settings.slopes)
        present: dict[str, str] = {}
        for site in settings.sites.values():
            heard = [[forecast_topic(site_id) for site_id in site.ids]]
            heard += (site.topics(sensor, sensor_topic) for sensor in site.sensors)
            heard += (site.topics(sign, partial(sign_topic, leaf="state")) for sign in site.signs)
            present |= {other: topic for topic, *others in heard for other in others}
            if site.formerly:
                topics += sensor_topic(site.formerly, "+"), sign_topic(site.formerly, "+", "state")
                topics.append(forecast_topic(site.formerly))
        return cls(settings, decoder, Notifier(settings), topics, present)


@dataclass(frozen=True, slots=True)
class SiteSnapshot:
    site: Site
    state: SiteState
    status: SiteStatus | None = None  # None until it has been evaluated
    outlook: Outlook | None = None
    # Behind the status: the factor on the surveyed rate, and the rate a year beyond it.
    rates: tuple[float, float] = (1.0, 0.0)
    failing: bool = False  # its last evaluation failed
    superseded: bool = False  # its signs may already show a decision that this does not


@dataclass(frozen=True, slots=True)
class Vitals:
    evaluations: int = 0
    readings: Mapping[str, int] = field(default_factory=dict)  # counted by what became of them
    faults: Mapping[str, str] = field(default_factory=dict)
    store_problem: str | None = None


class Snapshot(NamedTuple):
    setup: Setup
    # Its entries are replaced as sites are evaluated, but its keys never change.
    sites: Mapping[str, SiteSnapshot]
    vitals: Vitals

    def site(self, site_id: str) -> SiteSnapshot:
        return self.sites[self.setup.settings.site(site_id).id]
