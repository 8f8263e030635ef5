"""Reading settings files."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from slopewatch.domain.errors import InputError
from slopewatch.settings.deployment import Deployment, Settings
from slopewatch.settings.route import Route
from slopewatch.settings.site import Site
from slopewatch.settings.site_files import SiteFiles, refers_to_others
from slopewatch.settings.toml_file import Templates, TomlFile, read_toml

EXAMPLES = Path(__file__).parents[1] / "examples"

_OVERRIDES = {"SLOPEWATCH_MQTT_URL": ("mqtt", "url"), "SLOPEWATCH_LISTEN": ("http", "listen")}
_MOST_PROBLEMS = 50


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def load_site(site: str | Path) -> Site:
    """Read a site file, or a bundled example by its name."""
    found, _ = load_with_members(site)
    if isinstance(found, Route):
        raise InputError(f"{site} is a route; give one of its sites: {found.sites[0]}, for one")
    return found


def load_with_members(name: str | Path) -> tuple[Site, tuple[Site, ...]]:
    """Read a site, which has no members, or a route with its sites in driving order."""
    path = Path(name)
    if not path.is_file() and str(name) in example_names():
        path = EXAMPLES / f"{name}.toml"
    elif not path.exists():
        examples = ", ".join(example_names())
        raise InputError(f"{name}: no such site file, and not one of the examples ({examples})")
    file = Templates().extended(read_toml(path))
    if not refers_to_others(file):
        return file.validated(Site), ()
    others, problems = _read_all(each for at in _folders_beside(path) for each in _listed(at))
    files = SiteFiles([*others.values(), file])
    try:
        if "sites" not in file.table:
            return files.site(file), ()
        return files.route(file), tuple(map(files.site, files.members(file)))
    except InputError as error:
        # A site may be unknown only because its file cannot be read.
        raise InputError("\n".join([str(error), *problems[:5]])) from None


def load_deployment(path: Path, environment: Mapping[str, str] = os.environ) -> Deployment:
    """Read a deployment file alone. `path` may be the folder that holds `slopewatch.toml`."""
    file = read_toml(deployment_file(path))
    table, overridden = file.own, []
    for variable, (section, key) in _OVERRIDES.items():
        if environment.get(variable) and isinstance(table.setdefault(section, {}), dict):
            table[section][key] = environment[variable]
            overridden.append(f"{section}.{key} comes from {variable}")
    try:
        return file.validated(Deployment)
    except InputError as error:
        raise InputError("\n".join([str(error), *overridden])) from None


def load_settings(
    path: Path,
    environment: Mapping[str, str] = os.environ,
    *,
    skip_invalid: bool = False,
    drafts: Mapping[Path, str] | None = None,
) -> Settings:
    """Read a deployment file, and every file in its folders of sites and routes.

    `drafts` are read as if they had been written there, so that they can be checked first.
    """
    deployment, drafts = load_deployment(path, environment), drafts or {}
    site_paths = _listed(deployment.sites_folder, drafts)
    route_paths = set(_listed(deployment.routes_folder, drafts)) - set(site_paths)
    read, problems = _read_all([*site_paths, *sorted(route_paths)], drafts)
    if not site_paths:
        folder = deployment.sites_folder
        problems.append(f"{path}: sites_folder: {folder} holds no site file (*.toml)")
    files = SiteFiles(read.values())
    sites: dict[str, Site] = {}
    site_files: dict[str, Path] = {}
    owners: dict[str, str] = {}  # the site that each present or former id belongs to
    for at, file in read.items():
        try:
            site = files.route(file) if at in route_paths else files.site(file)
        except InputError as error:
            problems.append(str(error))
            continue
        names = {"id": site.id} | ({"formerly": site.formerly} if site.formerly else {})
        if taken := [key for key, name in names.items() if name in owners]:
            name = names[taken[0]]
            other = site_files[owners[name]]
            problems.append(f"{at}: {taken[0]}: another site file already uses {name!r}: {other}")
            sites.pop(owners[name], None)  # nothing says which of the two is meant
            continue
        owners |= dict.fromkeys(names.values(), site.id)
        sites[site.id], site_files[site.id] = site, at
    problems = list(dict.fromkeys(problems))  # a template's fault shows in each of its sites
    if problems and not skip_invalid:
        raise InputError("\n".join(problems[:_MOST_PROBLEMS]))
    return Settings(deployment_file(path), deployment, sites, site_files, tuple(problems))


def deployment_file(path: Path) -> Path:
    return path / "slopewatch.toml" if path.is_dir() else path


def _listed(folder: Path, drafts: Iterable[Path] = ()) -> list[Path]:
    paths = {*folder.glob("*.toml"), *(each for each in drafts if each.parent == folder)}
    return sorted(each for each in paths if not each.name.startswith("."))


def _read_all(
    paths: Iterable[Path], drafts: Mapping[Path, str] | None = None
) -> tuple[dict[Path, TomlFile], list[str]]:
    files, problems, templates = {}, [], Templates(drafts or {})
    for path in paths:
        try:
            files[path] = templates.extended(templates.read(path))
        except InputError as error:
            problems.append(str(error))
    return files, problems


def _folders_beside(path: Path) -> list[Path]:
    """Where the files that this one names may be: its deployment's folders, or the usual ones."""
    folder = path.resolve().parent
    for parent in (folder, *folder.parents):
        with suppress(InputError):
            deployment = load_deployment(parent / "slopewatch.toml", {})
            folders = [deployment.sites_folder.resolve(), deployment.routes_folder.resolve()]
            if folder in folders or folder == parent:
                return folders
    return [folder.parent / "sites", folder.parent / "routes", folder / "sites", folder]
