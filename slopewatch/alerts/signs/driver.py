"""What a sign driver is. To add one, subclass `Driver` and name it in `slopewatch.registry`."""

from collections.abc import Callable, Collection
from typing import ClassVar, NamedTuple, Protocol

from slopewatch.domain.status import Switch
from slopewatch.registry import sign_driver
from slopewatch.settings.signs import RelaySettings, Sign

Publish = Callable[[str, bytes], None]  # sends a payload to a topic on the broker


class Command(NamedTuple):
    id: str
    state: Switch
    time_s: float  # when it was given, in UTC
    sequence: int | None  # rises with each of the service's commands; a test's may have none


class Sensed(NamedTuple):
    """What a device says that it is showing."""

    state: Switch
    local: bool = False  # a switch in its cabinet overrules our commands
    remark: str = ""  # for whoever has to repair it


class Driver(Protocol):
    """Speaks one protocol to one sign. Retries, renewals and faults are the board's work.

    A driver with a settings table runs on a thread of its own, so it may block. Whatever it
    raises affects that sign alone: the command is tried again, and the sign is at fault if it
    has not confirmed within `confirm_within_s`.
    """

    # The model of its `[signs.<name>]` table. The validated table is `sign.relay`.
    table: ClassVar[type[RelaySettings] | None] = None
    # The broker topics that carry its commands and answers; none if it is reached directly.
    topics: Collection[str] = ()

    def __init__(self, site_id: str, sign: Sign, publish: Publish) -> None: ...

    def exchange(self, command: Command) -> Sensed | None:
        """Set the sign, renew its lease and read it back, or raise RemoteError.

        None means that the answer will come later, through the broker.
        """

    def close(self) -> None:
        """Release the connection, and leave the sign showing what it shows."""
        return


def open_driver(site_id: str, sign: Sign, publish: Publish) -> Driver:
    driver: type[Driver] = sign_driver(sign.driver)
    return driver(site_id, sign, publish)
