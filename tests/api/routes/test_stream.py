import json
from contextlib import ExitStack

import httpx

from tests.support.processes import eventually
from tests.support.served import STORMY_SITE, Served
from tests.support.sites import site_text

STREAM = "/api/v1/stream"


def events(reply):
    for line in reply.iter_lines():
        field, _, value = line.partition(": ")
        if field == "event":
            name = value
        elif field == "data":
            yield name, json.loads(value)


def test_a_reader_gets_every_site_then_only_changes_until_the_token_is_revoked(tmp_path):
    with (
        Served(tmp_path, STORMY_SITE, site_text(site_id="quiet"), start="00:15") as served,
        served.client("viewer").stream("GET", STREAM) as reply,
    ):
        heard = events(reply)
        assert [site["id"] for site in next(heard)[1]["changed"]] == ["a83", "quiet"]
        assert next(heard) == ("heartbeat", {"time": "2030-01-05T00:15:00Z", "healthy": True})

        served.reading("00:15", 11)
        (site,) = next(data["changed"] for name, data in heard if name == "sites")
        assert (site["id"], site["level"]) == ("a83", "warning")

        (tmp_path / "sites" / "site-1.toml").unlink()
        served.service.reload()
        assert next(data["removed"] for _, data in heard if data.get("removed")) == ["quiet"]

        served.accounts.remove("token", "viewer-token", "test")
        assert list(heard)[-1][0] == "signed_out"


def test_the_public_cannot_take_an_operators_place_and_a_stop_ends_every_stream(tmp_path):
    http = {"trusted_proxies": ["127.0.0.1"]}
    with Served(tmp_path, STORMY_SITE, http=http) as served, ExitStack() as stack:
        public = served.client(limits=httpx.Limits(max_connections=None))

        def join(reader):
            headers = {"X-Forwarded-For": f"192.0.2.{reader}"}
            return stack.enter_context(public.stream("GET", STREAM, headers=headers))

        first = [join(1) for _ in range(26)]
        assert [reply.status_code for reply in first] == [200] * 25 + [429]
        assert [join(2 + n // 25).status_code for n in range(76)] == [200] * 75 + [429]
        watching = stack.enter_context(served.client("operator").stream("GET", STREAM))
        heard = events(watching)
        assert next(heard)[0] == "sites"
        first[0].close()
        eventually(lambda: join(9).is_success)
        served.app.state.stopping.set()
        assert {name for name, _ in heard} == {"heartbeat"}
