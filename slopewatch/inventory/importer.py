"""An import from start to end: read, merge, check, and only then write."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.ingest.records.options import ReadOptions
from slopewatch.inventory.drafts import Draft, tables_in, value_at
from slopewatch.inventory.gauges import STAND_IN, STAND_IN_MM, Gauges
from slopewatch.inventory.limits import merge_limits
from slopewatch.inventory.network import Network
from slopewatch.inventory.outcome import Changes, Outcome, listed
from slopewatch.inventory.positions import around, check_positions
from slopewatch.inventory.record import ImportRecord
from slopewatch.inventory.renames import rename_routes
from slopewatch.inventory.routes import add_signs, merge_routes, remove_emptied
from slopewatch.inventory.rows import Problems, read_rows
from slopewatch.inventory.sites import merge_site, of_its_own_slope
from slopewatch.inventory.slopes import Slope, match_rows
from slopewatch.inventory.writing import write_all
from slopewatch.runtime.checks import check_settings, unset_secrets
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import (
    EXAMPLES,
    deployment_file,
    example_names,
    load_deployment,
    load_settings,
)
from slopewatch.settings.toml_file import Table

_DEFAULT_TEMPLATE = "../templates/slope.toml"  # from the folder of sites


def import_inventory(
    config: Path,
    sheet: Path,
    template: Path | None,
    options: ReadOptions,
    *,
    dry_run: bool,
    trust_positions: bool = False,
) -> Outcome:
    config = deployment_file(config)
    if not config.exists():
        raise InputError(f"{config}: no such file; start with `slopewatch init DIR --empty`")
    deployment, problems, outcome = (
        load_deployment(config),
        Problems(sheet),
        Outcome(dry_run=dry_run),
    )
    rows = read_rows(sheet, options, problems, outcome.notes)
    record_path = config.with_suffix(".imported.json")
    record = ImportRecord.read(record_path)
    recorded = record.text()

    sites_folder = deployment.sites_folder.resolve()
    extends = _relative(template, sites_folder, config) if template else record.template
    extends = record.template = extends or _DEFAULT_TEMPLATE
    template_path = (sites_folder / extends).resolve()
    texts = {}
    if extends == _DEFAULT_TEMPLATE and not template_path.exists():
        texts[template_path] = Path(__file__).with_name("template.toml").read_text("utf-8")
    network = Network(deployment, texts)
    rename_routes(rows, network, record, problems, outcome.notes)
    slopes = match_rows(rows, network, record, problems)
    check_positions(slopes, network, problems, outcome.notes, trusted=trust_positions)
    problems.raise_any()

    for slope in slopes:
        merge_site(slope, network, extends, retemplate=bool(template))
    merge_routes(slopes, network, record, outcome)
    emptied = remove_emptied(slopes, network, problems)
    Gauges(network, record, problems).merge(slopes, outcome.notes)
    add_signs(slopes, network, outcome)
    problems.raise_any()
    merge_limits(slopes, network, problems, outcome.notes)
    problems.raise_any()

    texts |= {draft.path: draft.text() for draft in network if draft.is_changed}
    settings = _checked(config, texts, emptied, slopes, problems)
    record.sites |= {slope.row.id: slope.given for slope in slopes}
    if record.text() != recorded:
        texts[record_path] = record.text()  # last, so that an import that is cut short is redone
    renames = {route.path: _free_name(route.path) for route in emptied}
    if not dry_run:
        write_all(texts, renames)

    outcome.template, outcome.files = str(template_path), list(map(str, texts))
    outcome.around = around(slopes)
    outcome.on_no_route = [s.site.id for s in slopes if not settings.topology.routes_of(s.site.id)]
    outcome.conflicts += [each for slope in slopes for each in slope.conflicts]
    routes = dict.fromkeys(slope.route for slope in slopes if slope.route)
    routes |= dict.fromkeys(route for route in network.routes.values() if route.is_changed)
    outcome.sites = _changes([slope.site for slope in slopes], list(record.sites), network)
    outcome.routes = _changes(list(routes), list(record.routes), network)
    outcome.notes += [
        f"the route {route.id} has no site left, so its signs and gauges go out of use, and its "
        f"file becomes {renames[route.path]}"
        for route in emptied
    ]
    outcome.notes += _template_notes(slopes, network, template_path, config)
    outcome.notes += _network_notes(slopes, network, settings, texts)
    return outcome


def _relative(template: Path, sites_folder: Path, config: Path) -> str:
    """The template as `extends` gives it. One near the deployment can be moved along with it."""
    if not template.exists() and str(template) in example_names():
        template = EXAMPLES / f"{template}.toml"
    if not template.is_file():
        raise InputError(f"--template {template}: no such file")
    path = template.resolve()
    is_near = path.is_relative_to(config.resolve().parent.parent)
    return Path(os.path.relpath(path, sites_folder) if is_near else path).as_posix()


def _checked(
    config: Path,
    texts: dict[Path, str],
    emptied: list[Draft],
    slopes: list[Slope],
    problems: Problems,
) -> Settings:
    """The deployment as it would be. A fault in a row's file is told with the row's line."""
    gone = {route.path: "" for route in emptied}  # a blank file declares nothing
    settings = load_settings(config, skip_invalid=True, drafts=texts | gone)
    lines = [line for each in settings.problems for line in each.splitlines()]
    lines = [line for line in lines if not line.startswith(tuple(map(str, gone)))]
    if not lines:
        try:
            check_settings(settings)
        except InputError as error:
            # Whoever imports need not hold the service's secrets.
            secrets = [f"variable {name} is not set" for name in unset_secrets(settings)]
            lines = [x for x in str(error).splitlines() if not any(s in x for s in secrets)]
    places = {str(slope.site.path): slope.row.place for slope in slopes}
    for line in dict.fromkeys(lines):
        if place := places.get(re.sub(r"(?<=\.toml)[,:] .*", "", line)):
            problems.add(place, None, f"its site would not be valid: {line}")
        else:
            problems.add_elsewhere(line)
    problems.raise_any()
    return settings


def _free_name(path: Path) -> Path:
    while (path := path.with_name(f"{path.name}.old")).exists():
        pass
    return path


def _changes(drafts: list[Draft], recorded: list[str], network: Network) -> Changes:
    there = dict.fromkeys(found[1].id for name in recorded if (found := network.named(name)))
    ids = {draft.id for draft in drafts}
    return Changes(
        created=[draft.id for draft in drafts if not draft.found],
        updated=[draft.id for draft in drafts if draft.found and draft.is_changed],
        unchanged=[draft.id for draft in drafts if not draft.is_changed],
        not_in_sheet=[name for name in there if name not in ids],
    )


def _template_notes(
    slopes: list[Slope], network: Network, path: Path, config: Path
) -> Iterator[str]:
    """What the new sites take from their template that may be a surprise."""
    template: Table = next((network.inherited(s.site) for s in slopes if not s.site.found), {})
    if not template:
        return
    if not path.is_relative_to(config.resolve().parent):
        yield f"the template {path} is outside the deployment's folder, and must stay there"
    if own := of_its_own_slope(template):
        yield f"the template's {', '.join(own)} belong to its own slope, and are left out"
    if devices := [each for key in ("sensors", "signs") for each in tables_in(template.get(key))]:
        yield f"each site has the template's {listed([each['id'] for each in devices])} as its own"
    users = tables_in(value_at(template, "risk.users"))
    if any(user.keys() & {"speed_mph", "speed_km_per_h"} for user in users):
        yield "the template's [[risk.users]] go at their own speeds, not at the sheet's"


def _network_notes(
    slopes: list[Slope], network: Network, settings: Settings, texts: dict[Path, str]
) -> Iterator[str]:
    files = {draft.path: network.file(draft) for draft in network}
    files |= {file.template.path: file.template for file in files.values() if file.template}
    stand_ins = [str(at) for at, file in files.items() if STAND_IN.search(texts.get(at, file.text))]
    rains = (settings.sites[slope.site.id].rain for slope in slopes)
    if stand_ins and any(rain and rain.mean_annual_mm == STAND_IN_MM for rain in rains):
        yield (
            f"no climate is given, so {STAND_IN_MM:,} mm of rain a year stands in. The ranking "
            "does not need it, but the signs may light too often or too late. Put your own "
            "mean_annual_mm, or a model_file from `slopewatch calibrate`, under [rain] in "
            + listed(stand_ins)
        )
    idle = [
        f"{route.id}/{gauge.id}"
        for route in settings.routes.values()
        for gauge in route.gauges
        if not gauge.use and not settings.topology.readers(route.id, gauge.id)
    ]
    if idle:
        yield f"no site uses {listed(idle)}; remove any that does not exist from its route's file"
    in_sheet = {slope.site.id for slope in slopes}
    for example in network.examples():
        if example.id not in in_sheet:
            yield f"{example.path} is the example from `init`, and is ranked and run with yours"
