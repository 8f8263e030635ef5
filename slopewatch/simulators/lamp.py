"""The lamps of a simulated sign, whatever drives them."""

import threading
from collections.abc import Callable

from slopewatch.domain.status import Switch
from slopewatch.domain.times import Clock


class Lamp:
    """`history` holds each change in what a driver on the road would have seen."""

    def __init__(self, clock: Clock, on_change: Callable[[], None] = lambda: None) -> None:
        self._clock, self._on_change = clock, on_change
        self._lock = threading.RLock()
        self.driven: Switch = "off"
        self.stuck: Switch | None = None
        self.local: Switch | None = None
        self.history: list[tuple[float, Switch]] = []

    @property
    def showing(self) -> Switch:
        return self.history[-1][1] if self.history else "off"

    def drive(self, state: Switch) -> None:
        self.driven = state
        self._record_change()

    def stick(self, state: Switch | None) -> None:
        """Fail dark ("off") or lit ("on") whatever is commanded; None mends it."""
        self.stuck = state
        self._record_change()
        self._on_change()

    def take_local_control(self, state: Switch | None) -> None:
        """Turn the switch in the cabinet; None hands control back."""
        self.local = state
        self._record_change()
        self._on_change()

    def _record_change(self) -> None:
        with self._lock:
            if (state := self.stuck or self.local or self.driven) != self.showing:
                self.history.append((self._clock(), state))
