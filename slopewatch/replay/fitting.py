"""One site's calibration, with the limits for its budget."""

from collections.abc import Callable
from typing import Any, NamedTuple

from slopewatch.domain.errors import InputError
from slopewatch.replay.budget import Budget, Recommendation, recommend_limits
from slopewatch.replay.inputs import Inputs
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.calibrate import CalibrationOptions, calibrate
from slopewatch.thresholds.calibration.results import CalibrationResult


class Fitted(NamedTuple):
    calibration: CalibrationResult
    limits: list[Recommendation]

    def model_file_text(self) -> str:
        return self.calibration.model.model_dump_json(indent=2) + "\n"

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "model": self.calibration.model.model_dump(mode="json", exclude={"calibration"}),
            **self.calibration.findings.model_dump(mode="json"),
            "limits": [limit.model_dump(mode="json") for limit in self.limits],
        }


def fit_site(
    site: Site | None,
    inputs: Inputs,
    options: CalibrationOptions,
    budget: Budget,
    progress: Callable[[str], None] = lambda _: None,
) -> Fitted:
    """Calibrate, then find limits for the budget. For the commands and the Python API."""
    if inputs.rain is None:
        raise InputError("there is no rain to calibrate on")
    period_s = options.from_s, options.until_s
    result = calibrate(inputs.rain.rainfall(), inputs.landslides(*period_s), options, progress)
    if budget == Budget():
        return Fitted(result, [])
    progress("finding the limits")
    rate = result.findings.event_days_per_year
    return Fitted(
        result, recommend_limits(result.model, inputs.rain, budget, site, rate, *period_s)
    )
