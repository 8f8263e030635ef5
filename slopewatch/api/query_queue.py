"""Heavy reads go one at a time. Each busy thread takes turns with the decision thread's GIL."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from itertools import islice
from typing import TypeVar

from anyio import to_thread
from fastapi import Depends, HTTPException, Request

T = TypeVar("T")

MOST_WAITING = 64
# A warning takes about 10 ms alone, but waits 5 ms for the GIL after each call to SQLite or a
# socket while a query runs. So each turn is followed by a rest in which a warning can finish.
_LONGEST_REST_S = 0.03


class QueryQueue:
    """Those who wait hold no thread, so status, pushes and actions pass them by."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._rested_s = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._waiting >= MOST_WAITING:
            raise HTTPException(429, "too many queries are waiting", {"Retry-After": "2"})
        self._waiting += 1
        try:
            async with self._alone():
                yield
        finally:
            self._waiting -= 1

    async def run(self, work: Callable[[], T]) -> T:
        async with self.turn():
            return await to_thread.run_sync(work)

    async def trickle(self, pieces: Iterator[str]) -> AsyncIterator[str]:
        """A long export, which gives up its turn after every few pieces."""
        while True:
            async with self._alone():
                some = await to_thread.run_sync(lambda: "".join(islice(pieces, 200)))
            if not some:
                return
            yield some

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[None]:
        async with self._lock:
            await asyncio.sleep(self._rested_s - time.monotonic())
            began_s = time.monotonic()
            try:
                yield
            finally:
                ended_s = time.monotonic()
                self._rested_s = ended_s + min(ended_s - began_s, _LONGEST_REST_S)


async def _turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.query_queue.turn():
        yield


# List it after the route's access check. The turn ends before the reply is sent to a slow client.
HEAVY = Depends(_turn, scope="function")
