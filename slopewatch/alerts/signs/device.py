"""What is wanted of one device and what is known of it, whatever its protocol.

Times are seconds on the board's steady clock, which never steps back.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from slopewatch.domain.states import SignState
from slopewatch.domain.status import SignStatus, Switch
from slopewatch.domain.times import duration_text, to_datetime
from slopewatch.settings.signs import Sign

_RELAY_RETRY_S = 1.0
_TRIES_BEFORE_FAULT = 3


class Sensed(NamedTuple):
    """A device's answer. `remark` is for whoever has to mend it."""

    state: Switch
    local: bool = False
    remark: str = ""


@dataclass(slots=True, eq=False)
class Device:
    site_id: str
    sign: Sign
    phase: float  # in (0, 1]: where in the renewal period its turn comes
    wanted: Switch | None = None
    sensed: Sensed | None = None
    problem: str = ""  # why the last exchange with a relay failed
    last_heard_s: float | None = None  # UTC
    fault: bool = False
    # Commands are numbered. An answer counts if its number is from `oldest_valid` to `sequence`.
    sequence: int = 0
    oldest_valid: int = 0
    reported_s: float = -math.inf  # the sign's own stamp on its latest answer
    answered: bool = False  # since `wanted` last changed
    silent_since_s: float | None = None
    wrong_since_s: float | None = None
    # Until then a write that timed out may yet reach the relay.
    doubt_until_s: float = -math.inf
    send_at_s: float = math.inf
    wake_at_s: float = math.inf

    def order(self, state: Switch) -> None:
        self.wanted, self.answered, self.wrong_since_s = state, False, None
        self.oldest_valid = self.sequence + 1
        if not self.fault:
            self.silent_since_s = None

    def number_command(self, now_s: float, utc_s: float) -> int:
        """Numbers follow UTC milliseconds, so they go on rising after a restart."""
        self.sequence = max(self.sequence + 1, int(utc_s * 1000))
        if self.silent_since_s is None:
            self.silent_since_s = now_s
        self.send_at_s = self._next_send_s(now_s)
        return self.sequence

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
            self.send_at_s = self._next_send_s(now_s)
            return
        if self.wrong_since_s is None:
            self.wrong_since_s = now_s
        self.send_at_s = min(self.send_at_s, self._next_send_s(now_s))

    def fail(self, problem: str, now_s: float) -> None:
        self.problem, self.doubt_until_s = problem, now_s + self.sign.confirm_within_s
        if self.silent_since_s is None:
            self.silent_since_s = now_s

    def next_wake_s(self, now_s: float) -> float:
        """When time alone next changes something."""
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
        """A fault outlasts a new command: only an answer shows that it has been mended."""
        if self.wanted is None:
            return SignState.UNKNOWN, False, "not commanded yet"
        if self._absent:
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
    def _absent(self) -> bool:
        """Not needed, and perhaps not installed yet."""
        return self.wanted == "off" and self.last_heard_s is None and not self.problem

    def _overdue(self, since_s: float | None, now_s: float) -> bool:
        return since_s is not None and now_s >= since_s + self.sign.confirm_within_s

    def _next_send_s(self, now_s: float) -> float:
        sign = self.sign
        unsettled = self.silent_since_s is not None or self.wrong_since_s is not None
        if sign.relay:
            hurry = (unsettled and not self.fault) or now_s < self.doubt_until_s
            return now_s + (_RELAY_RETRY_S if hurry else sign.renew_s)
        # Each sign has its own moment in the period, so that a fleet's renewals never bunch.
        turn = math.floor(now_s / sign.renew_s - self.phase + 1e-9) + 1 + self.phase
        if not unsettled or self._absent:
            return turn * sign.renew_s
        retry_s = sign.confirm_within_s / (1 if self.fault else _TRIES_BEFORE_FAULT)
        return min(turn * sign.renew_s, now_s + retry_s)
