"""Routes are found in the application itself, so a new one is guarded or else named here."""

import re

import pytest
import schemathesis
from fastapi.routing import iter_route_contexts
from hypothesis import Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support.served import STORMY_SITE, Served

ALWAYS_OPEN = {
    "/healthz",
    "/api/v1/docs",
    "/api/v1/openapi.json",
    "POST /api/v1/session",
    "/sign-in",
    "/static/{digest}/{name}",
}
OPEN_BY_DEFAULT = {
    "/",
    "/console/pulse",
    "/console/map",
    "/public",
    "/public/map.json",
    "/public/{site}",
    "/api/v1/routes",
    "/api/v1/routes.geojson",
    "/api/v1/routes/{route}",
    "/api/v1/sites",
    "/api/v1/sites.geojson",
    "/api/v1/sites/{site}",
    "/api/v1/sites/{site}/outlook",
    "/api/v1/stream",
    "/feeds/cap.atom",
    "/feeds/cap/{identifier}.xml",
    "/feeds/datex2.xml",
    "/feeds/cifs.json",
    "/feeds/stretches.geojson",
    "/metrics",
}
# Any other read needs a viewer, and any other change an operator.
EXCEPTIONS = {
    "DELETE /api/v1/session": {"viewer", "operator", "admin"},
    "/sign-in/{code}": {"viewer", "operator", "admin"},  # a used link leads them to the console
    "/alerts/{answer}": {"operator", "admin"},
    "/replay": {"operator", "admin"},
    "/replay/{job}": {"operator", "admin"},
    "/sites/{site}/actions/{action}": {"operator", "admin"},
    "POST /api/v1/settings/reload": {"admin"},
    "POST /api/v1/sites/{site}/forecast": {"forecaster", "operator", "admin"},
    "POST /api/v1/sites/{site}/sensors/{sensor}/readings": set(),
}
# Anyone may send these, and with no password both lead to the sign-in page.
FORMS = {"POST /sign-in", "POST /sign-out"}
EXCEPTIONS |= {name: set() for name in FORMS}
EVERYONE = (None, "forecaster", "viewer", "operator", "admin")
NAMES = {"site": "a83", "sensor": "rain-1", "sign": "sign-1", "action": "close"}


def routes(app):
    for route in iter_route_contexts(app.routes):
        for method in sorted(route.methods or ["GET"]):
            name = route.path if method in ("GET", "HEAD") else f"{method} {route.path}"
            yield name, method, re.sub(r"{(\w+).*?}", lambda m: NAMES.get(m[1], "1"), route.path)


def is_let_in(client, method, path):
    with client.stream(method, path) as reply:
        assert reply.status_code < 500, (method, path)
        assert "default-src" in reply.headers["content-security-policy"]
        sent_away = reply.headers.get("location", "").startswith("/sign-in")
        return reply.status_code not in (401, 403) and not sent_away


@pytest.mark.parametrize("private", [False, True], ids=["by default", "with nothing public"])
def test_each_route_lets_in_just_those_that_it_should(tmp_path, private):
    with Served(tmp_path, STORMY_SITE, http={"anonymous": []} if private else {}) as served:
        clients = {role: served.client(role) for role in EVERYONE}
        found, expected = {}, {}
        for name, method, path in routes(served.app):
            found[method, name] = {r for r in EVERYONE if is_let_in(clients[r], method, path)}
            usual = {"operator", "admin"} | ({"viewer"} if method in ("GET", "HEAD") else set())
            is_open = name in ALWAYS_OPEN or (name in OPEN_BY_DEFAULT and not private)
            expected[method, name] = set(EVERYONE) if is_open else EXCEPTIONS.get(name, usual)
    assert found == expected
    assert {name for _, name in found} >= {*ALWAYS_OPEN, *OPEN_BY_DEFAULT, *EXCEPTIONS}


def test_a_session_changes_nothing_without_its_own_csrf_token(stormy):
    browser, other = stormy.signed_in("admin"), stormy.signed_in("admin")
    browser.headers["X-CSRF-Token"] = other.headers["X-CSRF-Token"]
    changes = [
        (method, path)
        for name, method, path in routes(stormy.app)
        if method not in ("GET", "HEAD") and name not in ALWAYS_OPEN | FORMS
    ]
    assert len(changes) > 12
    assert [change for change in changes if is_let_in(browser, *change)] == []


@pytest.mark.parametrize("mode", list(GenerationMode))
def test_generated_requests_get_documented_replies_and_no_5xx(stormy, mode):
    schema = schemathesis.openapi.from_dict(stormy.app.openapi())
    schema.config.update(base_url=stormy.url)
    checks = [
        not_a_server_error,
        status_code_conformance,
        content_type_conformance,
        response_schema_conformance,
    ]
    token = {"Authorization": f"Bearer {stormy.tokens['admin']}"}
    answered = set()
    for operation in (
        each.ok() for each in schema.exclude(path="/api/v1/stream").get_all_operations()
    ):
        if mode is GenerationMode.NEGATIVE and not (operation.query or operation.body):
            continue

        @settings(max_examples=8, phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode))
        def send(case):
            # Most requests name a real site, so that they get past its 404.
            if len(repr(case.path_parameters)) % 4 != 1 and case.path_parameters:
                case.path_parameters.update(
                    {k: v for k, v in NAMES.items() if k in case.path_parameters}
                )
            answered.add(case.call_and_validate(headers=token, checks=checks).status_code)

        send()
    assert answered >= ({200, 404} if mode is GenerationMode.POSITIVE else {422})
