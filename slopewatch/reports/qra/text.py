"""An assessment in the terminal."""

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from slopewatch.reports.plain_text import for_terminal
from slopewatch.reports.qra import tables
from slopewatch.reports.qra.findings import findings
from slopewatch.riskengine.results import Assessment

_LIFE_SAFETY = (
    tables.results,
    tables.verdicts,
    tables.fn_points,
    tables.events,
    tables.speeds,
    tables.encounters,
    tables.measures,
    tables.queue,
    tables.choices,
    tables.presets,
)
_ANY_SITE = (tables.sections, tables.cases, tables.sensitivity)


def print_assessment(assessment: Assessment) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = 120

    def text(content: object, style: str = "") -> Text:
        """Write powers of ten as `2.05e-9`, and replace what the terminal cannot show."""
        encoded = for_terminal(content).encode(console.encoding, "replace")
        return Text(encoded.decode(console.encoding), style)

    console.print(text(f"{assessment.name} ({assessment.site_id})\n", "bold"))
    for finding in findings(assessment):
        console.print(text(finding))
    makers = (*(_LIFE_SAFETY if assessment.mitigated else ()), *_ANY_SITE)
    for headings, rows, title, numeric in (make(assessment) for make in makers):
        if rows:
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for column, heading in enumerate(headings):
                aligned: JustifyMethod = "right" if column in numeric else "left"
                # A key stays whole if there is room, so that it can be copied into a site file.
                keys = heading == "Input" and all(
                    len(str(row[column])) <= console.width / 2 for row in rows
                )
                table.add_column(text(heading), justify=aligned, overflow="fold", no_wrap=keys)
            for row in rows:
                table.add_row(*map(text, row))
            console.print(Text(), text(title, "bold"), table, sep="\n")
    for note in assessment.notes:
        console.print(Text(), text(note), sep="\n")
