"""What a site and a route have in common while they run: a state, and the decisions on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

from slopewatch.decision.actions import Action
from slopewatch.decision.decide import Decision, decide
from slopewatch.decision.events import changes
from slopewatch.decision.findings import Findings
from slopewatch.decision.links import Links
from slopewatch.decision.state import SiteState
from slopewatch.decision.status import describe_briefly
from slopewatch.domain.events import Event
from slopewatch.domain.status import SignStatus
from slopewatch.domain.times import MINUTE_S
from slopewatch.runtime.snapshots import SiteSnapshot
from slopewatch.settings.site import Site

# A status is never older than this, whatever happens or does not.
REFRESH_S = 5 * MINUTE_S
_RETRY_S = 10.0


class Evaluation(Protocol):
    @property
    def findings(self) -> Findings: ...


E = TypeVar("E", bound=Evaluation)


class BaseMonitor(ABC, Generic[E]):
    """Used from the decision thread alone. The state changes here and nowhere else."""

    def __init__(self, site: Site, state: SiteState, exercise: bool) -> None:
        self.site, self._exercise = site, exercise
        self.snapshot = SiteSnapshot(site, state)
        # Just after a rename: the site as the log, and so the feeds and alerts, have it by this id.
        self.logged: SiteState | None = None
        self.due_s = self.evaluated_s = -math.inf

    @abstractmethod
    def evaluate(self, now_s: float, may_fall: bool) -> E: ...

    @abstractmethod
    def describe(
        self, evaluation: E, decision: Decision, signs: Sequence[SignStatus], now_s: float
    ) -> list[Event]:
        """Make the new status, and complete the decision's events with it."""

    @abstractmethod
    def describe_without_data(self, signs: Sequence[SignStatus], now_s: float) -> None:
        """A first status for one that cannot be evaluated, so that it is listed all the same."""

    def decide(
        self,
        evaluation: E | None,
        now_s: float,
        command: Action | None,
        links: Links,
    ) -> Decision:
        """With no evaluation, as when it fails, a command or another's order still takes effect."""
        if evaluation:
            findings = evaluation.findings
        else:
            status = self.snapshot.status
            rate = status and (status.hazard_rate_per_year or status.times_average)
            findings = Findings(now_s, rate or 1.0)
        findings = replace(findings, links=links)
        decision = decide(self.site, self.snapshot.state, findings, command, now_s)
        if self.logged and not command:
            events = changes(self.logged, decision.state, findings.at_s, None)
            decision = replace(decision, events=[replace(e, site_id=self.site.id) for e in events])
            self.logged = None
        self.snapshot = replace(self.snapshot, state=decision.state)
        if evaluation:
            self._decided()
        return decision

    def describe_briefly(self, decision: Decision, signs: Sequence[SignStatus]) -> list[Event]:
        _, status, events = describe_briefly(decision, self.snapshot.status, signs)
        self.snapshot = replace(self.snapshot, status=status)
        return events

    def failed(self, now_s: float) -> None:
        self.snapshot = replace(self.snapshot, failing=True)
        self.evaluated_s, self.due_s = now_s, now_s + _RETRY_S

    def keep_status_of(self, old: SiteSnapshot) -> None:
        """Until its first evaluation under new settings."""
        self.snapshot = replace(old, site=self.site, state=self.snapshot.state, outlook=None)

    @abstractmethod
    def _decided(self) -> None:
        """What the last evaluation took in is no longer new."""
