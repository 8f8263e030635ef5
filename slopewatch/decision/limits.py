"""The limits on risk that a site's levels are set at, with the defaults filled in."""

from typing import Literal

import numpy as np

from slopewatch.domain.readings import Floats
from slopewatch.domain.states import Level
from slopewatch.domain.status import Limits
from slopewatch.domain.times import DAY_S, YEAR_S
from slopewatch.riskengine.live import Risk
from slopewatch.settings.ladder import LadderSettings

# HSE's tolerable and broadly acceptable individual risk for the public.
TOLERABLE_PIR_PER_YEAR = 1e-4
ACCEPTABLE_PIR_PER_YEAR = 1e-6
# A site whose long-term risk is near 1e-6 would otherwise be lit in all ordinary wet weather.
WARNING_TIMES_LONG_TERM = 4.0

Measure = Literal["pir_per_year", "event_probability_24h", "pll_per_year"]
MEASURES: tuple[Measure, ...] = ("pir_per_year", "event_probability_24h", "pll_per_year")


def site_limits(ladder: LadderSettings, long_term_pir: float | None) -> dict[Level, Limits]:
    limits = {
        Level.WATCH: ladder.watch.model_dump(),
        Level.WARNING: ladder.warning.model_dump(),
        Level.CLOSURE: ladder.closure.model_dump(),
    }
    if long_term_pir is not None:
        closure = ladder.closure.pir_per_year or TOLERABLE_PIR_PER_YEAR
        warning = max(ACCEPTABLE_PIR_PER_YEAR, WARNING_TIMES_LONG_TERM * long_term_pir)
        if warning >= closure:
            warning = closure / 2
        limits[Level.CLOSURE]["pir_per_year"] = closure
        limits[Level.WARNING]["pir_per_year"] = ladder.warning.pir_per_year or warning
    return {level: Limits(**values) for level, values in limits.items()}


def measured(risk: Risk, measure: Measure) -> Floats | None:
    """The figure that a limit applies to, or None where the site has no life-safety model."""
    if measure == "event_probability_24h":
        return -np.expm1(-risk.hazard_rate_per_year * DAY_S / YEAR_S)
    return risk.pir_per_year if measure == "pir_per_year" else risk.pll_per_year
