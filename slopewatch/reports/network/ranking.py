"""A network's ranking as text, as a report and for a spreadsheet."""

from collections.abc import Iterator, Sequence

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
from slopewatch.reports.plain_text import Cell, Table, sheet
from slopewatch.reports.qra.tables import money
from slopewatch.reports.spreadsheet import csv_line
from slopewatch.riskengine.ranking import RankedSite, Ranking
from slopewatch.riskengine.site_risk import Headline

_MOST_OF_THE_RISK = 0.8


def ranking_text(ranking: Ranking) -> str:
    presets = presets_table(ranking.presets, sources=False)
    tables = _routes(ranking, names=False), _sites(ranking, names=False), _measures(ranking)
    return sheet(_title(ranking), _findings(ranking), (*tables, presets), _notes(ranking))


def ranking_html(ranking: Ranking) -> str:
    return render(
        "ranking.html",
        title=_title(ranking),
        ranking=ranking,
        findings=_findings(ranking),
        notes=_notes(ranking),
        plot=plots.largest_risks(ranking.sites) if ranking.pll_per_year else "",
        routes=_routes(ranking, names=True),
        sites=_sites(ranking, names=True),
        measures=_measures(ranking),
        presets=presets_table(ranking.presets, sources=True),
    )


def ranking_csv(ranking: Ranking) -> str:
    """The sites, with their JSON keys as columns. Excel needs the first mark to read UTF-8."""

    def cell(value: object) -> str:
        return " ".join(value) if isinstance(value, list) else "" if value is None else str(value)

    rows = (csv_line(cell(value) for _, value in site) for site in ranking.sites)
    return "".join(["\ufeff", csv_line(RankedSite.model_fields), *rows])


def _title(ranking: Ranking) -> str:
    return f"Sites and routes of {ranking.name}, by risk to life"


def _findings(ranking: Ranking) -> Iterator[str]:
    if ranking.failed:
        yield f"The list is incomplete. These failed: {first_few(list(ranking.failed))}."
    sites = [site for site in ranking.sites if site.pll_per_year is not None]
    if not sites:
        yield "No site has a life-safety model; add [[risk.hazards]] to the site files."
        return
    yield (
        f"The network's potential loss of life (PLL) is {number(ranking.pll_per_year)} a year, "
        f"over {counted(len(sites), 'site')}. A site on several routes counts once."
    )
    if ranking.pll_per_year and len(sites) > 1:
        top = 1 + sum((each.cumulative_share_of_pll or 0) < _MOST_OF_THE_RISK for each in sites)
        yield (
            f"Works could save most life at {sites[0].id}: up to {number(sites[0].pll_per_year)} "
            f"lives a year, or {percent(sites[0].share_of_pll)} of the total. "
            f"{percent(sites[top - 1].cumulative_share_of_pll)} of the total is at the first "
            f"{counted(top, 'site')}."
        )
    yield from _verdicts("site", sites)
    yield from _verdicts("route", ranking.routes)
    yield from _best_buys(ranking)
    yield from preset_findings(ranking.presets, len(ranking.sites))


def _verdicts(kind: str, lines: Sequence[Headline]) -> Iterator[str]:
    for risk in ("individual", "societal"):
        if judged := [each for each in lines if getattr(each, risk)]:
            over = [each.id for each in judged if getattr(each, risk) == "unacceptable"]
            which = f"{len(over):,} of {counted(len(judged), kind)}: {first_few(over, 5)}"
            verdict = f"unacceptable for {which}" if over else f"tolerable for each {kind}"
            yield f"{risk.title()} risk is {verdict}."


def _best_buys(ranking: Ranking) -> Iterator[str]:
    costed = [m for m in ranking.measures if not m.in_place and m.cost_per_life_saved is not None]
    if not costed:
        yield (
            "No site file gives an option with a cost, so there is no cost per life saved. "
            "To compare works, add [[risk.measures]] with in_place = false and cost_per_year."
        )
    for currency in dict.fromkeys(each.currency for each in costed):
        best = next(each for each in costed if each.currency == currency)
        price = _priced(best.cost_per_life_saved, currency)
        yield f"The option that saves a life for least is “{best.name}” at {best.site_id}: {price}."


def _notes(ranking: Ranking) -> Iterator[str]:
    criteria = first_few(list(dict.fromkeys(each.name for each in ranking.criteria)))
    yield (
        "Figures are with the measures in place. PLL is the most that works at a site could save, "
        "in lives a year. PIR is the chance of death of its most exposed user."
    )
    yield (
        f"Each verdict is the worst that the site's criteria give ({criteria}). ALARP means "
        "tolerable only if as low as reasonably practicable."
    )
    if ranking.measures:
        yield "Each option is set against its site as it is, so two at one site do not add up."
    yield from ranking.notes


def _sites(ranking: Ranking, names: bool) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Rank": number(None) if site.pll_per_year is None else str(place),
            "Site": label(site, names),
            "PLL a year": scientific(site.pll_per_year),
            "Share": percent(site.share_of_pll, 1),
            "Cumulative": percent(site.cumulative_share_of_pll, 1),
            "PLL per m": scientific(site.pll_per_year_per_m, 2),
            **risk_cells(site),
            "Presets": str(len(site.presets)),
        }
        for place, site in enumerate(ranking.sites, start=1)
    ]
    return table_of(rows, "Sites, by the lives a year that works could save", "Site")


def _routes(ranking: Ranking, names: bool) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Route": label(route, names),
            "Sites": f"{len(route.sites) - len(route.left_out):,}"
            + (f" of {len(route.sites):,}" if route.left_out else ""),
            "PLL a year": scientific(route.pll_per_year),
            "Share": percent(route.share_of_pll, 1),
            "PIR per trip": scientific(route.pir_per_trip),
            **risk_cells(route),
        }
        for route in ranking.routes
    ]
    return table_of(rows, "Routes, each the sum of its sites", "Route")


def _priced(amount: float | None, currency: str) -> str:
    return number(None) if amount is None else f"{money(amount)} {currency}".strip()


def _measures(ranking: Ranking) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Site": each.site_id,
            "Measure": f"{each.name} ({'in place' if each.in_place else 'option'})",
            "Lives saved a year": scientific(each.lives_saved_per_year),
            "Cost a year": _priced(each.cost_per_year, each.currency),
            "Per life saved": _priced(each.cost_per_life_saved, each.currency),
        }
        for each in ranking.measures
        if not each.in_place or each.cost_per_year is not None
    ]
    return table_of(rows, "Measures: options first, by cost per life saved", "Site", "Measure")
