"""Runs heavy reads one at a time, since each competes with the decision thread for the GIL."""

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
# Raising a warning takes about 10 ms, but while a query runs it waits 5 ms for the GIL after each
# call to SQLite or a socket. So the queue pauses after each query, for as long as the query took
# and this long at most, to let a warning finish.
_LONGEST_PAUSE_S = 0.03


class QueryQueue:
    """Waiting requests hold no thread, so they do not delay status, pushes or actions."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._resume_s = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._waiting >= MOST_WAITING:
            raise HTTPException(429, "too many queries are waiting", {"Retry-After": "2"})
        self._waiting += 1
        try:
            async with self._exclusive():
                yield
        finally:
            self._waiting -= 1

    async def run(self, work: Callable[[], T]) -> T:
        async with self.turn():
            return await to_thread.run_sync(work)

    async def stream(self, pieces: Iterator[str]) -> AsyncIterator[str]:
        """Stream a long export, letting other queries run after every 200 pieces."""
        while True:
            async with self._exclusive():
                some = await to_thread.run_sync(lambda: "".join(islice(pieces, 200)))
            if not some:
                return
            yield some

    @asynccontextmanager
    async def _exclusive(self) -> AsyncIterator[None]:
        async with self._lock:
            await asyncio.sleep(self._resume_s - time.monotonic())
            began_s = time.monotonic()
            try:
                yield
            finally:
                ended_s = time.monotonic()
                self._resume_s = ended_s + min(ended_s - began_s, _LONGEST_PAUSE_S)


async def _turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.query_queue.turn():
        yield


# A dependency that queues a route. List it after the route's access check. The turn ends before the
# reply is sent, so a slow client holds up nobody.
HEAVY = Depends(_turn, scope="function")
