"""One attempt at sending, which ends on time whatever the server does."""

import threading
import time
from concurrent.futures import Future, wait

from slopewatch.alerts.notifications.message import Notification
from slopewatch.alerts.notifications.senders import send
from slopewatch.domain.errors import RemoteError, SlopewatchError
from slopewatch.settings.notifications import Channel


def try_sending(
    channel: Channel, text: str, now_s: float, closing: threading.Event
) -> Future[None]:
    """Send on a thread that can be left behind: no socket timeout stops a server that trickles."""
    attempt: Future[None] = Future()

    def run() -> None:
        try:
            send(channel, Notification.model_validate_json(text), now_s)
        except Exception as error:
            attempt.set_exception(error)
        else:
            attempt.set_result(None)

    threading.Thread(target=run, name=f"send-{channel.id}", daemon=True).start()
    deadline = time.monotonic() + channel.timeout_s
    while not (attempt.done() or closing.is_set()) and (left_s := deadline - time.monotonic()) > 0:
        wait([attempt], min(left_s, 0.1))
    if closing.is_set():
        wait([attempt], 1.0)
    return attempt


def failure_of(attempt: Future[None], channel: Channel) -> RemoteError | None:
    if not attempt.done():
        return RemoteError(f"the server did not answer within {channel.timeout_s:g} s")
    error = attempt.exception()
    if error is None or isinstance(error, RemoteError):
        return error
    # A library's own words may quote the address.
    known = isinstance(error, SlopewatchError)
    return RemoteError(str(error) if known else f"sending raised {type(error).__name__}")
