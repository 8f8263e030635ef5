"""What a reader must know before trusting a replay's figures."""

import numpy as np

from slopewatch.domain.times import YEAR_S, iso, to_datetime
from slopewatch.domain.zones import time_zone
from slopewatch.replay.course import Course
from slopewatch.replay.run import Replay
from slopewatch.replay.scoring.score_views import Scores
from slopewatch.thresholds.calibration.results import doubted_spells
from slopewatch.thresholds.calibration.skill import STEADY_EVENT_DAYS

# Over this many years, a mean rate this far from P(Event) is the model's doing, not the weather's.
_CLIMATE_YEARS = 3
_OFF_SCALE = 2
_MOSTLY = 0.8


def record_caveats(replay: Replay) -> list[str]:
    return [*_dead_gauge(replay), *_scale(replay), *_short_records(replay), *_quorum(replay)]


def _dead_gauge(replay: Replay) -> list[str]:
    return [
        f"The gauge is suspect from {each.doubted:%Y-%m-%d} to {each.end:%Y-%m-%d}, and may have "
        f"been dead since {each.start:%Y-%m-%d}: {each.why}. Its zeros count as a gap meanwhile."
        for each in doubted_spells(replay.dead_spells, replay.from_s, replay.until_s)
    ]


def _scale(replay: Replay) -> list[str]:
    if not (len(replay.rain) and replay.site.rain):
        return []
    if not replay.site.rain.model.calibrated:
        return ["The rain model is uncalibrated: its scale may be out by a factor of three."]
    if replay.until_s - replay.from_s < _CLIMATE_YEARS * YEAR_S:
        return []
    factor = np.average(replay.evidence.factor, weights=replay.durations_s)
    if 1 / _OFF_SCALE < factor < _OFF_SCALE:
        return []
    return [
        f"On this rain the rate averages {factor:.2g} times P(Event), so the model was scaled to "
        "another climate. Make one with `slopewatch calibrate`, and give --model."
    ]


def _short_records(replay: Replay) -> list[str]:
    times_s = {name: series.times_s for name, series in replay.displacement.items()}
    if replay.rain_interval_s:
        times_s = {"the rain": replay.rain.end_s, **times_s}
    notes = []
    for name, each in times_s.items() if len(times_s) > 1 else ():
        if not len(each):
            notes.append(f"The record of {name} has no known value here, so it counts as lost.")
        elif np.ptp(each.clip(replay.from_s, replay.until_s)) < _MOSTLY * (
            replay.until_s - replay.from_s
        ):
            notes.append(
                f"The record of {name} runs only from {iso(each[0])[:10]} to {iso(each[-1])[:10]}, "
                "and it counts as lost for the rest. To leave that out, give --from and --until."
            )
    return notes


def _quorum(replay: Replay) -> list[str]:
    needed = min(replay.site.movement.quorum, replay.site.movement.smallest_quorum)
    if not 0 < len(replay.tracks) < needed:
        return []
    return [
        f"A closure on movement needs {needed} sensors to agree, so this replay cannot reach one. "
        "Give a record for each, or set quorum = 1."
    ]


def score_caveats(replay: Course, scores: Scores, timezone: str) -> list[str]:
    notes = []
    if scores.events_outside:
        notes.append(f"Events left out as outside the replay: {scores.events_outside}.")
    if scores.events_in_gaps:
        notes.append(f"Events left out as in gaps of the record: {scores.events_in_gaps}.")
    start, end = (
        to_datetime(each).astimezone(time_zone(timezone))
        for each in (replay.from_s, replay.until_s)
    )
    hours_cut = {start.date(): start.hour, end.date(): 24 - end.hour}
    notes += [
        f"The replay covers only part of {event.date}, and its landslide may lie outside that part."
        for event in scores.events
        if event.time is None and hours_cut.get(event.date, 0) > 24 * (1 - _MOSTLY)
    ]
    first, last = scores.events[0].date.year, scores.events[-1].date.year
    years = end.year - start.year + 1
    if years > 2 and last - first + 1 < 2 / 3 * years:
        notes.append(
            f"The events run only from {first} to {last}, so every warning in the other years "
            "counts as false. If nobody was recording then, give --from and --until."
        )
    if scores.event_days < STEADY_EVENT_DAYS:
        notes.append(
            f"With so few event days ({scores.event_days}), a difference of one or two warned "
            "is within chance."
        )
    if not replay.shows_lead:
        notes.append(
            "Daily rain cannot show lead time: a warning comes only when the day's total is read."
        )
    if scores.hindsight_upper_bound:
        notes.append(
            "The hindsight upper bound takes the recorded rain as its forecast. "
            "No real forecast is that good."
        )
    return notes
