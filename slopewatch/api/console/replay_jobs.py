"""Uploaded replays. Each is a process of the lowest priority, so it cannot delay a warning."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import IO, Any

from slopewatch.domain.errors import NotFoundError, RefusedError
from slopewatch.domain.times import duration_text
from slopewatch.settings.site import Site

TIME_LIMIT_S = 300.0
MOST_MEMORY_BYTES = 3 * 2**30
MOST_KEPT = 5
_LONGEST_MESSAGE = 4000


@dataclass
class UploadedReplay:
    id: str
    site: Site
    operator: str
    started_s: float
    folder: Path
    names: dict[str, str]  # each file's name here, and its name as uploaded
    running: bool = True
    summary: dict[str, Any] | None = None
    messages: str = ""


class Replays:
    """Runs one replay at a time, and keeps the last few results until the service stops."""

    def __init__(self) -> None:
        self.jobs: list[UploadedReplay] = []  # newest first
        self.time_limit_s = TIME_LIMIT_S
        self._lock = threading.Lock()
        self._folder: TemporaryDirectory[str] | None = None
        self._running: tuple[subprocess.Popen[bytes], threading.Thread] | None = None

    def start(
        self,
        site: Site,
        site_file: Path,
        operator: str,
        now_s: float,
        files: Mapping[str, tuple[str, IO[bytes]]],
        options: Mapping[str, str],
    ) -> None:
        """`files` and `options` are keyed by the option of `slopewatch replay` that takes them."""
        with self._lock:
            if self.jobs and self.jobs[0].running:
                raise RefusedError(
                    f"a replay by {self.jobs[0].operator} is running; upload yours when it ends"
                )
            self._folder = self._folder or TemporaryDirectory(prefix="slopewatch-replays-")
            job_id = secrets.token_hex(8)
            job = UploadedReplay(job_id, site, operator, now_s, Path(self._folder.name, job_id), {})
            job.folder.mkdir(parents=True)
            arguments = [f"--{name}={value}" for name, value in options.items()]
            for role, (name, content) in files.items():
                # Never use the uploaded name: it could be a path, an option or a module to import.
                suffix = PurePath(name).suffix
                suffix = suffix if re.fullmatch(r"\.[A-Za-z]{1,4}", suffix) else ""
                own = f"uploaded-{role}{suffix}"
                with (job.folder / own).open("wb") as file:
                    shutil.copyfileobj(content, file)
                job.names[own] = name[:100]
                arguments.append(f"--{role}={own}")
            process = _launch([str(site_file.absolute()), *arguments], job.folder)
            waiter = threading.Thread(target=self._finish, args=(job, process), name="replay")
            self._running = process, waiter
            for old in self.jobs[MOST_KEPT - 1 :]:
                shutil.rmtree(old.folder, ignore_errors=True)
            self.jobs = [job, *self.jobs[: MOST_KEPT - 1]]
            waiter.start()

    def report(self, job_id: str) -> Path:
        for job in self.jobs:
            if job.id == job_id and job.summary:
                return job.folder / "report.html"
        raise NotFoundError(f"there is no such replay; only the last {MOST_KEPT} are kept")

    def close(self) -> None:
        with self._lock:
            if self._running:
                self._running[0].kill()
                self._running[1].join()
            if self._folder:
                self._folder.cleanup()

    def _finish(self, job: UploadedReplay, process: "subprocess.Popen[bytes]") -> None:
        try:
            output, errors = process.communicate(timeout=self.time_limit_s)
            messages = errors.decode(errors="replace").strip()
            if process.returncode == 0:
                job.summary = json.loads(output)
            elif process.returncode != 2:
                cause = messages.rpartition("\n")[2] or f"exit status {process.returncode}"
                messages = f"The replay failed: {cause}"
            for own, name in job.names.items():
                messages = messages.replace(own, name)
            job.messages = re.sub(r"(?m)^error: ", "", messages)[-_LONGEST_MESSAGE:]
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
            job.messages = (
                f"It was stopped after {duration_text(self.time_limit_s)}. "
                "Upload a shorter record, or use the command slopewatch replay."
            )
        finally:
            for own in job.names:
                (job.folder / own).unlink(missing_ok=True)
            job.running = False


def _launch(arguments: list[str], folder: Path) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-m", "slopewatch", "replay"]
    process = subprocess.Popen(
        [*command, *arguments, "--report=report.html", "--json"],
        cwd=folder,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    with suppress(OSError):  # it may have ended already
        if sys.platform != "win32":
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        if sys.platform == "linux":
            import resource

            resource.prlimit(process.pid, resource.RLIMIT_DATA, (MOST_MEMORY_BYTES,) * 2)
            # If the machine runs out of memory, the kernel kills the replay and not the service.
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
    return process
