"""An agency gauge's history, written straight to the store. The service may be running."""

from collections.abc import Iterator
from typing import NamedTuple

from slopewatch.domain.errors import InputError, RemoteError
from slopewatch.domain.times import YEAR_S, duration_text, iso
from slopewatch.ingest.agencies.clients import agency_of
from slopewatch.ingest.agencies.kiwis import Tokens
from slopewatch.ingest.agencies.rows import readings_of
from slopewatch.ingest.web import Web
from slopewatch.settings.deployment import Settings
from slopewatch.settings.sensors import Sensor
from slopewatch.settings.site import Site
from slopewatch.store import quarantine, readings
from slopewatch.store.database import Database

_MOST_YEARS = 150
_BATCH = 2000  # a running service waits for each transaction


class BackfillStep(NamedTuple):
    until_s: float
    first_s: float | None
    found: int
    new: int
    refused: int


def fetch_history(
    settings: Settings, site: Site, sensor: Sensor, from_s: float, until_s: float, now_s: float
) -> Iterator[BackfillStep]:
    """Store the readings in the period, oldest first, saying how far it has got."""
    agency = agency_of(sensor, Tokens())
    if agency is None:
        raise InputError(
            f"{site.id} {sensor.id} has no source of kind kiwis or environment_agency; "
            "`slopewatch import` stores a file"
        )
    if from_s < now_s - _MOST_YEARS * YEAR_S:
        raise InputError(f"--from may be {_MOST_YEARS} years back at most")
    reached_s = from_s
    with Database(settings.deployment.store.path) as database, Web() as web:
        try:
            for page in agency.pages(web, from_s, until_s, now_s):
                good, bad = readings_of(page, agency.origin, site.id, sensor, now_s)
                good = [each for each in good if reached_s <= each.time_s < page.until_s]
                new = 0
                for at in range(0, len(good), _BATCH):
                    with database.write() as db:
                        new += len(readings.add(db, good[at : at + _BATCH]))
                with database.write() as db:
                    quarantine.add(db, [(now_s, each) for each in quarantine.not_yet_held(db, bad)])
                reached_s = page.until_s
                yield BackfillStep(
                    reached_s, good[0].time_s if good else None, len(good), new, len(bad)
                )
        except RemoteError as error:
            message = f"{agency.terms.name}: {error}"
            if error.retry_after_s:
                message += f"; it asks for a wait of {duration_text(error.retry_after_s)}"
            if reached_s > from_s:
                message += f". What came is stored; go on with --from {iso(reached_s)}"
            raise RemoteError(message) from None
