"""One route file: the sites along a road, and the devices that they share."""

from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from slopewatch.settings.base import Id, refuse_repeats
from slopewatch.settings.ladder import LadderSettings, LevelLimits
from slopewatch.settings.movement import MovementSettings
from slopewatch.settings.rain.forecast import RainForecastSettings
from slopewatch.settings.risk import RiskSettings
from slopewatch.settings.site import Site

MOST_SITES = 5000


class Route(Site):
    """It has a site's signs, road and log. Its risk and level come from its sites."""

    sites: Annotated[tuple[Id, ...], Field(min_length=1, max_length=MOST_SITES)]
    # The loader takes these from its middle site.
    latitude_deg: float = Field(default_factory=float, ge=-90, le=90)
    longitude_deg: float = Field(default_factory=float, ge=-180, le=180)
    risk: SkipJsonSchema[RiskSettings] = Field(default_factory=RiskSettings)
    rain_forecast: SkipJsonSchema[RainForecastSettings] = RainForecastSettings()
    movement: SkipJsonSchema[MovementSettings] = MovementSettings()

    @model_validator(mode="after")
    def _only_sums(self) -> Self:
        refuse_repeats("of its sites", self.sites)
        for key in ("risk", "rain_forecast", "movement"):
            given, default = getattr(self, key), type(getattr(self, key))()
            if given.model_dump() != default.model_dump():
                raise ValueError(f"a route has no [{key}] of its own; put that in its sites' files")
        usual = LadderSettings()
        for key in ("blind_level", "blind_after_hours"):
            if getattr(self.ladder, key) != getattr(usual, key):
                raise ValueError(f"ladder.{key} is each site's own; put it in their template")
        return self

    @property
    def has_limits(self) -> bool:
        """Whether its summed risk can raise its level."""
        ladder = self.ladder
        return any(each != LevelLimits() for each in (ladder.watch, ladder.warning, ladder.closure))

    @property
    def needs_climate(self) -> bool:
        return False  # its gauges are judged by the sites that use them
