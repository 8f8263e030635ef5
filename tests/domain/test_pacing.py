import pytest

from slopewatch.domain.pacing import TokenBucket, backoff_s, header_wait_s
from slopewatch.domain.times import parse_instant

NOON = "Mon, 20 Jul 2020 12:00:00 GMT"


def test_the_back_off_doubles_up_to_its_limit():
    assert [backoff_s(failures, 2, 10) for failures in (1, 2, 3, 4, 10**6)] == [2, 4, 8, 10, 10]


@pytest.mark.parametrize(
    ("value", "server_date", "wait_s"),
    [
        (" 120 ", None, 120),
        (NOON, "Mon, 20 Jul 2020 11:50:00 GMT", 600),
        (NOON, None, 60),
        (NOON, "Mon, 20 Jul 2020 13:00:00 GMT", 0),
        ("soon", NOON, None),
        ("-5", None, None),
        ("9" * 5000, None, None),
        (None, None, None),
    ],
    ids=range(8),
)
def test_a_wait_is_given_in_seconds_or_as_a_date(value, server_date, wait_s):
    assert header_wait_s(value, server_date, parse_instant("2020-07-20T11:59:00Z")) == wait_s


def test_a_bucket_repays_its_debt_and_holds_no_more_than_its_capacity():
    bucket = TokenBucket(capacity=2, per_s=0.5)
    assert bucket.has_token(100)
    bucket.spend(5)
    assert [bucket.has_token(now_s) for now_s in (107, 108)] == [False, True]
    assert bucket.has_token(10_000)
    bucket.spend(2)
    assert not bucket.has_token(10_000)
    assert not bucket.has_token(50)
