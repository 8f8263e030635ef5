"""Uploading a record, and seeing its replay."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import IO

from anyio import to_thread
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import FileResponse
from starlette.datastructures import UploadFile

from slopewatch.api.console.confirming import Form, carry_out
from slopewatch.api.console.pages import render
from slopewatch.api.console.replay_jobs import Replays
from slopewatch.api.console.site import SANDBOXED
from slopewatch.api.security.access import Operator, Principal, TheService
from slopewatch.domain.errors import InputError
from slopewatch.domain.times import duration_text

MOST_MB = 20
_FORM_BYTES = 10_000  # the other fields, and the wrapping of each file
_RECORDS = ("rain", "displacement")
_OPTIONS = (
    "column", "time-column", "timezone", "unit", "mode", "tip", "stamp",
    "date-order", "decimal", "sheet",
)  # fmt: skip
_LONGEST_OPTION = 100


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.replays = Replays()
    try:
        yield
    finally:
        app.state.replays.close()


router = APIRouter(prefix="/replay", lifespan=_lifespan)


@router.get("")
def replay_page(request: Request, who: Operator) -> Response:
    return _page(request, who, {})


@router.post("", max_body_size=MOST_MB * 10**6 + _FORM_BYTES)
async def upload(request: Request, service: TheService, who: Operator, form: Form) -> Response:
    sent = await request.form()
    files: dict[str, tuple[str, IO[bytes]]] = {
        role: (file.filename, file.file)
        for role in (*_RECORDS, "events")
        if isinstance(file := sent.get(role), UploadFile) and file.filename
    }

    def start() -> None:
        settings = service.settings
        site = settings.site(form.get("site", "")[:_LONGEST_OPTION])
        options = {name: value for name in _OPTIONS if (value := form.get(name, "").strip())}
        if not files.keys() & _RECORDS:
            raise InputError("choose a rain record or a displacement record")
        for name, value in options.items():
            if len(value) > _LONGEST_OPTION or not value.isprintable():
                raise InputError(f"{name} must be one line of {_LONGEST_OPTION} characters at most")
        replays: Replays = request.app.state.replays
        replays.start(site, settings.site_files[site.id], who.name, service.clock(), files, options)

    try:
        return await to_thread.run_sync(
            carry_out, start, "/replay", lambda *refusal: _page(request, who, form, *refusal)
        )
    finally:
        await sent.close()


@router.get("/{job}")
def replay_report(request: Request, _: Operator, job: str) -> Response:
    return FileResponse(request.app.state.replays.report(job), headers=SANDBOXED)


def _page(
    request: Request, who: Principal, form: dict[str, str], error: str = "", status_code: int = 200
) -> Response:
    replays: Replays = request.app.state.replays
    return render(
        request,
        who,
        "replay.html",
        live=True,
        status_code=status_code,
        jobs=replays.jobs,
        sites=request.app.state.service.settings.sites.values(),
        form=form,
        error=error,
        most_mb=MOST_MB,
        limit=duration_text(replays.time_limit_s),
    )
