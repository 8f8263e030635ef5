"""An assessment as tables, for the terminal and the report alike."""

from slopewatch.reports.numbers import number, percent, scientific, words
from slopewatch.reports.plain_text import Cell, Table, Tag
from slopewatch.riskengine.criteria import leading_criterion, worst
from slopewatch.riskengine.results import Assessment, Figures, Outcome, Zone


def results(assessment: Assessment) -> Table:
    names = {
        "pir_per_trip": "PIR per trip",
        **{f"users.{user}": f"PIR a year, {user}" for user in assessment.users},
        "pll_per_year": "Potential loss of life (PLL) a year",
        "annual_fatality_probability": "Chance of a fatal accident in a year",
    }
    both = states(assessment)
    intervals = assessment.uncertainty.intervals if assessment.uncertainty else {}
    rows = []
    for key, name in names.items():
        row = {"Result": name} | {state: scientific(_value_at(each, key)) for state, each in both}
        if interval := intervals.get(f"mitigated.{key}"):
            heading = "95% interval, mitigated" if len(both) > 1 else "95% interval"
            row[heading] = f"{scientific(interval.low, 2)} to {scientific(interval.high, 2)}"
        rows.append(row)
    return Table.of(rows, "Risk to life", (1, 2, 3))


def verdicts(assessment: Assessment) -> Table:
    rows: list[list[Cell]] = [
        [criterion.name, state, *map(Tag, verdict.users.values()), Tag(verdict.societal)]
        for index, criterion in enumerate(assessment.criteria)
        for state, figures in states(assessment)
        for verdict in [figures.verdicts[index]]
    ]
    users = [f"PIR, {user}" for user in assessment.users]
    return Table(["Criteria", "State", *users, "F-N curve"], rows, "Verdicts")


def fn_points(assessment: Assessment) -> Table:
    leading = leading_criterion(assessment.criteria)
    rows: list[list[Cell]] = [[number(point.n)] for point in assessment.fn]
    headings = ["N or more deaths"]
    for state, figures in states(assessment):
        headings += [f"F a year, {state.lower()}", "Zone"]
        for row, point in zip(rows, figures.fn, strict=True):
            row += [scientific(point.f), Tag(point.zone)]
    title = f"F-N points, in the zones of {leading.name}" if leading else "F-N points"
    return Table(headings, rows, title, (0, 1, 3))


def events(assessment: Assessment) -> Table:
    rows = []
    for event in assessment.events:
        row = {
            "Events": event.name,
            "A year": number(event.events_per_year),
            "Fatal accident, per event": scientific(event.fatality_probability_per_event),
            "Per year": scientific(event.annual_fatality_probability),
        }
        if len(states(assessment)) > 1:
            row["Mitigated"] = scientific(event.mitigated_annual_fatality_probability)
        rows.append(row)
    return Table.of(rows, "Hazards", (1, 2, 3, 4))


def speeds(assessment: Assessment) -> Table:
    several = len({row.hazard for row in assessment.speeds}) > 1
    rows = [
        {
            "Speed": f"{row.speed_mph:g} mph" + (f", {row.hazard}" if several else ""),
            "P(Fatality|Hit B)": number(row.fatality_b, 4),
            "A: struck": scientific(row.pir_a, 4),
            "B: runs into debris": scientific(row.pir_b, 4),
            "A + B": scientific(row.pir_per_trip, 4),
            "A, by Bunce": scientific(row.bunce_pir_a, 4),
        }
        for row in assessment.speeds
    ]
    return Table.of(rows, "Debris-flow PIR per trip, unmitigated", (1, 2, 3, 4, 5))


def encounters(assessment: Assessment) -> Table:
    rows = [
        {
            "Hazard": row.hazard,
            "Scenario": "A: struck" if row.scenario == "a" else "B: runs into debris",
            "Meets a vehicle": scientific(row.meets_vehicle_per_event, 4),
            "Then kills": number(row.fatality),
            "Fatal accident a year": scientific(row.annual_fatality_probability, 4),
            "By Wilson et al.": scientific(row.wilson_annual_fatality_probability, 4),
        }
        for row in assessment.encounters
    ]
    return Table.of(rows, "One event at the traffic's speed, unmitigated", (2, 3, 4, 5))


