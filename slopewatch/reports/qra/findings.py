"""An assessment's main findings, as sentences."""

from collections.abc import Iterator

from slopewatch.reports.numbers import number, scientific, words
from slopewatch.reports.qra.tables import societal_verdict, states
from slopewatch.riskengine.criteria import worst
from slopewatch.riskengine.results import Assessment, Figures, Zone
from slopewatch.settings.risk.criteria import Criterion

_MEANINGS: dict[Zone, str] = {
    "unacceptable": "unacceptable",
    "intense_scrutiny": "in the zone of intense scrutiny",
    "alarp": "tolerable if ALARP",
    "broadly_acceptable": "broadly acceptable",
}


def findings(assessment: Assessment, digits: int = 3) -> Iterator[str]:
    if assessment.mitigated:
        yield _individual(assessment, assessment.mitigated, digits)
        yield from _societal(assessment, assessment.mitigated)
    if count := len(assessment.presets):
        inputs = "input is a preset" if count == 1 else "inputs are presets"
        yield f"{count} {inputs}, from published studies of other roads and not from this site."
    if assessment.sections:
        top, total = assessment.sections[0], assessment.annual_cost_uc
        yield (
            f"Repairs are expected to cost {number(total)} units of cost (UC) a year. The dearest "
            f"section is {top.id}, at {number(top.annual_cost_uc)} UC: its risk is "
            f"{words(top.risk_class)}."
        )


def _individual(assessment: Assessment, figures: Figures, digits: int) -> str:
    state = "the measures" if len(states(assessment)) > 1 else "no measures"
    user = max(figures.users, key=figures.users.__getitem__)
    judged = in_words(
        assessment.criteria, [worst(each.users.values()) for each in figures.verdicts]
    )
    return (
        f"With {state} in place, the most exposed user ({user}) has a chance of "
        f"{scientific(figures.users[user], digits)} a year of being killed."
    ) + (f" Individual risk is {judged}." if judged else "")


def _societal(assessment: Assessment, figures: Figures) -> Iterator[str]:
    now, before = societal_verdict(figures), societal_verdict(assessment)
    if not (now and before):
        return
    judged = in_words(assessment.criteria, [each.societal for each in figures.verdicts])
    change = f" Without the measures it would be {_MEANINGS[before]}." if before != now else ""
    yield f"Societal risk is {judged}.{change}"
    share = assessment.uncertainty and assessment.uncertainty.share_societal_unacceptable
    if share and 0.025 < share < 0.975:
        yield (
            f"That verdict is not firm: societal risk is unacceptable in {share:.0%} of the "
            "samples drawn from the inputs' ranges."
        )
    for case in assessment.cases:
        if case.mitigated and (zone := societal_verdict(case.mitigated)) and zone != now:
            yield f"In the case “{case.name}”, societal risk is {_MEANINGS[zone]}."


def in_words(criteria: list[Criterion], zones: list[Zone | None]) -> str:
    """Each verdict, worst first, with the criteria that give it."""
    named = list(zip(zones, (criterion.name for criterion in criteria), strict=True))
    return "; ".join(
        f"{meaning} by {' and '.join(name for each, name in named if each == zone)}"
        for zone, meaning in _MEANINGS.items()
        if zone in zones
    )
