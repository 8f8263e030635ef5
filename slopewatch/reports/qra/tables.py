"""An assessment as tables, for the terminal and the report alike."""

from typing import NamedTuple

from slopewatch.reports.numbers import number, scientific, words
from slopewatch.riskengine.criteria import leading_criterion, worst
from slopewatch.riskengine.results import Assessment, Figures, Outcome, Zone


class Tag(NamedTuple):
    """A zone or a risk class, which a page may colour."""

    name: str | None

    def __str__(self) -> str:
        return words(self.name)


Cell = str | Tag


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[Cell]]
    numeric: tuple[int, ...] = ()  # the columns that align right


def results(assessment: Assessment) -> Table:
    names = {
        "pir_per_trip": "PIR per trip",
        **{f"users.{user}": f"PIR a year, {user}" for user in assessment.users},
        "pll_per_year": "Potential loss of life (PLL) a year",
        "annual_fatality_probability": "Chance of a fatal accident in a year",
    }
    intervals = assessment.uncertainty.intervals if assessment.uncertainty else {}
    rows: list[list[Cell]] = []
    for key, name in names.items():
        row: list[Cell] = [
            name,
            *(scientific(_value_at(each, key)) for _, each in states(assessment)),
        ]
        if interval := intervals.get(f"mitigated.{key}"):
            row.append(f"{scientific(interval.low, 2)} to {scientific(interval.high, 2)}")
        rows.append(row)
    headings = ["Result", *(name for name, _ in states(assessment))]
    if intervals:
        headings.append("95% interval, mitigated" if len(headings) > 2 else "95% interval")
    return Table("Risk to life", headings, rows, (1, 2, 3))


def verdicts(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [criterion.name, state, *map(Tag, verdict.users.values()), Tag(verdict.societal)]
        for index, criterion in enumerate(assessment.criteria)
        for state, figures in states(assessment)
        for verdict in [figures.verdicts[index]]
    ]
    users = [f"PIR, {user}" for user in assessment.users]
    return Table("Verdicts", ["Criteria", "State", *users, "F-N curve"], rows)


def fn_points(assessment: Assessment) -> Table:
    leading = leading_criterion(assessment.criteria)
    rows: list[list[Cell]] = [[number(point.n)] for point in assessment.fn]
    headings = ["N or more deaths"]
    for state, figures in states(assessment):
        headings += [f"F a year, {state.lower()}", "Zone"]
        for row, point in zip(rows, figures.fn, strict=True):
            row += [scientific(point.f), Tag(point.zone)]
    title = f"F-N points, in the zones of {leading.name}" if leading else "F-N points"
    return Table(title, headings, rows, (0, 1, 3))


def events(assessment: Assessment) -> Table:
    headings = ["Events", "A year", "Fatal accident, per event", "Per year", "Mitigated"]
    headings = headings[: 3 + len(states(assessment))]
    rows: list[list[Cell]] = [
        [
            event.name,
            number(event.events_per_year),
            scientific(event.fatality_probability_per_event),
            scientific(event.annual_fatality_probability),
            scientific(event.mitigated_annual_fatality_probability),
        ]
        for event in assessment.events
    ]
    return Table("Hazards", headings, [row[: len(headings)] for row in rows], (1, 2, 3, 4))


def speeds(assessment: Assessment) -> Table:
    several = len({row.hazard for row in assessment.speeds}) > 1
    rows: list[list[Cell]] = [
        [
            f"{row.speed_mph:g} mph" + (f", {row.hazard}" if several else ""),
            number(row.fatality_b, 4),
            *(
                scientific(pir, 4)
                for pir in (row.pir_a, row.pir_b, row.pir_per_trip, row.bunce_pir_a)
            ),
        ]
        for row in assessment.speeds
    ]
    headings = [
        "Speed",
        "P(Fatality|Hit B)",
        "A: struck",
        "B: runs into debris",
        "A + B",
        "A, by Bunce",
    ]
    return Table("Debris-flow PIR per trip, unmitigated", headings, rows, (1, 2, 3, 4, 5))


