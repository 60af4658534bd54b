import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("UARO_CHROMIUM") or shutil.which("chromium")
    if not (found := found or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("install Chromium, or set UARO_CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def show(browser):
    """Opens a page offline. Afterwards, it must have asked for nothing and raised no error."""
    context, trouble = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("request", lambda r: r.url == path.as_uri() or trouble.append(r.url))
        page.on("console", lambda message: trouble.append(message.text))
        page.goto(path.as_uri(), timeout=120_000)
        return page

    yield open_page
    context.close()
    assert not trouble
