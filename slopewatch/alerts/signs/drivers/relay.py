"""What the Modbus and HTTP relay drivers share."""

import socket
import struct

from slopewatch.alerts.signs.driver import Sensed

# Without this, the kernel goes on resending a timed-out write after the socket has been closed,
# and an old "off" could reach the relay after a newer "on".
DISCARD_ON_CLOSE = (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def sensed_from(relay_on: bool, lamp_on: bool | None, local: bool | None) -> Sensed:
    """Believe the lamp input if there is one: a relay can be on while its lamps have failed."""
    if lamp_on is None:
        return Sensed("on" if relay_on else "off", bool(local), "no input proves the lamps")
    remark = "" if lamp_on == relay_on else f"its relay is set to {'on' if relay_on else 'off'}"
    return Sensed("on" if lamp_on else "off", bool(local), remark)
