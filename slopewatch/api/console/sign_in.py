"""The sign-in page, and the page that explains any refusal."""

import re
from http import HTTPStatus
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse

from slopewatch.api.console.confirming import Form
from slopewatch.api.console.pages import render
from slopewatch.api.routes import sessions

_OWN_ADDRESS = re.compile(r"/(?![/\\])[!-~]*")
_TITLES = {
    403: "You may not do that",
    404: "Not found",
    422: "That request cannot be used",
    503: "Slopewatch cannot do that at present",
}

Next = Annotated[str, Query(alias="next")]

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request, then: Next = "/") -> Response:
    return _form(request, then)


@router.post("/sign-in")
async def sign_in(request: Request, form: Form, then: Next = "/") -> Response:
    response = RedirectResponse(then if _OWN_ADDRESS.fullmatch(then) else "/", 303)
    name = form.get("name", "").strip()
    try:
        await sessions.sign_in(request, response, name, form.get("password", ""))
    except HTTPException as refusal:
        page = _form(request, then, refusal.detail, refusal.status_code, name)
        page.headers.update(refusal.headers or {})
        return page
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    response = RedirectResponse("/sign-in", 303)
    sessions.sign_out(request, response)
    return response


def error_page(request: Request, status: int, detail: str) -> Response:
    if status != HTTPStatus.UNAUTHORIZED:
        title = _TITLES.get(status, HTTPStatus(status).phrase)
        return render(request, None, "error.html", status_code=status, title=title, message=detail)
    if request.url.path.startswith("/sign-in"):
        return _form(request, "/", detail, status)
    address = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    if request.method == "GET":
        return RedirectResponse(_sign_in_address(address), 303)
    return _form(request, address, "nothing was done, because you are not signed in", status)


def _form(
    request: Request, then: str, error: str = "", status: int = 200, name: str = ""
) -> Response:
    action = _sign_in_address(then)
    return render(
        request, None, "sign_in.html", status_code=status, action=action, error=error, name=name
    )


def _sign_in_address(then: str) -> str:
    return "/sign-in" if then == "/" else f"/sign-in?{urlencode({'next': then})}"
