"""An assessment as one HTML file."""

from itertools import groupby

from slopewatch.reports.page import render
from slopewatch.reports.qra import plots, tables
from slopewatch.reports.qra.findings import findings
from slopewatch.riskengine.results import Assessment, TreeNode


def assessment_html(assessment: Assessment) -> str:
    """A printable page that needs no network."""
    influences = groupby(assessment.sensitivity, key=lambda influence: influence.result)
    inputs = groupby(assessment.inputs, key=lambda row: row.key.rpartition(".")[0])
    return render(
        "qra.html",
        title=assessment.name,
        assessment=assessment,
        findings=findings(assessment),
        tables=tables,
        plots=plots,
        tornadoes=[plots.tornado(list(group)) for _, group in influences],
        tree_columns=_depth(assessment.event_trees),
        input_groups=[(name, list(rows)) for name, rows in inputs],
    )


def _depth(nodes: list[TreeNode]) -> int:
    return max((1 + _depth(node.branches) for node in nodes), default=0)
