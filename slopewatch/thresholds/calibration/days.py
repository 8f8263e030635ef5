"""A record cut into the site's local days, which is how most landslides are dated."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from slopewatch.domain.landslides import Landslide
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.readings import Bools, Floats, Ints
from slopewatch.domain.times import YEAR_S, to_datetime
from slopewatch.settings.rain.model import RainModel
from slopewatch.thresholds.rain.model import features
from slopewatch.thresholds.rain.storms import fallen_mm

HOURS = 24  # equal parts of a day, even of one on which the clocks change
WHOLE_DAY = -1
# A day with less of its rain known is left out, along with any landslide on it.
MIN_COVERAGE = 0.8


@dataclass(frozen=True)
class Days:
    """The usable days of a record. Landslides on one day share a storm, so they count once."""

    start_s: Floats
    end_s: Floats
    year: Ints
    month: Ints  # 12 × year + month
    happened: Bools
    event_hour: Ints  # the part of the day that holds its first landslide, or WHOLE_DAY
    events_outside: int  # landslides outside the period
    events_in_gaps: int

    def __len__(self) -> int:
        return len(self.start_s)

    @property
    def hour_edges_s(self) -> Floats:
        """A row for each day."""
        return np.linspace(self.start_s, self.end_s, HOURS + 1, axis=1)


def cut_into_days(
    rain: Rainfall, landslides: Sequence[Landslide], zone: tzinfo, from_s: float, until_s: float
) -> Days:
    from_s, until_s = max(from_s, rain.start_s[0]), min(until_s, rain.end_s[-1])
    first, last = (to_datetime(time_s).astimezone(zone).date() for time_s in (from_s, until_s))
    dates = [first + timedelta(days) for days in range((last - first).days + 2)]
    edges_s = np.array([datetime.combine(date, time(), zone).timestamp() for date in dates])
    # With each interval's length as its depth, `fallen_mm` adds up the time that was measured.
    lengths = Rainfall.of(rain.start_s, rain.end_s, (rain.end_s - rain.start_s) / YEAR_S)
    known_s = np.diff(fallen_mm(lengths, edges_s.clip(from_s, until_s))) * YEAR_S
    usable = known_s > MIN_COVERAGE * np.diff(edges_s)

    hours: dict[int, int] = {}
    outside = in_gaps = 0
    for landslide in landslides:
        middle_s = (landslide.start_s + landslide.end_s) / 2
        day = int(edges_s.searchsorted(middle_s, "right")) - 1
        if not (from_s <= middle_s < until_s):
            outside += 1
        elif not usable[day]:
            in_gaps += 1
        else:
            hour = int(HOURS * (middle_s - edges_s[day]) / (edges_s[day + 1] - edges_s[day]))
            hour = hour if landslide.start_s == landslide.end_s else WHOLE_DAY
            hours[day] = min(hour, hours.get(day, hour))
    rows = np.flatnonzero(usable).tolist()
    return Days(
        start_s=edges_s[:-1][usable],
        end_s=edges_s[1:][usable],
        year=np.array([dates[row].year for row in rows], np.int64),
        month=np.array([12 * dates[row].year + dates[row].month for row in rows], np.int64),
        happened=np.array([row in hours for row in rows], bool),
        event_hour=np.array([hours.get(row, WHOLE_DAY) for row in rows], np.int64),
        events_outside=outside,
        events_in_gaps=in_gaps,
    )


def hourly_features(model: RainModel, rain: Rainfall, days: Days) -> Floats:
    """The model's features by store, day and hour, with each reading spread evenly over its hours.

    That uses a reading before it would have arrived, so it tests the model but not its lead time.
    """
    ends_s = days.hour_edges_s[:, 1:].ravel()
    cuts_s = np.unique(np.concatenate((ends_s, rain.start_s, rain.end_s)))
    row = np.minimum(rain.ended_by(cuts_s[:-1]), len(rain) - 1)
    known = (rain.start_s[row] <= cuts_s[:-1]) & (cuts_s[1:] <= rain.end_s[row])
    pieces = Rainfall.of(cuts_s[:-1], cuts_s[1:], np.diff(fallen_mm(rain, cuts_s)))[known]
    return features(model, pieces, ends_s).reshape(-1, len(days), HOURS)
