"""Who is asking, and whether they may. Every route takes one of these dependencies."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, cast

from anyio import to_thread
from fastapi import Depends, HTTPException, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from slopewatch.admin.accounts import Accounts
from slopewatch.domain.accounts import Role
from slopewatch.domain.errors import StoreError
from slopewatch.runtime.service import Service
from slopewatch.settings.http import Readable

COOKIE = "slopewatch_session"
CSRF_HEADER = "X-CSRF-Token"
CSRF_FIELD = "csrf"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

_TOKEN = HTTPBearer(
    scheme_name="token", description="From `slopewatch token add`.", auto_error=False
)
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_TOKEN)]


@dataclass(frozen=True)
class Principal:
    """A user who has signed in, or a token, which has no `csrf_token`."""

    name: str
    role: Role
    csrf_token: str | None = field(default=None, repr=False)

    @property
    def can_act(self) -> bool:
        return self.role.covers(Role.OPERATOR)


async def _service(request: Request) -> Service:
    return cast(Service, request.app.state.service)


def accounts_of(request: Request) -> Accounts:
    return cast(Accounts, request.app.state.accounts)


def unauthorised(message: str) -> HTTPException:
    return HTTPException(401, message, {"WWW-Authenticate": "Bearer"})


def session_principal(accounts: Accounts, session: str) -> Principal | None:
    account = accounts.with_session(session)
    csrf_token = hmac.new(session.encode(), b"csrf", "sha256").hexdigest()
    return Principal(account.name, account.role, csrf_token) if account else None


def identify(request: Request, bearer: Bearer) -> Principal | None:
    """A wrong token is refused. An expired cookie counts as anonymous, so public pages work."""
    accounts, request.state.bearer = accounts_of(request), bearer
    if bearer:
        if account := accounts.with_token(bearer.credentials):
            return Principal(account.name, account.role)
        raise unauthorised("the token is unknown, revoked or expired")
    session = request.cookies.get(COOKIE)
    return session_principal(accounts, session) if session else None


async def _anyone(request: Request, bearer: Bearer) -> Principal | None:
    if not (bearer or COOKIE in request.cookies):
        return None
    try:
        who = await to_thread.run_sync(identify, request, bearer)
    except StoreError:
        return None  # treat as anonymous: public status needs no store, and must stay readable
    return who if who and who.role.covers(Role.VIEWER) else None


def still_admitted(request: Request) -> bool:
    """Whether a long request's token or session is still valid. True if the store is failing."""
    try:
        return identify(request, request.state.bearer) is not None
    except HTTPException:
        return False
    except StoreError:
        return True


def needs(role: Role) -> Callable[..., object]:
    """A dependency that requires a role. Its scope only labels the route in the OpenAPI file."""

    async def check(
        request: Request, who: Annotated[Principal | None, Security(identify, scopes=[role.value])]
    ) -> Principal:
        if who is None:
            raise unauthorised("sign in, or send a token as 'Authorization: Bearer ...'")
        if not who.role.covers(role):
            raise HTTPException(403, f"this needs the {role} role, and {who.name} is {who.role}")
        if who.csrf_token and request.method not in SAFE_METHODS:
            sent = request.headers.get(CSRF_HEADER) or (await request.form()).get(CSRF_FIELD)
            if not (isinstance(sent, str) and same_secret(sent, who.csrf_token)):
                raise HTTPException(
                    403, f"the {CSRF_HEADER} of this session is missing or wrong; reload the page"
                )
        return who

    return check


def reads(what: Readable) -> Callable[..., object]:
    """A dependency that admits anyone if `http.anonymous` lists `what`, and else only viewers."""

    async def check(
        service: TheService, who: Annotated[Principal | None, Security(_anyone, scopes=[what])]
    ) -> Principal | None:
        if who is None and what not in service.settings.deployment.http.anonymous:
            raise unauthorised("sign in, or send a token: http.anonymous keeps this private")
        return who

    return check


def same_secret(sent: str, known: str) -> bool:
    return hmac.compare_digest(*(text.encode(errors="backslashreplace") for text in (sent, known)))


TheService = Annotated[Service, Depends(_service)]
Anyone = Annotated[Principal | None, Depends(_anyone)]
StatusReader = Annotated[Principal | None, Depends(reads("status"))]
Viewer = Annotated[Principal, Depends(needs(Role.VIEWER))]
Operator = Annotated[Principal, Depends(needs(Role.OPERATOR))]
Admin = Annotated[Principal, Depends(needs(Role.ADMIN))]

SIGNED_IN = Depends(needs(Role.VIEWER))
