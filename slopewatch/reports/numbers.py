"""Formatting of numbers and names for people. An unknown value is a dash."""

import math

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNKNOWN = "–"


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, as `1,234`, `0.0456` or, when very small, `4.56 × 10⁻⁷`."""
    if value is None or not math.isfinite(value):
        return _UNKNOWN
    if value and not 0.001 <= abs(value) < 1e12:
        return scientific(value, digits)
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:,.{digits}g}"


def scientific(value: float | None, digits: int = 3) -> str:
    """Always with a power of ten, so that risks can be compared down a column."""
    if value is None or not math.isfinite(value):
        return _UNKNOWN
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if value else "0"


def percent(share: float | None, decimals: int = 0) -> str:
    return _UNKNOWN if share is None or not math.isfinite(share) else f"{share:.{decimals}%}"


def words(name: object) -> str:
    """One of our own keys or states in plain words: `single_lane` is `single lane`."""
    return _UNKNOWN if name is None else str(name).replace("_", " ").replace("alarp", "ALARP")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
