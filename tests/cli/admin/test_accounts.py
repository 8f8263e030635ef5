import json

import httpx
import pytest

from tests.support.commands import command
from tests.support.live import Running
from tests.support.served import PASSWORD, STORMY_SITE
from tests.support.sites import write_deployment


@pytest.fixture
def config(tmp_path):
    return write_deployment(tmp_path, STORMY_SITE)


def test_the_first_admin_is_made_before_the_service_and_changes_reach_it_at_once(config):
    command("user", "add", config, "Régie", "--role", "admin", stdin=f"{PASSWORD}\n")
    with Running(config) as service, httpx.Client(base_url=service.url, trust_env=False) as browser:

        def role(**options):
            return browser.get("/api/v1/session", **options).json().get("role")

        browser.post("/api/v1/session", json={"name": "Re\u0301gie", "password": PASSWORD})
        assert role() == "admin"
        command("user", "role", config, "Régie", "viewer")
        assert role() == "viewer"
        command("user", "password", config, "Régie", stdin="another long password")
        assert role() is None
        browser.get(httpx.URL(command("user", "link", config, "Régie").stdout.strip()).path)
        assert role() == "viewer"
        command("user", "remove", config, "Régie")
        assert role() is None

        token = command("token", "add", config, "desk", "--role", "operator", "--days", 1).stdout
        bearer = {"Authorization": f"Bearer {token.strip()}"}
        assert role(headers=bearer) == "operator"
        (listed,) = json.loads(command("token", "list", config, "--json").stdout)
        assert listed["expires"] > listed["created"]
        command("token", "revoke", config, "desk")
        assert role(headers=bearer) is None

    trail = json.loads(command("audit", config, "--kind", "account_changed", "--json").stdout)
    assert [entry["summary"] for entry in trail] == [
        "user Régie added as admin",
        "user Régie changed from admin to viewer",
        "user Régie given a new password, and signed out",
        "user Régie given a one-time sign-in link",
        "user Régie removed",
        "token desk added as operator",
        "token desk revoked",
    ]


@pytest.mark.parametrize(
    ("line", "password", "cause"),
    [
        ("user add night-shift --role admin", "short", "12 to 256 characters"),
        ("user add night-shift --role admin", "", "12 to 256 characters"),
        ("user add night-shift --role forecaster", PASSWORD, "only a token"),
        ("user add DESK --role admin", PASSWORD, "already a token named desk"),
        ("user add Slopewatch --role admin", PASSWORD, "cannot be a name"),
        ("user add =cmd --role admin", PASSWORD, "cannot be a name"),
        ("user password desk", PASSWORD, "no user 'desk'"),
        ("token add t --role viewer --days nan", "", "--days"),
    ],
)
def test_what_cannot_be_an_account_is_refused(config, line, password, cause):
    command("token", "add", config, "desk", "--role", "viewer")
    group, verb, *rest = line.split()
    refused = command(group, verb, config, *rest, stdin=password)
    assert (refused.returncode, cause in refused.stderr) == (2, True)
    assert "no user yet" in command("user", "list", config).stdout
