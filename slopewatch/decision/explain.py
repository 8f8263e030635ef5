"""Why a site is at its level, in plain words."""

import math
from collections.abc import Mapping

from slopewatch.decision.decide import Decision
from slopewatch.decision.evaluator import Evaluator, Evidence
from slopewatch.decision.findings import BLIND, FORECAST, Findings
from slopewatch.decision.ladder import Ladder, Step
from slopewatch.decision.state import SiteState
from slopewatch.domain.states import LEVELS, Level
from slopewatch.domain.times import duration_text, local_text
from slopewatch.domain.triggers import Trigger
from slopewatch.riskengine.limits import MEASURE_NAMES, RiskLimits, figure, measured
from slopewatch.riskengine.live import Risk
from slopewatch.settings.site import Site
from slopewatch.thresholds.hazard import LIKELIER, Explanation


def reasons(
    evaluator: Evaluator, evidence: Evidence, findings: Findings, decision: Decision
) -> tuple[list[str], dict[str, str]]:
    """The reasons for the level, the gravest first, and what raised each cause's ladder."""
    why, raised_by = [], {}
    for cause, ladder in decision.state.ladders.items():
        rows = (findings.triggers or {}).get(cause)
        trigger = rows.row(-1) if rows else Trigger(findings.at_s, 0, 0)
        found = causes(evaluator, evidence, cause) if trigger.raised else []
        raised_by[cause] = decision.state.raised_by.get(cause, cause)
        before, steps = decision.before.ladders.get(cause, Ladder()), decision.steps.get(cause)
        if trigger.raised == ladder.rank != before.rank:
            raised_by[cause] = "; ".join(found)
        elif ladder.rank > before.rank and steps and steps[-1].ladder == ladder:
            raised_by[cause] = _raised_late(evaluator, evidence, cause, steps) or raised_by[cause]
        inspection = decision.state.inspection
        if trigger.raised < ladder.rank:
            latched = any(each.rank == ladder.rank for each in inspection.latches.get(cause, ()))
            found.insert(0, why_held(evaluator.site, ladder, trigger, raised_by[cause], latched))
        if cause in inspection.awaited:
            found.append(way_out(evaluator.site, cause, cause in inspection.latches))
        why += [(ladder.rank, text) for text in found]
    why.sort(key=lambda reason: -reason[0])
    return list(dict.fromkeys(text for _, text in why)) or ["nothing is over its limit"], raised_by


def causes(evaluator: Evaluator, evidence: Evidence, cause: str, row: int = -1) -> list[str]:
    """What one cause has over its limit at one row of the evidence."""
    if cause == FORECAST:
        return [evidence.outlook.reason(evaluator.site.zone)] if evidence.outlook else []
    level = LEVELS[evidence.triggers[cause].raised[row]]
    if level is Level.NORMAL:
        return []
    if cause == BLIND:
        return blind_notes(evaluator.site, evidence, row) or ["no sensor has ever reported"]
    found = evaluator.hazards[cause].reasons(evidence.by_hazard[cause], row)
    found += limits_passed(evaluator.limits, evidence.risk, level, row)
    return found or [f"{cause} has reached the {level} level"]


def limits_passed(limits: RiskLimits, risk: Risk, level: Level, row: int) -> list[str]:
    found = []
    for at_level, measure, limit in limits.each:
        values = measured(risk, measure)
        if at_level is level and values is not None and values[row] >= limit:
            of = " its average" if measure == "times_average" else ""
            found.append(
                f"{MEASURE_NAMES[measure]} is {figure(measure, values[row])}{of}, "
                f"over the {level} limit of {figure(measure, limit)}"
            )
    return found


def blind_notes(site: Site, evidence: Evidence, row: int = -1) -> list[str]:
    return [
        f"no usable {hazard} data since {local_text(since_s, site.zone)}"
        for hazard, since_s in evidence.blind(row).items()
    ]


def headline(
    evaluator: Evaluator,
    evidence: Evidence,
    explanations: Mapping[str, Explanation],
    state: SiteState,
    first_reason: str,
) -> str:
    """The state of the slope in one sentence, which never sounds calmer than its level."""
    site, level = evaluator.site, state.level
    raised = {name: evidence.triggers[name].raised[-1] for name in explanations}
    for name, each in explanations.items():
        if each.alarm and raised[name] == max(raised.values()):
            return each.alarm
    if blind := blind_notes(site, evidence):
        return f"N{blind[0][1:]}: the risk is unknown"

    name = next((name for name, each in explanations.items() if each.summary), "")
    over = raised.get(name, 0) >= level.rank
    if level.rank:
        # A hazard's summary explains the level only if it holds it, and gives the odds for it.
        factor = evidence.by_hazard[name].factor if name else None
        holds = state.ladders.get(name, Ladder()).rank == level.rank
        if factor is None or not holds or (over and factor[-1] < LIKELIER):
            sensors = tuple(sensor.id for sensor in site.sensors)
            named = first_reason.startswith(sensors)
            return first_reason if named else first_reason[0].upper() + first_reason[1:]
    if not name:
        return "No sensor has reported yet: the figures are not measurements"
    silent = "".join(
        f", and no {hazard.sensor_noun} has reported"
        for hazard in list(evaluator.hazards.values())[: list(explanations).index(name)]
        if hazard.sensors and not evidence.by_hazard[hazard.name].reported[-1]
    )
    return f"{explanations[name].summary}{silent}" + ("" if over else f"; {level} is held")


def _raised_late(evaluator: Evaluator, evidence: Evidence, cause: str, steps: list[Step]) -> str:
    """What raised the ladder to its rank at a time that had passed before this decision."""
    rank, raised_s = steps[-1].ladder.rank, math.inf
    for step in reversed(steps):
        if step.ladder.rank < rank:
            break
        raised_s = step.time_s
    row = max(int(evidence.at_s.searchsorted(raised_s, "right")) - 1, 0)
    found = "; ".join(causes(evaluator, evidence, cause, row))
    if not found or cause == BLIND:
        return found
    return f"{cause} over the limit, in readings that arrived late: {found}"


def way_out(site: Site, cause: str, latched: bool) -> str:
    when = "to release the level" if latched else f"if no more {cause} data can come"
    how = f"record that in the console or with `slopewatch inspected {site.id}`"
    return f"{when}, have the slope inspected, and {how}"


def why_held(site: Site, ladder: Ladder, trigger: Trigger, raised_by: str, latched: bool) -> str:
    """Why a level stands although nothing is at its limit."""
    hold_s = site.ladder.hold_s
    if latched:
        why = "it cannot fall until the slope has been inspected"
    elif trigger.fresh_since_s == math.inf:
        why = "it cannot fall without fresh data"
    elif (ends_s := ladder.hold_ends_s(hold_s)) < math.inf:
        why = f"it falls after {local_text(ends_s, site.zone)} if the calm lasts"
    else:
        ratio, hold = site.ladder.release_ratio, duration_text(hold_s)
        why = f"it falls once its triggers have been under {ratio:.0%} of their limits for {hold}"
    return f"{LEVELS[ladder.rank]} is held: {why} (raised by: {raised_by})"
