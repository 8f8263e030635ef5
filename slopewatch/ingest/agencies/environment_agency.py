"""The Environment Agency's flood-monitoring service, which holds about four weeks."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any
from urllib.parse import urlsplit

from slopewatch.domain.errors import RemoteError
from slopewatch.domain.times import iso
from slopewatch.ingest.agencies.rows import AgencyPage, AgencyRow
from slopewatch.ingest.documents import document
from slopewatch.ingest.web import Terms, Web
from slopewatch.settings.sources.polled import EnvironmentAgencySource

_PAGE_SIZE = 2000
_MOST_PAGES = 100


class EnvironmentAgency:
    calls = 1

    def __init__(self, source: EnvironmentAgencySource) -> None:
        self.source = source
        measure = (
            source.measure or f"{source.station}-rainfall-tipping_bucket_raingauge-t-15_min-mm"
        )
        self.origin = f"{source.url}/id/measures/{measure}/readings"
        self.terms = Terms("Environment Agency", urlsplit(source.url).netloc, math.inf, 2)

    def pages(self, web: Web, from_s: float, until_s: float, now_s: float) -> Iterator[AgencyPage]:
        """All rows in one page: the newest come first, so storing only some would leave a gap."""
        rows: list[AgencyRow] = []
        params = {"_sorted": "", "since": iso(math.floor(from_s) - 1), "_limit": str(_PAGE_SIZE)}
        for number in count(1):
            # A reading that arrives between requests only repeats a row; none is skipped.
            reply = web.request(self.source, self.origin, params | {"_offset": str(len(rows))})
            with document(reply.body, "a list of Environment Agency readings") as found:
                items = found["items"] if isinstance(found["items"], list) else [found["items"]]
                limit = int(found.get("meta", {}).get("limit", _PAGE_SIZE))
            page = [_row(item) for item in items]
            repeated = page == rows[-len(page) :]
            rows += page
            # There is no link to the next page: a full one means that there may be more.
            if not page or len(page) < limit or repeated:
                break
            if number == _MOST_PAGES:
                raise RemoteError(f"the readings go on for more than {_MOST_PAGES} pages")
        yield AgencyPage(rows, number, until_s)


def _row(item: Any) -> AgencyRow:
    if not isinstance(item, dict):
        return AgencyRow(None, repr(item)[:200])
    time, value = item.get("dateTime"), item.get("value")
    if not isinstance(value, list):
        return AgencyRow(time, value)
    if all(each == value[0] for each in value):
        return AgencyRow(time, value[0] if value else None)
    return AgencyRow(time, value, "the agency gives conflicting values for this time")