def queue(assessment: Assessment) -> Table:
    figures = assessment.queue
    assert figures
    rows = {
        "Length of road under the slope, m": number(figures.length_m),
        "Vehicles under it, with both lanes at a standstill": number(figures.vehicles_under_slope),
        "Debris that lands in a lane meets a vehicle, in moving traffic": percent(
            figures.moving_strike_probability, 2
        ),
        "The same, in a queue": percent(figures.standing_strike_probability),
        "PIR for each minute of waiting": scientific(figures.pir_per_minute_waiting),
        "PLL for each hour of standstill": scientific(figures.pll_per_hour_queued),
    }
    title = "Standing traffic, at the long-term rate"
    return Table(["Result", "Value"], [list(row) for row in rows.items()], title, (1,))


def presets(assessment: Assessment) -> Table:
    rows = [
        {
            "Input": each.key,
            "Preset": number(each.value),
            "Range": "–" if each.low is None else f"{number(each.low)} to {number(each.high)}",
            "Source": each.source,
        }
        for each in assessment.presets
    ]
    return Table.of(rows, "Presets: published values for what the site file leaves out", (1, 2))


def measures(assessment: Assessment) -> Table:
    unit = f", {assessment.currency}" if assessment.currency else ""
    rows: list[dict[str, Cell]] = [
        {
            "Measure": f"{each.name} ({'in place' if each.in_place else 'option'})",
            "PLL without": scientific(each.pll_without_per_year),
            "PLL with": scientific(each.pll_with_per_year),
            "F-N with": Tag(each.societal_with),
            f"Cost a year{unit}": number(each.cost_per_year),
            f"Per life saved{unit}": money(each.cost_per_life_saved),
        }
        for each in assessment.measures
    ]
    return Table.of(rows, "Measures", (1, 2, 4, 5))


def choices(assessment: Assessment) -> Table:
    rows = [
        [each.name, scientific(each.pir_per_trip), number(each.times_open), each.note]
        for each in assessment.choices
    ]
    headings = ["Choice", "PIR per trip", "× open", "Basis"]
    return Table(headings, rows, "The operator's choices, at the long-term rate", (1, 2))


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
        ["Case", *base],
        [["Best estimate", *base.values()], *rows] if rows else [],
        "Cases: a year's risk" + (", with the measures in place" if protected else ""),
        tuple(column for column, key in enumerate(base, start=1) if key != "F-N curve"),
    )


def sections(assessment: Assessment) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Rank": str(rank),
            "Section": f"{each.id}: {each.name}" if each.name else each.id,
            "Kind": words(each.kind),
            "UC a year": f"{each.annual_cost_uc:,.2f}",
            "Risk": Tag(each.risk_class),
            "Basis": each.basis,
        }
        for rank, each in enumerate(assessment.sections, start=1)
    ]
    return Table.of(rows, "Annual repair cost", (0, 3))


def sensitivity(assessment: Assessment) -> Table:
    rows = []
    for each in assessment.sensitivity:
        row = {
            "Input": each.input,
            "Range": f"{number(each.input_low)} to {number(each.input_high)}",
            "Result": "UC" if each.result == "annual_cost_uc" else "PLL",
        }
        for heading, value in (("At low", each.at_low), ("At high", each.at_high)):
            row[heading] = f"{value / each.at_best - 1:+.1%}" if each.at_best else number(value)
        if each.rank_correlation is not None:
            row["Rank correlation"] = f"{each.rank_correlation:+.2f}"
        rows.append(row)
    return Table.of(rows, "The inputs that matter most", (1, 3, 4, 5))


def states(assessment: Assessment) -> list[tuple[str, Figures]]:
    """The figures before mitigation and, if any measure is in place, after it."""
    if assessment.mitigated and any(measure.in_place for measure in assessment.measures):
        return [("Unmitigated", assessment), ("Mitigated", assessment.mitigated)]
    return [("Unmitigated", assessment)] if assessment.mitigated else []


def _value_at(figures: Figures, key: str) -> float:
    field, _, user = key.partition(".")
    return float(figures.users[user] if user else getattr(figures, field))


def societal_verdict(figures: Figures) -> Zone | None:
    return worst(verdict.societal for verdict in figures.verdicts)


def money(amount: float | None) -> str:
    return f"{number(amount / 1e6)} million" if amount and amount >= 1e6 else number(amount)
