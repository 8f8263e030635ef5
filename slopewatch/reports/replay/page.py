"""The report of a replay."""

from collections.abc import Sequence
from functools import partial

from slopewatch.replay.course import Course
from slopewatch.replay.summary import Summary
from slopewatch.reports.page import render
from slopewatch.reports.replay import text
from slopewatch.reports.replay.history import history_figure
from slopewatch.reports.replay.skill import reliability_figure, trade_off_figure
from slopewatch.reports.replay.storms import storms


def replay_report(replay: Course, summary: Summary, reading_notes: Sequence[str] = ()) -> str:
    scores = summary.scores
    history, columns = history_figure(replay, summary)
    return render(
        "replay.html",
        title=replay.site.name,
        summary=summary,
        scores=scores,
        has_rain=bool(replay.rains),
        text=text,
        local=partial(text.local, summary),
        history=history,
        columns=columns,
        storms=storms(replay, summary),
        trade_off=trade_off_figure(scores) if scores else None,
        reliability=reliability_figure(scores) if scores and scores.reliability else None,
        reading_notes=reading_notes,
    )
