"""Keeps a copy of the decisions outside the store, and takes the safer where the two differ."""

from collections.abc import Mapping
from contextlib import suppress

from slopewatch.decision.reconcile import Reconcile, is_safer, outline, with_present_ids
from slopewatch.decision.state import SiteState
from slopewatch.domain.errors import first_few
from slopewatch.domain.events import SYSTEM
from slopewatch.runtime.monitoring.sites import Sites
from slopewatch.runtime.recovery.retained import Retained
from slopewatch.runtime.unit_of_work import UnitOfWork
from slopewatch.settings.site import Site
from slopewatch.store.last_known import LastDecisions

MEMORY = "memory"  # the subject of its fault
READINGS = "readings"  # the key in the copy for how many had been stored
_CALM = SiteState()


class Memory:
    def __init__(self, copy: LastDecisions, work: UnitOfWork, sites: Sites) -> None:
        self._copy, self._work, self._sites = copy, work, sites
        # If so, and the broker has not been heard, nothing says what the signs were last told.
        self.blank = "running" not in copy.values
        self._stored_until_s = work.compared_until_s
        self._lost = not (self.blank or self._stored_until_s)
        self._behind = work.last_seq < float(copy.values.get(READINGS, 0))
        self._recalled: set[str] = set()

    def compare_with_copy(self) -> None:
        self._work.report(MEMORY, None)  # so that a second loss is told too
        for site_id, monitor in self._sites.every.items():
            state = copied_state(self._copy.values, monitor.site)
            if state or not self.blank:
                self._take_safer(site_id, state or _CALM)
        gone = {key: None for key in self._copy.values if key.startswith("site/")}
        states = {key: each.snapshot.state for key, each in self._sites.every.items()}
        self._copy.put(gone | _outlines(states) | ({} if self.blank else {"running": "true"}))
        self._tell()

    def compare_with_broker(self, retained: Retained) -> None:
        for site_id, monitor in self._sites.every.items():
            site, state = monitor.site, monitor.snapshot.state
            self._lost |= not self._stored_until_s and retained.status(site) is not None
            if other := retained.unknown_to(site, state, self._stored_until_s):
                self._take_safer(site_id, other)
        self.blank, self._work.compared = False, True
        self.keep(self._work.states)
        self._copy.put({"running": "true"})
        self._tell()

    def keep(self, states: Mapping[str, SiteState]) -> None:
        """Call this before any sign is darkened, and whether or not the store took them."""
        self._copy.put(_outlines(states))
        if not self._work.problem:  # a full disk is told once
            self._work.report("copy of the decisions", self._copy.problem)

    def note_readings(self) -> None:
        """So that a store which has lost only readings is noticed too. That is not worth a sync."""
        self._copy.put({READINGS: str(self._work.seen_seq)}, sync=False)

    def _take_safer(self, site_id: str, other: SiteState) -> None:
        state = self._sites.every[site_id].snapshot.state
        if other != outline(state) and is_safer(other, state):  # nearly all are just the same
            self._sites.turns.act(site_id, Reconcile(SYSTEM, [other]))
            self._recalled.add(site_id)

    def _tell(self) -> None:
        if not (self._lost or self._behind or self._recalled):
            return
        how = "missing or empty" if self._lost else "behind what had been stored"
        names = first_few(sorted(self._recalled))
        self._work.report(
            MEMORY,
            f"the database was {how}, so readings and log entries may be lost. "
            + (f"Levels and roads were kept as last decided at: {names}. " if names else "")
            + "Check them, and import the loggers' readings or restore a backup",
        )


def copied_state(copy: Mapping[str, str], site: Site) -> SiteState | None:
    for site_id in site.ids:
        with suppress(KeyError, ValueError):
            return with_present_ids(site, SiteState.from_json(copy[f"site/{site_id}"]))
    return None


def _outlines(states: Mapping[str, SiteState]) -> dict[str, str | None]:
    outlines = {f"site/{site_id}": outline(state) for site_id, state in states.items()}
    return {key: None if each == _CALM else each.to_json() for key, each in outlines.items()}
