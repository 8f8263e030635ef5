"""Notification channels and routes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slopewatch.domain.alerts import Topic
from slopewatch.settings.base import EnvName, Id, Section, refuse_repeats

_Minutes = Annotated[float, Field(ge=0, le=10_080)]
_Timeout = Annotated[float, Field(gt=0, le=600)]


class Channel(Section):
    id: Id
    kind: Literal["apprise", "webhook"] = "apprise"
    url_env: EnvName
    key_env: EnvName | None = None  # signs a webhook
    brief: bool = False  # for SMS and pagers: what changed and the first thing to do
    timeout_s: _Timeout = 30.0

    @model_validator(mode="after")
    def _signed(self) -> Self:
        if self.kind == "webhook" and self.key_env is None:
            raise ValueError("a webhook is signed: add key_env, the variable that holds its key")
        if self.kind != "webhook" and self.key_env is not None:
            raise ValueError('only a webhook takes key_env: remove it, or add kind = "webhook"')
        return self


class Recipients(Section):
    """One of `[[notifications.routes]]`, which has nothing to do with a road's route."""

    channels: Annotated[tuple[Id, ...], Field(min_length=1)]
    topics: Annotated[tuple[Topic, ...], Field(min_length=1)] = ("road", "fault")
    sites: tuple[Id, ...] = ()  # or routes; none means all
    min_level: Literal["watch", "warning", "closure"] = "watch"
    unacknowledged_minutes: _Minutes = 0.0  # escalation: send only if unacknowledged for this long


class HeartbeatSettings(Section):
    url_env: EnvName
    interval_s: Annotated[float, Field(ge=1, le=86_400)] = 60.0
    timeout_s: _Timeout = 10.0


class NotificationSettings(Section):
    channels: tuple[Channel, ...] = ()
    routes: tuple[Recipients, ...] = ()  # with none, every channel is told everything
    remind_minutes: Annotated[float, Field(gt=0, le=10_080)] = 30.0
    group_quiet_minutes: _Minutes = 2.0
    group_max_minutes: _Minutes = 20.0
    max_shelf_hours: Annotated[float, Field(gt=0, le=8760)] = 72.0
    give_up_hours: Annotated[float, Field(gt=0, le=168)] = 6.0
    heartbeat: HeartbeatSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [channel.id for channel in self.channels]
        refuse_repeats("channels", names)
        routed = {name for route in self.routes for name in route.channels}
        if unknown := sorted(routed.difference(names)):
            known = ", ".join(names) or "none"
            raise ValueError(f"a route names the channel {unknown[0]!r}; the channels are: {known}")
        if self.routes and (idle := [name for name in names if name not in routed]):
            raise ValueError(f"no route leads to the channel {idle[0]!r}; add one, or remove it")
        if self.group_quiet_minutes > self.group_max_minutes:
            raise ValueError("group_quiet_minutes must not be more than group_max_minutes")
        return self
