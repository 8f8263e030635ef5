from concurrent.futures import ThreadPoolExecutor

import pytest

from slopewatch.api.security.throttle import (
    MOST_FOR_A_NAME,
    MOST_FOR_AN_ADDRESS,
    WINDOW_S,
    Throttle,
)
from slopewatch.domain.accounts import Role
from tests.support.duty import ManualClock
from tests.support.served import PASSWORD, STORMY_SITE, USERS, Served

SESSION = "/api/v1/session"
PUBLIC = "slopes.example.org"


def attempt(client, name=USERS["operator"], password="not the password", **headers):
    return client.post(SESSION, json={"name": name, "password": password}, headers=headers)


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    http = {"public_url": f"https://{PUBLIC}", "trusted_proxies": ["127.0.0.1"]}
    with Served(tmp_path_factory.mktemp("proxied"), STORMY_SITE, http=http) as service:
        yield service


def test_signing_out_ends_the_session_on_the_server_too(stormy):
    browser = stormy.signed_in("operator")
    copied = stormy.client(cookies=dict(browser.cookies))
    assert copied.get(SESSION).json()["name"] == USERS["operator"]
    assert browser.delete(SESSION).status_code == 204
    assert copied.get(SESSION).status_code == 401
    assert copied.get("/api/v1/sites").status_code == 200


def test_a_wrong_name_and_a_wrong_password_get_one_answer_and_a_token_is_no_password(stormy):
    client = stormy.client()
    replies = [
        attempt(client, USERS["viewer"]),
        attempt(client, "nobody"),
        attempt(client, "admin-token", stormy.tokens["admin"]),
    ]
    assert {(reply.status_code, reply.text) for reply in replies} == {(401, replies[0].text)}
    assert (
        attempt(client, f" {USERS['viewer'].upper()} ", PASSWORD).json()["name"] == USERS["viewer"]
    )


def test_the_store_holds_no_password_token_session_or_link(stormy):
    browser, link = stormy.signed_in("admin"), stormy.link("admin")
    with stormy.service.database.read() as db:
        dump = "\n".join(db.iterdump())
    secrets = [PASSWORD, *stormy.tokens.values(), *browser.cookies.values(), link.split("/")[-1]]
    assert [secret for secret in secrets if secret in dump] == []
    assert "$argon2id$" in dump


def test_a_link_signs_in_once_and_is_not_itself_a_session(stormy):
    link, first, second = stormy.link("operator"), stormy.client(), stormy.client()
    as_cookie = stormy.client(cookies={"slopewatch_session": link.split("/")[-1]})
    assert as_cookie.get(SESSION).status_code == 401
    assert first.get(link).headers["location"] == "/"
    assert first.get(SESSION).json()["role"] == "operator"
    second.get(link)
    assert second.get(SESSION).status_code == 401


def test_sessions_links_and_tokens_lapse_by_the_real_clock_and_changes_hold_at_once(served):
    accounts = served.accounts
    accounts.clock = clock = ManualClock(accounts.clock())
    operator, viewer, admin = map(served.signed_in, ("operator", "viewer", "admin"))
    link, brief = served.link("admin"), accounts.add_token("brief", Role.VIEWER, "test", 3600)
    bearer = served.client(headers={"Authorization": f"Bearer {brief}"})
    served.clock.now_s += 10 * 86400

    accounts.set_role(USERS["operator"], Role.VIEWER, "test")
    assert operator.post("/api/v1/quarantine/rerun").status_code == 403
    accounts.set_password(USERS["operator"], "another long password", "test")
    accounts.remove("user", USERS["viewer"], "test")
    assert [c.get(SESSION).status_code for c in (operator, viewer, admin, bearer)] == [
        401,
        401,
        200,
        200,
    ]

    clock.now_s += 3601
    assert [c.get(SESSION).status_code for c in (admin, bearer)] == [200, 401]
    assert "set-cookie" not in served.client().get(link).headers
    clock.now_s += 23 * 3600
    assert admin.get(SESSION).status_code == 401


def test_guessing_is_stopped_but_locks_nobody_out_from_elsewhere(proxied):
    client = proxied.client()
    there, desk = {"X-Forwarded-For": "192.0.2.9"}, {"X-Forwarded-For": "192.0.2.10"}
    with ThreadPoolExecutor(8) as pool:
        codes = sorted(pool.map(lambda _: attempt(client, **there).status_code, range(8)))
    assert codes == [401] * 5 + [429] * 3
    refused = attempt(client, password=PASSWORD, **there)
    assert (refused.status_code, 0 < int(refused.headers["Retry-After"]) <= 900) == (429, True)
    assert attempt(client, password=PASSWORD, **desk).status_code == 200


def test_a_forwarded_address_is_believed_only_from_a_trusted_proxy(stormy):
    client = stormy.client()
    codes = [attempt(client, "x", **{"X-Forwarded-For": f"192.0.2.{n}"}) for n in range(6)]
    assert codes[-1].status_code == 429


def test_the_throttle_counts_names_and_networks_and_forgets():
    throttle = Throttle()
    for number in range(MOST_FOR_AN_ADDRESS):
        assert throttle.wait_s(f"2001:db8::{number}", f"name-{number}", 0) == 0
    assert throttle.wait_s("2001:db8::ffff", "another", 60) == WINDOW_S - 60
    assert throttle.wait_s("2001:db8:0:1::1", "another", 60) == 0
    assert throttle.wait_s("2001:db8::ffff", "another", WINDOW_S) == 0

    for _ in range(MOST_FOR_A_NAME):
        throttle.wait_s("192.0.2.1", USERS["operator"], 0)
    throttle.forgive(
        "192.0.2.1", USERS["viewer"]
    )  # one's own account buys no more guesses at another
    assert throttle.wait_s("::ffff:192.0.2.1", USERS["operator"].upper(), 1) > 0


def test_the_cookie_is_hidden_from_scripts_and_secure_behind_https(proxied):
    public = attempt(proxied.client(), USERS["viewer"], PASSWORD, Host=PUBLIC)
    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(public.headers["set-cookie"].split("; "))
    assert "max-age" in public.headers["strict-transport-security"]
    assert (
        "Secure" not in attempt(proxied.client(), USERS["viewer"], PASSWORD).headers["set-cookie"]
    )


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": f"https://{PUBLIC}"}, 200),
        ({"Host": "rebound.example"}, 400),
        ({"Host": "localhost.rebound.example:8000"}, 400),
        ({"Host": 'x"><y'}, 400),
        ({"Host": "localhost:9000"}, 200),
        ({"Host": "[::1]:9000"}, 200),
    ],
)
def test_other_sites_and_other_names_are_refused(proxied, headers, status):
    assert attempt(proxied.client(), USERS["viewer"], PASSWORD, **headers).status_code == status


def test_a_refusal_never_repeats_the_password(stormy):
    reply = stormy.client().post(
        SESSION, json={"nam": USERS["operator"], "password": PASSWORD * 30}
    )
    assert reply.status_code == 422
    assert "nam: unknown key" in reply.text
    assert PASSWORD not in reply.text
