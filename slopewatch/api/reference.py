"""The API's reference, as one plain page made from its OpenAPI document. It needs no script."""

import base64
import hashlib
import json
import re
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup, escape

from slopewatch.api.security.middleware import HEADERS

router = APIRouter()

_FOLDER = Path(__file__).parent / "templates"
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "maxLength": "length ≤"}


@router.get("/api/v1/docs", include_in_schema=False)
def reference(request: Request) -> HTMLResponse:
    state = request.app.state
    if state.reference is None:
        state.reference = _page(request.app.openapi())
    return HTMLResponse(*state.reference)


def _page(document: dict[str, Any]) -> tuple[str, int, dict[str, str]]:
    groups: dict[str, list[dict[str, Any]]] = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            tag = operation.get("tags", ["Other"])[0]
            groups.setdefault(tag, []).append(operation | {"method": method.upper(), "path": path})
    style = (_FOLDER / "reference.css").read_text("utf-8")
    environment = Environment(loader=FileSystemLoader(_FOLDER), autoescape=True)
    environment.filters.update(
        kind=_kind, prose=_prose, who=_allowed_callers, breakable=_breakable, json=json.dumps
    )
    html = environment.get_template("reference.html").render(
        document, groups=groups, style=Markup(style)
    )
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"{HEADERS['Content-Security-Policy']}; style-src 'sha256-{digest}'"
    return html, 200, {"Content-Security-Policy": policy}


def _kind(schema: dict[str, Any]) -> Markup:
    """A JSON Schema in a few words, with links to the shapes that it names."""
    if "$ref" in schema:
        return Markup('<a href="#shape-{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(_kind, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        values = schema.get("enum") or [schema["const"]]
        return Markup(", ").join(Markup("<code>{}</code>").format(value) for value in values)
    if "items" in schema:
        return Markup("list of {}").format(_kind(schema["items"]))
    if isinstance(values := schema.get("additionalProperties"), dict):
        return Markup("map of {}").format(_kind(values))
    bounds = [
        f"{sign} {schema[key]:g}"
        for key, sign in _BOUNDS.items()
        if abs(schema.get(key, 1e9)) < 1e9
    ]
    name = schema.get("format") or schema.get("type", "JSON")
    return escape(f"{name} ({', '.join(bounds)})" if bounds else name)


def _allowed_callers(security: list[dict[str, list[str]]]) -> str:
    if not security or {} in security:
        return "anyone"
    return security[0].get("token", ["the sensor's token"])[0]


def _breakable(name: str) -> Markup:
    """On a phone, a long path or key wraps between its words."""
    return Markup("<wbr>").join(re.split(r"(?<=\w)(?=[/_])|(?<=})(?=/)", name))


def _prose(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
