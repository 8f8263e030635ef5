"""Readings and forecasts sent over HTTP. The reply leaves only once they are on disk."""

from asyncio import Lock
from collections.abc import Callable
from typing import Annotated, Any, TypeVar
from weakref import WeakValueDictionary

from anyio import to_thread
from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from slopewatch.api.security.access import TheService, needs, same_secret, unauthorised
from slopewatch.domain.accounts import Role
from slopewatch.domain.errors import InputError, RefusedError
from slopewatch.domain.status import View
from slopewatch.ingest.forecasts.pushed import parse_pushed
from slopewatch.ingest.messages import OVER_RATE_LIMIT
from slopewatch.ingest.payloads import MAX_MESSAGE_BYTES
from slopewatch.runtime.service import Service
from slopewatch.settings.base import secret
from slopewatch.settings.sources import HttpSource

router = APIRouter(tags=["Sending data in"])

_SENSOR_TOKEN = HTTPBearer(
    scheme_name="sensor_token", description="From the source's `token_env`.", auto_error=False
)
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_SENSOR_TOKEN)]

T = TypeVar("T")
_TURNS: WeakValueDictionary[tuple[object, str], Lock] = WeakValueDictionary()


class Receipt(View):
    stored: int
    duplicates: int
    quarantined: list[str]  # the reason for each


async def _sensors_own_token(site: str, sensor: str, service: TheService, bearer: Bearer) -> None:
    known = service.settings.sites.get(site)
    source = next((s.source for s in known.sensors if s.id == sensor), None) if known else None
    if not (
        bearer
        and isinstance(source, HttpSource)
        and same_secret(bearer.credentials, secret(source.token_env).strip())
    ):
        raise unauthorised(
            "send the sensor's own token as 'Authorization: Bearer ...'; "
            'the sensor needs source = { kind = "http", token_env = "..." }'
        )


def _takes(example: object) -> dict[str, Any]:
    """These bodies are read by the decoders that MQTT uses, so FastAPI does not know them."""
    content = {"application/json": {"schema": {"examples": [example]}}}
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/api/v1/sites/{site}/sensors/{sensor}/readings",
    dependencies=[Depends(_sensors_own_token)],
    max_body_size=MAX_MESSAGE_BYTES,
    openapi_extra=_takes({"time": "2030-01-05T10:15:00Z", "value": 1.2}),
)
async def push_readings(site: str, sensor: str, request: Request, service: TheService) -> Receipt:
    """A reading, or a list of them, with the sensor's own token. Sending one twice is harmless."""
    return await _in_turn(request, lambda body: _store_readings(service, site, sensor, body))


@router.post(
    "/api/v1/sites/{site}/forecast",
    status_code=204,
    dependencies=[Depends(needs(Role.FORECASTER))],
    max_body_size=MAX_MESSAGE_BYTES,
    openapi_extra=_takes(
        {"issued": "2030-01-05T00:00:00Z", "start": "2030-01-05T01:00:00Z", "rain_mm": [0, 2.5]}
    ),
)
async def push_forecast(site: str, request: Request, service: TheService) -> None:
    """A rain forecast, from a forecaster's token or an operator."""
    await _in_turn(request, lambda body: _store_forecast(service, site, body))


async def _in_turn(request: Request, store: Callable[[bytes], T]) -> T:
    """One push at a time for each sensor or forecast, so that none takes every thread."""
    body = await request.body()
    async with _TURNS.setdefault((request.app, request.url.path), Lock()):
        return await to_thread.run_sync(store, body, limiter=request.app.state.pushing)


def _store_readings(service: Service, site_id: str, sensor_id: str, payload: bytes) -> Receipt:
    setup = service.snapshot.setup
    key = setup.settings.site(site_id).sensor_key(sensor_id)
    good, bad = setup.decoder.decode_for(*key, payload, service.clock())
    if bad and bad[0].reason.startswith(OVER_RATE_LIMIT):
        # Not quarantined, or a runaway would push all else out of it.
        service.loop.note_dropped(bad)
        raise HTTPException(429, bad[0].reason, {"Retry-After": "60"})
    stored = service.loop.commit(good, bad)
    if bad and not (good or stored):
        raise InputError(f"quarantined: {bad[0].reason}")
    reasons = [each.reason for each in bad]
    return Receipt(stored=stored, duplicates=max(len(good) - stored, 0), quarantined=reasons)


def _store_forecast(service: Service, site_id: str, payload: bytes) -> None:
    if site_id in service.settings.routes:
        raise RefusedError(f"{site_id} is a route; send a forecast to each of its sites")
    if service.settings.site(site_id).rain is None:
        raise RefusedError(f"site {site_id} has no [rain] table, so it cannot use a forecast")
    service.operations.store_forecast(site_id, parse_pushed(payload, service.clock()))
