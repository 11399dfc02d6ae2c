"""Real browsers that can reach nothing."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import Error, sync_playwright

from rsugis.output.files.saving import write_plan
from rsugis.output.web import report
from tests.output.example import example_plan

QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]
PROGRAMS = {"chromium": ["chromium", "chromium-browser"], "firefox": ["firefox-esr", "firefox"]}


def _missing(reason):
    (pytest.fail if os.environ.get("RSUGIS_REQUIRE_PROGRAMS") else pytest.skip)(reason)


@pytest.fixture(scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.firefox)])
def browser(request):
    program = next(filter(None, map(shutil.which, PROGRAMS[request.param])), None)
    if not program:
        _missing(f"{request.param} is not on PATH")
    with sync_playwright() as playwright:
        if request.param == "chromium":
            yield playwright.chromium.launch(executable_path=program, args=QUIET_CHROMIUM)
            return
        # This channel drives a stock Firefox over WebDriver BiDi.
        options = {"channel": "moz-firefox", "firefox_user_prefs": {"network.dns.disabled": True}}
        try:
            firefox = playwright.firefox.launch(executable_path=program, **options)
            firefox.new_page().close()
        except Error as error:
            _missing(f"this Playwright cannot drive this Firefox: {error.message.splitlines()[0]}")
        yield firefox


@pytest.fixture
def visit(browser, tmp_path):
    """Opens HTML from a file. Any request, dialog or error fails the test."""
    page, path = browser.new_page(), tmp_path / "page.html"
    faults = []

    def route(route):
        if route.request.url == path.as_uri() or route.request.url.startswith("data:"):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    page.route("**/*", route)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))

    def visit(html, width=1200, height=800):
        path.write_text(html, encoding="utf-8")
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert not faults


@pytest.fixture
def poppler():
    if not shutil.which("pdftotext"):
        _missing("poppler's pdftotext is not on PATH")


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    return write_plan(example_plan(), tmp_path_factory.mktemp("saved") / "plan")


@pytest.fixture
def no_report(monkeypatch):
    """Saves skip the report, which is slow and tested elsewhere."""
    monkeypatch.setattr(report, "render_report", lambda contents: f"cost {contents.summary['cost']}")


@pytest.fixture
def saved(original, tmp_path, no_report):
    """A saved plan to spoil."""
    return Path(shutil.copytree(original, tmp_path / "plan"))
