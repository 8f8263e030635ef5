"""Every input of an assessment, with its distribution and its source."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from slopewatch.domain.readings import Floats
from slopewatch.riskengine.results import InputRow, Preset
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.risk.hazards import InventoryHazard
from slopewatch.settings.risk.inputs import Chance, Input
from slopewatch.settings.risk.presets import PRESET

MIDDLE_95 = np.array([0.025, 0.975])

_LABELS = {"id", "name", "kind", "source"}
_LIFE_SAFETY = ("traffic", "users", "hazards", "measures", "choices", "movement")
_MONETARY = ("sections", "repair_costs", "wall_curve")


class Listed(NamedTuple):
    key: str
    given: object
    source: str | None


def listed(risk: RiskSettings) -> list[Listed]:
    """The inputs that affect this site, each under the key by which a case would change it."""
    keys = ("climate_factor", *_LIFE_SAFETY * bool(risk.hazards), *_MONETARY * bool(risk.sections))
    return [each for key in keys for each in _field(risk, key, key, risk.source)]


def presets(risk: RiskSettings) -> list[Preset]:
    """The inputs for which published values stand in. This needs no assessment, so is quick."""
    found = []
    for name in ("traffic", "users", "hazards"):
        for key, given, source in _field(risk, name, name, None):
            if not (source and source.startswith(PRESET)):
                continue
            if isinstance(given, Input):
                value = given.best
                low, high = confidence_interval(given) if given.counts else (given.low, given.high)
            elif isinstance(given, dict):  # occupants, shown as their mean
                value, low, high = sum(n * share for n, share in given.items()), None, None
            else:
                continue
            source = source.removeprefix(PRESET)
            found.append(Preset(key=key, value=value, low=low, high=high, source=source))
    return found


def input_row(entry: Listed) -> InputRow:
    key, given, source = entry
    if not isinstance(given, Input):
        if isinstance(given, int | float) and not isinstance(given, bool):
            return InputRow(key=key, value=given, source=source)
        return InputRow(key=key, value=as_text(given), source=source)
    if not given.is_uncertain:
        return InputRow(key=key, value=given.best, source=source)
    low, high = confidence_interval(given) if given.counts else quantiles(given, MIDDLE_95)
    return InputRow(
        key=key, value=given.best, spread=_spread(given), low=low, high=high, source=source
    )


def as_text(given: object) -> str:
    if isinstance(given, dict) and list(given.values()) == [1]:
        return f"all {next(iter(given))}"
    if isinstance(given, dict):
        return ", ".join(f"{key}: {as_text(value)}" for key, value in given.items())
    if isinstance(given, list | tuple):
        return ", ".join(map(as_text, given))
    if isinstance(given, bool):
        return "yes" if given else "no"
    return f"{given:.4g}" if isinstance(given, float) else str(given)


def quantiles(given: Input, shares: Floats) -> Floats:
    """The inverse of an uncertain input's distribution. Counts take Jeffreys' prior."""
    low, high = given.extent
    if given.shape == "uniform":
        return low + shares * (high - low)
    if given.shape == "log_uniform":
        return np.asarray(low * (high / low) ** shares, np.float64)
    if given.shape == "triangular":
        rising = low + np.sqrt(shares * (high - low) * (given.best - low))
        falling = high - np.sqrt((1 - shares) * (high - low) * (high - given.best))
        return np.where(shares < (given.best - low) / (high - low), rising, falling)
    from scipy import special  # slow to import, and plain inputs and ranges do not need it

    if given.counts:
        count, out_of = given.counts
        if isinstance(given, Chance):
            return special.betaincinv(count + 0.5, out_of - count + 0.5, shares)
        return np.asarray(special.gammaincinv(count + 0.5, shares) / out_of, np.float64)
    centre, edges, spread = given.best, np.array([low, high]), given.standard_deviation or 1.0
    if given.error_factor:
        centre, edges = np.log(centre), np.log(np.maximum(edges, 1e-300))
        spread = np.log(given.error_factor) / special.ndtri(MIDDLE_95[1])
    first, last = special.ndtr((edges - centre) / spread)
    drawn = centre + spread * special.ndtri(first + shares * (last - first))
    return np.asarray(np.exp(drawn) if given.error_factor else drawn).clip(low, high)


def confidence_interval(given: Input) -> tuple[float, float]:
    """A count's exact 95% interval: Garwood's for a rate, Clopper and Pearson's for a share."""
    from scipy import special

    assert given.counts
    count, out_of = given.counts
    below, above = MIDDLE_95.tolist()
    if isinstance(given, Chance):
        low = special.betaincinv(count, out_of - count + 1, below) if count else 0
        high = special.betaincinv(count + 1, out_of - count, above) if count < out_of else 1
        return float(low), float(high)
    low = special.gammaincinv(count, below) if count else 0
    return float(low / out_of), float(special.gammaincinv(count + 1, above) / out_of)


def _spread(given: Input) -> str:
    if given.counts:
        count, out_of = given.counts
        return (
            f"{count} of {out_of}" if isinstance(given, Chance) else f"{count} in {out_of:g} years"
        )
    parts = [str(given.shape).replace("_", "-")]
    for word, number in (
        ("σ", given.standard_deviation),
        ("error factor", given.error_factor),
        ("from", given.low),
        ("to", given.high),
    ):
        if number is not None:
            parts.append(f"{word} {number:g}")
    return " ".join(parts)


def _field(table: BaseModel, name: str, key: str, source: str | None) -> Iterator[Listed]:
    given = name in table.model_fields_set
    return _walk(getattr(table, name), key, source if given else "Default")


def _walk(value: object, key: str, source: str | None) -> Iterator[Listed]:
    source = getattr(value, "source", None) or source
    if isinstance(value, InventoryHazard):
        yield from _walk(value.events_per_year, f"{key}.events_per_year", source)
    if isinstance(value, BaseModel) and not isinstance(value, Input):
        for name in type(value).model_fields:
            if name not in _LABELS:
                yield from _field(value, name, f"{key}.{name}", source)
    elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
        for member in value:
            yield from _walk(member, f"{key}.{getattr(member, 'id', None) or member.name}", source)
    elif isinstance(value, dict) and any(isinstance(each, Input) for each in value.values()):
        for name, member in value.items():
            yield from _walk(member, f"{key}.{name}", source)
    elif value not in (None, (), {}):
        yield Listed(key, value, source)
