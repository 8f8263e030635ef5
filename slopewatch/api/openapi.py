"""The OpenAPI document: what FastAPI makes of the routes, and who may call each one here."""

import json
import re
from collections.abc import Collection
from functools import cache
from typing import Any, get_args

from fastapi import FastAPI

from slopewatch.domain.accounts import Role
from slopewatch.settings.http import Readable


def install(app: FastAPI, anonymous: Collection[Readable]) -> None:
    generate = app.openapi
    # Replacing the method is FastAPI's own way to extend the document.
    app.openapi = cache(lambda: _customised(generate(), anonymous))  # type: ignore[method-assign]


def _customised(generated: dict[str, Any], anonymous: Collection[Readable]) -> dict[str, Any]:
    # Rename `Page_Alert_` to `AlertPage`, since generated clients use these as class names.
    text = re.sub(r"\bPage[_\[]([A-Za-z]+)[_\]]", r"\1Page", json.dumps(generated))
    document: dict[str, Any] = json.loads(text)
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["security"] = _security(operation.get("security", []), anonymous)
    return document


def _security(
    found: list[dict[str, list[str]]], anonymous: Collection[Readable]
) -> list[dict[str, list[str]]]:
    """An operation's security requirements, under this deployment's `anonymous` setting.

    The token's scope is the lowest role that may call it. `{}` means that no token is needed.
    """
    if not found or "token" not in found[0]:
        return found
    scopes = found[0]["token"]
    if scopes and scopes[0] not in get_args(Readable):
        return found
    viewer = {"token": [Role.VIEWER.value]}
    return [{}, viewer] if set(scopes) <= set(anonymous) else [viewer]
