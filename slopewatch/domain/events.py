"""Entries of the log, which is both the record of decisions and the audit trail."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from pydantic import JsonValue

from slopewatch.domain.status import SiteStatus

SYSTEM = "slopewatch"  # the actor of an event that no person caused
UNLIT = "unlit"  # a sign's fault ended because it is no longer needed, although it never lit


class EventKind(StrEnum):
    LEVEL_RAISED = "level_raised"
    LEVEL_LOWERED = "level_lowered"
    EXCEEDANCE_MISSED = "exceedance_missed"
    FIELD_CHECK_REQUESTED = "field_check_requested"
    CLOSURE_ADVISED = "closure_advised"
    CLOSURE_DECLINED = "closure_declined"
    ROAD_CHANGED = "road_changed"
    LANDSLIDE_REPORTED = "landslide_reported"
    INSPECTED = "inspected"
    SIGNS_COMMANDED = "signs_commanded"
    OVERRIDE_SET = "override_set"
    OVERRIDE_ENDED = "override_ended"
    HAZARD_BLIND = "hazard_blind"
    SIGHT_RESTORED = "sight_restored"
    SENSOR_FAULT = "sensor_fault"
    SENSOR_RECOVERED = "sensor_recovered"
    SIGN_FAULT = "sign_fault"
    SIGN_RECOVERED = "sign_recovered"
    SERVICE_FAULT = "service_fault"
    SERVICE_RECOVERED = "service_recovered"
    ALERT_ACKNOWLEDGED = "alert_acknowledged"
    ALERT_SHELVED = "alert_shelved"
    ALERT_ESCALATED = "alert_escalated"
    DELIVERY_FAILED = "delivery_failed"
    SETTINGS_LOADED = "settings_loaded"
    DATA_CHANGED = "data_changed"
    ACCOUNT_CHANGED = "account_changed"


@dataclass(frozen=True, slots=True)
class Event:
    """Who or what did what, and why."""

    time_s: float
    kind: EventKind
    summary: str
    site_id: str | None = None  # None where it concerns the whole deployment
    subject: str = ""  # the sensor, sign, hazard or service concerned
    actor: str = SYSTEM
    status: SiteStatus | None = None  # the site just afterwards: the inputs behind a decision
    detail: Mapping[str, JsonValue] = field(default_factory=dict)
    seq: int = 0  # its place in the log, once stored

    @property
    def echo(self) -> bool:
        """It follows from an event of another site or route, which has told people already."""
        return bool(self.detail.get("echo"))
