"""A row's values, merged into its site file."""

from typing import Any

from slopewatch.inventory.drafts import tables_in, value_at
from slopewatch.inventory.network import Network
from slopewatch.inventory.slopes import Slope
from slopewatch.settings.risk.hazards import InventoryHazard, hazard_model
from slopewatch.settings.toml_file import Table

HAZARD_ID = "inventory"
_SOURCE = "The inventory"
_KEYS = {
    "name": "name",
    "street": "street",
    "latitude": "latitude_deg",
    "longitude": "longitude_deg",
    "line": "line",
    "vehicles_per_day": "risk.traffic.vehicles_per_day",
    "speed_km_per_h": "risk.traffic.speed_km_per_h",
}
_HAZARD_KEYS = {"hazard": "kind"} | {k: k for k in ("volume_m3", "length_m", "events", "years")}
_OF_A_SLOPE = ("measures", "cases", "sections")


def merge_site(slope: Slope, network: Network, extends: str, *, retemplate: bool) -> None:
    site = slope.site
    # A file that was written by hand is given no template.
    imported = "extends" in slope.last or site.get("extends") == extends
    if not site.found or (imported and (retemplate or "extends" not in slope.last)):
        slope.merge("extends", "extends", extends)
    values = slope.row.values if site.found else {"name": site.id} | slope.row.values
    for column, key in _KEYS.items():
        if column in values:
            _merge_column(slope, column, key, values[column])
    if not (hazard_id := _hazard_id(slope)):
        wanted = {column: values[column] for column in _HAZARD_KEYS}
        if any(slope.last.get(column) != value for column, value in wanted.items()):
            slope.conflict("risk.hazards", "a study of its own", wanted)
        return
    for column, key in _HAZARD_KEYS.items():
        _merge_column(slope, column, f"risk.hazards.{hazard_id}.{key}", values[column])
    if "extends" in slope.given:
        _shut_out(slope, network.inherited(site), hazard_id)


def of_its_own_slope(template: Table) -> list[str]:
    """The lists of a template's [risk] that describe one real slope, and so no row's."""
    given = [key for key in ("hazards", *_OF_A_SLOPE) if value_at(template, f"risk.{key}")]
    return given if {"hazards", "sections"} & set(given) else []


def _merge_column(slope: Slope, column: str, key: str, value: object) -> None:
    site = slope.site
    in_file: Any = site.get(key)
    if column == "speed_km_per_h" and (mph := site.get("risk.traffic.speed_mph")):
        in_file = {"speed_mph": mph}
    # With no record, the sheet is the newer word on a plain value, but not on one with a range.
    is_plain = column == "line" or not isinstance(in_file, dict | list)
    if slope.is_first_import and is_plain:
        slope.last[column] = in_file
    if slope.takes(column, in_file, value, key):
        site.set(key, value)


def _hazard_id(slope: Slope) -> str | None:
    """The site's hazard that the row describes. None if it has only hazards of a study."""
    hazards = tables_in(slope.site.get("risk.hazards"))
    if not hazards and "hazard" not in slope.last:
        slope.site.set("risk.hazards", [{"id": HAZARD_ID}])
        return HAZARD_ID
    kind = slope.last.get("hazard", slope.row.values["hazard"])
    listed = [each for each in hazards if hazard_model(each) is InventoryHazard]
    fitting = [each for each in listed if each.get("id") == HAZARD_ID]
    fitting = fitting or [each for each in listed if each.get("kind") == kind]
    fitting = fitting or (listed if len(hazards) == 1 else [])
    return fitting[0].get("id") if fitting else None


def _shut_out(slope: Slope, template: Table, hazard_id: str) -> None:
    """Keep a template's own slope, and the credit for its figures, out of the row's assessment."""
    own = of_its_own_slope(template)
    wanted: dict[str, object] = {f"risk.{key}": [] if key in own else None for key in _OF_A_SLOPE}
    wanted["risk.movement.hazard"] = value_at(template, "risk.movement.hazard") and hazard_id
    for key in ("risk.source", "risk.traffic.source"):
        wanted[key] = _SOURCE if value_at(template, key) else None
    for key, value in wanted.items():
        if slope.site.get(key) == slope.last.get(key):
            slope.merge(key, key, value)
