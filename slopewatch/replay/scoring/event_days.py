"""The local days on which a replay is scored, and the landslides on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from slopewatch.domain.errors import InputError
from slopewatch.domain.landslides import Landslide
from slopewatch.domain.readings import Bools, Floats, Ints
from slopewatch.domain.times import to_datetime
from slopewatch.replay.course import Course
from slopewatch.replay.spells import Spells
from slopewatch.thresholds.calibration.days import MIN_COVERAGE

_WEEK_DAYS = 7


@dataclass(frozen=True)
class EventDays:
    """The days that a sensor watched. Landslides on one day share a storm, so they count once."""

    dates: list[date]
    start_s: Floats  # the first and last days are cut to the replay
    end_s: Floats
    landslides: Ints
    first_time_s: Floats  # NaN unless every landslide of the day has a time
    events_outside: int
    events_in_gaps: int

    @property
    def happened(self) -> Bools:
        return self.landslides > 0

    @property
    def months(self) -> Ints:
        return np.array([12 * day.year + day.month for day in self.dates], np.int64)

    @property
    def span_s(self) -> float:
        return float((self.end_s - self.start_s).sum())

    def share_of_time(self, spells: Spells) -> float:
        return float(spells.seconds_in(self.start_s, self.end_s).sum() / self.span_s)

    def warned(self, spells: Spells) -> tuple[int, int]:
        """On how many event days the signs were lit as it began, and at any time in it."""
        start_s, end_s = self.start_s[self.happened], self.end_s[self.happened]
        return int(spells.covers(start_s).sum()), int(spells.touches(start_s, end_s).sum())

    def peaks(self, replay: Course, values: Floats) -> Floats:
        """Each day's highest value in a column of the evidence."""
        ends = replay.at_s.searchsorted(self.end_s)
        # The replay's last row belongs to its last day.
        ends[self.end_s == replay.until_s] = len(values)
        edges = np.column_stack((replay.row_at(self.start_s), ends)).ravel()
        return np.maximum.reduceat(np.append(values, 0), edges)[::2]


def event_days(replay: Course, landslides: Sequence[Landslide], zone: tzinfo) -> EventDays:
    if not landslides:
        raise InputError("the list of events is empty; leave out --events to replay without it")
    first, last = (_date(time_s, zone) for time_s in (replay.from_s, replay.until_s))
    dates = [first + timedelta(days) for days in range((last - first).days + 1)]
    midnights_s = np.array([datetime.combine(day, time(), zone).timestamp() for day in dates])
    edges_s = np.append(midnights_s, replay.until_s).clip(replay.from_s)
    start_s, end_s = edges_s[:-1], edges_s[1:]
    usable = replay.watched.seconds_in(start_s, end_s) > MIN_COVERAGE * (end_s - start_s)

    counts, first_time_s = np.zeros(len(dates), np.int64), np.full(len(dates), np.inf)
    for landslide in landslides:
        timed = landslide.start_s == landslide.end_s
        if timed:
            inside = replay.from_s <= landslide.start_s <= replay.until_s
        else:
            inside = replay.from_s < landslide.end_s and landslide.start_s < replay.until_s
        if inside:
            day = max(int(midnights_s.searchsorted(landslide.start_s, "right")) - 1, 0)
            counts[day] += 1
            first_time_s[day] = min(first_time_s[day], landslide.start_s if timed else -np.inf)
    outside, in_gaps = len(landslides) - int(counts.sum()), int(counts[~usable].sum())
    if not counts.any():
        earliest, latest = (_date(each(landslides).start_s, zone) for each in (min, max))
        raise InputError(
            f"every event is outside the record: the events run from {earliest} to {latest}, "
            f"and the replay from {first} to {last}"
        )
    if not counts[usable].any():
        raise InputError(
            f"no usable overlap: of {len(landslides)} events, {in_gaps} fall in gaps of the "
            f"record and {outside} outside it"
        )
    if usable.sum() > _WEEK_DAYS and counts[usable].all():
        raise InputError("every day has an event; check that --events is the list of landslides")
    return EventDays(
        dates=[dates[day] for day in np.flatnonzero(usable)],
        start_s=start_s[usable],
        end_s=end_s[usable],
        landslides=counts[usable],
        first_time_s=np.where(np.isfinite(first_time_s), first_time_s, np.nan)[usable],
        events_outside=outside,
        events_in_gaps=in_gaps,
    )


def _date(time_s: float, zone: tzinfo) -> date:
    return to_datetime(time_s).astimezone(zone).date()
