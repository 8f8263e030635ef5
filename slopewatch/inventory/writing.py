"""Writing several files, all or none."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from slopewatch.domain.errors import InputError


def write_all(texts: Mapping[Path, str], renames: Mapping[Path, Path]) -> None:
    """All is first written under hidden names. Undoing then takes no space on the disk."""
    targets = {path: path.resolve() for path in texts}  # a link stays a link
    with ExitStack() as tidy, ExitStack() as undo:
        try:
            for path, target in targets.items():
                _make_folder(target.parent, undo)
                for suffix in ("new", "old"):
                    tidy.callback(_quietly, _hidden(target, suffix).unlink)
                    undo.callback(_quietly, _hidden(target, suffix).unlink)
                _stage(target, texts[path])
            for path, target in targets.items():  # noqa: B007 (the error names `path`)
                old = _hidden(target, "old")
                if target.exists():
                    undo.callback(_quietly, old.replace, target)
                else:
                    undo.callback(_quietly, target.unlink)
                _hidden(target, "new").replace(target)
            for path, renamed in renames.items():
                path.rename(renamed)
                undo.callback(_quietly, renamed.rename, path)
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error.strerror}\nNothing was changed."
            ) from None
        undo.pop_all()


def _stage(target: Path, text: str) -> None:
    new, exists = _hidden(target, "new"), target.exists()
    if exists:
        target.open("r+b").close()  # a file that is read-only must not be replaced
        shutil.copy2(target, _hidden(target, "old"))
        if b"\r\n" in target.read_bytes():
            text = text.replace("\n", "\r\n")
    with new.open("wb") as file:
        file.write(text.encode())
        if exists:  # a power cut must not leave an empty file in place of an engineer's
            file.flush()
            os.fsync(file.fileno())
    if exists:
        shutil.copymode(target, new)
        with suppress(OSError, AttributeError):
            os.chown(new, target.stat().st_uid, target.stat().st_gid)


def _make_folder(folder: Path, undo: ExitStack) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent, undo)
        folder.mkdir()
        undo.callback(_quietly, folder.rmdir)


def _hidden(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _quietly(action: Callable[..., object], *arguments: Path) -> None:
    with suppress(OSError):
        action(*arguments)
