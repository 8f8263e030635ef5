"""Limits for a slope whose risk is too high or too low for the ones that it would inherit."""

from copy import deepcopy

from slopewatch.domain.errors import InputError
from slopewatch.domain.states import Level
from slopewatch.inventory.drafts import value_at
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import listed
from slopewatch.inventory.rows import Problems
from slopewatch.inventory.slopes import Slope
from slopewatch.riskengine.limits import WARNING_TIMES_LONG_TERM, Measure, RiskLimits, measured
from slopewatch.settings.site import Site
from slopewatch.settings.site_files import SiteFiles
from slopewatch.thresholds.reach import Reach

# A limit that has to be replaced is put at this multiple of the average hazard rate.
TIMES_AVERAGE = {Level.WATCH: 2.0, Level.WARNING: WARNING_TIMES_LONG_TERM, Level.CLOSURE: 20.0}
_HIGHEST = {"pir_per_year": 1.0, "event_probability_24h": 0.999}
_WARNING = "ladder.warning.times_average"


def merge_limits(
    slopes: list[Slope], network: Network, problems: Problems, notes: list[str]
) -> None:
    files = SiteFiles(map(network.file, network))
    raised = []
    for slope in slopes:
        if "hazard" not in slope.given:
            continue  # it has a study of its own, and limits to suit
        last = [key for key in slope.last if key.startswith("ladder.")]
        table = deepcopy(slope.site.table) if last else slope.site.table
        for key in last:
            if value_at(table, key) == slope.last[key]:
                parent, _, name = key.rpartition(".")
                del value_at(table, parent)[name]
        try:
            site = files.site(network.file(slope.site, table))
        except InputError:
            continue  # the final check reports it, with its line
        try:
            wanted = limits_needed(site)
        except ValueError as error:
            problems.add(slope.row.place, "events", str(error))
            continue
        for key in dict.fromkeys([*wanted, *last]):
            if value_at(table, key) is None:  # or else it is the engineer's
                value, remark = wanted.get(key, (None, None))
                slope.merge(key, key, value, remark)
                raised += [site.id] * bool(value and key != _WARNING)
    if raised:
        notes.append(
            f"ordinary wet weather would reach the usual limits at {listed(sorted(set(raised)))}, "
            "so their files set higher ones under [ladder]. Their risk is high even on an "
            "average day: see `slopewatch network rank`"
        )


def limits_needed(site: Site) -> dict[str, tuple[float, str]]:
    """Each key to set, with its value and the reason."""
    limits, ladder = RiskLimits(site), site.ladder
    wanted = {}
    average = limits.risk.over_a_week(1.0)
    below: dict[Measure, float] = {}
    for level, measure, limit in limits.each:
        values = measured(average, measure)
        is_set = getattr(getattr(ladder, level), measure)
        # The default warning follows the closure limit by itself.
        if measure == "times_average" or values is None or (not is_set and level is Level.WARNING):
            continue
        multiple = TIMES_AVERAGE[level]
        if level is Level.CLOSURE:
            multiple = max(multiple, 2 * (ladder.warning.times_average or 0))
        # A limit that somebody chose stands, unless average weather would hold it.
        least = max(float(values.max()) / ladder.release_ratio, below.get(measure, 0))
        too_low = limit <= least
        if too_low or (not is_set and (limits.times_average(measure, limit) or 1e9) < multiple):
            values = measured(limits.risk.over_a_week(multiple), measure)
            assert values is not None
            limit = min(float(f"{values.max():.2g}"), _HIGHEST.get(measure, 1e9))
            if limit <= least:
                raise ValueError(
                    "these events and this traffic give a risk so high that no limit can be set "
                    "above it; check them, and years"
                )
            remark = f"{multiple:g} times this slope's average"
            wanted[f"ladder.{level}.{measure}"] = limit, remark
        below[measure] = limit
    if not _can_warn(site, limits):
        wanted[_WARNING] = TIMES_AVERAGE[Level.WARNING], "no other limit would warn in a storm"
    return wanted


def _can_warn(site: Site, limits: RiskLimits) -> bool:
    """A default limit counts only if it comes well before the rarest storms."""
    most = TIMES_AVERAGE[Level.CLOSURE]
    if (site.ladder.warning.times_average or most + 1) <= TIMES_AVERAGE[Level.WARNING]:
        return True
    return any(
        each.level is Level.WARNING
        and not each.why_not
        and (
            each.measure is None
            or getattr(site.ladder.warning, each.measure)
            or (each.times_average or 0) <= most
        )
        for each in Reach(site, limits).rain_limits()
    )
