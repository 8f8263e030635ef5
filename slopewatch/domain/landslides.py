"""Landslides on record, against which warnings are scored and models are fitted."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, order=True)
class Landslide:
    """When a landslide happened: an instant, or the whole local day if only its date is known."""

    start_s: float
    end_s: float
