"""Signing in and out."""

import logging
import math
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from slopewatch.admin.accounts import MAX_PASSWORD_LENGTH
from slopewatch.api.schemas import Body
from slopewatch.api.security.access import (
    COOKIE,
    Anyone,
    Principal,
    Viewer,
    accounts_of,
    session_principal,
    unauthorised,
)
from slopewatch.domain.accounts import Role
from slopewatch.domain.status import View
from slopewatch.domain.times import HOUR_S, duration_text

LINK_PATH = "/sign-in/{code}"

logger = logging.getLogger(__name__)
router = APIRouter(tags=["Signing in"])


class Credentials(Body):
    name: Annotated[str, Field(max_length=64)]
    password: Annotated[str, Field(max_length=MAX_PASSWORD_LENGTH)]


class Session(View):
    name: str
    role: Role
    csrf_token: str | None


async def sign_in(request: Request, response: Response, name: str, password: str) -> Principal:
    """Set the session's cookie on `response`, or raise an HTTPException: 401 or 429."""
    state, accounts = request.app.state, accounts_of(request)
    name, password = name[:100], password[: MAX_PASSWORD_LENGTH + 1]
    address = request.client.host if request.client else ""
    if wait_s := math.ceil(state.throttle.wait_s(address, name, accounts.clock())):
        message = f"too many failed attempts from here; try again in {duration_text(wait_s)}"
        raise HTTPException(429, message, {"Retry-After": str(wait_s)})
    session = await to_thread.run_sync(
        accounts.sign_in, name, password, _life_s(request), limiter=state.hashing
    )
    who = await to_thread.run_sync(_set_session_cookie, request, response, session)
    if who is None:
        logger.warning("failed sign-in from %s", address)  # the name may be a mistyped password
        raise unauthorised("the name or the password is wrong")
    state.throttle.forgive(address, name)
    return who


def sign_out(request: Request, response: Response) -> None:
    if session := request.cookies.get(COOKIE):
        accounts_of(request).sign_out(session)
    response.delete_cookie(COOKIE, httponly=True, secure=_is_secure(request))


@router.post("/api/v1/session")
async def open_session(request: Request, response: Response, body: Credentials) -> Session:
    """Sign in, for a cookie. Send the `csrf_token` as `X-CSRF-Token` with every change."""
    return _view(await sign_in(request, response, body.name, body.password))


@router.get("/api/v1/session")
async def session(who: Viewer) -> Session:
    """Whom the cookie or the token stands for."""
    return _view(who)


@router.delete("/api/v1/session", status_code=204)
def close_session(request: Request, response: Response, _: Viewer) -> None:
    """Sign out."""
    sign_out(request, response)


@router.get(LINK_PATH, include_in_schema=False)
def follow_link(request: Request, code: str, who: Anyone) -> Response:
    response = RedirectResponse("/", 303)
    session = accounts_of(request).redeem_link(code, _life_s(request))
    if not (_set_session_cookie(request, response, session) or who):
        raise unauthorised("this sign-in link has been used, or has expired")
    return response


def _set_session_cookie(
    request: Request, response: Response, session: str | None
) -> Principal | None:
    if session is None or not (who := session_principal(accounts_of(request), session)):
        return None
    # Lax, so that the link in an alert's message opens the console signed in.
    life_s, secure = math.ceil(_life_s(request)), _is_secure(request)
    response.set_cookie(COOKIE, session, life_s, httponly=True, samesite="lax", secure=secure)
    logger.info("%s signed in from %s", who.name, request.client and request.client.host)
    return who


def _life_s(request: Request) -> float:
    return float(request.app.state.service.settings.deployment.http.session_hours * HOUR_S)


def _is_secure(request: Request) -> bool:
    return request.url.scheme == "https"


def _view(who: Principal) -> Session:
    return Session(name=who.name, role=who.role, csrf_token=who.csrf_token)
