"""Headless Chromium."""

import contextlib
import shutil

import pytest

from tests.support.processes import PATIENCE_S

PHONE = {"width": 360, "height": 740}


@contextlib.contextmanager
def browser_page(**options):
    """A page, with the addresses that it asked for in `requested` and its scripts' failures in `errors`."""
    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or pytest.skip("Chromium is not installed")
    )
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    api.expect.set_options(timeout=1000 * PATIENCE_S)
    with api.sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(**options)
        page.set_default_timeout(1000 * PATIENCE_S)
        page.expect, page.requested, page.errors = api.expect, [], []
        page.on("request", lambda request: page.requested.append(request.url))
        page.on("pageerror", lambda error: page.errors.append(error))
        page.on("console", lambda said: _is_failure(said) and page.errors.append(said.text))
        yield page


def _is_failure(said):
    """A server that a test has stopped is no fault of the page."""
    return said.type == "error" and "net::ERR_" not in said.text


def point_at(page, x, row=0, touch=False):
    """Point at a time in one of the chart's rows, and return what the chart then says."""
    chart, lane = page.locator(".chart[data-from]"), page.locator(".lane").nth(row)
    start, end = (float(chart.get_attribute(f"data-{key}")) for key in ("from", "to"))
    assert start <= x <= end, "it is not in view"
    position = {"x": (x - start) / (end - start) * lane.bounding_box()["width"], "y": 9}
    (lane.tap if touch else lane.hover)(position=position)
    return page.locator(".readout").inner_text()


def fits_a_phone(page):
    page.set_viewport_size(PHONE)
    page.expect(page.locator("html")).to_have_js_property("scrollWidth", PHONE["width"])
