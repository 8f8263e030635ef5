"""Every refusal is `{"detail": "one sentence"}`, or a page where the console offers one."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from slopewatch.domain.errors import (
    InputError,
    NotFoundError,
    RefusedError,
    SlopewatchError,
    StoreError,
)
from slopewatch.domain.status import View

_JSON_PATHS = ("/api/", "/feeds/", "/healthz", "/metrics")
_STATUSES = ((NotFoundError, 404), (RefusedError, 409), (InputError, 422))

logger = logging.getLogger(__name__)


class Problem(View):
    detail: str


DOCUMENTED = {
    "description": "Refused, or not possible at present, with the cause",
    "content": {"application/json": {"schema": Problem.model_json_schema()}},
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = Problem(detail=detail.encode(errors="backslashreplace").decode())
    return Response(body.model_dump_json(), status, headers, "application/json")


def install(app: FastAPI) -> None:
    app.state.error_page = None
    for kind in (SlopewatchError, HTTPException, RequestValidationError, ClientDisconnect):
        app.add_exception_handler(kind, _reply)
    app.add_exception_handler(Exception, _internal_error)


async def _internal_error(_request: Request, _error: Exception) -> Response:
    """Starlette raises the error again, so the log has its traceback."""
    return problem(500, "this is a fault in Slopewatch; the service's log has the details")


async def _reply(request: Request, error: Exception) -> Response:
    status, detail, headers = _explain(request, error)
    error_page = request.app.state.error_page
    if error_page is None or request.url.path.startswith(_JSON_PATHS):
        return problem(status, detail, headers)
    response: Response = error_page(request, status, detail)
    response.headers.update(headers)
    return response


def _explain(request: Request, error: Exception) -> tuple[int, str, Mapping[str, str]]:
    if isinstance(error, HTTPException):
        detail = error.detail
        if detail == HTTPStatus.NOT_FOUND.phrase and request.url.path.startswith(_JSON_PATHS):
            detail = f"there is no route {request.url.path[:100]!r}; /api/v1/docs lists them"
        elif detail == HTTPStatus.METHOD_NOT_ALLOWED.phrase:
            detail = f"this route does not take {request.method}; /api/v1/docs says what it takes"
        return error.status_code, detail, error.headers or {}
    if isinstance(error, RequestValidationError):
        return 422, "; ".join(map(_validation_message, error.errors()[:5])), {}
    if isinstance(error, ClientDisconnect):
        return 400, "the request was cut short", {}
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return status, str(error), {}
    detail = str(error)
    if isinstance(error, StoreError):
        logger.warning("a request failed: %s", error)
        detail = detail.replace(str(request.app.state.service.database.path), "the store failed")
    return 503, detail, {"Retry-After": "5"}


def _validation_message(error: Mapping[str, Any]) -> str:
    """One validation error in words. It never quotes the value, which may be a password."""
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']}"
    where = ".".join(part[:60] for part in error["loc"][1:] if isinstance(part, str))
    if not where and error["type"] != "value_error":
        return "send a JSON object, with 'Content-Type: application/json'"
    message = "unknown key" if error["type"] == "extra_forbidden" else error["msg"]
    message = message.removeprefix("Value error, ")
    return f"{where}: {message[0].lower()}{message[1:]}" if where else message
