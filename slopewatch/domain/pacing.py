"""How often something may be tried: back-off, a server's Retry-After, and a token bucket."""

import re
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime


def backoff_s(failures: int, first_s: float, longest_s: float) -> float:
    """The wait after so many failures in a row: `first_s` after one, then doubled each time."""
    return min(first_s * 2.0 ** min(failures - 1, 64), longest_s)


def header_wait_s(value: str | None, server_date: str | None, now_s: float) -> float | None:
    """The wait that a Retry-After or Expires header gives, in seconds or as a date (RFC 9110).

    A date is counted from the reply's Date header, so that our clock need not match the server's.
    """
    value = (value or "").strip()
    if re.fullmatch("[0-9]{1,9}", value):
        return float(value)
    then_s = _date_s(value)
    return None if then_s is None else max(then_s - (_date_s(server_date or "") or now_s), 0)


def _date_s(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@dataclass(slots=True)
class TokenBucket:
    """Starts full and refills evenly. Work is charged afterwards, so it can run into debt."""

    capacity: float
    per_s: float
    _spent: float = 0.0
    _at_s: float = 0.0

    def has_token(self, now_s: float) -> bool:
        earned = max(now_s - self._at_s, 0) * self.per_s  # a clock set back earns nothing
        self._spent, self._at_s = max(self._spent - earned, 0), now_s
        return self._spent <= self.capacity - 1

    def spend(self, tokens: float) -> None:
        self._spent += tokens