def measures(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [
            f"{each.name} ({'in place' if each.in_place else 'option'})",
            scientific(each.pll_without_per_year),
            scientific(each.pll_with_per_year),
            Tag(each.societal_with),
            number(each.cost_per_year),
            _money(each.cost_per_life_saved),
        ]
        for each in assessment.measures
    ]
    unit = f", {assessment.currency}" if assessment.currency else ""
    headings = [
        "Measure",
        "PLL without",
        "PLL with",
        "F-N with",
        f"Cost a year{unit}",
        f"Per life saved{unit}",
    ]
    return Table("Measures", headings, rows, (1, 2, 4, 5))


def choices(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [each.name, scientific(each.pir_per_trip), number(each.times_open), each.note]
        for each in assessment.choices
    ]
    headings = ["Choice", "PIR per trip", "× open", "Basis"]
    return Table("The operator's choices, at the long-term rate", headings, rows, (1, 2))


def cases(assessment: Assessment) -> Table:
    protected = len(states(assessment)) > 1
    users = sorted(assessment.users, key=assessment.users.__getitem__)[-2:]

    def cells(outcome: Outcome) -> dict[str, Cell]:
        row: dict[str, Cell] = {}
        if after := outcome.mitigated:
            if protected:
                row["Fatal accident, unmitigated"] = scientific(outcome.annual_fatality_probability)
            row["Fatal accident"] = scientific(after.annual_fatality_probability)
            row |= {f"PIR, {user}": scientific(after.users.get(user)) for user in users}
            row["F-N curve"] = Tag(societal_verdict(after))
        return row | ({"UC": number(outcome.annual_cost_uc)} if outcome.sections else {})

    base = cells(assessment)
    rows = [[case.name, *(cells(case).get(key, "–") for key in base)] for case in assessment.cases]
    return Table(
        "Cases: a year's risk" + (", with the measures in place" if protected else ""),
        ["Case", *base],
        [["Best estimate", *base.values()], *rows] if rows else [],
        tuple(column for column, key in enumerate(base, start=1) if key != "F-N curve"),
    )


def sections(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [
            str(rank),
            f"{each.id}: {each.name}" if each.name else each.id,
            words(each.kind),
            f"{each.annual_cost_uc:,.2f}",
            Tag(each.risk_class),
            each.basis,
        ]
        for rank, each in enumerate(assessment.sections, start=1)
    ]
    headings = ["Rank", "Section", "Kind", "UC a year", "Risk", "Basis"]
    return Table("Annual repair cost", headings, rows, (0, 3))


def sensitivity(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [
            each.input,
            f"{number(each.input_low)} to {number(each.input_high)}",
            "UC" if each.result == "annual_cost_uc" else "PLL",
            f"{each.at_low / each.at_best - 1:+.1%}" if each.at_best else number(each.at_low),
            f"{each.at_high / each.at_best - 1:+.1%}" if each.at_best else number(each.at_high),
            *([] if each.rank_correlation is None else [f"{each.rank_correlation:+.2f}"]),
        ]
        for each in assessment.sensitivity
    ]
    headings = ["Input", "Range", "Result", "At low", "At high"]
    if assessment.uncertainty:
        headings.append("Rank correlation")
    return Table("The inputs that matter most", headings, rows, (1, 3, 4, 5))


def states(assessment: Assessment) -> list[tuple[str, Figures]]:
    """Before and after mitigation, where the two differ."""
    if assessment.mitigated and any(measure.in_place for measure in assessment.measures):
        return [("Unmitigated", assessment), ("Mitigated", assessment.mitigated)]
    return [("Unmitigated", assessment)] if assessment.mitigated else []


def _value_at(figures: Figures, key: str) -> float:
    field, _, user = key.partition(".")
    return float(figures.users[user] if user else getattr(figures, field))


def societal_verdict(figures: Figures) -> Zone | None:
    return worst(verdict.societal for verdict in figures.verdicts)


def _money(amount: float | None) -> str:
    return f"{number(amount / 1e6)} million" if amount and amount >= 1e6 else number(amount)
