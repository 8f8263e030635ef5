"""What `check` says of each site: its limits, what rain reaches them, and what can never act."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from slopewatch.domain.states import Level
from slopewatch.domain.status import View
from slopewatch.reports.numbers import counted, number
from slopewatch.reports.plain_text import wrapped
from slopewatch.riskengine.limits import MEASURE_NAMES, Measure, RiskLimits
from slopewatch.settings.signs import watchdog_notes
from slopewatch.settings.site import Site
from slopewatch.thresholds.reach import RainLimit, Reach

_MOST_IN_FULL = 10  # with more sites than this, those that are alike are shown together
_MOST_NAMED = 5
# A real record of 45 years in a wet, even climate never came to this multiple.
_RARE_TIMES_AVERAGE = 100


class CheckedLimit(View):
    level: Level
    key: Measure | None  # None for a rain rule
    words: str
    times_average: float | None
    rain_24h_mm: float | None  # roughly what reaches it, after average weather
    why_rain_cannot_reach: str | None


class Check(View):
    """Of a site or a route."""

    id: str
    sensors: int
    signs: int
    faults: list[str]
    notes: list[str]


class SiteCheck(Check):
    in_service: bool
    limits: list[CheckedLimit]
    watches_the_slope: bool  # it has sensors other than gauges, with limits of their own
    worst_storm_24h_mm: float | None
    worst_storm_times_average: float | None


def check_site(site: Site, routes: Sequence[Site] = ()) -> SiteCheck:
    reach = Reach(site, RiskLimits(site))
    storm, limits = reach.storm, sorted(reach.rain_limits(), key=lambda each: each.level.rank)
    return SiteCheck(
        id=site.id,
        in_service=site.in_service,
        sensors=len(site.sensors),
        signs=len(site.signs),
        limits=[
            CheckedLimit(
                level=level,
                key=measure,
                words=words,
                times_average=multiple,
                rain_24h_mm=storm.day_mm_reaching(multiple)
                if storm and multiple and not why_not
                else None,
                why_rain_cannot_reach=why_not,
            )
            for level, measure, words, multiple, why_not in limits
        ],
        watches_the_slope=reach.watches_the_slope,
        worst_storm_24h_mm=storm.depth_mm(24) if storm else None,
        worst_storm_times_average=storm.times_average if storm else None,
        faults=[reach.fault] if reach.fault else [],
        notes=[*_notes_on_limits(site, reach, limits), *_notes_on_equipment(site, routes)],
    )


def _notes_on_limits(site: Site, reach: Reach, limits: Sequence[RainLimit]) -> Iterator[str]:
    if reach.fault:
        return
    for level, measure, words, _, why_not in limits:
        # Movement can reach a limit that rain cannot, and a default is nobody's mistake.
        is_set = measure and getattr(getattr(site.ladder, level), measure)
        if why_not and is_set and not reach.movement_reaches(measure):
            yield f"ladder.{level}.{measure} can never act: {why_not}"
        elif why_not and measure is None:
            yield f"the rule {words!r} can never be met: {why_not}"
    if not reach.storm:
        return
    lighting = [each for each in limits if each.level is not Level.WATCH and not each.why_not]
    if not lighting:
        yield f"rain can light no sign: {reach.why_rain_lights_nothing()}"
    elif all((each.times_average or 0) > _RARE_TIMES_AVERAGE for each in lighting):
        yield (
            f"rain lights no sign under {_RARE_TIMES_AVERAGE} times the average rate, which may "
            "never come in decades; prove the limits with `slopewatch replay`"
        )


def _notes_on_equipment(site: Site, routes: Sequence[Site]) -> Iterator[str]:
    if not site.in_service:
        yield "not yet in service, so nobody is told if its sensors never report"
    if site.gauges and site.rain and not site.rain.model.calibrated:
        yield "the rain model is uncalibrated; see `slopewatch calibrate`"
    quorum = min(site.movement.quorum, site.movement.smallest_quorum)
    if 0 < len(site.displacement_sensors) < quorum:
        yield "too few sensors for movement to close it; lower movement.quorum"
    yield from notes_on_signs(site, routes)


def notes_on_signs(site: Site, linked: Sequence[Site]) -> Iterator[str]:
    """`linked` are a site's routes or a route's sites, whose barriers close its road too."""
    barriers = (sign.kind == "barrier" for each in (site, *linked) for sign in each.signs)
    if site.closure.mode == "automatic" and not any(barriers):
        yield "closes automatically, but has no barrier to do it with"
    for sign in site.signs:
        yield from watchdog_notes(sign)


def limits_text(checks: Sequence[SiteCheck]) -> str:
    if len(checks) <= _MOST_IN_FULL:
        return "\n".join(line for each in checks for line in _described([each]))
    alike = defaultdict(list)
    for each in checks:
        kinds = ((limit.level, limit.key, limit.why_rain_cannot_reach) for limit in each.limits)
        alike[each.watches_the_slope, each.worst_storm_24h_mm is None, *kinds].append(each)
    groups = sorted(alike.values(), key=len, reverse=True)
    lines = [line for group in groups for line in _described(group)]
    return "\n".join([*lines, "For one site in full give --site ID, and for all --json."])


def remarks(checks: Sequence[Check]) -> Iterator[str]:
    """Each once, with its sites. Faults come last, and name every site."""
    notes, faults = defaultdict(list), defaultdict(list)
    for each in checks:
        for note in each.notes:
            notes[note].append(each.id)
        for fault in each.faults:
            faults[fault].append(each.id)
    yield from (f"{_named(ids)}: {note}" for note, ids in notes.items())
    for fault, ids in faults.items():
        yield f"warning: {wrapped([', '.join(ids)])}: {fault}"


def _described(group: Sequence[SiteCheck]) -> Iterator[str]:
    """Sites with the same kinds of limit. Where their figures differ, it gives the range."""
    sensors = counted(sum(each.sensors for each in group), "sensor")
    signs = counted(sum(each.signs for each in group), "sign")
    yield f"{_named([each.id for each in group])}: {sensors}, {signs}"
    for limits in zip(*(each.limits for each in group), strict=True):
        first, figures = limits[0], []
        words = first.words
        if differ := any(each.words != words for each in limits):
            words = MEASURE_NAMES[first.key] if first.key else "a rain rule"
        multiples = _span([each.times_average for each in limits])
        if multiples and (differ or first.key != "times_average"):
            figures.append(f"{multiples} times the average rate")
        if first.why_rain_cannot_reach:
            figures.append(first.why_rain_cannot_reach)
        elif depths := _span([each.rain_24h_mm for each in limits]):
            figures.append(f"about {depths} mm in 24 h")
        yield f"  {first.level}: {words}" + (f" ({'; '.join(figures)})" if figures else "")
    if group[0].watches_the_slope:
        yield "  warning: movement of the slope"
    if depths := _span([each.worst_storm_24h_mm for each in group]):
        multiples = _span([each.worst_storm_times_average for each in group])
        yield f"  worst credible storm: {depths} mm in 24 h ({multiples} times the average rate)"


def _span(values: Sequence[float | None]) -> str:
    """To two figures. Empty if none is known."""
    rounded = [float(f"{value:.2g}") for value in values if value is not None]
    ends = (min(rounded), max(rounded)) if rounded else ()
    return " to ".join(dict.fromkeys(map(number, ends)))


def _named(ids: Sequence[str]) -> str:
    more = len(ids) - _MOST_NAMED
    return ", ".join(ids[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
