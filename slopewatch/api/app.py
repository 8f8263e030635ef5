"""The HTTP application."""

import threading
from collections import Counter
from importlib.metadata import version

from anyio import CapacityLimiter
from fastapi import FastAPI
from starlette.datastructures import State
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from slopewatch.admin.accounts import Accounts
from slopewatch.api import console, openapi, problems, reference, site_stream
from slopewatch.api.assessments import Assessments
from slopewatch.api.connections import connection_limit
from slopewatch.api.query_queue import QueryQueue
from slopewatch.api.routes import (
    actions,
    alerts,
    feeds,
    history,
    metrics,
    pushes,
    risk,
    road_routes,
    sessions,
    status,
)
from slopewatch.api.schemas import KNOWN_PARAMETERS
from slopewatch.api.security.middleware import SecurityMiddleware
from slopewatch.api.security.throttle import Throttle
from slopewatch.runtime.service import Service

MAX_BODY_BYTES = 64 * 1024  # a route that takes more sets its own `max_body_size`
_DESCRIPTION = (
    "Where a route needs a role, send `Authorization: Bearer` and a token from "
    "`slopewatch token add`. Times are ISO 8601, and a refusal gives its cause in `detail`."
)


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="Slopewatch",
        description=_DESCRIPTION,
        version=version("slopewatch"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        responses={"4XX": problems.DOCUMENTED, 503: problems.DOCUMENTED},
        generate_unique_id_function=lambda route: route.name,
    )
    _set_up_state(app.state, service)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=MAX_BODY_BYTES)
    app.add_middleware(SecurityMiddleware, settings=service.settings.deployment.http)
    problems.install(app)
    openapi.install(app, service.settings.deployment.http.anonymous)
    for part in (status, site_stream, risk, history, alerts, actions, road_routes):
        app.include_router(part.router, dependencies=[KNOWN_PARAMETERS])
    # These accept unknown query parameters, which loggers, feed readers and link scanners add.
    for part in (pushes, feeds, sessions, reference):
        app.include_router(part.router)
    app.include_router(metrics.router, tags=["Monitoring"])
    console.install(app)
    return app


def _set_up_state(state: State, service: Service) -> None:
    """Create the objects that all requests share."""
    state.service = service
    state.accounts = Accounts(service.database)
    state.assessments = Assessments(service)
    state.site_streams = {
        kind: site_stream.SiteStream(service, kind) for kind in ("sites", "routes")
    }
    state.throttle = Throttle()
    state.hashing = CapacityLimiter(1)
    state.pushing = CapacityLimiter(8)  # pushes stuck on the store must not take every thread
    # Status and feeds have queues of their own, so that a long query never hides a warning.
    state.status_queue, state.feed_queue = QueryQueue(), QueryQueue()
    state.query_queue = QueryQueue()
    state.site_json, state.feeds, state.reference = {}, {}, None
    state.most_connections = connection_limit(service.settings)
    state.streams = Counter()
    state.stopping = threading.Event()
