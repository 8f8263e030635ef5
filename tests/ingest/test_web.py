import gzip
import logging

import pytest

from slopewatch.domain.errors import RemoteError
from slopewatch.ingest.web import MAX_REPLY_BYTES, UnavailableError, Web
from slopewatch.settings.sources.polled import WebSource
from tests.support.web_services import Answer, WebService


def ask(answer, timeout_s=30, **options):
    with WebService(answer) as service, Web() as web:
        return web.request(WebSource(timeout_s=timeout_s), service.url, **options)


@pytest.mark.parametrize("stalls", ["silent", "trickle"])
def test_a_reply_that_never_ends_is_given_up(stalls):
    with pytest.raises(UnavailableError, match=r"no full reply within 0\.2 s"):
        ask(Answer(stalls=stalls), timeout_s=0.2)


def test_the_size_limit_is_on_the_unpacked_reply():
    packed = gzip.compress(bytes(MAX_REPLY_BYTES + 1), 1)
    with pytest.raises(RemoteError, match="over the limit of 20,000,000 bytes"):
        ask(Answer(packed, headers={"Content-Encoding": "gzip"}))


@pytest.mark.parametrize(
    ("retry_after", "wait_s"), [("120", 120), ("Mon, 20 Jul 2020 12:10:00 GMT", 600), ("soon", 0)]
)
def test_retry_after_is_seconds_or_a_date_on_the_servers_clock(retry_after, wait_s):
    headers = {"Retry-After": retry_after, "Date": "Mon, 20 Jul 2020 12:00:00 GMT"}
    with pytest.raises(UnavailableError, match="HTTP 429 Daily limit") as refusal:
        ask(Answer({"error": True, "reason": "Daily limit"}, 429, headers))
    assert refusal.value.retry_after_s == wait_s


def test_a_key_reaches_neither_the_log_nor_the_error(caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(RemoteError, match=r"HTTP 400 key \*\*\* is wrong") as refusal:
        ask(Answer(b"key s3cret is wrong", 400), params={"apikey": "s3cret"}, secrets=["s3cret"])
    assert "HTTP Request" in caplog.text
    assert "s3cret" not in caplog.text + str(refusal.value)


def test_a_redirect_is_followed_but_takes_no_key_elsewhere():
    with WebService(b"moved here") as other:
        moved = Answer(status=302, headers={"Location": other.url})
        with pytest.raises(RemoteError, match="not given the key"):
            ask(moved, headers={"apikey": "s3cret"}, secrets=["s3cret"])
        assert not other.asked
        assert ask(moved).body == b"moved here"


def test_a_redirect_loop_ends():
    with pytest.raises(RemoteError, match="more than 5 times"):
        ask(Answer(status=302, headers={"Location": "/"}))
