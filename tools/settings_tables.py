"""Write the manual's settings tables from the models in `slopewatch.settings`.

A page asks for a table with a pair of comments, the first of which names one or more models:

    <!-- settings: RainGauge DisplacementSensor -->
    <!-- end -->

The keys, their types, limits and defaults come from the models. The order of the rows and the last
column, the meaning, belong to the page and are kept. Run it with `make docs`.
"""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import TypeAdapter
from pydantic.json_schema import models_json_schema

from slopewatch.settings.base import EnvName, Id
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.risk.inputs import Sourced
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site

Schema = dict[str, Any]

DOCS = Path(__file__).parents[1] / "docs"
TABLE = re.compile(r"<!-- settings: (?P<models>[\w ]+) -->\n(?P<rows>(?:\|.*\n)*)<!-- end -->")
ROW = re.compile(r"^\| `(\w+)`.*\|(.*)\|$", re.MULTILINE)

# The numbers of a risk assessment. They are models, but are written like plain values.
ESTIMATES = {
    "Input": "estimate",
    "Size": "estimate over 0",
    "Chance": "probability estimate",
    "Rate": "rate estimate",
}
PATTERNS = {
    TypeAdapter(Id).json_schema()["pattern"]: "id",
    TypeAdapter(EnvName).json_schema()["pattern"]: "variable name",
}
FORMATS = {"path": "path", "date-time": "date and time", "time": "time of day"}


@cache
def models() -> dict[str, Schema]:
    """The JSON schema of every model that a deployment file or a site file can hold, by name."""
    _, schema = models_json_schema(
        [(Deployment, "validation"), (Site, "validation"), (Route, "validation")]
    )
    return {name: each for name, each in schema["$defs"].items() if "properties" in each}


@cache
def _chosen_by_kind() -> set[str]:
    """The models that a file selects with `kind`, which it must give even if that has a default."""
    mappings = re.findall(r'"mapping": \{(.*?)\}', json.dumps(models()))
    return set(re.findall(r"#/\$defs/(\w+)", " ".join(mappings)))


def _subclass_names(model: type) -> Iterator[str]:
    for subclass in model.__subclasses__():
        yield subclass.__name__
        yield from _subclass_names(subclass)


def _keys(model: str) -> dict[str, Schema]:
    keys = dict(models()[model]["properties"])
    # Nearly every table under [risk] takes `source`. It is listed once, with the estimates.
    if model in _subclass_names(Sourced) and model not in ESTIMATES:
        del keys["source"]
    if model == "Route":  # its other keys are as a site's
        own = ("sites", "sensors", "signs", "ladder", "closure", "rain", "latitude_deg")
        keys = {key: keys[key] for key in own}
    return keys


def _number(number: float) -> str:
    if number == 1 / 60:  # a minute, in hours
        return "1/60"
    if number == 0 or 1e-3 <= abs(number) < 1e6:
        return f"{number:,g}"
    digits, exponent = f"{number:e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def _value(value: object) -> str:
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, int | float):
        return _number(value)
    if isinstance(value, list):
        return ", ".join(map(_value, value))
    if isinstance(value, dict):  # an estimate has a `value`; a table's defaults are in its own rows
        return _value(value.get("value"))
    if host := urlsplit(str(value)).hostname:  # a whole address would crowd out the meaning
        return f"[{host}]({value})"
    return f"`{value}`" if value else ""


def _limits(schema: Schema) -> str:
    # Pydantic keeps its own names for a limit that is added to an already limited type.
    over = schema.get("exclusiveMinimum", schema.get("gt"))
    under = schema.get("exclusiveMaximum", schema.get("lt"))
    least = schema.get("minimum", schema.get("ge")) if over is None else None
    most = schema.get("maximum", schema.get("le")) if under is None else None
    if least is not None and most is not None:
        return f", {_number(least)} to {_number(most)}"
    words = (
        (" over {}", over),
        (", {} or more", least),
        (", under {}", under),
        (", up to {}", most),
    )
    return "".join(text.format(_number(limit)) for text, limit in words if limit is not None)


def _list(schema: Schema) -> str:
    least, most = schema.get("minItems"), schema.get("maxItems")
    if least and most:
        count = _number(most) if least == most else f"{least} to {_number(most)}"
    else:
        count = f"up to {_number(most)}" if most else f"{least} or more" if least else ""
    item = _takes(schema["items"])
    if item == "table":
        return f"{count or 'list of'} tables"
    return f"list of {count}: {item}" if count else f"list: {item}"


