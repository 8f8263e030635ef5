"""The stream that keeps pages live: each second, a stamp that changes when anything has."""

import math
import time
from collections import Counter
from contextlib import suppress

from anyio import to_thread
from fastapi import APIRouter, Request
from sse_starlette import ServerSentEvent

from slopewatch.api.security.access import StatusReader
from slopewatch.api.streams import Stream
from slopewatch.domain.errors import StoreError
from slopewatch.runtime.service import Service
from slopewatch.store import digests

BEAT_S = 0.9
# Every change makes each open screen fetch its page. What is logged shows at once; mere figures
# wait longer as screens are added, so that together they ask for this many pages a second.
_PAGES_PER_S = 3

router = APIRouter()


class ChangeStream:
    def __init__(self, service: Service, streams: Counter[tuple[str, str]]) -> None:
        self._service, self._streams = service, streams
        self._stamp, self._stamped_s = "", -math.inf
        self._evaluations, self._counted_s = 0, -math.inf
        self._logged = 0

    def stamp(self) -> str:
        service, now_s = self._service, time.monotonic()
        if now_s - self._stamped_s > BEAT_S / 3:
            screens = sum(count for (_, who), count in list(self._streams.items()) if not who)
            if now_s - self._counted_s > screens / _PAGES_PER_S:
                self._evaluations, self._counted_s = service.snapshot.vitals.evaluations, now_s
            with suppress(StoreError), service.database.read() as db:
                self._logged = digests.last_log_seq(db)
            health = len(service.health().problems), int(service.loop.running)
            self._stamp = "-".join(map(str, (self._logged, self._evaluations, *health)))
            self._stamped_s = now_s
        return self._stamp


@router.get("/console/pulse")
async def pulse(request: Request, who: StatusReader) -> Stream:
    sent_s = -math.inf

    async def news() -> list[ServerSentEvent]:
        nonlocal sent_s
        if time.monotonic() - sent_s < BEAT_S:
            return []
        sent_s = time.monotonic()
        return [ServerSentEvent(await to_thread.run_sync(request.app.state.change_stream.stamp))]

    return Stream(request, who, news)
