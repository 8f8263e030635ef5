"""A backup is one ZIP file: the database, the settings and their rain models, and no secret."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from slopewatch.domain.errors import InputError, StoreError
from slopewatch.domain.times import iso
from slopewatch.settings.deployment import Deployment
from slopewatch.settings.files import deployment_file, load_deployment
from slopewatch.settings.toml_file import Templates, read_toml
from slopewatch.store import snapshots

FORMAT_VERSION = 1
MANIFEST, DATABASE, SETTINGS = "backup.json", "slopewatch.db", "settings/"
DEPLOYMENT_FILE = "slopewatch.toml"
_ELSEWHERE = "elsewhere/"  # settings from outside the deployment file's folder
_MAX_MANIFEST_BYTES = 10_000
_BAD_ZIP = (BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_BAD_MANIFEST = (ValueError, TypeError, KeyError)


def back_up(config: Path, target: Path, now_s: float) -> Path:
    """Write and verify a backup. `target` is a new `.zip` file, or a folder for a dated one."""
    deployment = load_deployment(config)
    if not deployment.store.path.is_file():
        raise InputError(f"there is no database at {deployment.store.path} to back up")
    if target.suffix != ".zip":
        target /= f"{deployment.name}-{snapshots.stamp(now_s)}.zip"
    if target.exists():
        raise InputError(f"{target} already exists, and is left as it is; choose another name")
    manifest = {"format_version": FORMAT_VERSION, "name": deployment.name, "taken": iso(now_s)}
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=target.parent, prefix=".partial-") as folder:
            database, archive = Path(folder, DATABASE), Path(folder, "backup.zip")
            snapshots.copy(deployment.store.path, database)
            if damage := snapshots.damage(database):
                raise StoreError(f"{deployment.store.path} is damaged ({damage})")
            archive.touch(0o600)  # it holds the hashes of users' passwords
            with ZipFile(
                archive, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
            ) as bundle:
                bundle.writestr(MANIFEST, json.dumps(manifest))
                bundle.write(database, DATABASE)
                for name, file in settings_files(config, deployment).items():
                    bundle.write(file, name)
            with opened(archive):
                pass
            snapshots.durably_moved(archive, target)
    except (OSError, StoreError) as error:
        raise StoreError(f"no backup was written to {target}: {error}") from None
    return target


def settings_files(config: Path, deployment: Deployment) -> dict[str, Path]:
    """Each file, by its name in a backup."""
    config = deployment_file(config)
    folders = deployment.sites_folder, deployment.routes_folder
    files = [file for folder in folders for file in sorted(folder.glob("[!.]*.toml"))]
    templates = Templates()
    for file in files.copy():
        with suppress(InputError):  # a site file that is half edited must not stop a backup
            files += templates.extended(read_toml(file)).files_needed()
    files += filter(Path.is_file, [config.with_suffix(".imported.json")])  # see `inventory`
    homes = _plain(config.parent), config.parent.resolve()
    named = {SETTINGS + DEPLOYMENT_FILE: config}
    for file in dict.fromkeys(files):
        path = _plain(file)
        home = next(filter(path.is_relative_to, homes), None)
        place, root = (SETTINGS, home) if home else (_ELSEWHERE, Path(path.anchor))
        named[place + path.relative_to(root).as_posix()] = file
    return named


@contextmanager
def opened(archive: Path) -> Iterator[tuple[ZipFile, dict[str, object]]]:
    """A backup and its manifest, once every byte has matched its checksum."""
    try:
        bundle = ZipFile(archive)
    except OSError as error:
        raise InputError(f"{archive}: {error.strerror}") from None
    except (BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{archive}: not a Slopewatch backup, or one that is cut short") from None
    with bundle:
        if not {MANIFEST, DATABASE} <= set(bundle.namelist()):
            raise InputError(f"{archive}: not a Slopewatch backup")
        try:
            with bundle.open(MANIFEST) as file:
                manifest = dict(json.loads(file.read(_MAX_MANIFEST_BYTES)))
            newer, damaged = manifest["format_version"] > FORMAT_VERSION, bundle.testzip()
        except _BAD_ZIP + _BAD_MANIFEST as error:
            newer, damaged = False, repr(error)
        if damaged:
            raise InputError(f"{archive}: the backup is damaged ({damaged}); use an earlier one")
        if newer:
            raise InputError(f"{archive}: the backup is from a newer Slopewatch; upgrade this one")
        yield bundle, manifest


def _plain(path: Path) -> Path:
    """Absolute and without `..`, but with links left as the settings name them."""
    return Path(os.path.normpath(path.absolute()))
