"""Limits on guessing passwords. They apply to each address, so nobody can lock another user out."""

import ipaddress
from collections import OrderedDict

from slopewatch.domain.times import MINUTE_S

WINDOW_S = 15 * MINUTE_S
MOST_FOR_A_NAME = 5
MOST_FOR_AN_ADDRESS = 30
_MOST_ADDRESSES = 10_000


class Throttle:
    """Counts attempts in a sliding window. Not thread-safe: use it only from the event loop."""

    def __init__(self) -> None:
        self._attempts: OrderedDict[str, list[tuple[float, str]]] = OrderedDict()

    def wait_s(self, address: str, name: str, now_s: float) -> float:
        """How long to wait. Zero admits the attempt and counts it at once, before its result."""
        source, name = network_of(address), name.strip().casefold()
        recent = [
            each for each in self._attempts.pop(source, ()) if 0 <= now_s - each[0] < WINDOW_S
        ]
        self._attempts[source] = recent
        if len(self._attempts) > _MOST_ADDRESSES:
            self._attempts.popitem(last=False)
        same = [each for each in recent if each[1] == name]
        for attempts, most in ((same, MOST_FOR_A_NAME), (recent, MOST_FOR_AN_ADDRESS)):
            if len(attempts) >= most:
                return attempts[0][0] + WINDOW_S - now_s
        recent.append((now_s, name))
        return 0.0

    def forgive(self, address: str, name: str) -> None:
        attempts = self._attempts.get(network_of(address), [])
        attempts[:] = [each for each in attempts if each[1] != name.strip().casefold()]


def network_of(address: str) -> str:
    """What attempts are counted by: the address or, as one customer holds it all, its IPv6 /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
