"""Debian's Chromium, and tabs that note whatever no page of ours should do."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from tests.support.processes import require

PATIENCE_MS = 60_000
# The browser fetches nothing for itself, and can resolve no name.
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    program = require("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


@contextmanager
def tab(browser, origin=None, others=(), **options):
    """A page with cookies of its own. A script error fails the test.

    So does a request to any origin but `origin` and `others`.
    A refusal from `origin` is no error: the browser logs each, and tests provoke them.
    """
    context, trouble = browser.new_context(base_url=origin, **options), []
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()

    def logged(message):
        refusal = origin and message.text.startswith("Failed to load resource")
        if message.type == "error" and (not refusal or "/static/" in message.location["url"]):
            trouble.append(message.text)

    def requested(request):
        address = urlsplit(request.url)
        if address.netloc and f"{address.scheme}://{address.netloc}" not in (origin, *others):
            trouble.append(request.url)

    page.on("pageerror", trouble.append)
    page.on("console", logged)
    page.on("request", requested)
    try:
        yield page
    finally:
        context.close()
    assert trouble == []


def serious_violations(page):
    """By axe-core. Only these leave the browser: its whole result takes seconds to pass over."""
    page.evaluate(Axe().axe_script)
    return page.evaluate(
        """async () => (await axe.run({resultTypes: ["violations"]})).violations
            .filter((each) => ["serious", "critical"].includes(each.impact))
            .map((each) => `${each.id}: ${each.nodes[0].html}`)"""
    )
