"""The whole service and its HTTP server in this process, on a test's clock, with accounts."""

import json
import sqlite3
from contextlib import ExitStack, closing, contextmanager

import httpx

from slopewatch.api.app import create_app
from slopewatch.api.server import serving
from slopewatch.domain.accounts import Role
from slopewatch.domain.readings import Reading
from slopewatch.runtime.service import Service
from slopewatch.settings.files import load_settings
from tests.support.duty import ManualClock, at
from tests.support.processes import eventually
from tests.support.sites import CLIMATE, RULES_ONLY, SIGN, gauge, rule, site_text, write_deployment

PASSWORD = "a long test password"
USERS = {"viewer": "viewer-1", "operator": "duty-operator", "admin": "site-admin"}
STORMY_SITE = site_text(CLIMATE, rule(10, 3), rule(20, 3, "closure"), RULES_ONLY, gauge(), SIGN)


class Served:
    """Each role has a user (`USERS`) and a token (`tokens`). `http` holds keys for `[http]`."""

    def __init__(self, folder, *sites, start="00:00", extra="", http=None, mqtt_url=None):
        self.config = write_deployment(folder, *sites, extra=extra, mqtt_url=mqtt_url)
        with self.config.open("a") as file:
            file.writelines(f"{key} = {json.dumps(value)}\n" for key, value in (http or {}).items())
        self.clock = ManualClock(at(start))

    def __enter__(self):
        with ExitStack() as stack:
            self.service = stack.enter_context(Service(load_settings(self.config, {}), self.clock))
            self.app = create_app(self.service)
            self.accounts = self.app.state.accounts
            for role, name in USERS.items():
                self.accounts.add_user(name, Role(role), PASSWORD, "test")
            self.tokens = {
                role: self.accounts.add_token(f"{role}-token", role, "test") for role in Role
            }
            self.url = stack.enter_context(serving(self.service, self.app))
            eventually(lambda: self.service.health().healthy)
            self.service.loop.settle()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._stack.close()

    def client(self, role=None, **options):
        """Nobody, or the role's token. It is closed with the service."""
        client = httpx.Client(
            base_url=self.url, timeout=60, trust_env=False, verify=False, **options
        )
        if role:
            client.headers["Authorization"] = f"Bearer {self.tokens[role]}"
        return self._stack.enter_context(client)

    def signed_in(self, role):
        """The role's user, with a session's cookie and its CSRF header."""
        client = self.client()
        reply = client.post("/api/v1/session", json={"name": USERS[role], "password": PASSWORD})
        client.headers["X-CSRF-Token"] = reply.raise_for_status().json()["csrf_token"]
        return client

    def link(self, role):
        """A one-time address that signs a browser in."""
        return f"{self.url}/sign-in/{self.accounts.add_link(USERS[role], 600, 'test')}"

    @contextmanager
    def without_table(self, name):
        """The store fails wherever that table is used."""
        with closing(sqlite3.connect(self.service.database.path, timeout=60)) as db:
            db.execute(f"ALTER TABLE {name} RENAME TO hidden")
            try:
                yield
            finally:
                db.execute(f"ALTER TABLE hidden RENAME TO {name}")

    def storm(self):
        """Take `STORMY_SITE` to warning, and then to closure."""
        self.reading("00:15", 11)
        self.reading("00:30", 11)

    def reading(self, when, value, sensor="rain-1", site="a83"):
        """Move the clock on to `when`, store a reading, and wait for what follows from it."""
        self.clock.now_s = max(self.clock(), at(when))
        self.service.loop.commit([Reading(site, sensor, at(when), value)])
        self.service.loop.settle()
