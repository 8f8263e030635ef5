"""A broker on loopback for trying Slopewatch out. It stores nothing and needs no password."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from contextlib import closing, suppress

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session

from slopewatch.domain.errors import InputError

HOST = "127.0.0.1"


class _Broker(Broker):  # type: ignore[misc]  # amqtt has no types
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """amqtt 0.12 leaves open a socket that was reset, or that never finished connecting."""
        with closing(writer), suppress(asyncio.CancelledError, OSError):
            await super().stream_connected(reader, writer, listener_name)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt 0.12 sends a new client what others subscribe to, such as other signs' commands."""
        if any(each is session for each, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    """Listening from construction until `close`. Port 0 takes any free port."""

    def __init__(self, port: int) -> None:
        # amqtt logs every connection, and a traceback for the failure that is explained below.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.address = HOST, port or _free_port()
        started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
        self._thread = threading.Thread(
            target=asyncio.run, args=(self._serve(started),), name="broker", daemon=True
        )
        self._thread.start()
        try:
            self._loop, self._stop = started.result()
        except BrokerError:
            raise InputError(
                f"the embedded broker cannot listen on {HOST}:{port}. If a broker already runs "
                f'there, set mqtt.url = "mqtt://{HOST}:{port}"; otherwise change mqtt.embedded_port'
            ) from None

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(timeout=5)

    async def _serve(
        self, started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]]
    ) -> None:
        try:
            broker = _Broker(
                {
                    "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{self.address[1]}"}},
                    "plugins": {
                        "amqtt.plugins.authentication.AnonymousAuthPlugin": {
                            "allow_anonymous": True
                        }
                    },
                }
            )
            await broker.start()
        except Exception as error:
            started.set_exception(error)
            return
        stop = asyncio.Event()
        started.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()
        await broker.shutdown()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])
