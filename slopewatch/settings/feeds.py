"""The publisher that the public feeds name, and the areas that they draw."""

from typing import Annotated

from pydantic import Field, StringConstraints

from slopewatch.settings.base import Section, Text


class FeedSettings(Section):
    # No commas or spaces, which CAP uses as separators. Default: the deployment's name.
    sender: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9@._:/+-]{1,200}$")] | None = None
    publisher: Text = "Slopewatch"
    country: Annotated[str, StringConstraints(pattern=r"^[A-Za-z]{2}$")] = "zz"  # ISO 3166-1
    national_identifier: Text | None = None  # DATEX II. Default: the deployment's name
    radius_km: Annotated[float, Field(gt=0, le=100)] = 1.0
    margin_m: Annotated[float, Field(ge=10, le=100_000)] = 100.0
