"""A site's whole long-term risk assessment."""

from collections.abc import Iterator, Mapping
from typing import Any

from slopewatch.domain.errors import InputError, first_few
from slopewatch.domain.readings import Series
from slopewatch.riskengine.choices import long_term_choices, queue_figures
from slopewatch.riskengine.exposure import RoadModel
from slopewatch.riskengine.inputs import as_text, input_row, listed, presets
from slopewatch.riskengine.life import encounter_figures, event_figures, figures, speed_figures
from slopewatch.riskengine.live import pir_per_trip, rain_events
from slopewatch.riskengine.options import compare_measures, event_tree
from slopewatch.riskengine.repair import measurements, ranked_sections
from slopewatch.riskengine.results import Assessment, CaseFigures, EventFigures, InputRow
from slopewatch.riskengine.uncertainty import analyse
from slopewatch.settings.risk import Case, RiskSettings
from slopewatch.settings.risk.presets import PRESET
from slopewatch.settings.site import Site

# Each measure at least doubles an event tree, so none is drawn for more than this many.
MOST_MEASURES_IN_A_TREE = 8
# The model adds probabilities, which is accurate only while they are small.
MOST_PIR_PER_YEAR = 0.1
# The note that an input gets if its source holds these words.
SOURCE_CAVEATS = {
    "illustrative": "are illustrative, and so is whatever follows from them",
    "solved back": "are solved back from published results, so agreement with those proves little",
}


def assess(site: Site, displacement: Mapping[str, Series] | None = None) -> Assessment:
    """Assess a site. `displacement` holds records in mm, by sensor, for its monitored slides."""
    risk, records = site.risk, displacement or {}
    if not (risk.hazards or risk.sections):
        raise InputError(
            f"site {site.id} has nothing to assess; add [[risk.hazards]] or [[risk.sections]]"
        )
    for sensor_id in records:
        site.sensor(sensor_id)
    entries, outcome = listed(risk), _outcome(risk, records)
    refuse_beyond_the_model(f"site {site.id}", outcome.get("users", {}))
    cases = [
        CaseFigures(
            id=case.id,
            name=case.name or case.id,
            changes=dict(_flattened(case.set)),
            **_outcome(risk.under(case), records),
        )
        for case in (*_modelled_slow_down(risk), *risk.cases)
    ]
    for each in cases:
        refuse_beyond_the_model(f"site {site.id}, case {each.id}", each.users)
    details = _life_safety_details(RoadModel(risk)) if risk.hazards else {}
    inputs = [input_row(entry) for entry in entries]
    uncertainty, sensitivity = analyse(risk, measurements(risk, records), entries)
    return Assessment(
        site_id=site.id,
        name=site.name,
        settings_version=site.settings_version,
        currency=risk.currency,
        **outcome,
        **details,
        cases=cases,
        uncertainty=uncertainty,
        sensitivity=sensitivity,
        inputs=inputs,
        presets=presets(risk),
        notes=list(_notes(risk, inputs, details.get("events", []))),
    )


def refuse_beyond_the_model(where: str, users: Mapping[str, float]) -> None:
    for user, pir in users.items():
        if pir > MOST_PIR_PER_YEAR:
            raise InputError(
                f"{where}: these inputs give {user} a risk of {pir:.3g} a year, and the "
                f"model holds only up to {MOST_PIR_PER_YEAR}; check their units"
            )


def _outcome(risk: RiskSettings, records: Mapping[str, Series]) -> dict[str, Any]:
    outcome: dict[str, Any] = {}
    if risk.hazards:
        road = RoadModel(risk)
        outcome.update(figures(road, ()), mitigated=figures(road, risk.measures_in_place))
    if sections := ranked_sections(risk, measurements(risk, records)):
        outcome.update(sections=sections, annual_cost_uc=sum(s.annual_cost_uc for s in sections))
    return outcome


def _life_safety_details(road: RoadModel) -> dict[str, Any]:
    drawn = len(road.risk.measures_in_place) <= MOST_MEASURES_IN_A_TREE
    return {
        "events_per_year": float(sum(event.rate_per_year for event in road.events)),
        "events": [event_figures(road, event) for event in road.events],
        "speeds": speed_figures(road),
        "encounters": encounter_figures(road),
        "event_trees": [event_tree(road, event) for event in road.events if drawn],
        "measures": compare_measures(road),
        "queue": queue_figures(road),
        "choices": long_term_choices(road),
        "criteria": road.risk.all_criteria,
    }


def _modelled_slow_down(risk: RiskSettings) -> Iterator[Case]:
    """An extra case, with the signs' slow-down factor from the model and not the site file."""
    signs = risk.signs
    if not (signs and signs.in_place and signs.speed):
        return
    road = RoadModel(risk)
    events = rain_events(road)
    slower = road.speed_of(signs) < road.usual.speed_m_per_s
    if slower and (usual := pir_per_trip(events, road.usual)):
        factor = float(pir_per_trip(events, road.conditions_of(signs)) / usual)
        yield Case(
            id="modelled-slow-down",
            name=f"Slowing down scales risk by {factor:.3f} (modelled), "
            f"not {signs.slow_down_factor.best:g} (stated)",
            set={"measures": {signs.id: {"slow_down_factor": factor}}},
        )


def _flattened(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, change in changes.items():
        if isinstance(change, dict):
            yield from _flattened(change, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", as_text(change)


def _notes(risk: RiskSettings, inputs: list[InputRow], events: list[EventFigures]) -> Iterator[str]:
    for mark, meaning in SOURCE_CAVEATS.items():
        if keys := [row.key for row in inputs if mark in (row.source or "").lower()]:
            yield f"These inputs {meaning}: {first_few(keys)}."
    if keys := [row.key for row in inputs if _outside_its_interval(row)]:
        yield (
            "These inputs are given a value outside the middle 95% of their spread, so results "
            f"can lie outside their intervals: {first_few(keys)}."
        )
    if names := [event.name for event in events if event.fatality_probability_per_event >= 1]:
        yield (
            "One such event is expected to kill in more than one vehicle, which the F-N curves "
            f"count as separate accidents, so they understate large ones: {first_few(names)}."
        )
    if risk.hazards and (names := _with_no_length(RoadModel(risk))):
        yield (
            "With no length of slope, a waiting vehicle is taken to stand where every event "
            f"lands, which is the worst case: {first_few(names)}."
        )
    if risk.traffic and not risk.traffic.vehicles:
        yield "No occupancy is given, so PLL and F-N count one person in each vehicle."
    if risk.hazards:
        yield (
            "The model counts landslides only. A slower trip spends longer under the slope, but "
            "speed kills in other ways: no figure here is a reason to drive faster."
        )
    if len(risk.measures_in_place) > MOST_MEASURES_IN_A_TREE:
        yield f"All measures count, but no event tree is drawn for over {MOST_MEASURES_IN_A_TREE}."
    if risk.sections:
        yield (
            "Costs are those of restoring the road, in units of cost (UC; €1,000 by default). "
            "They leave out delay, diversion and harm to people."
        )
    if risk.sections and risk.climate_factor.best != 1:
        yield "Among repair costs, the climate factor scales rockfalls, but not walls or slides."


def _with_no_length(road: RoadModel) -> list[str]:
    return list({each.hazard.id: None for each in road.events if each.slope_length_m is None})


def _outside_its_interval(row: InputRow) -> bool:
    if row.low is None or row.high is None or isinstance(row.value, str):
        return False
    if (row.source or "").startswith(PRESET):  # often its lowest or highest source, by design
        return False
    return not row.low <= row.value <= row.high
