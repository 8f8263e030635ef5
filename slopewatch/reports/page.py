"""The frame of every report: one HTML file that needs no network and prints well.

A template extends `base.html`, is given a `title`, and fills the block `content`. It may use the
filters `number`, `scientific`, `percent` and `words`, and place whatever `figure` returns.
"""

import html
import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import NDArray

from slopewatch.reports.numbers import number, percent, scientific, words

# Okabe & Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
LEVEL_COLOURS = {
    "normal": "#2e7d4f",
    "watch": "#c9a100",
    "warning": "#e06c00",
    "closure": "#b3261e",
}

_AXIS = {
    "gridcolor": "#e3e7eb",
    "linecolor": "#8a949e",
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 12, "font": {"size": 13}},
}
_STYLE = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1c242c"},
    "colorway": PALETTE,
    "margin": {"l": 60, "r": 20, "t": 20, "b": 50},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_FIGURE = Markup(
    '<figure><div class="plot" style="height:{height}px"></div>'
    '<script type="application/json">{spec}</script><figcaption>{caption}</figcaption></figure>'
)


def render(template: str, *, title: str, **context: object) -> str:
    """A whole page. Everything in `context` is escaped, except what `figure` made."""
    return _environment().get_template(template).render(title=title, **context)


def figure(
    data: Sequence[Mapping[str, Any]], layout: Mapping[str, Any], caption: str, height_px: int = 400
) -> Markup:
    """A plot from plotly.js traces and layout. Arrays may be NumPy's, and NaN leaves a gap.

    Plotly reads markup in names and labels, so pass users' text through `plot_text`.
    """
    spec = {"data": data, "layout": {"template": {"layout": _STYLE}, **layout}}
    text = json.dumps(_jsonable(spec), separators=(",", ":"), allow_nan=False).replace(
        "<", "\\u003c"
    )
    return _FIGURE.format(height=height_px, spec=Markup(text), caption=caption)


def plot_text(text: str) -> str:
    """Text that Plotly will show as it is, with no tags, links or `%{fields}`."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        array: NDArray[Any] = np.asarray(value)
        if array.dtype.kind == "M":
            return np.datetime_as_string(array).tolist()
        return (np.ma.masked_invalid(array) if array.dtype.kind == "f" else array).tolist()
    if isinstance(value, Mapping):
        return {key: _jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _plotly_script() -> Markup:
    script = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return Markup(script.replace("</script", "<\\/script"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("slopewatch.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, scientific=scientific, percent=percent, words=words)
    environment.globals.update(plotly_script=_plotly_script, version=version("slopewatch"))
    return environment
