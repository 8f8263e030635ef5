"""Turning a template into a reply, with what every page needs to know."""

from collections import Counter
from collections.abc import Mapping
from datetime import tzinfo
from functools import cache
from typing import Annotated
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

CSP = "Content-Security-Policy"
# Plotly writes its own style sheets. Scripts stay as strict as on any other page.
PLOTTING = {CSP: f"{HEADERS[CSP]}; style-src 'self' 'unsafe-inline'"}

PageNumber = Annotated[int, Query(ge=1, le=100_000)]
Search = Annotated[str, Query(max_length=100)]
LARGEST_SEQ = 2**63 - 1


def render(
    request: Request,
    who: Principal | None,
    template: str,
    *,
    live: bool = False,
    status_code: int = 200,
    headers: Mapping[str, str] | None = None,
    **context: object,
) -> HTMLResponse:
    """A `live` page keeps its `data-live` parts up to date, and says when it cannot."""
    service: Service = request.app.state.service
    sites, home = service.settings.sites, home_zone(service.settings)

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
        exercise=service.settings.deployment.exercise,
        now_s=service.clock(),
        home_zone=home,
        zone_of=lambda site_id: sites[site_id].zone if site_id in sites else home,
        name_of=lambda site_id: sites[site_id].name if site_id in sites else site_id or "Service",
        live=live,
        stalled=not service.loop.running,
        problems=service.health().problems,
        **context,
    )
    return HTMLResponse(text.encode(errors="replace"), status_code, headers)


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
