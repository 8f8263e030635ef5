"""The operator's console and the public page: HTML from the server, kept live by a small script."""

from fastapi import FastAPI

from slopewatch.api.console import (
    alerts,
    assets,
    change_stream,
    logbook,
    overview,
    public,
    replays,
    sign_in,
    site,
    site_actions,
)

__all__ = ["install"]


def install(app: FastAPI) -> None:
    app.state.change_stream = change_stream.ChangeStream(app.state.service, app.state.streams)
    app.state.error_page = sign_in.error_page
    pages = overview, alerts, site, site_actions, logbook, replays, public, sign_in
    for part in (*pages, change_stream, assets):
        app.include_router(part.router, include_in_schema=False)
