"""The steps of `replay` for a site or a route, for the command and for Python."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from slopewatch.domain.errors import InputError, first_few
from slopewatch.domain.landslides import Landslide
from slopewatch.ingest.records import ReadOptions
from slopewatch.ingest.records.rows import read_rows
from slopewatch.ingest.records.tables.sheets import open_table
from slopewatch.replay.course import Course
from slopewatch.replay.inputs import Inputs, Source, local_zone
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.route import by_sites
from slopewatch.replay.route_summary import replay_and_summarise_route
from slopewatch.replay.summary import Summary, replay_and_summarise
from slopewatch.settings.site import Site


def add_events(
    site: Site, members: Sequence[Site], inputs: dict[str, Inputs], lists: Mapping[str, Source]
) -> None:
    """Read the lists of landslides, which are by the id of a site or route."""
    own = inputs.setdefault(site.id, Inputs())
    for each in (*members, site):
        if each.id in lists:
            inputs[each.id].read(each, events=lists[each.id])
    if not (members and own.listed):
        return
    placed = _by_place(own.listed, lists[site.id], site)
    ids = {name.casefold(): each.id for each in (site, *members) for name in (each.name, *each.ids)}
    if not any(place.casefold() in ids for place in placed):
        if any(placed):
            own.notes.append("The events name none of the route's sites, so all count for it.")
        return
    own.listed = []
    for place, landslides in placed.items():
        if its := inputs.get(ids.get(place.casefold(), "") if place else site.id):
            its.listed = [*(its.listed or ()), *landslides]
    if others := [place for place in placed if place and place.casefold() not in ids]:
        own.notes.append(f"Events left out as not on this route: those of {first_few(others)}.")


def reading_notes(site: Site, members: Sequence[Site], inputs: Mapping[str, Inputs]) -> list[str]:
    return [*by_sites({each.id: inputs[each.id].notes for each in members}), *inputs[site.id].notes]


def run_job(
    site: Site,
    members: Sequence[Site],
    inputs: Mapping[str, Inputs],
    period: StudyPeriod,
    hindsight_hours: float | None,
    progress: Callable[[str], None] = lambda _: None,
) -> tuple[Course, Summary]:
    if members:
        return replay_and_summarise_route(site, members, inputs, period, hindsight_hours, progress)
    return replay_and_summarise(site, inputs[site.id], period, hindsight_hours, progress)


def _by_place(
    landslides: Sequence[Landslide], source: Source, route: Site
) -> dict[str, list[Landslide]]:
    """By what the list's `site` column says of each; empty if it has no such column."""
    given = source.options
    options = ReadOptions(
        timezone=local_zone(route, given),
        time_column=given.time_column,
        date_order=given.date_order,
        sheet=given.sheet,
        encoding=given.encoding,
    )
    try:
        table = open_table(source.path, source.content, options, [])
    except InputError:  # those two options were meant for the rain
        options = replace(options, sheet=None, time_column=None)
        table = open_table(source.path, source.content, options, [])
    placed: dict[str, list[Landslide]] = defaultdict(list)
    for column in table.columns_named("site|site id")[:1]:
        rows = read_rows(table, column, options, [], day_suffices=True)
        # The landslides are in order of time, with an instant before a day that starts with it.
        order = np.lexsort((rows.date_only, rows.times_s))
        for landslide, row in zip(landslides, order.tolist(), strict=True):
            placed[rows.cells[row].strip()].append(landslide)
    return placed
