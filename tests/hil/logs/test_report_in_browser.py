import dataclasses
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from hil.report import write_report
from tests.onboard.flight_log.flights import recorded, recording, summary
from tests.onboard.flight_log.tlogs import Speaker, attitudes, saved

MARKUP = "</td></svg><img src=x><script>ran=1</script>$^$"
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


def test_the_verdict_comes_first_and_every_figure_is_drawn(show, tmp_path, plan):
    report = write_report(recorded(tmp_path, plan))
    page = show(report.page)
    assert page.inner_text("body").startswith(report.verdict)
    assert page.locator("h2").all_inner_texts()[:7] == [
        *("Path", "Bound", "Disturbances", "Inputs", "Solve times", "Link health", "Events")
    ]
    for key in ("path", "bound", "disturbances", "inputs", "timing", "link"):
        assert page.locator(f"#{key} svg").bounding_box()["height"] > 120
        assert page.locator(f"#{key} svg path").count() > 5
    page.get_by_text("Steps", exact=True).click()
    assert page.locator("#record tbody tr:visible").count() == 6
    for width in (1100, 380):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_flights_text_stays_text(show, tmp_path, plan):
    model = dataclasses.replace(plan.model, input_names=(MARKUP[:30], "推力 $^$"))
    plan = dataclasses.replace(plan, model=model, mission=MARKUP)
    recorder = recording(tmp_path, plan)
    recorder.event(1.0, MARKUP, MARKUP)
    recorder.note(MARKUP, {MARKUP: MARKUP})
    recorder.close(summary(plan, outcome="aborted", reason=MARKUP))
    page = show(write_report(recorder.folder).page)
    assert page.locator("script, img").count() == 0
    assert MARKUP in page.inner_text("h1")
    assert MARKUP in page.inner_text("#events")
    assert "推力 $^$" in page.text_content("#inputs svg")


def test_a_tlogs_text_and_name_stay_text(show, tmp_path):
    records = [*attitudes(), Speaker().statustext(4, 2, MARKUP.encode())]
    log = saved(tmp_path, records, "<img src=x>.tlog")
    page = show(write_report(log, tmp_path / "a.html").page)
    assert page.locator("script, img").count() == 0
    assert MARKUP in page.inner_text("#events")
    assert page.title() == log.name
