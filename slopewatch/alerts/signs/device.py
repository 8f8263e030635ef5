"""What is wanted of one device and what is known of it, whatever its protocol.

`now_s` and the deadlines are on the board's steady clock, which never steps back. `utc_s` is UTC.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from slopewatch.alerts.signs.driver import Command, Sensed
from slopewatch.domain.states import SignState
from slopewatch.domain.status import SignStatus, Switch
from slopewatch.domain.times import duration_text, to_datetime
from slopewatch.settings.signs import Sign

TEST_ID_PREFIX = "test-"  # starts the id of each command from `slopewatch test-sign`


class Report(NamedTuple):
    """A sign's message on its `/state` topic."""

    command_id: str  # of the command that it is obeying
    state: Switch
    time_s: float | None
    sequence: int  # the highest that it has obeyed
    local: bool


@dataclass(slots=True, eq=False)
class Device:
    site_id: str
    sign: Sign
    run_id: str  # starts each command's id, to tell it from those of an earlier run of the service
    phase: float  # in (0, 1]: where in the renewal period its turn comes
    next_send_s: Callable[["Device", float], float] = field(init=False)  # its dispatcher's rule
    wanted: Switch | None = None
    sensed: Sensed | None = None
    problem: str = ""  # why the driver's last exchange failed
    last_heard_s: float | None = None  # UTC
    fault: bool = False
    # Commands are numbered. An answer counts if its number is from `oldest_valid` to `sequence`.
    sequence: int = 0
    oldest_valid: int = 0
    reported_s: float = -math.inf  # the sign's own stamp on its latest answer
    answered: bool = False  # since `wanted` last changed
    silent_since_s: float | None = None
    wrong_since_s: float | None = None
    # Until this time, a write that timed out may still reach the device.
    doubt_until_s: float = -math.inf
    send_at_s: float = math.inf
    wake_at_s: float = math.inf

    def order(self, state: Switch) -> None:
        self.wanted, self.answered, self.wrong_since_s = state, False, None
        self.oldest_valid = self.sequence + 1
        if not self.fault:
            self.silent_since_s = None

    def next_command(self, now_s: float, utc_s: float) -> Command:
        """Its number follows UTC milliseconds, so that numbers go on rising after a restart."""
        assert self.wanted is not None
        self.sequence = max(self.sequence + 1, int(utc_s * 1000))
        if self.silent_since_s is None:
            self.silent_since_s = now_s
        self.send_at_s = self.next_send_s(self, now_s)
        return Command(f"{self.run_id}-{self.sequence}", self.wanted, utc_s, self.sequence)

    def hear(self, report: Report, now_s: float, utc_s: float) -> None:
        """A report that quotes a current command is an answer. Others can only prompt a resend."""
        run_id, _, number = report.command_id.partition("-")
        if run_id == self.run_id and number.isdecimal() and len(number) < 20:
            stamp_s = self.reported_s if report.time_s is None else report.time_s
            overtaken = int(number) == self.oldest_valid and stamp_s < self.reported_s
            if not overtaken and int(number) >= self.oldest_valid:
                self.reported_s = stamp_s
                self.answer(int(number), Sensed(report.state, report.local), now_s, utc_s)
                return
        if report.time_s is None or report.time_s > utc_s - self.sign.lease_s:
            if self.last_heard_s is None:  # it has just appeared: command it, and wait afresh
                self.silent_since_s = self.silent_since_s if self.fault else now_s
                self.send_at_s = now_s
            self.last_heard_s = utc_s
        under_test = report.state == "on" and report.command_id.startswith(TEST_ID_PREFIX)
        if report.state != self.wanted and not under_test:
            self.send_at_s = min(self.send_at_s, now_s)

    def answer(self, sequence: int, sensed: Sensed, now_s: float, utc_s: float) -> None:
        age_s = (self.sequence - sequence) / 1000
        if sequence < self.oldest_valid or not 0 <= age_s <= 2 * self.sign.confirm_within_s:
            return
        # A repeat of an earlier answer does not show that later commands are getting through.
        if sequence == self.sequence or sequence > self.oldest_valid or not self.answered:
            self.silent_since_s, self.problem = None, ""
        self.oldest_valid, self.sensed, self.last_heard_s = sequence, sensed, utc_s
        self.answered = True
        if sensed.state == self.wanted:
            self.wrong_since_s = None
            self.send_at_s = self.next_send_s(self, now_s)
            return
        if self.wrong_since_s is None:
            self.wrong_since_s = now_s
        self.send_at_s = min(self.send_at_s, self.next_send_s(self, now_s))

    def fail(self, problem: str, now_s: float) -> None:
        self.problem, self.doubt_until_s = problem, now_s + self.sign.confirm_within_s
        if self.silent_since_s is None:
            self.silent_since_s = now_s

    def next_wake_s(self, now_s: float) -> float:
        """When the next command is due, or the wait for a confirmation runs out."""
        waits = (self.silent_since_s, self.wrong_since_s)
        deadlines = (since + self.sign.confirm_within_s for since in waits if since is not None)
        return min([self.send_at_s, *(each for each in deadlines if each > now_s)])

    def assess(self, now_s: float) -> SignStatus:
        state, self.fault, detail = self._verdict(now_s)
        known = self.sensed if state != SignState.UNKNOWN else None
        return SignStatus(
            id=self.sign.id,
            kind=self.sign.kind,
            wanted=self.wanted or "off",
            sensed=known.state if known else None,
            state=state,
            fault=self.fault,
            detail="; ".join(filter(None, (detail, known.remark if known else self.problem))),
            last_heard=None if self.last_heard_s is None else to_datetime(self.last_heard_s),
        )

    def _verdict(self, now_s: float) -> tuple[SignState, bool, str]:
        """The state, whether it is a fault, and why. Only an answer ends a fault, not a command."""
        if self.wanted is None:
            return SignState.UNKNOWN, False, "not commanded yet"
        if self.absent:
            return SignState.UNKNOWN, False, "never heard from"
        if self._overdue(self.silent_since_s, now_s):
            if self.last_heard_s is None and not self.problem:
                return SignState.UNCONFIRMED, True, "commanded on, but never heard from"
            limit = duration_text(self.sign.confirm_within_s)
            return SignState.UNKNOWN, True, f"did not confirm its command within {limit}"
        if not self.answered or self.sensed is None:
            return SignState.UNCONFIRMED, self.fault, f"commanded {self.wanted}; no answer yet"
        if self.sensed.local:
            return SignState.LOCAL_CONTROL, True, "under local control, so it ignores commands"
        if self.sensed.state == self.wanted:
            return SignState.FLASHING if self.wanted == "on" else SignState.DARK, False, ""
        late = self._overdue(self.wrong_since_s, now_s)
        state = SignState.STUCK_ON if late and self.wanted == "off" else SignState.UNCONFIRMED
        return state, late or self.fault, f"commanded {self.wanted}, but is {self.sensed.state}"

    @property
    def absent(self) -> bool:
        """Never heard from, but not needed either. It may not be installed yet, so is no fault."""
        return self.wanted == "off" and self.last_heard_s is None and not self.problem

    @property
    def settled(self) -> bool:
        """Its last command was answered, with the state that is wanted."""
        return self.silent_since_s is None and self.wrong_since_s is None

    def _overdue(self, since_s: float | None, now_s: float) -> bool:
        return since_s is not None and now_s >= since_s + self.sign.confirm_within_s
