"""A route's assessment as text and as a report."""

from collections.abc import Iterator
from itertools import accumulate

from slopewatch.domain.errors import first_few
from slopewatch.reports.network import plots
from slopewatch.reports.network.shared import (
    label,
    preset_findings,
    presets_table,
    risk_cells,
    table_of,
)
from slopewatch.reports.numbers import counted, number, percent, scientific
from slopewatch.reports.page import render
from slopewatch.reports.plain_text import Cell, Table, Tag, sheet
from slopewatch.reports.qra.findings import in_words
from slopewatch.riskengine.criteria import leading_criterion
from slopewatch.riskengine.route_assessment import RouteAssessment, RouteFigures

_RESULTS = {
    "pir_per_trip": "PIR per trip",
    "pir_per_year": "PIR a year, for a user who passes every site",
    "pll_per_year": "Potential loss of life (PLL) a year",
    "annual_fatality_probability": "Chance of a fatal accident in a year, at most",
}


def route_text(route: RouteAssessment) -> str:
    tables = [_sites(route, names=False)]
    if route.verdicts:
        presets = presets_table(route.presets, sources=False)
        tables = [_results(route), _verdicts(route), *tables, _fn_points(route), presets]
    return sheet(f"{route.name} ({route.site_id})", _findings(route), tables, route.notes)


def route_html(route: RouteAssessment) -> str:
    return render(
        "route_qra.html",
        title=route.name,
        route=route,
        findings=_findings(route),
        plots=plots,
        states=_states(route),
        results=_results(route),
        verdicts=_verdicts(route),
        sites=_sites(route, names=True),
        fn_points=_fn_points(route),
        presets=presets_table(route.presets, sources=True),
    )


def _states(route: RouteAssessment) -> list[tuple[str, RouteFigures]]:
    """The figures before mitigation and, if any measure changes them, after it."""
    changed = route.mitigated.sites != route.sites
    return [("Unmitigated", route), *[("Mitigated", route.mitigated)] * changed]


def _findings(route: RouteAssessment) -> Iterator[str]:
    now = route.mitigated
    sites = [site for site in now.sites if site.pir_per_year is not None]
    if not sites:
        yield "No site of this route has a life-safety model; add [[risk.hazards]] to their files."
        return
    judged = in_words(route.criteria, [each.individual for each in now.verdicts])
    yield (
        f"With {'the' if len(_states(route)) > 1 else 'no'} measures in place, a regular user who "
        f"passes its {counted(len(sites), 'site')} has a chance of {scientific(now.pir_per_year)} "
        "a year of being killed."
    ) + (f" Individual risk is {judged}." if judged else "")
    if over := [site.id for site in sites if site.individual == "unacceptable"]:
        yield f"It is unacceptable at {counted(len(over), 'site')} taken alone: {first_few(over)}."
    elif now.individual == "unacceptable":
        yield "At each site alone it is tolerable: it is the sum that passes the limit."
    if judged := in_words(route.criteria, [each.societal for each in now.verdicts]):
        yield f"Societal risk is {judged}."
    top = max(sites, key=lambda site: site.pll_per_year or 0)
    yield f"The potential loss of life (PLL) is {number(now.pll_per_year)} a year." + (
        f" The largest share, {percent(top.share_of_pll)}, is at {top.id}." * bool(top.share_of_pll)
    )
    if route.left_out:
        yield f"The sums leave out {counted(len(route.left_out), 'site')}, so may be too low."
    yield from preset_findings(route.presets, len(route.sites))


def _results(route: RouteAssessment) -> Table:
    states = _states(route)
    rows: list[dict[str, Cell]] = [
        {"Result": name, **{state: scientific(getattr(each, key)) for state, each in states}}
        for key, name in _RESULTS.items()
    ]
    return table_of(rows, "Risk to life on the whole route", "Result")


def _verdicts(route: RouteAssessment) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Criteria": criterion.name,
            "State": state,
            "Public's limit on PIR": scientific(criterion.tolerable_pir_per_year, 2),
            "Individual risk": Tag(verdict.individual),
            "Societal risk": Tag(verdict.societal),
        }
        for index, criterion in enumerate(route.criteria)
        for state, figures in _states(route)
        for verdict in figures.verdicts[index : index + 1]
    ]
    return table_of(rows, "Verdicts on the sums", "Criteria", "State")


def _sites(route: RouteAssessment, names: bool) -> Table:
    sites = route.mitigated.sites
    so_far = accumulate(site.pir_per_year or 0 for site in sites)
    rows: list[dict[str, Cell]] = [
        {
            "Site": label(site, names),
            **risk_cells(site),
            "Share of PIR": percent(site.share_of_pir, 1),
            "PIR so far": scientific(None if site.pir_per_year is None else pir),
            "PLL a year": scientific(site.pll_per_year),
            "Share of PLL": percent(site.share_of_pll, 1),
        }
        for site, pir in zip(sites, so_far, strict=True)
    ]
    return table_of(rows, "Sites in driving order, with any measures in place", "Site")


def _fn_points(route: RouteAssessment) -> Table:
    rows: list[dict[str, Cell]] = [
        {"N or more deaths": number(each.n), "F a year": scientific(each.f), "Zone": Tag(each.zone)}
        for each in route.mitigated.fn
    ]
    leading = leading_criterion(route.criteria)
    return table_of(rows, "F-N points" + (f", in the zones of {leading.name}" if leading else ""))
