"""The order in which waiting sites are evaluated."""

import time
from collections.abc import Iterable, Iterator

_SLICE_S = 0.01  # the longest that evaluation keeps new messages waiting


class SiteQueue:
    def __init__(self) -> None:
        # Ordered sets: sites with a reading that is not zero, and all others that wait.
        self._urgent: dict[str, None] = {}
        self._routine: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._urgent or self._routine)

    def __contains__(self, site_id: str) -> bool:
        return site_id in self._urgent or site_id in self._routine

    @property
    def urgent(self) -> bool:
        return bool(self._urgent)

    def add(self, site_id: str, urgent: bool = False) -> None:
        (self._urgent if urgent else self._routine)[site_id] = None

    def take_among(self, site_ids: Iterable[str]) -> Iterator[str]:
        """Those of these that are waiting."""
        return (self._take({site_id: None}) for site_id in site_ids if site_id in self)

    def next_slice(self) -> Iterator[str]:
        """Sites for a short slice of time, which includes the caller's work on each."""
        # One routine site goes first, so that no flood of readings can keep it waiting for ever.
        # Its time is not counted, so that an urgent site always gets its turn straight after.
        if self._routine:
            yield self._take(self._routine)
        deadline_s, queue = time.monotonic() + _SLICE_S, self._urgent or self._routine
        while queue:
            yield self._take(queue)
            if time.monotonic() >= deadline_s:
                break

    def _take(self, queue: dict[str, None]) -> str:
        site_id = next(iter(queue))
        self._urgent.pop(site_id, None)
        self._routine.pop(site_id, None)
        return site_id
