"""The sentences and tables that a ranking and a route's assessment both have."""

from collections.abc import Iterator, Sequence

from slopewatch.reports.numbers import counted, number, scientific, words
from slopewatch.reports.plain_text import Cell, Table, Tag
from slopewatch.riskengine.site_risk import Headline, SharedPreset


def label(line: Headline, with_name: bool) -> str:
    return f"{line.name} ({line.id})" if with_name and line.name != line.id else line.id


def risk_cells(line: Headline) -> dict[str, Cell]:
    return {
        "PIR a year": scientific(line.pir_per_year),
        "Individual risk": Tag(line.individual),
        "Societal risk": Tag(line.societal),
    }


def table_of(rows: Sequence[dict[str, Cell]], title: str, *texts: str) -> Table:
    """Every column is of numbers, but the verdicts and those that `texts` names."""
    cells = enumerate(rows[0].items() if rows else ())
    numeric = (n for n, (key, cell) in cells if key not in texts and not isinstance(cell, Tag))
    return Table.of(rows, title, tuple(numeric))


def preset_findings(presets: Sequence[SharedPreset], sites: int) -> Iterator[str]:
    if using := {site for each in presets for site in each.sites}:
        yield (
            f"At {len(using):,} of {counted(sites, 'site')}, some inputs are presets, from "
            "published studies of other roads. The figures are best estimates: each site's own "
            "assessment gives their range."
        )


def presets_table(presets: Sequence[SharedPreset], sources: bool) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "Input": each.input,
            "Hazards": ", ".join(map(words, each.kinds)) if 0 < len(each.kinds) < 3 else "any",
            "Preset": _span(each.lowest_value, each.highest_value),
            "Range": _span(each.low, each.high),
            "Sites": each.sites[0] if len(each.sites) == 1 else f"{len(each.sites):,}",
            **({"Source": each.source} if sources else {}),
        }
        for each in presets
    ]
    return table_of(rows, "Inputs that were presets", "Input", "Hazards", "Source")


def _span(low: float, high: float) -> str:
    return number(low) if low == high else f"{number(low)} to {number(high)}"
