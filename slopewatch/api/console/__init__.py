"""The operator's console and the public page: HTML from the server, kept live by a small script."""

from fastapi import FastAPI

from slopewatch.api.console import (
    alerts,
    assets,
    change_stream,
    logbook,
    maps,
    overview,
    public,
    replays,
    route,
    sign_in,
    site,
    site_actions,
)

__all__ = ["install"]


def install(app: FastAPI) -> None:
    app.state.change_stream = change_stream.ChangeStream(app.state.service, app.state.streams)
    app.state.public_map = public.PublicMap(app.state.service)
    app.state.error_page = sign_in.error_page
    pages = overview, alerts, site, route, site_actions, maps, logbook, replays, public, sign_in
    for part in (*pages, change_stream, assets):
        app.include_router(part.router, include_in_schema=False)
