"""Alerts, deliveries and log entries, as users read them. Keys may be added, never removed."""

from datetime import datetime
from enum import StrEnum
from typing import Literal, Self

from pydantic import Field

from slopewatch.domain.events import Event, EventKind
from slopewatch.domain.states import Level
from slopewatch.domain.status import Override, View
from slopewatch.domain.times import to_datetime

Topic = Literal["road", "fault"]  # for the duty desk, and for maintenance


class AlertKind(StrEnum):
    LEVEL = "level"
    CLOSURE = "closure"  # by an operator, of a route or of a site on one
    LANDSLIDE = "landslide"
    FIELD_CHECK = "field_check"
    MISSED_EXCEEDANCE = "missed_exceedance"
    BLIND = "blind"
    SENSOR = "sensor"
    SIGN = "sign"
    SERVICE = "service"
    DELIVERY = "delivery"


class Acknowledgement(View):
    operator: str
    note: str
    time: datetime


class StoredAlert(View):
    """Something that a person should know of, until its cause ends."""

    id: int  # the `seq` of the log entry that opened it
    kind: AlertKind
    site: str | None
    subject: str
    topics: list[Topic]
    level: Level
    summary: str
    opened: datetime
    closed: datetime | None = None
    acknowledged: Acknowledgement | None = None
    shelved: Override | None = None
    escalations: int = 0
    told: tuple[str, ...] = ()  # the channels that it was addressed to
    grouped: bool = False  # its messages may wait to go out with others
    covered_by: int | None = None  # the id of an outage alert that was sent in place of this one
    waiting_since: datetime | None = None  # when its wait for an acknowledgement began
    # Of a route: those that it stands for, in driving order.
    sites: dict[str, Level] = Field(default_factory=dict)
    advised: tuple[str, ...] = ()  # where closing the road is advised
    routes: tuple[str, ...] = ()  # of a site: those whose alerts it is a part of
    folded: bool = False  # it is not listed, and an answer to its routes' alerts answers it

    @property
    def answered(self) -> bool:
        return bool(self.acknowledged or self.shelved)


class LogEntry(View):
    seq: int
    time: datetime
    kind: EventKind
    site: str | None
    subject: str
    actor: str
    summary: str

    @classmethod
    def of(cls, event: Event, **more: object) -> Self:
        named = {
            name: getattr(event, name) for name in ("seq", "kind", "subject", "actor", "summary")
        }
        return cls(time=to_datetime(event.time_s), site=event.site_id, **named, **more)


DeliveryState = Literal["pending", "delivered", "failed"]


class Delivery(View):
    """One message to one channel."""

    id: int
    channel: str
    site: str | None
    title: str
    state: DeliveryState
    queued: datetime
    attempts: int
    next_attempt: datetime | None
    finished: datetime | None
    error: str
