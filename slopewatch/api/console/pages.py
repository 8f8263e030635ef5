"""Turning a template into a reply, with what every page needs to know."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cache, partial
from typing import Annotated, Any, TypeVar
from urllib.parse import urlencode

from fastapi import Query, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from slopewatch.api.console import wording
from slopewatch.api.console.assets import asset
from slopewatch.api.security.access import Principal
from slopewatch.api.security.middleware import HEADERS
from slopewatch.domain.times import local_text, parse_instant
from slopewatch.domain.zones import time_zone
from slopewatch.runtime.service import Service
from slopewatch.settings.deployment import Settings

T = TypeVar("T")

CSP = "Content-Security-Policy"

PageNumber = Annotated[int, Query(ge=1, le=100_000)]
Search = Annotated[str, Query(max_length=100)]
LARGEST_SEQ = 2**63 - 1


def render(
    request: Request,
    who: Principal | None,
    template: str,
    *,
    live: bool = False,
    plotted: bool = False,
    mapped: bool = False,
    status_code: int = 200,
    headers: Mapping[str, str] | None = None,
    **context: object,
) -> HTMLResponse:
    """A `live` page keeps its `data-live` parts up to date, and says when it cannot."""
    service: Service = request.app.state.service
    settings = service.settings
    sites, home, tiles = settings.sites, home_zone(settings), settings.deployment.http.tiles
    policy = HEADERS[CSP]
    if plotted:  # Plotly writes its own style sheets. Scripts stay as strict as on any other page.
        policy += "; style-src 'self' 'unsafe-inline'"
    if mapped and tiles:
        policy = policy.replace("img-src", f"img-src {tiles.origin}")

    def link(**changes: object) -> str:
        """This page's address, with some of its query changed."""
        query = urlencode({**request.query_params, **changes})
        return request.url.path + (f"?{query}" if query else "")

    page = _environment().get_template(template)
    text = page.render(
        user=who,
        may_act=bool(who and who.can_act),
        csrf_token=(who and who.csrf_token) or "",
        path=request.url.path,
        link=link,
        exercise=settings.deployment.exercise,
        now_s=service.clock(),
        home_zone=home,
        zone_of=lambda site_id: sites[site_id].zone if site_id in sites else home,
        name_of=lambda site_id: sites[site_id].name if site_id in sites else site_id or "Service",
        page_of=partial(page_of, settings),
        site_of=sites.get,
        topology=settings.topology,
        tiles=tiles,
        live=live,
        stalled=not service.loop.running,
        problems=service.health().problems,
        **context,
    )
    return HTMLResponse(
        text.encode(errors="replace"), status_code, {CSP: policy, **(headers or {})}
    )


def page_of(settings: Settings, site_id: str) -> str:
    """The address of a site's or a route's page in the console."""
    return f"/{'routes' if site_id in settings.routes else 'sites'}/{site_id}"


def one_page(rows: Sequence[T], number: int, size: int) -> tuple[Sequence[T], dict[str, Any]]:
    """That page of the rows, or else the last, and what its template's pager needs."""
    number = min(number, max(len(rows) - 1, 0) // size + 1)
    pager = {"page_number": number, "more": len(rows) > number * size}
    return rows[(number - 1) * size : number * size], pager


def home_zone(settings: Settings) -> tzinfo:
    """For times that belong to no site: the zone that most of them are in."""
    return time_zone(
        Counter(site.timezone for site in settings.sites.values()).most_common(1)[0][0]
    )


async def form_of(request: Request) -> dict[str, str]:
    """A form's text fields. A browser sends a line's end as two characters, and counts one."""
    fields = (await request.form()).items()
    return {name: text.replace("\r\n", "\n") for name, text in fields if isinstance(text, str)}


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(wording.FILTERS)
    environment.globals.update(asset=asset, instant=parse_instant, local_text=local_text)
    return environment
