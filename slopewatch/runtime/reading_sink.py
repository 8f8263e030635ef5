"""How background jobs hand their results to the decision loop."""

from collections.abc import Sequence
from typing import Protocol

from slopewatch.domain.rainfall import RainForecast
from slopewatch.domain.readings import Reading, Rejection


class ReadingSink(Protocol):
    """Safe to call from any thread."""

    def commit(self, readings: Sequence[Reading], rejections: Sequence[Rejection] = ()) -> int:
        """Block until all is durable, and return how many were new. Raises StoreError."""

    def set_forecast(self, site_id: str, forecast: RainForecast) -> None: ...

    def report(self, subject: str, problem: str | None, site_id: str | None = None) -> None:
        """A fault, or None for healthy. Only changes are logged and notified."""
