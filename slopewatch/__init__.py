"""Landslide early warning for roads.

The names in `__all__` are the Python API. They load on first use, so commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slopewatch.domain.errors import InputError, SlopewatchError
    from slopewatch.domain.readings import Series
    from slopewatch.python_api.analysis import (
        CalibratedModel,
        ReplayResult,
        calibrate_rain,
        forecast_failure,
        read_record,
        replay_record,
    )
    from slopewatch.reports.qra.page import assessment_html
    from slopewatch.riskengine.assessment import assess
    from slopewatch.riskengine.choices import compare_choices
    from slopewatch.riskengine.results import Assessment, Choice
    from slopewatch.settings.files import load_site
    from slopewatch.settings.site import Site

__all__ = [
    "Assessment",
    "CalibratedModel",
    "Choice",
    "InputError",
    "ReplayResult",
    "Series",
    "Site",
    "SlopewatchError",
    "assess",
    "assessment_html",
    "calibrate_rain",
    "compare_choices",
    "forecast_failure",
    "load_site",
    "read_record",
    "replay_record",
]

# The module of each name that is not in `python_api.analysis`.
_HOMES = {
    "Assessment": "riskengine.results",
    "Choice": "riskengine.results",
    "InputError": "domain.errors",
    "Series": "domain.readings",
    "Site": "settings.site",
    "SlopewatchError": "domain.errors",
    "assess": "riskengine.assessment",
    "assessment_html": "reports.qra.page",
    "compare_choices": "riskengine.choices",
    "load_site": "settings.files",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'slopewatch' has no attribute {name!r}")
        home = _HOMES.get(name, "python_api.analysis")
        return getattr(import_module(f"slopewatch.{home}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