def _takes(schema: Schema) -> str:
    """A key's type and limits, in words."""
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_unique(_takes(each) for each in options if each.get("type") != "null"))
    if name := schema.get("$ref", "").removeprefix("#/$defs/"):
        return ESTIMATES.get(name) or ("table" if name in models() else name.lower())
    if "const" in schema or "enum" in schema:
        return _value(schema.get("enum") or schema["const"])
    match schema["type"]:
        case "number":
            return "number" + _limits(schema)
        case "integer":
            return "integer" + _limits(schema)
        case "boolean":
            return "boolean"
        case "array" if "prefixItems" in schema:
            return "point"
        case "array":
            return _list(schema)
        case "object":
            return "table"
    return PATTERNS.get(schema.get("pattern")) or FORMATS.get(schema.get("format", ""), "text")


def _default(model: str, key: str) -> str:
    if key in models()[model].get("required", ()) or (key == "kind" and model in _chosen_by_kind()):
        return "required"
    return _value(_keys(model)[key].get("default"))


def _label(model: str) -> str:
    """What tells a model from the others in its table: its `kind`, or else its name in words."""
    if kind := _keys(model).get("kind"):
        return _takes(kind)
    return ESTIMATES.get(model) or re.sub(r"(?<=.)([A-Z])", r" \1", model).lower()


def _unique(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _cell(text_by_model: dict[str, str]) -> str:
    """The one text that the models share, or else each text after the models that it is for."""
    texts = _unique(text_by_model.values())
    if len(texts) == 1:
        return texts[0]
    return "<br>".join(
        ", ".join(_label(model) for model, own in text_by_model.items() if own == text)
        + f": {text}"
        for text in texts
        if text
    )


def meanings(rows: str) -> dict[str, str]:
    return {key: meaning.strip() for key, meaning in ROW.findall(rows)}


def table(names: list[str], meaning_by_key: dict[str, str]) -> str:
    """One table for the named models. A key that is new to the page goes last, with no meaning."""
    if unknown := [name for name in names if name not in models()]:
        raise LookupError(f"no settings model is named {unknown[0]}")
    keys = _unique(key for name in names for key in _keys(name))
    owners = {key: [name for name in names if key in _keys(name)] for key in keys}
    rows = [["Key", "Takes", "Default", "Meaning"]]
    for key in _unique([*(key for key in meaning_by_key if key in owners), *keys]):
        takes = {name: _takes(_keys(name)[key]) for name in owners[key]}
        only_for = ", ".join(map(_label, owners[key])).replace("`", "")
        rows.append(
            [
                f"`{key}`" if owners[key] == names else f"`{key}`<br>({only_for})",
                ", ".join(takes.values()) if key == "kind" else _cell(takes),
                _cell({name: _default(name, key) for name in owners[key]}),
                meaning_by_key.get(key, ""),
            ]
        )
    lines = ["|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in rows]
    lines.insert(1, "|" + "---|" * len(rows[0]))
    return "\n".join(lines) + "\n"


def refreshed(page: str) -> str:
    """The page with each of its settings tables written afresh."""

    def written(found: re.Match[str]) -> str:
        rows = table(found["models"].split(), meanings(found["rows"]))
        return f"<!-- settings: {found['models']} -->\n{rows}<!-- end -->"

    return TABLE.sub(written, page)


def problems(pages: Iterable[str]) -> list[str]:
    """What only a writer can mend: a model with no table, and a key with no meaning."""
    found, listed = [], set()
    for page in pages:
        tables = list(TABLE.finditer(refreshed(page)))
        if len(tables) != page.count("<!-- settings:"):
            found.append("only table rows may stand between <!-- settings: … --> and <!-- end -->")
        for each in tables:
            listed.update(each["models"].split())
            found += [
                f"{each['models']}: write the meaning of {key} in its table"
                for key, meaning in meanings(each["rows"]).items()
                if not meaning
            ]
    return found + [
        f"{name} is in no table: name it in a <!-- settings: … --> comment"
        for name in models()
        if name not in listed
    ]


def main() -> int:
    pages = {path: path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}
    for path, page in pages.items():
        if (fresh := refreshed(page)) != page:
            path.write_text(fresh, "utf-8")
            print(f"updated {path.relative_to(DOCS.parent)}")
    found = problems(pages.values())
    for problem in found:
        print(problem, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
