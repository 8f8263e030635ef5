"""One site, live: its history through the evaluator, and what follows for its road and signs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slopewatch.decision import events as changes
from slopewatch.decision import explain as reasons
from slopewatch.decision.catch_up import Exceedance, catch_up
from slopewatch.decision.evaluator import Evaluator, Evidence
from slopewatch.decision.ladder import Ladder, Trigger
from slopewatch.decision.state import Memory
from slopewatch.decision.status import Moment, road_status, site_status, with_instructions
from slopewatch.domain.events import Event
from slopewatch.domain.rainfall import Rainfall
from slopewatch.domain.states import LEVELS
from slopewatch.domain.status import SignStatus, SiteStatus
from slopewatch.domain.times import HOUR_S, MINUTE_S, local_text
from slopewatch.runtime.history import ANTECEDENT_S, History, Observed
from slopewatch.runtime.outlook import Forecasts, Outlook, project
from slopewatch.settings.site import Site
from slopewatch.store.database import Database
from slopewatch.thresholds.rain.freshness import fresh_until_s

# A status is never older than this, whatever happens or does not.
REFRESH_S = 5 * MINUTE_S


class Outcome(NamedTuple):
    status: SiteStatus
    events: list[Event]
    missed: Exceedance | None


class Monitor:
    """Used from the decision thread alone. Other threads may read `status` and `outlook`."""

    def __init__(self, site: Site, database: Database, memory: Memory, exercise: bool) -> None:
        self.site = site
        self.evaluator = Evaluator(site)
        self.history = History(site, database)
        self.memory = memory
        self.forecasts: Forecasts | None = None
        self.outlook: Outlook | None = None
        self.status: SiteStatus | None = None
        self.rates = 1.0, 0.0  # behind the status: the rain's factor, and movement's rate a year
        self.due_s = -math.inf
        self.evaluated_s = -math.inf
        self.projected_s = -math.inf
        self.released: dict[str, str] = {}  # during an action: who ends which override
        self._exercise = exercise

    def evaluate(
        self, now_s: float, signs: list[SignStatus], may_fall: bool, before: Memory | None = None
    ) -> Outcome:
        """Bring the site up to date. `before` is its memory before an operator's action."""
        before = before or self.memory
        observed = self.history.observe(now_s, self.memory.out_of_service)
        at_s = observed.at_s
        forecasts = self._usable_forecasts(at_s)
        rain = _or_forecast(observed.rain, forecasts, at_s)
        if forecasts is None:
            self.outlook = None
        elif self.evaluated_s == -math.inf:
            self.project(at_s)  # after a restart, before the forecast's ladder takes it for calm

        evidence = self.evaluator.weigh(rain, observed.tracks, np.array((at_s - HOUR_S, at_s)))
        missed = self._catch_up(observed, evidence)
        why = self._climb(evidence, rain, may_fall and not observed.clock_behind)
        self._act(before, float(evidence.risk.hazard_rate_per_year[-1]), at_s)

        moment = Moment(observed, rain, evidence, self.outlook, why)
        status = site_status(self.evaluator, moment, self.memory, signs, self._exercise)
        stale = None
        if self.forecasts and not forecasts:
            issued = local_text(self.forecasts.latest.issued_s, self.site.zone)
            stale = f"the rain forecast issued {issued} is stale, and is no longer used"
            status.data_notes.append(stale)
        told, troubles = changes.troubles(
            self.memory.told,
            status,
            list(reasons.blind_hazards(evidence)),
            evidence.verdicts[-1].field_check if evidence.verdicts else (),
            stale,
            observed.catching_up,
        )
        self.memory = replace(self.memory, told=told)
        self.status, self.evaluated_s = status, now_s
        by_movement = evidence.verdicts[-1].hazard_rate_per_year if evidence.verdicts else 0.0
        self.rates = float(evidence.rain_factor[-1]), by_movement
        self.due_s = self._next_change_s(observed, evidence)
        decided = changes.decisions(before, self.memory, status, self.released)
        return Outcome(status, [*decided, *troubles], missed)

    def obey(self, now_s: float, signs: list[SignStatus], before: Memory) -> Outcome:
        """An operator's action alone, for when evaluation fails. The status keeps its old time."""
        assert self.status is not None
        self._act(before, self.status.hazard_rate_per_year, now_s)
        road, signs = self.memory.road, with_instructions(signs, self.memory)
        self.status = status = self.status.model_copy(
            update={"road_state": road.state, "road": road_status(road), "signs": signs}
        )
        events = changes.decisions(before, self.memory, status, self.released)
        return Outcome(status, [replace(event, time_s=now_s) for event in events], None)

    def project(self, now_s: float) -> None:
        """An ensemble takes tens of milliseconds, so this is done when nothing else waits."""
        forecasts = self._usable_forecasts(now_s)
        self.projected_s = now_s
        rain = _or_forecast(self.history.rain(), forecasts, now_s)
        self.outlook = project(self.evaluator, rain, forecasts.latest, now_s) if forecasts else None

    def _usable_forecasts(self, now_s: float) -> Forecasts | None:
        if self.forecasts is None or self.site.rain is None:
            return None
        age_s = now_s - self.forecasts.latest.issued_s
        return (
            self.forecasts if age_s < self.site.rain_forecast.stale_after_hours * HOUR_S else None
        )

    def _catch_up(self, observed: Observed, evidence: Evidence) -> Exceedance | None:
        from_s = max(observed.late_rain_from_s, observed.at_s - ANTECEDENT_S)
        on_time = from_s >= evidence.freshness.as_of_s[-1]
        if on_time or from_s > observed.at_s or observed.clock_behind:
            return None
        ladders = self.memory.ladders
        before = ladders.get("rain", Ladder())
        ladder, missed = catch_up(self.evaluator, observed.rain, before, from_s, observed.at_s)
        if ladder.rank:
            self.memory = replace(self.memory, ladders=ladders | {"rain": ladder})
        if ladder.rank > before.rank:
            late = {"rain": "rain over the limit, in readings that arrived late"}
            self.memory = replace(self.memory, raised_by=self.memory.raised_by | late)
        return missed

    def _climb(self, evidence: Evidence, rain: Rainfall, may_fall: bool) -> list[str]:
        """Step each cause's ladder, and give the reasons, those of the highest level first."""
        now_s = float(evidence.at_s[-1])
        triggers = {cause: rows.row(-1) for cause, rows in evidence.triggers.items()}
        forecast = Trigger(now_s, 0, 0)
        if self.outlook:
            forecast = self.outlook.trigger(self.site.rain_forecast, now_s)
        if evidence.freshness.blind_since_s[-1] < math.inf:
            forecast = forecast._replace(fresh_since_s=math.inf)
        triggers["forecast"] = forecast
        if now_s < self._blind_too_long_s(evidence):
            rank = self.memory.ladders.get("blind", Ladder()).rank
            triggers["blind"] = Trigger(now_s, 0, min(rank, triggers["blind"].held))

        ladders, raised_by, why = {}, {}, []
        for cause in triggers | self.memory.ladders:
            trigger = triggers.get(cause, Trigger(now_s, 0, 0))
            if not may_fall:
                trigger = trigger._replace(next_reading_s=-math.inf)
            before = self.memory.ladders.get(cause, Ladder())
            ladder = before.step(trigger, self.evaluator.hold_s)
            if not ladder.rank:
                continue
            found = self._causes(cause, evidence, rain) if trigger.raised else []
            ladders[cause] = ladder
            raised_by[cause] = self.memory.raised_by.get(cause, cause)
            if trigger.raised == ladder.rank != before.rank:
                raised_by[cause] = "; ".join(found)
            if trigger.raised < ladder.rank:
                found.insert(0, reasons.why_held(self.evaluator, ladder, trigger, raised_by[cause]))
            why += [(ladder.rank, text) for text in found]
        self.memory = replace(self.memory, ladders=ladders, raised_by=raised_by)
        why.sort(key=lambda reason: -reason[0])
        return list(dict.fromkeys(text for _, text in why)) or ["nothing is over its limit"]

    def _blind_too_long_s(self, evidence: Evidence) -> float:
        """Counted from when we noticed, so that a backlog on its way in raises nothing."""
        since_s = min(reasons.blind_hazards(evidence).values(), default=None)
        noticed_s = self.memory.blind_noticed_s
        if since_s is None or noticed_s is None:
            watching = since_s is None or -math.inf < self.evaluated_s <= since_s
            noticed_s = since_s if watching else float(evidence.at_s[-1])
            self.memory = replace(self.memory, blind_noticed_s=noticed_s)
        return math.inf if noticed_s is None else noticed_s + self.evaluator.blind_after_s

    def _causes(self, cause: str, evidence: Evidence, rain: Rainfall) -> list[str]:
        if cause != "forecast" or self.outlook is None:
            return reasons.causes(self.evaluator, evidence, rain, cause)
        expected_s = self.outlook.warning_expected_s(self.site.rain_forecast.min_chance) or 0.0
        members = len(self.outlook.raised)
        share = self.outlook.chance(LEVELS[2])[-1]
        chance = f" ({share:.0%} of {members} members)" if members > 1 else ""
        return [
            f"forecast rain would reach warning by {local_text(expected_s, self.site.zone)}{chance}"
        ]

    def _act(self, before: Memory, hazard_rate_per_year: float, now_s: float) -> None:
        memory = self.memory
        level = memory.level
        road = memory.road.following(level, hazard_rate_per_year, now_s, self.site.closure)
        # Whoever darkened a sign had not seen this rise, or this closure.
        worse = level.rank > max(before.level.rank, 1) or (
            road.state is not before.road.state and road.state == "closed"
        )
        overrides = {
            sign_id: override
            for sign_id, override in memory.sign_overrides.items()
            if now_s < override.by.until_s and not (worse and override.state == "off")
        }
        self.memory = replace(
            memory,
            level_since_s=memory.level_since_s if level is before.level else now_s,
            road=road,
            sign_overrides=overrides,
            suspensions=tuple(
                replace(each, over=True) if now_s >= each.by.until_s else each
                for each in memory.suspensions
                if now_s < each.by.until_s + ANTECEDENT_S
            ),
            wanted={
                sign.id: overrides[sign.id].state
                if sign.id in overrides
                else road.wants(sign.kind, level)
                for sign in self.site.signs
            },
        )

    def _next_change_s(self, observed: Observed, evidence: Evidence) -> float:
        """When time alone may next change something."""
        now_s, memory = observed.at_s, self.memory
        times_s = [
            now_s + REFRESH_S,
            (now_s // HOUR_S + 1) * HOUR_S,
            observed.next_change_s,
            *(fresh_until_s(observed.rain)[-1:]),
            *(m.time_s + track.stale_after_s for track in observed.tracks for m in track.movements),
            self._blind_too_long_s(evidence),
            *(ladder.hold_ends_s(self.evaluator.hold_s) for ladder in memory.ladders.values()),
            *(override.by.until_s for override in memory.sign_overrides.values()),
            *(each.by.until_s for each in memory.suspensions),
            memory.road.hold_off.until_s if memory.road.hold_off else math.inf,
        ]
        return float(min(time_s for time_s in times_s if time_s > now_s))


def _or_forecast(rain: Rainfall, forecasts: Forecasts | None, at_s: float) -> Rainfall:
    """Forecast rain stands in from when the gauges were lost."""
    if forecasts and len(rain) and at_s >= fresh_until_s(rain)[-1]:
        return forecasts.standing_in(rain, at_s)
    return rain
